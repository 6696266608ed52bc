"""Models as papers print them, each beside the ordinary map that one would write by hand."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

import jaxdyn as jd


class Pair(NamedTuple):
    as_printed: jd.Map
    by_hand: jd.Map
    axes: dict[str, np.ndarray]
    stride: int = 1  # steps of the first in one of the second


@jd.discrete_map(initial=0.4, positive=("x",))
def _yearly(x: Any, *, r: float = 1.5, e: float = 0.2) -> Any:
    for month in range(12):
        x = x * jnp.exp(r * (1 + e * math.cos(math.tau * month / 12)) - x)
    return x


@jd.discrete_map(initial=(0.5, 0.5, 0.5), positive=("x", "y", "z"))
def _stacked(x: Any, y: Any, z: Any, *, r: float = 0.7) -> Any:
    return x * jnp.exp(r * (1 - z)), x, y


@jd.discrete_map(initial=(10, 0), positive=("ill", "immune"))
def _reduced(
    ill: Any, immune: Any, *, beta: float = 1.5, gamma: float = 0.5, mu: float = 0.01
) -> Any:
    infected = (1e6 - ill - immune) * (1 - jnp.exp(-beta * ill / 1e6))
    return (1 - mu) * (ill + infected - gamma * ill), (1 - mu) * (immune + gamma * ill)


def _axes(**ranges: tuple[float, float]) -> dict[str, np.ndarray]:
    return {name: np.linspace(*ends, 150) for name, ends in ranges.items()}


PAIRS = {
    "forced": Pair(jd.load("seasonal_ricker"), _yearly, _axes(r=(1, 3), e=(0, 0.3)), 12),
    "delayed": Pair(jd.load("delayed_ricker"), _stacked, _axes(r=(0.3, 1.2), x=(0.2, 2))),
    "conserved": Pair(jd.load("sir"), _reduced, _axes(beta=(0.8, 3), gamma=(0.2, 0.7))),
}
