"""Manifolds of saddles, their tangencies, crises, and snap-back repellers."""
