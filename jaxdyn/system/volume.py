"""Whether a map preserves volume along an orbit, in its own variables or in any others.

A map that preserves a density r has log |det Df| = log r(x) - log r(f(x)), so the mean of that
along a bounded orbit is zero. Such an orbit attracts nothing. A plain mean over N steps is off by
1 / N, which weak damping could be too; the weighted Birkhoff average is off by far less.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.numerics.birkhoff import birkhoff_weights
from jaxdyn.numerics.neighbours import Neighbours
from jaxdyn.system.trajectory import trajectories

_STEPS = 2**16
_FEWEST_STEPS = 1000
_MOST_VARIABLES = 20
_NO_DAMPING = 2e-6  # per step
_ROUGHLY_NONE = 1e-3, 0.03  # per step: the least that is allowed, and the most
_COMPARED = 4096  # states


@functools.partial(jax.jit, static_argnums=0)
def _jacobians(dynamics: Dynamics, theta: Array, states: Array) -> Array:
    full = jax.vmap(jax.jacfwd(dynamics.at(theta)))(states)
    return full[:, jnp.array(dynamics.independent)] @ dynamics.space.basis


def preserves_volume(
    dynamics: Dynamics, theta: np.ndarray, state: np.ndarray, exponents: np.ndarray
) -> bool:
    """Tell whether it does along the orbit from `state`, which has these Lyapunov exponents."""
    free = [dynamics.space.angles[i] for i in dynamics.independent]
    if not 1 < len(free) <= min(len(exponents), _MOST_VARIABLES):
        return False
    # A chaotic orbit can end in a deep trough, where log r is far from its first value.
    roughly_none = np.clip(exponents[0], *_ROUGHLY_NONE)
    # An orbit that fills a whole torus of angles has no damping either, but nor has it neighbours.
    if not abs(exponents.sum()) < roughly_none or all(free):
        return bool(abs(exponents.sum()) < 1e-9)
    path = trajectories(dynamics, state[None], theta, _STEPS)[0]
    rates = np.linalg.slogdet(np.nan_to_num(_jacobians(dynamics, theta, path)))[1]
    # In a chaotic sea a population can underflow, and the orbit counts only up to there.
    rates = rates[: np.append(np.isfinite(rates), False).argmin()]
    if len(rates) < _FEWEST_STEPS:
        return False
    if (damping := abs(birkhoff_weights(len(rates)) @ rates)) < _NO_DAMPING:
        return True
    # There log r swings widely too, and some of that is left in the mean.
    totals = np.cumsum(rates)
    states = path[: len(rates), list(dynamics.independent)]
    return bool(damping < 0.5 * np.ptp(totals) / len(rates)) and _depends_on(states, totals - rates)


def _depends_on(states: np.ndarray, values: np.ndarray) -> bool:
    """Tell whether the values are a function of the state, as log r is.

    On a chaotic attractor, stretching and shrinking may cancel by chance. Their sum then wanders,
    and is no more alike at neighbouring states than at any others.
    """
    every = max(1, len(values) // _COMPARED)
    # No change of units alters the ranks.
    ranks = np.column_stack([np.searchsorted(np.sort(each), each) for each in states[::every].T])
    values = values[::every]
    near = Neighbours(ranks[::2].astype(float)).nearest(ranks[1::2].astype(float))[1]
    changes = (abs(values[1::2] - values[::2][i]) for i in (near, np.roll(near, len(near) // 3)))
    between_neighbours, between_others = map(np.median, changes)
    return bool(between_neighbours < 0.5 * between_others)
