"""Bifurcation curves in a plane of two parameters, with their codimension-2 points."""

import dataclasses
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from jaxdyn.bifurcation import codim2
from jaxdyn.bifurcation import normal_forms as forms
from jaxdyn.bifurcation.branch_switching import BranchSearch
from jaxdyn.bifurcation.codim1 import place
from jaxdyn.bifurcation.curve_equations import BorderCurve, BranchCurve, ComplexCurve, RealCurve
from jaxdyn.errors import InputError, choice
from jaxdyn.maps.map import Box, Map, parameter_index, parameter_ranges
from jaxdyn.numerics import continuation, zero_detection
from jaxdyn.numerics.continuation import ContinuationPoint
from jaxdyn.periodic.multipliers import unit_pair
from jaxdyn.progress import progress_bar
from jaxdyn.results.base import BULK, Parts, Result
from jaxdyn.results.table import Table, box_text, show
from jaxdyn.system.arguments import accepts_model_keywords
from jaxdyn.system.derivatives import Problem
from jaxdyn.system.prepare import prepare
from jaxdyn.system.scales import Region
from jaxdyn.system.skeleton import without_noise
from jaxdyn.system.system import System
from jaxdyn.text import words

if TYPE_CHECKING:
    import xarray as xr

# The lines across the plane, in each direction, on which curves are sought.
_LINE_SHARES = (0.5091, 0.0017, 0.9979, 0.2617, 0.7559)
_ALIASES = {"lp": "fold", "pd": "flip", "ns": "neimark_sacker", "neimark-sacker": "neimark_sacker"}
_ALIASES |= {"bp": "branch", "transcritical": "branch", "nonsmooth": "border"}
KINDS = (*words.CODIMENSION_ONE, "branch", "border")
CurveEquations = RealCurve | ComplexCurve | BranchCurve | BorderCurve


@dataclasses.dataclass(frozen=True, eq=False)
class CurvePoint:
    """A codimension-2 point. `flags` names it if branches cross there, in place of a fold."""

    kind: str
    period: int
    parameters: dict[str, float]
    state: dict[str, float]
    multipliers: np.ndarray
    coefficients: dict[str, float]
    flags: tuple[str, ...] = ()


@dataclasses.dataclass(frozen=True, eq=False)
class Curve:
    kind: str
    period: int
    values: np.ndarray  # (sample, parameter)
    states: np.ndarray = dataclasses.field(metadata=BULK)  # (sample, variable)


def curves_part(curves: Iterable[Curve], names: Iterable[str]) -> "xr.Dataset":
    """Return the points of all curves as one long table."""
    from jaxdyn.results.datasets import series

    return series(
        ({"curve": i, "kind": c.kind, "period": c.period}, list(names), c.values)
        for i, c in enumerate(curves)
    )


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Curves(Result):
    model: str
    ranges: dict[str, tuple[float, float]]
    points: tuple[CurvePoint, ...]
    curves: tuple[Curve, ...]
    notes: tuple[str, ...]

    def table(self) -> Table:
        rows = [
            [p.kind, *p.parameters.values(), p.state, "; ".join(p.flags) or p.coefficients]
            for p in self.points
        ]
        kinds = [curve.kind for curve in self.curves]
        found = ", ".join(f"{kinds.count(kind)} {kind}" for kind in dict.fromkeys(kinds)) or "no"
        title = (
            f"{self.model}: {found} curve(s) with {len(rows)} codimension-2 point(s), "
            f"{box_text(self.ranges)}"
        )
        return Table(title, ["kind", *self.ranges, "state", "coefficients"], rows)

    def parts(self) -> Parts:
        from jaxdyn.results.datasets import records

        return {"curves": curves_part(self.curves, self.ranges), "points": records(self.points)}


@accepts_model_keywords
def bifurcation_curves(
    model: Map,
    ranges: Box,
    *,
    kind: str | None = None,
    period: int = 1,
    from_initial: bool = False,
    box: Box | None = None,
    stable_only: bool = False,
) -> Curves:
    """Follow the curves of every kind, or of one `kind`, in two parameter ranges.

    The kinds are fold, flip, neimark_sacker, branch (two branches cross) and border (a collision).
    Curves are sought on a lattice of lines across the plane. With `from_initial`, only the curve
    that Newton reaches from the model's initial state and parameter values is followed.
    `stable_only` keeps the parts that bound a region in which the cycle is stable.
    """
    ranges = parameter_ranges(model, ranges, (2,))
    system = prepare(without_noise(model), ranges).reduced()
    dynamics = system.dynamics
    x0 = system.x0
    theta = system.theta
    period = system.checked_period(period)
    impossible = (
        {} if len(dynamics.independent) > 1 else {"neimark_sacker": "A map of one variable"}
    )
    impossible |= {} if dynamics.borders else {"border": "A smooth map"}
    kinds = [
        each
        for each in (words.CODIMENSION_ONE if from_initial else KINDS)
        if each not in impossible
    ]
    if kind is not None:
        kinds = [choice("kind", _ALIASES.get(str(kind).lower(), kind), KINDS)]
        if kinds[0] in impossible:
            raise InputError(f"{impossible[kinds[0]]} has no such curve. Choose fold or flip.")
    inside = system.replace(**{k: np.clip(model.parameters[k], *v) for k, v in ranges.items()})
    varied = tuple(parameter_index(model, k) for k in ranges)
    scale = Region.of(inside, box).scale
    atlas = _Atlas(Problem(system, theta, varied, period, scale), ranges, kinds)
    with np.errstate(all="ignore"), progress_bar("Following bifurcation curves"):
        for each in kinds if from_initial else [k for k in kinds if k in words.CODIMENSION_ONE]:
            atlas.explore(each, np.append(x0, [inside.parameters[name] for name in ranges]))
        if not from_initial:
            for search in _lines(system, ranges, period, scale, box):
                atlas.notes += search.omissions
                for point, _ in search.points:
                    values = {**search.system.parameters, **point.parameters}
                    each = "border" if "border collision" in point.flags else point.kind
                    if each in kinds:
                        real = [*point.state.values(), *(values[name] for name in ranges)]
                        atlas.explore(each, np.array(real))
        return atlas.result(from_initial, stable_only)


def _lines(
    system: System, ranges: Box, period: int, scale: np.ndarray, box: Box | None
) -> Iterator[BranchSearch]:
    """Yield the branches on lines across the plane."""
    for along, across in (list(ranges), list(ranges)[::-1]):
        low, high = ranges[across]
        for share in _LINE_SHARES:
            line = system.replace(**{across: low + share * (high - low)})
            search = BranchSearch(line, along, ranges[along], scale, period, switching=True)
            search.from_everywhere(period, box, shares=(0.5137, 0.0013, 0.9983))
            yield search


class _Atlas:
    def __init__(self, problem: Problem, ranges: Box, kinds: list[str]) -> None:
        self.problem = problem
        self.ranges = ranges
        self.kinds = kinds
        self.period = problem.steps
        self.paths: list[tuple[str, CurveEquations, list[ContinuationPoint]]] = []
        self.points: list[tuple[CurvePoint, np.ndarray]] = []
        self.notes: list[str] = []

    def equations(self, kind: str) -> CurveEquations:
        ends = list(self.ranges.values())
        if kind in ("fold", "flip"):
            return RealCurve(self.problem, ends, 1 if kind == "fold" else -1)
        classes: dict[str, type[BranchCurve | BorderCurve]] = {
            "branch": BranchCurve,
            "border": BorderCurve,
        }
        return classes.get(kind, ComplexCurve)(self.problem, ends)

    def explore(self, kind: str, real: np.ndarray) -> None:
        equations = self.equations(kind)
        first = continuation.start(equations, equations.lift(equations.scaled(real)))
        if first is None or equations.margin(first.u) < -1e-9 or not _is_regular(equations, first):
            return
        phases = equations.phases(first.u)
        if any(
            k == kind and continuation.lies_on(other, path, phases) for k, other, path in self.paths
        ):
            return
        samples, failures = continuation.follow_both_ways(equations, first)
        self.paths.append((kind, equations, samples))
        for name, sample, arc in zero_detection.zeros(equations, samples):
            if sample is None:
                failures.append((f"A possible {name} point could not be located", arc.a))
            elif equations.margin(sample.u) > -1e-9 and _is_genuine(equations, name, sample):
                self.record(equations, name, sample.u)
        for reason, where in failures:
            if self.problem.has_borders and _is_on_a_border(equations, where):
                reason = "A border was met"
            there = show(place(equations, where.u)["parameters"])
            self.notes.append(f"{reason} at {there}; the {kind} curve is kept as far as it got.")

    def record(self, equations: CurveEquations, kind: str, u: np.ndarray) -> None:
        u = u[: len(equations.unit)]
        flags = _degeneracy(equations, kind, u)
        same = 1e-3 if flags else 1e-6  # where branches cross, the state has few digits
        for other, phases in self.points:
            if other.kind == kind and np.abs(equations.offset(phases, u)).max(axis=1).min() < same:
                return
        jet = equations.problem.jet(equations.real(u))
        values = {} if flags else codim2.coefficients(kind, jet)
        point = CurvePoint(kind, **place(equations, u), coefficients=values, flags=flags)
        self.points.append((point, equations.phases(u)))

    def result(self, from_initial: bool, stable_only: bool) -> Curves:
        curves: list[Curve] = []
        for kind, equations, samples in self.paths:
            real = equations.real(np.array([sample.u for sample in samples]))
            states = equations.problem.dynamics.space.wrapped(real[:, :-2])
            curve = Curve(kind, self.period, real[:, -2:], states)
            curves += _stable_parts(curve, samples) if stable_only else [curve]
        for kind in self.kinds:
            if all(found != kind for found, *_ in self.paths):
                how = "from the initial state" if from_initial else "on any line across the plane"
                self.notes.append(
                    f"No {kind} curve of a {words.cycle(self.period)} was found {how}."
                )
        points = sorted((p for p, _ in self.points), key=lambda p: tuple(p.parameters.values()))
        if stable_only:
            points = [point for point in points if abs(point.multipliers).max() < 1 + 1e-4]
        return Curves(
            model=self.problem.system.name,
            ranges=dict(self.ranges),
            points=tuple(points),
            curves=tuple(curves),
            notes=tuple(dict.fromkeys([*self.notes, *self.problem.system.notes])),
        )


def _degeneracy(equations: CurveEquations, kind: str, u: np.ndarray) -> tuple[str, ...]:
    """Name a point whose multiplier 1 belongs to crossing branches. No fold's normal form holds."""
    partner = {"LPPD": "a flip", "LPNS": "a Neimark-Sacker point"}.get(kind)
    G = equations.fixed_point_equations(u)[1]
    if not partner or np.linalg.svd(G, compute_uv=False)[-1] > 1e-4:
        return ()
    mode = equations.problem.jet(equations.real(u)).mode(1)
    bend = mode.p @ mode.jet(mode.q, mode.q) / np.linalg.norm(mode.q / equations.scale)
    return (f"{'pitchfork' if abs(bend) < 1e-3 else 'transcritical point'} with {partner}",)


def _stable_parts(curve: Curve, samples: list[ContinuationPoint]) -> Iterator[Curve]:
    """Yield the parts of a curve on which no multiplier is outside the unit circle."""
    radii = np.array([abs(each.detail.multipliers).max() for each in samples])
    for i, j in np.flatnonzero(np.diff(np.r_[0, radii < 1 + 1e-5, 0])).reshape(-1, 2):
        if j > i + 1:
            yield dataclasses.replace(curve, values=curve.values[i:j], states=curve.states[i:j])


def _is_on_a_border(equations: CurveEquations, sample: ContinuationPoint) -> bool:
    distances = np.abs(equations.switching(sample.u)[0])
    return bool(((distances > 0) & (distances < 1e-5)).any())


def _is_regular(equations: CurveEquations, sample: ContinuationPoint) -> bool:
    """Tell folds from branch points, which have a multiplier 1 too, and rule out shorter cycles."""
    G = equations.fixed_point_equations(sample.u)[1]
    gaps = np.abs(equations.offset(equations.phases(sample.u)[1:], sample.u)).max(axis=1)
    crossing = np.linalg.svd(G, compute_uv=False)[-1] <= 1e-5
    return bool(crossing == isinstance(equations, BranchCurve) and (gaps > 1e-6).all())


def _is_genuine(equations: CurveEquations, kind: str, sample: ContinuationPoint) -> bool:
    """A change of sign can be a pole, a jump or a neutral saddle instead."""
    if equations.problem.period % 2 == 0 and np.abs(equations.half_way(sample.u)).max() < 1e-5:
        return False
    jet = equations.problem.jet(equations.real(sample.u))
    if np.abs(jet.shifted(1)).max() < 1e-7 and equations.n > 1:
        return False
    if kind in ("GPD", "CH"):
        mode = jet.mode(-1 if kind == "GPD" else np.exp(1j * np.arccos(sample.u[-1])))
        terms = forms.flip_terms(mode) if kind == "GPD" else forms.neimark_sacker_terms(mode)
        return bool(np.isfinite(terms).all()) and forms.vanishes(terms, mode, equations.scale)
    if abs(sample.tests[kind]) > 1e-6:
        return False
    if kind == "NSNS" or (kind in ("LPNS", "PDNS") and isinstance(equations, RealCurve)):
        return unit_pair(sample.detail.others)[0].imag > 1e-6
    return True
