"""The bridge to Modbus TCP devices."""
