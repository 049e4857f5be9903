"""SunSpec devices, found by discovery and decoded with the official model definitions."""
