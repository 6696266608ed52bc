"""The textbook maps, at their customary parameter values."""

import math

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike as Real

from jaxdyn.maps.from_function import discrete_map


@discrete_map(initial=0.6, box={"x": (0, 1)})
def logistic(x: Array, *, r: Real = 3.8) -> Array:
    """The logistic map."""
    return r * x * (1 - x)


@discrete_map(initial=0.5, positive=("x",))
def ricker(x: Array, *, r: Real = 2.8, K: Real = 1.0) -> Array:
    """Ricker's model of one population."""
    return x * jnp.exp(r * (1 - x / K))


@discrete_map(initial=(0.1, 0.1))
def henon(x: Array, y: Array, *, a: Real = 1.4, b: Real = 0.3) -> tuple[Real, Real]:
    """The Hénon map."""
    return 1 - a * x**2 + y, b * x


@discrete_map(initial=(0.1, 0.1))
def lozi(x: Array, y: Array, *, a: Real = 1.7, b: Real = 0.5) -> tuple[Real, Real]:
    """The Lozi map, a piecewise linear relative of Hénon's."""
    return 1 - a * jnp.abs(x) + y, b * x


@discrete_map(initial=(0.1, 0.1))
def ikeda(x: Array, y: Array, *, u: Real = 0.9) -> tuple[Real, Real]:
    """The Ikeda map of light in a ring cavity."""
    t = 0.4 - 6 / (1 + x**2 + y**2)
    return 1 + u * (x * jnp.cos(t) - y * jnp.sin(t)), u * (x * jnp.sin(t) + y * jnp.cos(t))


@discrete_map(initial=(1.0, 1.0), wrap={"x": math.tau, "y": math.tau})
def standard(x: Array, y: Array, *, k: Real = 1.5) -> tuple[Real, Real]:
    """Chirikov's standard map, on a torus of side 2 pi."""
    return x + y + k * jnp.sin(x), y + k * jnp.sin(x)


@discrete_map(initial=0.1, wrap={"x": 1})
def circle(x: Array, *, omega: Real = 0.3, k: Real = 0.9) -> Array:
    """Arnold's circle map, on a circle of length 1."""
    return x + omega - k / math.tau * jnp.sin(math.tau * x)


@discrete_map(initial=(0.4, 0.4), positive=("x", "y"))
def delayed_logistic(x: Array, y: Array, *, r: Real = 2.1) -> tuple[Real, Real]:
    """Logistic growth limited by the previous generation."""
    return r * x * (1 - y), x


@discrete_map(initial=(0.085, -0.121, 0.075))
def folded_towel(
    x: Array, y: Array, z: Array, *, a: Real = 3.8, b: Real = 3.78
) -> tuple[Array, Array, Array]:
    """Rössler's hyperchaotic folded-towel map."""
    fold = (y + 0.35) * (1 - 2 * z)
    return (
        a * x * (1 - x) - 0.05 * fold,
        0.1 * (fold - 1) * (1 - 1.9 * x),
        b * z * (1 - z) + 0.2 * y,
    )
