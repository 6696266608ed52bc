"""Where a fixed point of a map with memory gains or loses its stability.

The fixed points are those of the order 1, so they are followed as usual. Along each branch the
unstable roots are counted (`periodic/memory_stability.py`), and each change is found by bisection.
"""

import contextlib
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxdyn.bifurcation.branch_equations import BranchEquations
from jaxdyn.bifurcation.branch_switching import BranchSearch
from jaxdyn.bifurcation.codim1 import Point, place
from jaxdyn.numerics.continuation import Arc, ContinuationPoint, StalledError
from jaxdyn.periodic.memory_stability import ON_THE_EDGE, unstable_roots
from jaxdyn.system.skeleton import orders_at

_LONGEST_ARC = 0.005  # of the range, between two counts
_HALVINGS = 48


class Sample(NamedTuple):
    point: ContinuationPoint
    J: np.ndarray
    orders: np.ndarray
    roots: int  # the unstable ones


class JudgedBranch(NamedTuple):
    """`samples` include the thresholds, which count as stable."""

    samples: list[np.ndarray]
    stable: list[bool]
    points: list[Point]


def _judged(equations: BranchEquations, point: ContinuationPoint) -> Sample:
    J = equations.evaluate(point.u)[1][:, :-1]
    theta = equations.problem.parameters(equations.real(point.u))
    orders = np.minimum(orders_at(equations.problem.system.model, theta), 1)
    return Sample(point, J, orders, int(unstable_roots(J[None], orders[None])[0]))


def _dense(
    equations: BranchEquations, points: list[ContinuationPoint]
) -> Iterator[ContinuationPoint]:
    yield points[0]
    for a, b in itertools.pairwise(points):
        arc = Arc(equations, a, b)
        parts = min(50, int(abs(b.u - a.u).max() / _LONGEST_ARC) + 1)
        with contextlib.suppress(StalledError):
            yield from [arc.at(arc.length * i / parts) for i in range(1, parts) if arc.length > 0]
        yield b


def _threshold(equations: BranchEquations, a: Sample, b: Sample) -> tuple[str, Sample]:
    """Return the kind and the place of the change between a stable sample and an unstable one."""
    arc = Arc(equations, a.point, b.point)
    low, high = 0.0, arc.length
    for _ in range(_HALVINGS):
        middle = _judged(equations, arc.at((low + high) / 2))
        if middle.roots == ON_THE_EDGE:
            break
        if (middle.roots == 0) == (a.roots == 0):
            low = (low + high) / 2
        else:
            high = (low + high) / 2

    def crosses(at_minus_one: bool) -> bool:
        ends = (np.linalg.det(s.J + at_minus_one * np.diag(2**s.orders)) for s in (a, b))
        return bool(np.prod(list(ends)) < 0)

    return "flip" if crosses(True) else "branch" if crosses(False) else "neimark_sacker", middle


def _remark(a: Sample, b: Sample) -> str:
    stable, other = (a, b) if a.roots == 0 else (b, a)
    return "stable below" if stable.point.u[-1] < other.point.u[-1] else "stable above"


def judged_branch(
    search: BranchSearch, equations: BranchEquations, points: list[ContinuationPoint]
) -> JudgedBranch:
    samples = [_judged(equations, each) for each in _dense(equations, points)]
    found = JudgedBranch([], [], [])
    for i, sample in enumerate(samples):
        before = samples[max(0, i - 1)]
        if ON_THE_EDGE not in (before.roots, sample.roots) and (before.roots == 0) != (
            sample.roots == 0
        ):
            kind, at = _threshold(equations, before, sample)
            fields = place(equations, at.point.u)
            fields["multipliers"] = np.empty(0)
            found.points.append(Point(kind, **fields, flags=(_remark(before, sample),)))
            found.samples.append(at.point.u)
            found.stable.append(True)
        beside = [each for each in samples[max(0, i - 1) : i + 2] if each.roots == 0]
        if is_edge := (sample.roots == ON_THE_EDGE and bool(beside)):
            found.points.extend(_steady_points(search, equations, sample))
        found.samples.append(sample.point.u)
        found.stable.append(is_edge or sample.roots == 0)
    return found


def _steady_points(
    search: BranchSearch, equations: BranchEquations, sample: Sample
) -> Iterator[Point]:
    """Folds and branch points do not depend on the orders, so the search has placed them."""
    for point, phases in search.points:
        if abs(equations.offset(phases, sample.point.u)).max() < 1e-5:
            flags = tuple(k for k in point.flags if k in ("transcritical", "pitchfork"))
            where = point.period, point.parameters, point.state, np.empty(0)
            yield Point(point.kind, *where, side=point.side, flags=flags)
