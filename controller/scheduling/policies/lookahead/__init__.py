"""Prices and bounds from a plan over the next two days."""
