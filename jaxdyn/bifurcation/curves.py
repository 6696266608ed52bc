"""Bifurcation curves in a plane of two parameters, with their codimension-2 points."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxdyn.bifurcation import codim2, continuation
from jaxdyn.bifurcation import normal_forms as forms
from jaxdyn.bifurcation.branches import NAMES, Survey
from jaxdyn.bifurcation.continuation import Sample
from jaxdyn.bifurcation.curve_systems import ComplexCurve, RealCurve
from jaxdyn.bifurcation.cycles import MAX_PERIOD, box_text
from jaxdyn.bifurcation.jets import Problem
from jaxdyn.bifurcation.multipliers import unit_pair
from jaxdyn.bifurcation.points import place
from jaxdyn.bifurcation.reached import cycle_name
from jaxdyn.errors import InputError, choice, count
from jaxdyn.maps.map import Map, parameter_index, parameter_ranges, parts
from jaxdyn.orbits.region import Region
from jaxdyn.progress import progress_bar
from jaxdyn.results import BULK, Result, Table, show

# The lines across the plane, in each direction, on which curves are sought.
_LINE_SHARES = (0.5091, 0.0017, 0.9979, 0.2617, 0.7559)
_ALIASES = {"lp": "fold", "pd": "flip", "ns": "neimark_sacker", "neimark-sacker": "neimark_sacker"}
CurveSystem = RealCurve | ComplexCurve


@dataclasses.dataclass(frozen=True, eq=False)
class CurvePoint:
    """A codimension-2 point."""

    kind: str
    period: int
    parameters: dict[str, float]
    state: dict[str, float]
    multipliers: np.ndarray
    coefficients: dict[str, float]


@dataclasses.dataclass(frozen=True, eq=False)
class Curve:
    kind: str
    period: int
    values: np.ndarray  # (sample, parameter)
    states: np.ndarray = dataclasses.field(metadata=BULK)  # (sample, variable)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Curves(Result):
    model: str
    ranges: dict[str, tuple[float, float]]
    points: tuple[CurvePoint, ...]
    curves: tuple[Curve, ...]
    notes: tuple[str, ...]

    def table(self) -> Table:
        rows = [[p.kind, *p.parameters.values(), p.state, p.coefficients] for p in self.points]
        kinds = [curve.kind for curve in self.curves]
        found = ", ".join(f"{kinds.count(kind)} {kind}" for kind in dict.fromkeys(kinds)) or "no"
        title = (
            f"{self.model}: {found} curve(s) with {len(rows)} codimension-2 point(s), "
            f"{box_text(self.ranges)}"
        )
        return Table(title, ["kind", *self.ranges, "state", "coefficients"], rows)


def bifurcation_curves(
    model: Map,
    ranges: Mapping[str, Any],
    *,
    kind: str | None = None,
    period: int = 1,
    from_initial: bool = False,
    box: Mapping[str, Any] | None = None,
) -> Curves:
    """Follow fold, flip and neimark_sacker curves, or those of one `kind`, in two parameter ranges.

    Curves are sought on a lattice of lines across the plane. With `from_initial`, only the curve
    that Newton reaches from the model's initial state and parameter values is followed.
    """
    ranges = parameter_ranges(model, ranges, (2,))
    period = count("period", period, 1, MAX_PERIOD)
    dynamics, x0, theta = parts(model)
    kinds = [each for each in NAMES if each != "neimark_sacker" or dynamics.size > 1]
    if kind is not None:
        kind = choice("kind", _ALIASES.get(str(kind).lower(), kind), NAMES)
        if kind not in kinds:
            raise InputError("A map of one variable has no such curve. Choose fold or flip.")
        kinds = [kind]
    inside = model.replace(**{k: np.clip(model.parameters[k], *v) for k, v in ranges.items()})
    free, scale = tuple(parameter_index(model, k) for k in ranges), Region.of(inside, box).scale
    atlas = _Atlas(Problem(dynamics, theta, free, period, scale), ranges, kinds)
    with np.errstate(all="ignore"), progress_bar("Following bifurcation curves"):
        for each in kinds:
            atlas.explore(each, np.append(x0, [inside.parameters[name] for name in ranges]))
        if not from_initial:
            for survey in _lines(model, ranges, period, scale, box):
                atlas.notes += survey.omissions
                for point, _ in survey.points:
                    values = {**survey.model.parameters, **point.parameters}
                    if point.kind in kinds:
                        real = [*point.state.values(), *(values[name] for name in ranges)]
                        atlas.explore(point.kind, np.array(real))
        return atlas.result(model.name, from_initial)


def _lines(
    model: Map, ranges: Mapping[str, Any], period: int, scale: np.ndarray, box: Any
) -> Iterator[Survey]:
    """Yield the branches on lines across the plane."""
    for along, across in (list(ranges), list(ranges)[::-1]):
        low, high = ranges[across]
        for share in _LINE_SHARES:
            line = model.replace(**{across: low + share * (high - low)})
            survey = Survey(line, along, ranges[along], scale, period, switching=True)
            survey.from_everywhere(period, box, shares=(0.5137, 0.0013, 0.9983))
            yield survey


class _Atlas:
    def __init__(self, problem: Problem, ranges: Any, kinds: list[str]) -> None:
        self.ranges, ends = ranges, list(ranges.values())
        systems: dict[str, CurveSystem] = {
            "fold": RealCurve(problem, ends, 1),
            "flip": RealCurve(problem, ends, -1),
            "neimark_sacker": ComplexCurve(problem, ends),
        }
        self.systems, self.period = {kind: systems[kind] for kind in kinds}, problem.period
        self.paths: list[tuple[str, list[Sample]]] = []
        self.points: list[tuple[CurvePoint, np.ndarray]] = []
        self.notes: list[str] = []

    def explore(self, kind: str, real: np.ndarray) -> None:
        system = self.systems[kind]
        first = continuation.start(system, system.lift(system.scaled(real)))
        if first is None or system.margin(first.u) < -1e-9 or not _is_regular(system, first):
            return
        phases = system.phases(first.u)
        if any(k == kind and continuation.lies_on(system, path, phases) for k, path in self.paths):
            return
        samples, failures = continuation.follow_both_ways(system, first)
        self.paths.append((kind, samples))
        for name, sample, arc in continuation.zeros(system, samples):
            if sample is None:
                failures.append((f"A possible {name} point could not be located", arc.a))
            elif system.margin(sample.u) > -1e-9 and _is_genuine(system, name, sample):
                self.record(system, name, sample.u)
        for reason, where in failures:
            there = show(place(system, where.u)["parameters"])
            self.notes.append(f"{reason} at {there}; the {kind} curve is kept as far as it got.")

    def record(self, system: CurveSystem, kind: str, u: np.ndarray) -> None:
        u = u[: len(system.unit)]
        for other, phases in self.points:
            if other.kind == kind and np.abs(system.offset(phases, u)).max(axis=1).min() < 1e-6:
                return
        values = codim2.coefficients(kind, system.problem.jet(system.real(u)))
        point = CurvePoint(kind, **place(system, u), coefficients=values)
        self.points.append((point, system.phases(u)))

    def result(self, name: str, from_initial: bool) -> Curves:
        curves = []
        for kind, samples in self.paths:
            system = self.systems[kind]
            real = system.real(np.array([sample.u for sample in samples]))
            states = system.problem.dynamics.wrapped(real[:, :-2])
            curves.append(Curve(kind, self.period, real[:, -2:], states))
        for kind in self.systems:
            if all(curve.kind != kind for curve in curves):
                how = "from the initial state" if from_initial else "on any line across the plane"
                self.notes.append(
                    f"No {kind} curve of a {cycle_name(self.period)} was found {how}."
                )
        points = sorted((p for p, _ in self.points), key=lambda p: tuple(p.parameters.values()))
        return Curves(
            name, self.ranges, tuple(points), tuple(curves), tuple(dict.fromkeys(self.notes))
        )


def _is_regular(system: CurveSystem, sample: Sample) -> bool:
    """Rule out branch points, which also have a multiplier 1, and cycles of a shorter period."""
    G = system.fixed_point_equations(sample.u)[1]
    gaps = np.abs(system.offset(system.phases(sample.u)[1:], sample.u)).max(axis=1)
    return bool(np.linalg.svd(G, compute_uv=False)[-1] > 1e-5 and (gaps > 1e-6).all())


def _is_genuine(system: CurveSystem, kind: str, sample: Sample) -> bool:
    """A change of sign can be a pole, a jump or a neutral saddle instead."""
    if system.problem.period % 2 == 0 and np.abs(system.half_way(sample.u)).max() < 1e-5:
        return False
    jet = system.problem.jet(system.real(sample.u))
    if np.abs(jet.shifted(1)).max() < 1e-7 and system.n > 1:
        return False
    if kind in ("GPD", "CH"):
        mode = jet.mode(-1 if kind == "GPD" else np.exp(1j * np.arccos(sample.u[-1])))
        terms = forms.flip_terms(mode) if kind == "GPD" else forms.neimark_sacker_terms(mode)
        return bool(np.isfinite(terms).all()) and forms.vanishes(terms, mode, system.scale)
    if abs(sample.tests[kind]) > 1e-6:
        return False
    if kind == "NSNS" or (kind in ("LPNS", "PDNS") and isinstance(system, RealCurve)):
        return unit_pair(sample.detail.others)[0].imag > 1e-6
    return True
