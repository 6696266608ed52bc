"""Branches of cycles, their bifurcations and normal forms, and curves in two parameters."""
