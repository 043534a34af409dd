"""SunSpec over Modbus TCP."""
