"""A site's electrical plant: its physics, and the Modbus servers in front of it."""
