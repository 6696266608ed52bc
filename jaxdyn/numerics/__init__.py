"""Numerical methods that know no dynamics: loops, linear algebra, Newton and continuation."""
