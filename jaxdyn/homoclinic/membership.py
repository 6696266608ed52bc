"""Whether a point or a saddle is in an attractor, and not only near it."""

import math

import numpy as np
from scipy.spatial import KDTree

from jaxdyn.homoclinic.crisis_ensemble import Ensemble
from jaxdyn.homoclinic.edges import most_stretched
from jaxdyn.homoclinic.planar_roots import preimages
from jaxdyn.periodic.saddles import Saddle

_LONGEST_HISTORY = 200
_RECENT = 120  # steps of an orbit in which saddles are sought
_LONGEST_PERIOD = 40
_PREIMAGES = 8  # that are kept at each step back
_PASSES = 24  # of orbits by a saddle, that are looked into
_RUN_UP = 20  # steps before such a pass
_BESIDE = 0.03  # distance from the saddle
_ZOOMED = np.linspace(-1, 1, 33)


def is_reached(attractor: Ensemble, saddle: Saddle) -> bool:
    """Tell whether the attractor crosses a saddle's stable manifold, and so holds the saddle.

    If it does, an orbit that passes the saddle can be nudged so that it stays there.
    """
    scaled, c, period = attractor.scaled, saddle.c, saddle.period
    paths = attractor.paths(c)
    gaps = scaled.distance(paths[:, _RUN_UP:], saddle.point)
    orbits = np.argsort(gaps.min(axis=1))[:_PASSES]
    if not (orbits := orbits[gaps[orbits].min(axis=1) < _BESIDE]).size:
        return False
    starts = paths[orbits, gaps[orbits].argmin(axis=1)]
    directions, stretches = most_stretched(scaled, starts, c, _RUN_UP)
    nudges = directions * _BESIDE / np.maximum(stretches, 30)[:, None]
    laps = min(math.ceil(math.log(1e6) / math.log(abs(saddle.unstable[0]))) + 1, 2000 // period)
    for _ in range(8):
        tried = starts[:, None] + _ZOOMED[:, None] * nudges[:, None]
        later = scaled.paths(tried.reshape(-1, 2), c, _RUN_UP + laps * period + 1)
        gaps = scaled.distance(later[:, _RUN_UP::period], saddle.point)
        is_beside = np.logical_and.accumulate(gaps < _BESIDE, axis=1)
        if is_beside[:, -1].any():
            return True
        stays = is_beside.sum(axis=1)
        last = np.nan_to_num(gaps[np.arange(len(gaps)), stays], nan=np.inf)
        best = (stays + _BESIDE / last).reshape(len(starts), -1).argmax(axis=1)
        starts, nudges = tried[np.arange(len(starts)), best], nudges / 10
    return False


def passed_saddles(attractor: Ensemble, orbit: np.ndarray, c: np.ndarray) -> list[Saddle]:
    """Return saddles near the attractor that an orbit follows for a lap, before it leaves."""
    scaled = attractor.scaled
    orbit = orbit[: np.flatnonzero(attractor.is_near(orbit)).max(initial=0)][-_RECENT:]
    returns = []
    for period in range(1, min(_LONGEST_PERIOD, len(orbit))):
        gaps = scaled.distance(orbit[period:], orbit[:-period])
        dips = gaps <= np.minimum(np.roll(gaps, 1), np.roll(gaps, -1)).clip(0, 2 * _BESIDE)
        returns += [(gaps[time] * period, time, period) for time in np.flatnonzero(dips)]
    found: list[Saddle] = []
    for _, time, period in sorted(returns)[:32]:
        cycle = Saddle(scaled, orbit[time], c, period).polished()
        if cycle and cycle.is_saddle and attractor.is_near(cycle.cycle).all():
            found += [] if any(cycle.is_same(each) for each in found) else [cycle]
    return found


def has_history(attractor: Ensemble, point: np.ndarray, c: np.ndarray) -> bool:
    """Tell whether some chain of a point's preimages stays near the attractor.

    The chain is followed until an error of 1e-9 would have shown. One that only keeps beside
    the basin's boundary does not count.
    """
    scaled, near = attractor.scaled, attractor.neighbourhood
    earlier = attractor.cloud
    later = KDTree(scaled.space.embedded(np.nan_to_num(scaled.images(earlier, c))))
    points, growth = point[None], np.ones(1)
    errors = np.array([[0.6, 0.8]])
    chain = []
    for _ in range(_LONGEST_HISTORY):
        y = earlier[later.query(scaled.space.embedded(points), _PREIMAGES)[1].ravel()]
        goals, growth, errors = (each.repeat(_PREIMAGES, 0) for each in (points, growth, errors))
        y = preimages(scaled, y, goals, c)
        distance = near.distance(y)
        distinct = np.unique(y.round(7), axis=0, return_index=True)[1]
        best = distinct[np.argsort(distance[distinct])[:_PREIMAGES]]
        if not (best := best[distance[best] < 2 * near.reach]).size:
            return False
        errors = _solved(scaled.linear(y[best], c)[1], errors[best])
        size = np.linalg.norm(errors, axis=1)
        points, growth, errors = y[best], growth[best] * size, errors / size[:, None]
        chain.append(points[0])
        if growth.max() > 1e7:
            break
    return bool(attractor.shelters(np.array(chain[len(chain) // 2 :])).any())


def _solved(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Cramer's rule in the plane. A singular matrix gives NaN, and spares the other rows."""
    (a, b), (d, e) = matrices.transpose(1, 2, 0)
    x, y = vectors.T
    return np.transpose([e * x - b * y, a * y - d * x] / (a * e - b * d))
