"""The states along orbits, for the analyses that keep them."""

import functools
from typing import Any

import jax
import numpy as np

from jaxdyn.engine.kernel import escape_bound
from jaxdyn.maps.dynamics import Dynamics


@functools.partial(jax.jit, static_argnums=0)
def skip(dynamics: Dynamics, x: Any, theta: Any, steps: Any) -> Any:
    """Return the state of one orbit after `steps` steps."""
    return dynamics.iterate(x, theta, steps)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _stretch(dynamics: Dynamics, length: int, x: Any, theta: Any) -> Any:
    step = jax.vmap(dynamics.step)
    return jax.lax.scan(lambda y, _: (step(y, theta), y), x, length=length)


def trajectories(dynamics: Dynamics, starts: np.ndarray, theta: np.ndarray, count: int) -> Any:
    """Return the first `count` states from each row of `starts`: (orbits, count, variables).

    `theta` has one row for each orbit, or one for all. States from an escape on are NaN.
    """
    orbits = len(starts)
    lanes, length = (1, 1024) if orbits == 1 else (32, 256)
    theta = np.broadcast_to(theta, (orbits, len(dynamics.parameters)))
    states = np.empty((orbits, count, dynamics.size))
    for first in range(0, orbits, lanes):
        rows = np.minimum(np.arange(first, first + lanes), orbits - 1)
        x, values = dynamics.wrapped(starts[rows]), theta[rows]
        for time in range(0, count, length):
            x, path = _stretch(dynamics, length, x, values)
            target = states[first : first + lanes, time : time + length]
            target[:] = np.asarray(path).swapaxes(0, 1)[: len(target), : count - time]
    bounded = (np.abs(states) < escape_bound(float)).all(axis=2)
    states[~np.logical_and.accumulate(bounded, axis=1)] = np.nan
    return states
