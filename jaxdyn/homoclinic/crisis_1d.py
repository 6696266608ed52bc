"""The crisis of a map of one variable: an image of a turning point lands on an unstable cycle.

For a turning point c and a point x of the cycle, Brent's method solves f^k(c) - x = 0 for the
parameter. Both c and x move with that parameter.
"""

import dataclasses

import numpy as np
from scipy import optimize

from jaxdyn.numerics import continuation
from jaxdyn.numerics.continuation import ContinuationPoint
from jaxdyn.periodic.saddles import Saddle
from jaxdyn.system.scaled import ScaledSystem

_MOST_STEPS = 40


def turning_point(scaled: ScaledSystem, near: float, c: np.ndarray) -> float:
    """Return where the slope changes sign near a point, be it at a smooth extremum or a corner."""
    for reach in (1e-6, 1e-3, 0.1):
        low = near - reach
        high = near + reach
        for _ in range(12):
            points = np.linspace(low, high, 32)
            rising = scaled.linear(points[:, None], c)[1].ravel() > 0
            if not (changes := np.flatnonzero(np.diff(rising))).size:
                break
            i = changes[np.argmin(abs(points[changes] - near))]
            low, high = points[i : i + 2]
        if high - low < reach:
            return float(low)
    return np.nan


@dataclasses.dataclass(frozen=True, eq=False)
class Landing:
    point: float
    steps: int
    target: Saddle
    kind = "critical point"

    @property
    def c(self) -> np.ndarray:
        return self.target.c

    @property
    def orbit(self) -> np.ndarray:
        return self.target.scaled.paths(np.array([[self.point]]), self.c, self.steps + 1)[0]

    @property
    def miss(self) -> float:
        return float(self.target.scaled.space.difference(self.orbit[-1], self.target.point)[0])

    def moved(self, c: np.ndarray) -> "Landing | None":
        target = self.target.moved(c)
        if target is None:
            return None
        return Landing(turning_point(target.scaled, self.point, c), self.steps, target)

    def miss_at(self, c: np.ndarray) -> float:
        return there.miss if (there := self.moved(np.atleast_1d(c))) else np.nan


def landings(cloud: np.ndarray, target: Saddle, reach: float) -> list[Landing]:
    """Return how a cloud's turning points land, within `reach` of the target's parameter."""
    scaled = target.scaled
    points = np.unique(cloud)
    rising = scaled.linear(points[:, None], target.c)[1].ravel() > 0
    turns = np.flatnonzero(np.diff(rising) & (np.diff(points) < 0.1))
    ends = [target.moved(target.c + each) for each in (-reach, reach)]
    found = []
    for near in points[turns][:8] if all(ends) else ():
        misses = []
        for end in filter(None, ends):
            start = np.array([[turning_point(scaled, near, end.c)]])
            misses.append(
                scaled.space.difference(scaled.paths(start, end.c, _MOST_STEPS)[0], end.cycle.T)
            )
        passes = (misses[0] * misses[1] < 0) & (abs(misses[0] - misses[1]) < 0.5)
        for steps, phase in np.argwhere(passes)[:3]:
            guess = Landing(near, int(steps), target.phase(phase))
            try:
                share = optimize.brentq(guess.miss_at, *(target.c[0] + [-reach, reach]), xtol=1e-15)
            except ValueError:
                continue
            if (landing := guess.moved(np.array([share]))) and abs(landing.miss) < 1e-8:
                found.append(landing)
    return found


class _LandingEquations:
    """The unknowns are the two parameters."""

    def __init__(self, landing: Landing) -> None:
        self.landing = landing

    def evaluate(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not (here := self.landing.moved(u)):
            return np.full(1, np.nan), np.full((1, 2), np.nan)
        slopes = [(here.miss_at(u + 1e-7 * e) - here.miss) / 1e-7 for e in np.eye(2)]
        return np.array([here.miss]), np.array([slopes])

    def sample(
        self, u: np.ndarray, tangent: np.ndarray, G: np.ndarray, near: ContinuationPoint | None
    ) -> ContinuationPoint:
        self.landing = (near.detail if near else self.landing).moved(u) or self.landing
        return ContinuationPoint(u, tangent, {}, self.landing)

    def offset(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return a - b

    def margin(self, u: np.ndarray) -> float:
        return float(np.minimum(u, 1 - u).min()) + 1e-9

    def border_ahead(
        self, last: ContinuationPoint, length: float
    ) -> tuple[list[ContinuationPoint], float]:
        return [], length

    def ends(self, last: ContinuationPoint, new: ContinuationPoint) -> str | None:
        return None


def landing_curve(landing: Landing) -> tuple[list[Landing], list[tuple[str, Landing]]]:
    """Return landings in order along their curve in two parameters, and where that failed."""
    equations = _LandingEquations(landing)
    if (first := continuation.start(equations, landing.c)) is None:
        return [landing], [("Newton's method could not start the curve", landing)]
    samples, failures = continuation.follow_both_ways(equations, first)
    return [each.detail for each in samples], [(why, each.detail) for why, each in failures]
