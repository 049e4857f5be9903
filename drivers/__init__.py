"""Meters, inverters, batteries and generators over Modbus."""
