"""The predator-prey maps of the five papers, at each paper's main example."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike as Real

from jaxdyn.maps.from_function import discrete_map

_BOTH = ("x", "y")


@discrete_map(initial=(0.8, 0.5), positive=_BOTH)
def holling_tanner(
    x: Array,
    y: Array,
    *,
    r: Real = 0.5,
    s: Real = 0.76,
    delta: Real = 3.0,
    m: Real = 5.0,
    A: Real = 3.5,
    K: Real = 2.0,
    h: Real = 2.5,
) -> tuple[Real, Real]:
    """Holling-Tanner by nonstandard finite differences (Mokni, Ben Ali and Ch-Chaoui 2023)."""
    E, Z = jnp.exp(r * delta), jnp.exp(s * delta)
    phi, beta = (E - 1) / r, (E - 1) / K
    return (E * x - phi * m * x * y / (A + x)) / (1 + beta * x), Z * x * y / (x + (Z - 1) * h * y)


@discrete_map(initial=(0.7, 0.2), positive=_BOTH)
def allee(
    x: Array,
    y: Array,
    *,
    alpha: Real = 0.2,
    k: Real = 1.3,
    omega: Real = 1.0,
    eta: Real = 0.6,
    sigma: Real = 0.5,
    delta: Real = 3.1,
) -> tuple[Real, Real]:
    """Prey with a strong Allee effect, by Euler steps (Al Khabyah et al. 2023)."""
    return (
        x + delta * x * ((1 - x) * (x - alpha) - y / k),
        y + delta * y * (omega * x / (1 + eta * x) - sigma),
    )


@discrete_map(initial=(0.7, 0.2), positive=_BOTH)
def no_allee(
    x: Array,
    y: Array,
    *,
    k: Real = 1.3,
    omega: Real = 1.0,
    eta: Real = 0.6,
    sigma: Real = 0.5,
    delta: Real = 3.1,
) -> tuple[Real, Real]:
    """The same paper's comparison model, without the Allee effect."""
    return x + delta * x * (1 - x - y) / k, y + delta * y * (omega * x / (1 + eta * x) - sigma)


@discrete_map(initial=(0.192, 7.68), positive=_BOTH)
def holling3(
    x: Array, y: Array, *, a: Real = 4.0, b: Real = 2.0, c: Real = 0.1, e: Real = 0.7, h: Real = 0.5
) -> tuple[Real, Real]:
    """Holling type III response, by Euler steps (AL-Kaff, El-Metwally and Elabbasy 2022)."""
    eaten = h * b * x**2 * y / (e + x**2)
    return (1 + a * h) * x - eaten, (1 - c * h) * y + eaten


@discrete_map(initial=(0.5, 0.5), positive=_BOTH)
def holling4_harvest(
    x: Array,
    y: Array,
    *,
    alpha: Real = 0.19,
    beta: Real = 1.0,
    a: Real = 0.0001,
    b: Real = 0.75,
    c: Real = 0.25,
    d: Real = 0.3,
) -> tuple[Real, Real]:
    """Holling type IV response with harvesting of the prey (Mokni and Ch-Chaoui 2024)."""
    return (
        x * jnp.exp(1 - x - y / (x**2 / alpha + x + beta) - a / (x + b)),
        y * jnp.exp(c * (1 - d * y / x)),
    )


@discrete_map(initial=(0.176, 0.5259), positive=_BOTH)
def rosenzweig_macarthur(
    x: Array,
    y: Array,
    *,
    r: Real = 2.8,
    K: Real = 0.2168,
    b: Real = 0.9,
    c: Real = 3.5,
    H: Real = 0.7,
    m: Real = 0.7,
    h: Real = 1.0,
) -> tuple[Real, Real]:
    """Rosenzweig-MacArthur, by Euler steps (Bouguettoucha, Boukhalfa and Abdelouahab 2025)."""
    return (
        x + h * (r * x * (1 - x / K) - b * x * y / (x + H)),
        y + h * y * (c * x / (x + H) - m),
    )
