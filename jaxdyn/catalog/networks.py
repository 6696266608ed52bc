"""Two networks: patches of habitat, and neurons."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike as Real

from jaxdyn.language.networks import network
from jaxdyn.maps.from_function import discrete_map
from jaxdyn.maps.network import laplacian, neighbours


def _patch(x: Array, *, r: Real = 2.8, e: Real = 0.6) -> Real:
    """Five Ricker patches in a ring, from each of which a share e of the young migrates."""
    young = x * jnp.exp(r * (1 - x))
    return (1 - e) * young + e * neighbours(young)


def _neuron(
    x: Array,
    y: Array,
    *,
    a: Real = 0.89,
    b: Real = 0.18,
    c: Real = 0.28,
    k: Real = 0.03,
    e: Real = 0.15,
) -> tuple[Real, Real]:
    """Five Chialvo neurons in a ring, with electrical coupling of the strength e."""
    return x**2 * jnp.exp(y - x) + k + e * laplacian(x), a * y - b * x + c


metapopulation = network(
    discrete_map(_patch, initial=0.5, name="metapopulation", positive=("x",)),
    "ring",
    nodes=5,
    spread=0.1,
)
neuron_ring = network(
    discrete_map(_neuron, initial=(1.0, 1.0), name="neuron_ring"), "ring", nodes=5, spread=0.1
)
