"""The one account of what is stable where, which the findings, tables and figures all share."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from jaxdyn.bifurcation.branches import Bifurcations, Branch
from jaxdyn.bifurcation.codim1 import Point

_SLIVER = 5e-3  # share of the range; a stretch this short with no known end is a stalled branch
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


def stable_stretches(found: Bifurcations, absent: Absent) -> list[Stable]:
    """Return the stretches of all branches, by period and then from left to right."""
    if not found.branches:
        return []
    width = np.ptp(found.range)
    size = np.max([abs(b.states).max(axis=(0, 1)) for b in found.branches], axis=0) + 1e-300
    merged: list[Stable] = []
    for each in (s for branch in found.branches for s in _on_branch(found, branch, size, absent)):
        alike = (
            i
            for i, old in enumerate(merged)
            if (old.period, old.extinct) == (each.period, each.extinct)
            and abs(old.low - each.low) + abs(old.high - each.high) < 2e-5 * width
        )
        if (i := next(alike, None)) is not None:
            merged[i] = _together(merged[i], each, size)
        elif each.high - each.low > (1e-7 if any(each.ends) else _SLIVER) * width:
            merged.append(each)
    return sorted(merged, key=lambda each: (each.period, each.low))


def _together(old: Stable, new: Stable, size: np.ndarray) -> Stable:
    """Join two mirror images, or two views of one cycle."""
    gaps = [(abs(cycle - new.cycles[0][0]) / size).max(axis=1).min() for cycle in old.cycles]
    lower, upper = (tuple(dict.fromkeys(a + b)) for a, b in zip(old.ends, new.ends))
    return old._replace(ends=(lower, upper), cycles=old.cycles + new.cycles * int(min(gaps) > 5e-3))


def _on_branch(
    found: Bifurcations, branch: Branch, size: np.ndarray, absent: Absent
) -> Iterator[Stable]:
    """A branch can turn back while it is stable, as at a pitchfork, so it is cut at each turn."""
    is_stable = (branch.spectral_radius[1:] + branch.spectral_radius[:-1]) / 2 < 1 - 1e-9
    heading = np.sign(np.diff(branch.values))
    moving = np.flatnonzero(heading).tolist()
    for (stable, way), run in itertools.groupby(moving, lambda k: (is_stable[k], heading[k])):
        if not stable:
            continue
        segments = list(run)
        samples = np.arange(segments[0], segments[-1] + 2)[:: int(way)]
        values = branch.values[samples]
        lower, upper = (_points_at(found, branch, k, size) for k in samples[[0, -1]])
        # A sample only comes close to the turn of a pitchfork; the point itself is exact.
        exact = [
            points[0].parameters[found.parameter] if points else value
            for points, value in zip((lower, upper), values[[0, -1]])
        ]
        low, high = np.clip(exact, *found.range).tolist()
        columns = branch.states[samples].reshape(len(samples), -1).T
        middle = np.array([np.interp((low + high) / 2, values, each) for each in columns])
        cycle = middle.reshape(branch.states.shape[1:])
        yield Stable(branch.period, low, high, absent(cycle, size), (lower, upper), (cycle,))


def _points_at(found: Bifurcations, branch: Branch, i: int, size: np.ndarray) -> tuple[Point, ...]:
    """Return the bifurcation at a sample of a branch, if there is one."""

    def distance(point: Point) -> float:
        along = abs(point.parameters[found.parameter] - branch.values[i]) / np.ptp(found.range)
        gaps = abs(branch.states[i] - list(point.state.values())) / size
        return float(along + gaps.max(axis=1).min() / 100)

    nearest = min(found.points, key=distance, default=None)
    return (nearest,) if nearest and distance(nearest) < 1e-3 else ()
