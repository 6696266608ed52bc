"""Synchrony in networks of equal nodes. The networks themselves are made in `maps/network.py`."""
