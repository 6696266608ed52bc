"""Arnold tongues from their ratio alone: their ends on a line, and their edges in a plane."""

import dataclasses
import itertools
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from jaxdyn.bifurcation.branch_equations import Detail
from jaxdyn.bifurcation.curve_equations import RealCurve
from jaxdyn.bifurcation.curves import Curve, curves_part
from jaxdyn.errors import InputError, SearchError, finite
from jaxdyn.language.parser import constant
from jaxdyn.maps.map import Box, Map, parameter_ranges
from jaxdyn.numerics import continuation
from jaxdyn.numerics.continuation import ContinuationPoint
from jaxdyn.progress import progress_bar
from jaxdyn.results.base import BULK, Parts, Result
from jaxdyn.results.table import Table, box_text, show
from jaxdyn.system.arguments import accepts_model_keywords
from jaxdyn.system.derivatives import Problem
from jaxdyn.system.prepare import prepare
from jaxdyn.system.scaled import ScaledSystem
from jaxdyn.tori.mode_locking import Line, Locked, locked_along, locked_through, where_it_turns_at

Ratio = tuple[int, int] | float | Fraction | str
LONGEST_PERIOD = 500
_LINE_SHARES = (0.5091, 0.9779, 0.0217, 0.7559, 0.2617, 0.8771, 0.1283)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Tongue(Result):
    """`ends` holds values of the first parameter, ascending; with two, at the other's own value.

    For an irrational rotation number there is no tongue: `ratio` is None, and `ends` holds each
    value at which the orbit turns at that rate.
    """

    model: str
    ratio: tuple[int, int] | None
    rotation_number: float
    ranges: dict[str, tuple[float, float]]
    ends: tuple[float, ...]
    curves: tuple[Curve, ...]
    notes: tuple[str, ...]
    staircase: np.ndarray = dataclasses.field(metadata=BULK)  # rows of (value, rotation number)

    @property
    def name(self) -> str:
        return "{}/{}".format(*self.ratio) if self.ratio else f"{self.rotation_number:.10g}"

    def table(self) -> Table:
        what = f"the {self.name} tongue" if self.ratio else f"the rotation number {self.name}"
        title = f"{self.model}: {what}, {box_text(self.ranges)}"
        if len(self.ranges) == 1:
            return Table(title, list(self.ranges), [[show(end, 13)] for end in self.ends])
        names = list(self.ranges)
        rows = [
            [i, *(dict(zip(names, each.values[j])) for j in (0, -1)), len(each.values)]
            for i, each in enumerate(self.curves, start=1)
        ]
        return Table(title, ["fold curve", "from", "to", "points"], rows)

    def parts(self) -> Parts:
        from jaxdyn.results.datasets import records

        if self.curves:
            return {"curves": curves_part(self.curves, self.ranges)}
        return {"ends": records({"parameters": dict(zip(self.ranges, [end]))} for end in self.ends)}


def rotation_target(given: Ratio) -> Fraction | float:
    """Read (p, q), a number, or text such as "2/5" or "(sqrt(5) - 1)/2"."""
    if isinstance(given, tuple | list) and len(given) == 2:
        given = "{}/{}".format(*given)
    try:
        value = constant(given) if isinstance(given, str) else finite("The ratio", given)
    except InputError as error:
        raise InputError(f"Cannot read the ratio {given!r} ({error}). Write it as P/Q.") from None
    ratio = Fraction(value).limit_denominator(LONGEST_PERIOD)
    return ratio if abs(ratio - value) < 1e-14 * max(1, abs(value)) else value


@accepts_model_keywords
def tongue(model: Map, ranges: Box, *, ratio: Ratio) -> Tongue:
    """Return the ends of the tongue p/q along one range, or its fold curves in two.

    `ratio` is (p, q), a number or text, with q up to 500. The tongue is found from the rotation
    numbers of the orbits from the initial state, and its ends are the folds of the locked cycle.
    """
    ranges = parameter_ranges(model, ranges, (1, 2))
    plane = ScaledSystem(prepare(model, ranges), ranges)
    target = rotation_target(ratio)
    name = next(iter(plane.ranges))
    notes = list(plane.system.notes)
    curves = []
    line = Line(plane.varying({name: plane.ranges[name]}, **plane.values(plane.own)))
    scaled = line.scaled
    if len(plane.ranges) == 2 and not isinstance(target, Fraction):
        raise InputError(
            f"{target:.10g} is no ratio with a denominator up to {LONGEST_PERIOD}, so it has no "
            "fold curves. Give P/Q, or one range."
        )
    with np.errstate(all="ignore"), progress_bar("Searching for the tongue"):
        if isinstance(target, Fraction):
            found = locked_along(line, target)
            ends = [float(fold[-1]) for each in found for fold in _outer_folds(scaled, each)]
            if len(plane.ranges) == 2:
                curves = _edges(plane, target, notes)
            else:
                notes += [note for each in found for note in _remarks(scaled, each)]
        else:
            found = []
            ends = list(_irrational(line, target, notes))
        shares, rotations = line.survey()
    if not (curves if len(plane.ranges) == 2 else ends or found):
        raise SearchError(_failure(plane, target, rotations))
    exact = target.as_integer_ratio() if isinstance(target, Fraction) else None
    staircase = np.column_stack([scaled.units.real(shares), rotations])
    return Tongue(
        model=model.name,
        ratio=exact,
        rotation_number=float(target),
        ranges=plane.ranges,
        ends=tuple(sorted(ends)),
        curves=tuple(curves),
        notes=tuple(dict.fromkeys(notes)),
        staircase=staircase,
    )


def _failure(plane: ScaledSystem, target: Fraction | float, rotations: np.ndarray) -> str:
    seen = rotations[np.isfinite(rotations)]
    lines = "lines across" if plane.own.size > 1 else "values of"
    tried = f"The rotation number {target} was not found on {lines} {box_text(plane.ranges)}."
    if not seen.size:
        return (
            f"{tried} No orbit from {show(plane.system.model.initial)} goes steadily round there. "
            "Choose a range past a Neimark-Sacker point, or start on the closed curve."
        )
    span = f"Along the first range, the orbits turn at {seen.min():.6g} to {seen.max():.6g}"
    if seen.min() <= target <= seen.max():
        return f"{tried} {span}, but Newton's method reached no such cycle. Narrow the range."
    return f"{tried} {span} (anticlockwise). Widen the range, or choose a ratio between these."


def _irrational(line: Line, target: float, notes: list[str]) -> Iterator[float]:
    for ends in line.brackets(target):
        share, error = where_it_turns_at(line, target, ends)
        if error < 1e-6:
            [(name, value)] = line.scaled.values(np.array([share])).items()
            size = max(1e-15, error * line.scaled.span[0])
            notes.append(f"{name} = {value:.13g} has an error of about {size:.1g}.")
            yield value


def _outer_folds(scaled: ScaledSystem, locked: Locked) -> list[np.ndarray]:
    """Far from its tip, a tongue's cycle can have further folds within it."""
    ends = scaled.units.real(np.array(locked.span))
    slack = 1e-7 * scaled.span[0]
    outer = zip(locked.folds[:1] + locked.folds[-1:], ends)
    return [fold for fold, end in outer if abs(fold[-1] - end) < slack]


def _remarks(scaled: ScaledSystem, locked: Locked) -> Iterator[str]:
    [name] = scaled.ranges
    low, high = scaled.units.real(np.array(locked.span))
    if len(_outer_folds(scaled, locked)) < 2:
        yield (
            f"The locked cycle was followed over {name} in [{low:.10g}, {high:.10g}], and does not "
            "fold at both ends of that. If one is an end of the range, widen the range."
        )
    if locked.stable and abs(np.clip(locked.stable, 0, 1) - locked.span).max() > 1e-7:
        low, high = scaled.units.real(np.array(locked.stable))
        yield (
            f"The cycle is stable only for {name} in [{low:.10g}, {high:.10g}]; beyond that, "
            "orbits show a longer period or none."
        )


class _Edge(RealCurve):
    """A fold curve that ends at the tongue's tip, where the cycle stops being isolated."""

    def sample(
        self, u: np.ndarray, tangent: np.ndarray, G: np.ndarray, near: ContinuationPoint | None
    ) -> ContinuationPoint:
        return ContinuationPoint(u, tangent, {}, Detail(self.matrix(G)))

    def size(self, u: np.ndarray) -> float:
        return float(abs(self.offset(self.phases(u)[1:], u)).max(initial=0)) or 1.0

    def border_ahead(
        self, last: ContinuationPoint, length: float
    ) -> tuple[list[ContinuationPoint], float]:
        size = self.size(last.u)
        if size < 2e-3 or np.linalg.svd(self.evaluate(last.u)[1], compute_uv=False)[-1] < 1e-9:
            return [], 0
        return [], min(length, size / 8)


def _lines(plane: ScaledSystem) -> Iterator[ScaledSystem]:
    names = list(plane.ranges)
    for share in _LINE_SHARES:
        for along, across in (names, names[::-1]):
            fixed = {across: plane.values(np.full(2, share))[across]}
            yield plane.varying({along: plane.ranges[along]}, **fixed)


def _folds_across(
    plane: ScaledSystem, ratio: Fraction, edge: list[ContinuationPoint]
) -> Iterator[tuple[ScaledSystem, list[Locked]]]:
    """Cross the tongue from its one known edge, by following the cycle itself."""
    names = list(plane.ranges)
    for share, i in itertools.product((0.5, 0.25, 0.75, 0.1, 0.9), (0, 1)):
        u = edge[int(share * len(edge))].u
        fixed = {names[1 - i]: plane.values(u[-2:])[names[1 - i]]}
        scaled = plane.varying({names[i]: plane.ranges[names[i]]}, **fixed)
        locked = locked_through(Line(scaled), ratio, u[-2 + i], u[:-2] * plane.region.scale)
        yield scaled, [locked] if locked else []


def _edges(plane: ScaledSystem, ratio: Fraction, notes: list[str]) -> list[Curve]:
    theta = plane.theta(plane.own)
    period = ratio.denominator
    problem = Problem(plane.system, theta, plane.varied, period, plane.region.scale)
    equations = _Edge(problem, list(plane.ranges.values()), 1)
    paths: list[list[ContinuationPoint]] = []

    def follow_edges(scaled: ScaledSystem, found: list[Locked]) -> bool:
        folds = [fold for each in found for fold in _outer_folds(scaled, each)]
        for *state, value in folds:
            values = dict(scaled.system.parameters) | dict.fromkeys(scaled.ranges, float(value))
            guess = np.append(state / equations.scale, plane.shares(values))
            first = continuation.start(equations, guess)
            if first is None or any(
                continuation.lies_on(equations, path, equations.phases(first.u), 1e-5)
                for path in paths
            ):
                continue
            samples, failures = continuation.follow_both_ways(equations, first)
            if len(samples) > 1:  # right at the tip, an edge ends where it starts
                paths.append(samples)
            for reason, where in failures:
                there = show(plane.values(where.u[-2:]))
                notes.append(f"{reason} at {there}; the edge is kept as far as it got.")
        return bool(folds)

    hits = 0
    for scaled in _lines(plane):
        if (hits := hits + follow_edges(scaled, locked_along(Line(scaled), ratio))) >= 4:
            break
    for crossing in _folds_across(plane, ratio, paths[0]) if len(paths) == 1 else ():
        if follow_edges(*crossing) and len(paths) > 1:
            break
    if len(paths) == 1:
        notes.append("Only one fold curve was found. The other edge may lie outside the ranges.")
    reals = [equations.real(np.array([sample.u for sample in path])) for path in paths]
    return [
        Curve("fold", problem.steps, r[:, -2:], plane.dynamics.space.wrapped(r[:, :-2]))
        for r in reals
    ]
