"""An attractor as many orbits on it, carried along a parameter until they leave."""

import dataclasses
import functools

import numpy as np
from scipy.spatial import KDTree

from jaxdyn.system.scaled import ScaledSystem

_ORBITS = 256
_RUN = 3000
_GLIMPSE = 16
# Shares of the range.
_LONGEST_STEP = 1 / 32
FINEST_STEP = 1e-4
_TRIAL = (2048, 10_000)  # orbits and steps on each side
_CONVINCING = 8  # departures on one alone
_OFFSETS = (1e-3, 1e-4, 1e-5, 1e-6)
_TROUGH = 0.05  # share of a variable's peak
_RECOVERY = 1024  # steps in which it must leave that


@dataclasses.dataclass(frozen=True, eq=False)
class Ensemble:
    scaled: ScaledSystem
    points: np.ndarray
    c: np.ndarray

    @classmethod
    def about(cls, scaled: ScaledSystem, y: np.ndarray, c: np.ndarray) -> "Ensemble | None":
        """Return the attractor that orbits reach from beside the points y."""
        return cls(scaled, np.atleast_2d(y), c).carried(c, 10 * _RUN)

    def _spread(self, count: int) -> np.ndarray:
        """Return more orbits. Each is nudged, or it could stay on an unstable cycle."""
        points = np.resize(self.points, (count, self.scaled.size))
        return points * (1 + 1e-9 * np.random.default_rng(0).normal(size=points.shape))

    def carried(self, c: np.ndarray, steps: int = _RUN) -> "Ensemble | None":
        """Return the orbits at other parameters, if at least half of them stay bounded."""
        points = self.scaled.images(self._spread(_ORBITS), c, steps + np.arange(_ORBITS) % 64)
        bounded = (abs(points) < 1e6).all(axis=1)
        return Ensemble(self.scaled, points[bounded], c) if bounded.mean() >= 0.5 else None

    @functools.cached_property
    def cloud(self) -> np.ndarray:
        cloud = self.scaled.paths(self.points, self.c, _GLIMPSE).reshape(-1, self.scaled.size)
        return np.vstack([self.points, cloud[(abs(cloud) < 1e6).all(axis=1)]])

    @functools.cached_property
    def _tree(self) -> tuple[KDTree, float]:
        places = self.scaled.space.embedded(self.cloud[len(self.points) :])
        tree = KDTree(np.unique(places.round(5), axis=0))
        return tree, max(0.01, 3 * np.quantile(tree.query(tree.data, [2])[0].clip(0, 0.01), 0.99))

    def distance(self, points: np.ndarray) -> np.ndarray:
        """Return how far points are from the attractor: infinite beyond a tenth of its size."""
        bounded = abs(points).max(axis=-1) < 1e6
        places = self.scaled.space.embedded(np.where(bounded[..., None], points, 0))
        return np.where(bounded, self._tree[0].query(places, distance_upper_bound=0.1)[0], np.inf)

    def is_near(self, points: np.ndarray) -> np.ndarray:
        return self.distance(points) < self._tree[1]

    def holds(self, points: np.ndarray, c: np.ndarray) -> np.ndarray:
        """Tell which orbits keep to the attractor for the next few steps."""
        paths = self.scaled.paths(points, c, _GLIMPSE)
        return (self.is_near(paths).mean(axis=1) >= 0.5) & ~self._collapsed(paths, c)

    def _collapsed(self, paths: np.ndarray, c: np.ndarray) -> np.ndarray:
        """Tell which orbits never leave a trough. Extinction can lie right beside the attractor."""
        # The cloud may have a few states that are on their way out.
        least, peak = np.quantile(abs(self.cloud), [0, 0.95], axis=0)
        trough = _TROUGH * peak
        dips = (least < trough) & (peak > 1e-3)

        def stay_low(some: np.ndarray) -> np.ndarray:
            return np.asarray((dips & (abs(some).max(axis=1) < trough)).any(axis=1))

        low = stay_low(paths)
        low[low] = stay_low(self.scaled.paths(paths[low, -1], c, _RECOVERY))
        return low

    def continued(self, c: np.ndarray, steps: int = _RUN) -> "Ensemble | None":
        """Return the same attractor at other parameters, or None if most orbits have left it.

        It may move, grow or shrink at once. An orbit has left only if it does not come back when
        the parameters do, and no longer visits the old attractor either.
        """
        if (new := self.carried(c, steps)) is None:
            return None
        stays = self.holds(self.scaled.images(new.points, self.c, _RUN), self.c)
        if stays.mean() < 0.9:
            paths = self.scaled.paths(new.points[~stays], c, 512)
            visits = self.is_near(paths).any(axis=1)
            stays[~stays] = visits & ~self._collapsed(paths, c)
        return Ensemble(self.scaled, new.points[stays], c) if stays.sum() > _ORBITS / 2 else None

    def departures(self, c: np.ndarray, orbits: int, steps: int) -> np.ndarray:
        """Return the orbits that leave at c, after they have had time to adjust to it."""
        starts = self.scaled.images(self._spread(orbits), c, 300)
        starts = starts[self.holds(starts, c)]
        return starts[~self.holds(self.scaled.images(starts, c, steps), c)]


def last_before_loss(start: Ensemble, way: int) -> Ensemble | None:
    """Return the attractor a little past its end, where orbits linger; None if it has no end."""
    here, step = start, _LONGEST_STEP
    while here.c[0] > 0 if way < 0 else here.c[0] < 1:
        if new := here.continued(np.clip(here.c + way * step, 0, 1)):
            if len(new.points) < _ORBITS and not here.continued(new.c, 10 * _RUN):
                return new  # a slow leak; beyond it, a periodic window could catch the rest
            here = new
            step = min(1.3 * step, _LONGEST_STEP)
        elif step < FINEST_STEP:
            return here
        else:
            step /= 3
    return None


def earliest_loss(last: Ensemble, way: int) -> np.ndarray:
    """Return the first parameters at which a long trial sees any orbit leave. The end is before."""

    def loses(offset: float) -> bool:
        there = last.continued(last.c - way * offset)
        return there is None or len(there.departures(there.c, *_TRIAL)) > 0

    lost = 0.0
    kept = 10 * FINEST_STEP
    while kept < 0.1 and loses(kept):
        lost = kept
        kept = 2 * kept
    for _ in range(5):
        middle = (lost + kept) / 2
        lost, kept = (middle, kept) if loses(middle) else (lost, middle)
    return last.c - way * lost


def confirmation(attractor: Ensemble, c: np.ndarray, way: np.ndarray) -> float | None:
    """Return the least offset from c at which orbits stay on one side and leave on the other."""
    best = None
    for offset in _OFFSETS:
        before = attractor.continued(c - offset * way)
        if before is None or len(before.departures(before.c, *_TRIAL)):
            break
        if len(before.departures(c + offset * way, *_TRIAL)) >= _CONVINCING:
            best = offset
        elif best:
            break
    return best
