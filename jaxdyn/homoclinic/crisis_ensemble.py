"""An attractor as many orbits on it, carried along a parameter until they leave."""

import dataclasses
import functools

import numpy as np

from jaxdyn.homoclinic.neighbourhood import Neighbourhood, is_bounded
from jaxdyn.system.scaled import ScaledSystem

_ORBITS = 256
_RUN = 3000
_GLIMPSE = 16
# Shares of the range.
_LONGEST_STEP = 1 / 32
FINEST_STEP = 1e-4
_TRIAL = (2048, 10_000)  # orbits and steps on each side
_STAGE = 500  # steps of that between two looks
_CONVINCING = 8  # departures on one alone
_OFFSETS = (1e-3, 1e-4, 1e-5, 1e-6)
_TROUGH = 0.05  # share of a variable's peak
_RECOVERY = 1024  # steps in which it must leave that
_RETURNS = (50, 100, 200, 400)  # steps between the looks at an orbit that has strayed


@dataclasses.dataclass(frozen=True, eq=False)
class Ensemble:
    scaled: ScaledSystem
    points: np.ndarray
    c: np.ndarray
    minds_troughs: bool = True  # an orbit that stays in one has left

    @classmethod
    def about(cls, scaled: ScaledSystem, y: np.ndarray, c: np.ndarray) -> "Ensemble | None":
        """Return the attractor that orbits reach from beside the points y."""
        return cls(scaled, np.atleast_2d(y), c).carried(c, 10 * _RUN)

    def _with(self, points: np.ndarray, c: np.ndarray) -> "Ensemble":
        return dataclasses.replace(self, points=points, c=c)

    def fitted(self) -> "Ensemble":
        """Return the attractor in larger units, if it has outgrown those that tell what is near."""
        sizes = np.quantile(abs(self.points), 0.95, axis=0)
        sizes = np.where((sizes > 2) & (self.scaled.space.angle_periods == 0), sizes, 1)
        scaled = self.scaled.resized(self.scaled.scale * sizes)
        return dataclasses.replace(self, scaled=scaled, points=self.points / sizes)

    def _spread(self, count: int) -> np.ndarray:
        """Return more orbits. Each is nudged, or it could stay on an unstable cycle."""
        points = np.resize(self.points, (count, self.scaled.size))
        return points * (1 + 1e-9 * np.random.default_rng(0).normal(size=points.shape))

    def carried(self, c: np.ndarray, steps: int = _RUN) -> "Ensemble | None":
        """Return the orbits at other parameters, if at least half of them stay bounded."""
        points = self.scaled.ends(self._spread(_ORBITS), c, steps)
        points = self.scaled.images(points, c, np.arange(_ORBITS) % 64)  # all phases of a cycle
        bounded = is_bounded(points)
        return self._with(points[bounded], c) if bounded.mean() >= 0.5 else None

    @functools.cached_property
    def cloud(self) -> np.ndarray:
        cloud = self.scaled.paths(self.points, self.c, _GLIMPSE).reshape(-1, self.scaled.size)
        return np.vstack([self.points, cloud[is_bounded(cloud)]])

    def paths(self, c: np.ndarray) -> np.ndarray:
        """Return long stretches of the orbits that stay at c: (orbits, steps, variables)."""
        paths = self.scaled.paths(self.scaled.ends(self.points, c, 100), c, 2048)
        return paths[is_bounded(paths[:, -1])]

    @functools.cached_property
    def neighbourhood(self) -> Neighbourhood:
        return Neighbourhood(self.scaled.space, self.cloud[len(self.points) :])

    def is_near(self, points: np.ndarray) -> np.ndarray:
        return self.neighbourhood.contains(points)

    def holds(self, points: np.ndarray, c: np.ndarray) -> np.ndarray:
        """Tell which orbits keep to the attractor for the next few steps."""
        paths = self.scaled.paths(points, c, _GLIMPSE)
        return (self.is_near(paths).mean(axis=1) >= 0.5) & ~self._collapsed(paths, c)

    def have_left(self, points: np.ndarray, c: np.ndarray) -> np.ndarray:
        """Tell which orbits, each at its own c, are gone for good.

        One that only strayed comes back. So does one that has moved with the attractor, when the
        parameters return to the attractor's own.
        """
        c = np.broadcast_to(c, (len(points), len(self.c)))
        points = points.copy()
        far, low = ~self.is_near(points), self._is_low(points[:, None])
        for steps in _RETURNS:
            if len(rows := np.flatnonzero((far | low) & is_bounded(points))):
                there = self.c if steps == _RETURNS[-1] else c[rows]
                points[rows] = self.scaled.ends(points[rows], there, steps)
                far[rows] &= ~self.is_near(points[rows])
                low[rows] &= self._is_low(points[rows, None])
        gone = ~is_bounded(points)
        if len(rows := np.flatnonzero((far | low) & ~gone)):
            paths = self.scaled.paths(points[rows], self.c, _GLIMPSE)
            is_away = far[rows] & (self.is_near(paths).mean(axis=1) < 0.5)
            gone[rows] = is_away | self._collapsed(paths, self.c)
        return gone

    @functools.cached_property
    def _troughs(self) -> np.ndarray:
        """The size below which each variable is in a trough; 0 if it has none."""
        # The cloud may have a few states that are on their way out.
        least, peak = np.quantile(abs(self.cloud), [0, 0.95], axis=0)
        dips = (least < _TROUGH * peak) & (peak > 1e-3) & self.minds_troughs
        return np.where(dips, _TROUGH * peak, 0)

    def _is_low(self, paths: np.ndarray) -> np.ndarray:
        if not self._troughs.any():
            return np.zeros(len(paths), bool)
        return np.asarray((abs(paths).max(axis=1) < self._troughs).any(axis=1))

    def _stays_low(self, path: np.ndarray) -> np.ndarray:
        """Tell from which steps on an orbit keeps to a trough."""
        highest = np.maximum.accumulate(abs(path[::-1]))[::-1]
        return self._is_low(highest[:, None])

    def _collapsed(self, paths: np.ndarray, c: np.ndarray) -> np.ndarray:
        """Tell which orbits never leave a trough. Extinction can lie right beside the attractor."""
        low = self._is_low(paths)
        doubtful = np.flatnonzero(low)
        points = paths[low, -1]
        for _ in range(_RECOVERY // _GLIMPSE // 4):  # a few looks settle most, and cost little
            if len(doubtful):
                points, before = self.scaled.ends(points, c, 4 * _GLIMPSE - 3), points
                low[doubtful] = self._is_low(points[:, None])
                still = low[doubtful] & (points != before).any(axis=1)
                doubtful, points = doubtful[still], points[still]
        low[doubtful] = self._is_low(self.scaled.paths(paths[doubtful, -1], c, _RECOVERY))
        return low

    def continued(self, c: np.ndarray, steps: int = _RUN) -> "Ensemble | None":
        """Return the same attractor at other parameters, or None if most orbits have left it.

        It may move, grow or shrink at once. An orbit has left only if it does not come back when
        the parameters do, and no longer visits the old attractor either.
        """
        if (new := self.carried(c, steps)) is None:
            return None
        stays = self.holds(self.scaled.ends(new.points, self.c, _RUN), self.c)
        if stays.mean() < 0.9:
            paths = self.scaled.paths(new.points[~stays], c, 512)
            visits = self.is_near(paths).any(axis=1)
            stays[~stays] = visits & ~self._collapsed(paths, c)
        return self._with(new.points[stays], c) if stays.sum() > _ORBITS / 2 else None

    def departures(self, c: np.ndarray, orbits: int, steps: int) -> np.ndarray:
        """Return the ends of the orbits that leave at c, after they have had time to adjust."""
        starts = self.scaled.ends(self._spread(orbits), c, 300)
        starts = starts[self.holds(starts, c)]
        ends = self.scaled.ends(starts, c, steps)
        return ends[self.have_left(ends, c)]

    @property
    def has_troughs(self) -> bool:
        return bool(self._troughs.any())

    def collapses(self, c: np.ndarray) -> bool:
        """Tell whether some orbits leave at c by staying in a trough."""
        ends = self.departures(c, _TRIAL[0], _RUN)
        return bool(
            self._collapsed(self.scaled.paths(ends[is_bounded(ends)], c, _GLIMPSE), c).any()
        )

    def shelters(self, points: np.ndarray) -> np.ndarray:
        """Tell which points lie well within the basin, where a small error is harmless."""
        around = 0.005 * np.random.default_rng(0).normal(size=(32, self.scaled.size))
        starts = (points[:, None] + around).reshape(-1, self.scaled.size)
        gone = self.have_left(self.scaled.ends(starts, self.c, 200), self.c)
        return np.asarray(~gone.reshape(len(points), len(around)).any(axis=1))

    def fading_variable(self) -> int | None:
        """Return a variable that dies out in ever longer troughs, while the other stays irregular.

        That is a blowout: the attractor lies against an invariant line, and no contact ends it.
        """
        paths = self.scaled.paths(self.departures(self.c, *_TRIAL)[:16], self.c, 257)
        is_irregular = self.scaled.distance(paths[:, 1:], paths[:, :1]).min(axis=1) > 1e-8
        is_deep = abs(paths[is_irregular]).min(axis=1) < 1e-9 * self._troughs
        return int(is_deep.sum(axis=0).argmax()) if is_deep.any() else None

    def ways_out(self, c: np.ndarray, most: int) -> list[np.ndarray]:
        """Return some orbits that leave at c, each up to its last step in the attractor."""
        points = self.scaled.ends(self._spread(_TRIAL[0]), c, 300)
        points = points[~self.have_left(points, c)]
        found: list[np.ndarray] = []
        for _ in range(_TRIAL[1] // _STAGE):
            later = self.scaled.ends(points, c, _STAGE)
            gone = self.have_left(later, c)
            for path in self.scaled.paths(points[gone][:most], c, _STAGE):
                inside = np.flatnonzero(self.is_near(path) & ~self._stays_low(path))
                found += [path[: inside[-1]]] if inside.size > _STAGE / 5 else []
            points = later[~gone]
            if len(found) >= most or not len(points):
                break
        return found[:most]


def last_before_loss(start: Ensemble, way: int) -> Ensemble | None:
    """Return the attractor a little past its end, where orbits linger; None if it has no end."""
    here, step = start.fitted(), _LONGEST_STEP
    while here.c[0] > 0 if way < 0 else here.c[0] < 1:
        if new := here.continued(np.clip(here.c + way * step, 0, 1)):
            if len(new.points) < _ORBITS and not here.continued(new.c, 10 * _RUN):
                return new  # a slow leak; beyond it, a periodic window could catch the rest
            here = new.fitted()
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
