"""Lyapunov exponents, covariant vectors and other tests for chaos."""
