"""One model of each kind: epidemic, seasonal, delayed, with stages, and economic."""

import math

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike as Real

from jaxdyn.maps.from_function import discrete_map


def _new_cases(S: Array, I: Array, R: Array, *, beta: Real, mu: Real) -> dict[str, Array]:  # noqa: E741
    return {"I": (1 - mu) * (S * (1 - jnp.exp(-I * beta / (S + I + R))))}


@discrete_map(initial=(999_990, 10, 0), positive=("S", "I", "R"), infections=_new_cases)
def sir(
    S: Array,
    I: Array,  # noqa: E741
    R: Array,
    *,
    beta: Real = 1.5,
    gamma: Real = 0.5,
    mu: Real = 0.01,
) -> tuple[Real, Real, Real]:
    """An epidemic in a population of constant size, where births make up for deaths."""
    N = S + I + R
    infected = S * (1 - jnp.exp(-I * beta / N))
    return (
        (1 - mu) * (S - infected) + mu * N,
        (1 - mu) * (I + infected - gamma * I),
        (1 - mu) * (R + gamma * I),
    )


@discrete_map(initial=0.4, positive=("x",), time="n", period=12)
def seasonal_ricker(x: Array, *, n: Array, r: Real = 1.5, e: Real = 0.2) -> Real:
    """Ricker's model with a growth rate that follows the twelve months."""
    return x * jnp.exp(r * (1 + e * jnp.cos(math.tau * n / 12)) - x)


@discrete_map(initial=0.5, positive=("x",), delayed=True)
def delayed_ricker(x: Array, x_lag2: Array, *, r: Real = 0.7) -> Real:
    """Ricker's model, crowded by the population of two steps before."""
    return x * jnp.exp(r * (1 - x_lag2))


@discrete_map(initial=(250, 5, 100), positive=("L", "P", "A"))
def flour_beetle(
    L: Array,
    P: Array,
    A: Array,
    *,
    b: Real = 6.598,
    c_el: Real = 0.01209,
    c_ea: Real = 0.01155,
    c_pa: Real = 0.35,
    mu_l: Real = 0.2055,
    mu_a: Real = 0.96,
) -> tuple[Real, Real, Real]:
    """The LPA model of the flour beetle: larvae, pupae and adults, with cannibalism."""
    return (
        b * A * jnp.exp(-L * c_el - A * c_ea),
        L * (1 - mu_l),
        P * jnp.exp(-A * c_pa) + A * (1 - mu_a),
    )


@discrete_map(initial=(0.2, 0.3), positive=("x", "y"))
def duopoly(
    x: Array, y: Array, *, a: Real = 1.2, b: Real = 1.2, capacity: Real = 0.45, demand: Real = 1.0
) -> tuple[Real, Real]:
    """Two Cournot firms that follow their marginal profit; the first has a limited capacity."""
    return jnp.minimum(x + a * x * (demand - 2 * x - y), capacity), y + b * y * (demand - x - 2 * y)
