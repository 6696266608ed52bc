"""What happens to one orbit, in plain JAX. Start at `orbit.py`."""
