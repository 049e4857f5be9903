"""Backtests and sweeps as single HTML files that need no network."""
