"""Simulated plants, the demo, the backtest and the `emsd-sim` command."""
