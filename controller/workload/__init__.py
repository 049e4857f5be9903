"""Routing weights and batch allowances going out."""
