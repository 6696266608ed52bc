"""The one account of what is stable where, which the findings, tables and figures all share."""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from jaxdyn.bifurcation.branches import Bifurcations, Branch
from jaxdyn.bifurcation.codim1 import Point
from jaxdyn.maps.space import StateSpace

_SLIVER = 5e-3  # share of the range; a stretch this short with no known end is a stalled branch
_APART = 0.02  # of a variable's size; nearer cycles are one, since states are interpolated
Absent = Callable[[np.ndarray, np.ndarray], tuple[str, ...]]  # as `Evidence.absent`


class Stable(NamedTuple):
    """A stretch over which a cycle is stable.

    A symmetric map has mirror images, which are stable over the same stretch. `cycles` holds each
    one's points in the middle of it, and `ends` the bifurcations of all of them at its two ends.
    """

    period: int
    low: float
    high: float
    extinct: tuple[str, ...]
    ends: tuple[tuple[Point, ...], tuple[Point, ...]]
    cycles: tuple[np.ndarray, ...]

    def covers(self, period: int, value: float) -> bool:
        return self.period == period and self.low <= value <= self.high


def stable_stretches(
    found: Bifurcations, space: StateSpace, absent: Absent, neutral: bool = False
) -> list[Stable]:
    """Return the stretches of all branches, by period and then from left to right.

    With `neutral`, multipliers on the unit circle count as stable, as in a conservative map.
    """
    if not found.branches:
        return []
    width = np.ptp(found.range)
    size = np.max([abs(b.states).max(axis=(0, 1)) for b in found.branches], axis=0) + 1e-300
    limit = 1 + 1e-9 if neutral else 1 - 1e-9
    merged: list[Stable] = []
    for branch in found.branches:
        for each in _on_branch(found, branch, space, size, limit):
            each = each._replace(extinct=absent(each.cycles[0], size))
            alike = (
                i
                for i, old in enumerate(merged)
                if (old.period, old.extinct) == (each.period, each.extinct)
                and abs(old.low - each.low) + abs(old.high - each.high) < 2e-5 * width
            )
            if (i := next(alike, None)) is not None:
                merged[i] = _together(merged[i], each, space, size)
            elif each.high - each.low > (1e-7 if any(each.ends) else _SLIVER) * width:
                merged.append(each)
    whole = [each for each in merged if not any(_is_part(each, of, found.range) for of in merged)]
    return sorted(whole, key=lambda each: (each.period, each.low))


def _stable_runs(branch: Branch, limit: float, width: float) -> list[np.ndarray]:
    """Return the samples of each stable part of a branch, in order of the parameter.

    A branch can turn back while it is stable, as at a pitchfork, so it is cut at each turn.
    """
    is_stable = (branch.spectral_radius[1:] + branch.spectral_radius[:-1]) / 2 < limit
    is_stable = is_stable if branch.verdicts is None else branch.stable_between
    heading = np.sign(np.diff(branch.values))
    moving = np.flatnonzero(heading).tolist()
    runs = []
    for (stable, way), run in itertools.groupby(moving, lambda k: (is_stable[k], heading[k])):
        segments = list(run)
        runs += [np.arange(segments[0], segments[-1] + 2)[:: int(way)]] * bool(stable)
    # A closed branch begins and ends anywhere, which can cut a stable part in two.
    is_closed = abs(branch.values[0] - branch.values[-1]) < 1e-2 * width
    if len(runs) > 1 and is_closed and is_stable[[0, -1]].all() and heading[0] == heading[-1]:
        left, right = (runs[-1], runs[0])[:: int(heading[0])]
        before = left[branch.values[left] < branch.values[right[0]]]
        runs = [np.concatenate([before, right]), *runs[1:-1]]
    return runs


def _is_part(part: Stable, whole: Stable, ends: tuple[float, float]) -> bool:
    """Tell whether a stretch with a loose end is only a second view of part of another."""
    is_loose = any(not at and end not in ends for at, end in zip(part.ends, (part.low, part.high)))
    is_within = whole.low <= part.low and part.high <= whole.high
    return is_loose and is_within and part is not whole and part.period == whole.period


def _together(old: Stable, new: Stable, space: StateSpace, size: np.ndarray) -> Stable:
    """Join two mirror images, or two views of one cycle."""
    points = np.vstack(old.cycles)
    gap = (abs(space.difference(points, new.cycles[0][0])) / size).max(axis=1).min()
    lower, upper = (tuple(dict.fromkeys(a + b)) for a, b in zip(old.ends, new.ends))
    return old._replace(ends=(lower, upper), cycles=old.cycles + new.cycles * int(gap > _APART))


def _on_branch(
    found: Bifurcations, branch: Branch, space: StateSpace, size: np.ndarray, limit: float
) -> Iterator[Stable]:
    for samples in _stable_runs(branch, limit, np.ptp(found.range)):
        values = branch.values[samples]
        lower, upper = (_points_at(found, branch, k, space, size) for k in samples[[0, -1]])
        # A sample only comes close to the turn of a pitchfork; the point itself is exact.
        exact = [
            points[0].parameters[found.parameter] if points else value
            for points, value in zip((lower, upper), values[[0, -1]])
        ]
        low, high = np.clip(exact, *found.range).tolist()
        place = np.interp((low + high) / 2, values, np.arange(len(values)))
        before, after = branch.states[samples[[math.floor(place), math.ceil(place)]]]
        cycle = space.wrapped(before + place % 1 * space.difference(after, before))
        yield Stable(branch.period, low, high, (), (lower, upper), (cycle,))


def _points_at(
    found: Bifurcations, branch: Branch, i: int, space: StateSpace, size: np.ndarray
) -> tuple[Point, ...]:
    """Return the bifurcation at a sample of a branch, if there is one."""

    def distance(point: Point) -> float:
        along = abs(point.parameters[found.parameter] - branch.values[i]) / np.ptp(found.range)
        gaps = abs(space.difference(branch.states[i], list(point.state.values()))) / size
        return float(along + gaps.max(axis=1).min() / 100)

    nearest = min(found.points, key=distance, default=None)
    return (nearest,) if nearest and distance(nearest) < 1e-3 else ()
