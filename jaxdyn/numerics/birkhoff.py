"""The weighted Birkhoff average of a series a_0, ..., a_{N-1}:

    sum_n w(t_n) a_n / sum_n w(t_n),   w(t) = exp(-1 / (t (1 - t))),   t_n = (n + 1/2) / N

The weights vanish smoothly at both ends. So along a quasiperiodic orbit on a smooth curve, the
error falls faster than any power of N, where that of a plain mean falls like 1 / N.
"""

from types import ModuleType

import jax.numpy as jnp
import numpy as np

from jaxdyn.numerics.arrays import Numbers


def birkhoff_weight(t: Numbers, xp: ModuleType = jnp) -> Numbers:
    return xp.exp(-1 / (t * (1 - t)))


def birkhoff_weights(count: int) -> np.ndarray:
    """Return `count` weights whose sum is 1."""
    weights = birkhoff_weight((np.arange(count) + 0.5) / count, np)
    return np.asarray(weights / weights.sum())
