"""A policy supplies the slot problem's two prices: what stored energy is worth, and what taking batch work is."""
