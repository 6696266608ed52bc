"""Ensembles of noisy orbits, and the linear theory of their spread."""
