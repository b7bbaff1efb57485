"""The bridge to BACnet/IP devices."""
