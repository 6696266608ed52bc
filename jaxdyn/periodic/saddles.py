"""Unstable cycles with their directions: finding them, and carrying them along a parameter."""

import dataclasses
import functools
import math

import numpy as np

from jaxdyn.errors import SearchError
from jaxdyn.numerics.linalg import solve
from jaxdyn.numerics.newton import eagerly, newton
from jaxdyn.periodic.search import CycleSearch
from jaxdyn.results.table import box_text, show
from jaxdyn.system.scaled import ScaledSystem

_NEUTRAL = 1e-7  # a multiplier this near the unit circle gives no direction


@dataclasses.dataclass(frozen=True, eq=False)
class SaddleCycle:
    """A cycle as results give it."""

    period: int
    state: dict[str, float]
    multipliers: np.ndarray


def eigen(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the multipliers by falling modulus, and their unit vectors as rows."""
    if not np.isfinite(matrix).all():
        return np.full(len(matrix), np.nan), matrix * np.nan
    values, vectors = np.linalg.eig(matrix)
    order = np.argsort(-abs(values))
    vectors = vectors.T[order]
    leading = vectors[range(len(order)), (abs(vectors) > 1e-9).argmax(axis=1)]
    return values[order], vectors * np.where(leading.real < 0, -1, 1)[:, None]


@dataclasses.dataclass(frozen=True, eq=False)
class Saddle:
    """One point of a cycle, which need not be a saddle until `is_saddle` says so."""

    scaled: ScaledSystem
    point: np.ndarray
    c: np.ndarray
    period: int

    @functools.cached_property
    def _eigen(self) -> tuple[np.ndarray, np.ndarray]:
        return eigen(self.scaled.linear(self.point[None], self.c, self.period)[1][0])

    @property
    def multipliers(self) -> np.ndarray:
        return self._eigen[0]

    @property
    def unstable(self) -> tuple[float, np.ndarray]:
        """The largest multiplier and its direction."""
        return float(self.multipliers[0].real), self._eigen[1][0].real

    @property
    def stable(self) -> tuple[float, np.ndarray]:
        return float(self.multipliers[-1].real), self._eigen[1][-1].real

    @property
    def dimensions(self) -> tuple[int, int]:
        """Of the unstable and the stable manifold."""
        moduli = abs(self.multipliers)
        return int((moduli > 1 + _NEUTRAL).sum()), int((moduli < 1 - _NEUTRAL).sum())

    @property
    def is_saddle(self) -> bool:
        return min(self.dimensions) > 0 and sum(self.dimensions) == self.scaled.size

    @functools.cached_property
    def cycle(self) -> np.ndarray:
        return self.scaled.paths(self.point[None], self.c, self.period)[0]

    def phase(self, i: int) -> "Saddle":
        return dataclasses.replace(self, point=self.cycle[i % self.period])

    def is_same(self, other: "Saddle") -> bool:
        return bool(self.scaled.distance(self.cycle, other.point).min() < 1e-7)

    def polished(self) -> "Saddle | None":
        scaled = self.scaled

        def evaluate(y: np.ndarray, _: None) -> tuple[float, None, np.ndarray]:
            [image], [slope] = scaled.linear(y[None], self.c, self.period)[:2]
            move = solve(slope - np.eye(len(y)), scaled.space.difference(image, y))
            return abs(move).max(), None, y - move

        end = newton(evaluate, self.point, lambda t: 1e-14 < t.error < t.previous, 12, loop=eagerly)
        return dataclasses.replace(self, point=end.following) if end.error < 1e-9 else None

    def moved(self, c: np.ndarray) -> "Saddle | None":
        """Return the same cycle at other parameters, or None if it is lost on the way."""
        here = self
        done = 0.0
        share = 1.0
        while done < 1 and share > 1e-4:
            share = min(share, 1 - done)
            _, [slope], [push] = self.scaled.linear(here.point[None], here.c, self.period)
            move = solve(np.eye(len(slope)) - slope, push @ (c - self.c)) * share
            there = self.c + (done + share) * (c - self.c)
            new = Saddle(self.scaled, here.point + move, there, self.period).polished()
            miss = np.inf if new is None else math.dist(new.point, here.point + move)
            if new and miss < 0.2 * np.linalg.norm(move) + 1e-4 and miss < 0.05:
                here = new
                done = done + share
                share = 2 * share
            else:
                share /= 3
        return here if done >= 1 else None

    def fundamental_domain(self, sign: int, size: float) -> tuple[np.ndarray, np.ndarray, int]:
        """Return the start and span of a short piece of an unstable branch, and a number of steps.

        The piece's images under that many steps join end to end, and make up the whole branch.
        """
        value, direction = self.unstable
        laps = 1 if value > 0 else 2
        laps *= math.ceil(math.log(2) / (laps * math.log(abs(value))))
        start = self.point + sign * direction * max(size / abs(value) ** laps, 1e-11)
        end = self.scaled.images(start[None], self.c, laps * self.period)[0]
        return start, self.scaled.space.difference(end, start), laps * self.period

    def described(self) -> SaddleCycle:
        period = self.scaled.system.steps(self.period)
        return SaddleCycle(period, self.scaled.named(self.point), self.multipliers)


def cycles_at(
    scaled: ScaledSystem, c: np.ndarray, period: int, seeds: np.ndarray | None = None
) -> list[Saddle]:
    """Return the isolated cycles in the box, nearest to the initial state first.

    With `seeds`, Newton's method starts from those, and from only a few others.
    """
    search = CycleSearch(scaled.at(c), scaled.region, period)
    if seeds is not None:
        search.add(scaled.states(seeds))
    if seeds is None or period <= 2:
        search.run(search.affordable(2**13) if seeds is None else 1)
    found = []
    for orbit in scaled.points(search.orbits[~search.loose]):
        nearest = orbit[np.argmin(scaled.distance(orbit, scaled.start))]
        found.append(Saddle(scaled, np.where(abs(nearest) < 1e-14, 0, nearest), c, period))
    return sorted(found, key=lambda each: float(scaled.distance(each.point, scaled.start)))


def reached_saddle(scaled: ScaledSystem, period: int) -> tuple[Saddle, list[str]]:
    """Return the saddle that Newton reaches from the initial state, or else the nearest one."""
    search = CycleSearch(scaled.at(scaled.own), scaled.region, period)
    [x], _, _ = search.newton(scaled.x0[None], iterations=100)
    first = Saddle(scaled, scaled.points(x), scaled.own, period).polished()
    if first and first.is_saddle and (scaled.distance(first.cycle[1:], first.point) > 1e-7).all():
        return first, []
    name = scaled.system.cycle_name(period)
    others = cycles_at(scaled, scaled.own, period)
    for each in others:
        if each.is_saddle:
            return each, [
                "Newton's method reaches no saddle from the initial state, so this is the nearest "
                f"one, at {show(scaled.named(each.point))}."
            ]
    raise SearchError(
        f"{scaled.system.name} has no saddle {name} with {box_text(scaled.region.box)}: of the "
        f"{len(others)} found, none has multipliers both inside and outside the unit circle. "
        "Give another period or other parameter values, or start beside the saddle."
    )
