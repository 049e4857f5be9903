"""Prices, demand and batch arrivals coming in."""
