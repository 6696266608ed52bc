"""Checking jaxdyn on generated models: `families` makes them, `oracle` knows their answers."""
