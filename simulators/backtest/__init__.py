"""The daemon's own decisions for a whole scenario, in one process."""
