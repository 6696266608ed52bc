"""The weights of the Caputo sum, as a few exponentials.

The sum u(n) = u(0) + sum_{j < n} w(n - 1 - j) g(u(j)) of the order v has the weights w(0) = 1 and
w(k) = w(k - 1) (k - 1 + v) / k. With t = 1 / (1 + e^s), they are integrals over all s:

    w(k) = sin(pi v) / pi * integral of t^k e^((1 - v) s) / (1 + e^s) ds.

The trapezoid rule turns that into some 350 terms c t^k. Over a run of bounded length these are so
nearly dependent that a pivoted QR factorisation finds 40 to 100 of them that stand for all. Each
term is one running sum, so a step costs the same however long the past is.
"""

import dataclasses
import functools
import math
from types import ModuleType

import numpy as np

from jaxdyn.numerics.arrays import Numbers

ERROR = 1e-12  # of each weight within the horizon, at most
_SPACING = 0.25
_TAIL = 33  # e^-33 of the integral is cut off at each end
_SHORTEST = 2**14


@dataclasses.dataclass(frozen=True, eq=False)
class Exponentials:
    """w(k) is the sum of weights(v) * decays^k. The first decay is 1, and the last is 0."""

    decays: np.ndarray
    nodes: np.ndarray  # s
    shares: np.ndarray  # (decay, term of the trapezoid rule)

    def weights(self, order: Numbers, xp: ModuleType = np) -> Numbers:
        rest = 1 - order
        terms = _SPACING * xp.exp(rest * self.nodes) / (1 + np.exp(self.nodes))
        # Below the first node t is 1, and the terms are a geometric series.
        x = xp.where(rest == 0, 1.0, rest * _SPACING)
        below = xp.exp(rest * self.nodes[0]) * xp.where(rest == 0, 1.0, x / xp.expm1(x))
        fine = xp.sinc(rest) * xp.append(below, rest * terms)
        # A matrix product could round differently with the number of threads.
        weights = (self.shares * fine).sum(axis=1)
        return xp.append(weights, 1 - weights.sum())


def exponentials(steps: int) -> Exponentials:
    """Return a rule for so many steps. Runs of about one length share it, and so their code."""
    return _exponentials(_SHORTEST * 8 ** max(0, math.ceil(math.log(max(steps, 1) / _SHORTEST, 8))))


@functools.cache
def _exponentials(horizon: int) -> Exponentials:
    from scipy import linalg

    nodes = np.arange(-math.ceil(math.log(horizon)) - _TAIL, _TAIL, _SPACING)
    lags = np.unique(np.append(np.arange(1, 48), np.geomspace(1, horizon, 400).round()))[:, None]
    exact = np.exp(-lags * np.append(0, np.log1p(np.exp(nodes))))
    decays = np.append(1, 1 / (1 + np.exp(nodes)))
    rounded = np.exp(lags * np.log(decays))
    first = np.append(2, np.ones(len(nodes)))  # so that the decay 1 is chosen
    triangle, chosen = linalg.qr(rounded * first, mode="r", pivoting=True)
    chosen = chosen[: (abs(triangle.diagonal()) > 30 * ERROR).sum()]  # its norms are over all lags
    basis, triangle = linalg.qr(rounded[:, chosen], mode="economic")
    shares = linalg.solve_triangular(triangle, basis.T @ exact)
    return Exponentials(np.append(decays[chosen], 0), nodes, shares)
