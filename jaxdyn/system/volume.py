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
from jaxdyn.system.trajectory import trajectories

_STEPS = 2**16
_FEWEST_STEPS = 1000
_MOST_VARIABLES = 20
_NO_DAMPING = 2e-6  # per step
_ROUGHLY_NONE = 1e-3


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
    # An orbit that fills a whole torus of angles has no damping either, but nor has it neighbours.
    if not abs(exponents.sum()) < _ROUGHLY_NONE or all(free):
        return bool(abs(exponents.sum()) < 1e-9)
    path = trajectories(dynamics, state[None], theta, _STEPS)[0]
    rates = np.linalg.slogdet(np.nan_to_num(_jacobians(dynamics, theta, path)))[1]
    # In a chaotic sea a population can underflow, and the orbit counts only up to there.
    rates = rates[: np.append(np.isfinite(rates), False).argmin()]
    if len(rates) < _FEWEST_STEPS:
        return False
    # There log r swings widely too, and some of that is left in the mean.
    swing = np.ptp(np.cumsum(rates)) / len(rates)
    return bool(abs(birkhoff_weights(len(rates)) @ rates) < _NO_DAMPING + 0.5 * swing)
