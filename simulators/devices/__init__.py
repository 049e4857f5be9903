"""Simulated devices: real Modbus servers in front of any physics."""
