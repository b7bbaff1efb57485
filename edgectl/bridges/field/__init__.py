"""What the BACnet and the Modbus bridge share: all but the protocol."""
