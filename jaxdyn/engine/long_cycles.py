"""A cycle too long for the kernel, which looks like a closed curve if it barely attracts."""

import numpy as np

from jaxdyn.system.system import System
from jaxdyn.system.trajectory import skip, trajectories

_LONGEST = 2**15  # iterates
_MOST_NUMBERS = 2**23
_SETTLING = 20  # times the longest period


def long_period(system: System, state: np.ndarray) -> int:
    """Return the steps after which the orbit from `state` repeats to rounding, or 0.

    A quasiperiodic orbit comes back no nearer than about 1e-6 in so few steps, and its distance
    grows with each lap. That of a cycle does not.
    """
    if system.aperiodic:
        return 0
    dynamics = system.dynamics
    length = min(_LONGEST, _MOST_NUMBERS // dynamics.size)
    start = skip(dynamics, state, system.theta, _SETTLING * length)
    path = trajectories(dynamics, start[None], system.theta, length)[0]
    gaps = abs(system.space.difference(path[1:], path[0])) / (np.ptp(path, axis=0) + 1e-300)
    returns = np.flatnonzero(gaps[:, dynamics.recurrent].max(axis=1) < 1e-11)
    return int(system.steps(returns[0] + 1)) if returns.size else 0
