"""The benchmark's planes."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

import jaxdyn as jd

TRANSIENT, STEPS = 1000, 9000
Runner = Callable[[np.ndarray], np.ndarray]  # from rows of parameters to rows of exponents


@dataclasses.dataclass(frozen=True)
class Plane:
    name: str
    model: jd.Map
    ranges: dict[str, tuple[float, float]]
    thinning: int = 1  # a costly map gets a side that is this many times shorter

    def axes(self, side: int) -> dict[str, np.ndarray]:
        return {name: np.linspace(*ends, side) for name, ends in self.ranges.items()}

    def parameters(self, side: int) -> np.ndarray:
        """Return one row of all the model's parameters for each point, in C order."""
        swept = dict(zip(self.ranges, np.meshgrid(*self.axes(side).values(), indexing="ij")))
        columns = [swept.get(k, np.full((side, side), v)) for k, v in self.model.parameters.items()]
        return np.column_stack([column.ravel() for column in columns])

    @property
    def start(self) -> np.ndarray:
        return np.array(list(self.model.initial.values()))


def _built_in(name: str, **ranges: tuple[float, float]) -> Plane:
    return Plane(name, jd.load(name), ranges)


@jd.discrete_map(initial=(0.5, 0.5), positive=("x", "y"))
def _fractional(x: Any, y: Any, *, r: float = 3.0, b: float = 1.2, m: float = 0.3) -> Any:
    escaping = jnp.exp(-((y + 0.01) ** (1 - m)))
    return r * x / (1 + x) ** b * escaping, 2 * x * (1 - escaping)


def _ring(sites: int, thinning: int) -> Plane:
    def ring(x: Any, *, r: float = 3.9, coupling: float = 0.05) -> Any:
        f = r * x * (1 - x)
        return (1 - coupling) * f + coupling / 2 * (jnp.roll(f, 1) + jnp.roll(f, -1))

    model = jd.discrete_map(ring, initial=np.random.default_rng(0).uniform(0.1, 0.9, sites))
    return Plane(f"ring{sites}", model, {"r": (3.7, 4), "coupling": (0, 0.1)}, thinning)


# These have hand-written C.
PLANES = (
    _built_in("rosenzweig_macarthur", K=(0.15, 0.6), r=(2, 3)),
    _built_in("holling4_harvest", c=(0.2, 3.6), d=(0.2, 0.6)),
    _built_in("henon", a=(0, 1.4), b=(0.01, 0.3)),
    _built_in("folded_towel", a=(3.6, 3.8), b=(3.6, 3.8)),
)
FRACTIONAL = Plane("fractional", _fractional, {"r": (2, 6), "m": (0.1, 0.5)}, 3)
# These are measured against Numba, and against the C loop of the first plane.
RINGS = (_ring(5, 3), _ring(8, 5), _ring(24, 16), _ring(100, 50))
