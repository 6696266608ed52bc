"""A map with noise, and a map with memory."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike as Real

from jaxdyn.maps.from_function import discrete_map


@discrete_map(initial=1.0, positive=("x",), noise={"xi": "normal"})
def noisy_ricker(
    x: Array, *, xi: Array, r: Real = 3.2, c: Real = 0.005, sigma: Real = 0.01
) -> Real:
    """Ricker's model with immigration, in a random environment. Noise makes its 3-cycle chaotic."""
    return (x * jnp.exp(r * (1 - x)) + c) * jnp.exp(sigma * xi)


@discrete_map(initial=(0.1, 0.1), order="nu")
def fractional_henon(
    x: Array, y: Array, *, a: Real = 1.2, b: Real = 0.3, nu: Real = 0.9
) -> tuple[Real, Real]:
    """Hénon's map with a memory: these are Caputo differences of the order nu."""
    return 1 - a * x**2 + y - x, b * x - y
