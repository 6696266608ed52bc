"""The states along orbits, for the analyses that keep them. These run on the CPU."""

from collections.abc import Callable

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike, DTypeLike

from jaxdyn.compiler.cpu import map_batch
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.numerics.control_flow import Count

Report = Callable[[float], None]  # is told of the steps taken


def _later(dynamics: Dynamics, orbit: tuple[Array, Array], steps: Count) -> jax.Array:
    return dynamics.iterate(orbit[0], orbit[1], steps)


def skip(
    dynamics: Dynamics,
    x: ArrayLike,
    theta: np.ndarray,
    steps: int,
    report: Report = lambda steps: None,
) -> np.ndarray:
    """Return the state of one orbit after `steps` steps; NaN if it has escaped."""
    x = np.asarray(x, float)[None]
    most = max(1, 2**24 // (dynamics.program.graph.cost + 1))
    for done in range(0, steps, most):
        x = map_batch(
            _later, (dynamics,), (x, theta[None]), int(min(most, steps - done)), wide=False
        )
        if not (np.abs(x) < escape_bound()).all():
            return x[0] * np.nan
        report(min(most, steps - done))
    return x[0]


def images(
    dynamics: Dynamics, states: np.ndarray, theta: np.ndarray, steps: int = 1, registers: int = 1
) -> np.ndarray:
    """Return the image of each row, whatever it is. `theta` has a row for each, or one for all."""
    thetas = np.broadcast_to(theta, (len(states), theta.shape[-1]))
    rows = states, thetas
    return np.asarray(
        map_batch(_later, (dynamics,), rows, steps, wide=steps > 1, registers=registers)
    )


def _stretch(
    dynamics: Dynamics, length: int, kept: int, orbit: tuple[Array, Array]
) -> tuple[jax.Array, jax.Array]:
    """Return the state after `length` steps, and those before it."""
    step = dynamics.at(orbit[1])
    return jax.lax.scan(lambda y, _: (step(y), y[:kept]), orbit[0], length=length)


def trajectories(
    dynamics: Dynamics,
    starts: np.ndarray,
    theta: np.ndarray,
    count: int,
    report: Report = lambda steps: None,
    kept: int | None = None,
) -> np.ndarray:
    """Return the first `count` states from each row of `starts`: (orbits, count, variables).

    `theta` has one row for each orbit, or one for all. States from an escape on are NaN. Only the
    first `kept` variables are returned, if that is given.
    """
    kept = kept or dynamics.size
    orbits = len(starts)
    length = 64 if count <= 256 or len(starts) > 64 else 1024
    theta = np.broadcast_to(theta, (orbits, len(dynamics.parameters)))
    states = np.empty((orbits, count, kept))
    group = max(1, 2**20 // (length * kept))
    for first in range(0, orbits, group):
        rows = slice(first, first + group)
        x = dynamics.space.wrapped(np.asarray(starts[rows], float))
        bounded = np.ones((len(x), 1), bool)
        for time in range(0, count, length):
            x, path = map_batch(_stretch, (dynamics, length, kept), (x, theta[rows]), wide=False)
            inside = (np.abs(path[:, : count - time]) < escape_bound()).all(axis=2)
            bounded = np.logical_and.accumulate(inside, axis=1) & bounded[:, -1:]
            states[rows, time : time + length] = np.where(
                bounded[..., None], path[:, : count - time], np.nan
            )
            report(bounded.size)
    return states


def escape_bound(dtype: DTypeLike = float) -> float:
    """A state has escaped past this size, where a square overflows."""
    return float(np.sqrt(np.finfo(dtype).max))
