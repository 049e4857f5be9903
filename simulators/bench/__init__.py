"""Benchmarks: one module for each thing measured, with `measure() -> list[Measurement]`."""
