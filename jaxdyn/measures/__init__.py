"""Measures of an orbit: statistics, dimensions and entropies. `catalog.py` lists them by name."""
