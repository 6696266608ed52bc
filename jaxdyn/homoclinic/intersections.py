"""Finding a connection from orbits that pass near its target, and going back to the first one."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from jaxdyn.homoclinic.connecting_orbits import Connection, followed_to_fold, solved
from jaxdyn.periodic.saddles import Saddle

_APPROACHES = (0.003, 0.01, 0.03, 0.1, 0.3)  # distances from the target that are worth a try
_MOST_POINTS = 300_000
_MOST_ROUNDS = 10
_MOST_PICKS = 40
_JUST_BEFORE = 1e-6  # of the range


class Starts(NamedTuple):
    """Points on the curve from which connections leave, and for each the step to the next."""

    points: np.ndarray
    steps: np.ndarray
    length: int  # of the orbits that are followed from them


def _on_unstable_manifold(source: Saddle) -> Starts:
    value = source.unstable[0]
    length = int(np.clip(30 * source.period / np.log(abs(value)), 60, 1500))
    signs = (1, -1) if value > 0 else (1,)
    count = _MOST_POINTS // (length * len(signs))
    domains = [source.fundamental_domain(sign, 1e-3)[:2] for sign in signs]
    points = [start + np.outer(np.arange(count) / count, span) for start, span in domains]
    steps = np.repeat([span / count for _, span in domains], count, axis=0)
    return Starts(np.vstack(points), steps, length)


def _approaches(starts: np.ndarray, length: int, target: Saddle) -> tuple[np.ndarray, np.ndarray]:
    """Return the orbits, and their distance from the target wherever they have come back to it."""
    scaled = target.scaled
    paths = scaled.paths(starts, target.c, length)
    distance = np.full(paths.shape[:2], np.inf)
    for point in target.cycle:
        distance = np.fmin(distance, scaled.distance(paths, point))
    been = np.maximum.accumulate(distance, axis=1)
    return paths, np.where(distance < 0.3 * been, distance, np.inf)


def crossings(source: Saddle, target: Saddle, every: bool = False) -> Iterator[Connection]:
    """Yield the likeliest connections, or `every` short one, in order of length."""
    scaled = target.scaled
    starts = _on_unstable_manifold(source)
    distance = _approaches(starts.points, starts.length, target)[1]
    picks = set()
    for radius in _APPROACHES:
        for time in np.flatnonzero((distance < radius).any(axis=0))[:2]:
            picks.add((int(time), int(distance[:, time].argmin())))
    if every:
        around = np.minimum(np.roll(distance, 1, axis=0), np.roll(distance, -1, axis=0))
        times, places = np.nonzero(((distance < around) & (distance < _APPROACHES[-1])).T)
        picks = set(list(zip(times.tolist(), places.tolist()))[:_MOST_PICKS])
    for time, i in sorted(picks):
        # Each closer look finds an orbit that stays longer with the target's stable manifold.
        point = starts.points[i]
        step = starts.steps[i]
        length = time + 1
        for _ in range(4):
            near = point + np.outer(np.linspace(-1, 1, 33), step)
            length += 2 * target.period
            paths, gaps = _approaches(near, length, target)
            j, end = np.unravel_index(gaps[:, time:].argmin(), gaps[:, time:].shape)
            point = near[j]
            step = step / 12
        orbit = paths[j, : time + end + 1]
        if np.isfinite(orbit).all():
            there = target.phase(int(scaled.distance(target.cycle, orbit[-1]).argmin()))
            if found := solved(Connection(orbit, source, there)):
                yield found


Finder = Callable[[float], Connection | None]  # of a connection, at a share of the range


def finder(source: Saddle, target: Saddle) -> Finder:
    def find(share: float) -> Connection | None:
        origin, there = (each.moved(np.array([share])) for each in (source, target))
        if not (origin and there and origin.is_saddle and there.is_saddle):
            return None
        return next(crossings(origin, there), None)

    return find


def first_tangency(find: Finder, later: Connection, clear: float) -> tuple[Connection | None, bool]:
    """Go back from a connection towards the share `clear`, fold by fold.

    Return the earliest tangency found, and whether no crossing is found just before it.
    """
    way = float(np.sign(clear - later.c[0]))
    best = None
    for _ in range(_MOST_ROUNDS):
        end, folds = followed_to_fold(later, way)
        if not folds or way * (end.c[0] - clear) > 0:
            break
        best = end
        earlier = find(end.c[0] + way * _JUST_BEFORE)
        if earlier is None:
            return best, True
        later = earlier
    return best, False
