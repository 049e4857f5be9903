"""The whole fleet as real processes, on simulated time."""
