"""Which parameter matters most, for a threshold or for R0.

The index of a parameter p is (p / value) d value / dp: the percent by which the value rises when p
rises by one percent.
"""

import dataclasses
from collections.abc import Iterable, Mapping

import numpy as np

from jaxdyn.bifurcation.branches import result_of, surveyed
from jaxdyn.bifurcation.codim1 import Point
from jaxdyn.decisions.reproduction_number import Epidemic
from jaxdyn.decisions.thresholds import threshold_derivatives
from jaxdyn.errors import InputError, SearchError, choice
from jaxdyn.maps.map import Box, Map, parameter_ranges
from jaxdyn.results.base import Parts, Result
from jaxdyn.results.table import Table, box_text, show
from jaxdyn.system.arguments import accepts_model_keywords
from jaxdyn.system.prepare import prepare
from jaxdyn.system.scales import Region
from jaxdyn.system.skeleton import check_plain, without_noise
from jaxdyn.system.system import System
from jaxdyn.text import words


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Result):
    """`kind` is that of the threshold in `parameter`, or "R0". `state` is the fixed point there."""

    model: str
    kind: str
    parameter: str | None
    value: float
    state: dict[str, float]
    derivatives: dict[str, float]
    indices: dict[str, float]
    notes: tuple[str, ...]

    @property
    def subject(self) -> str:
        return f"the {words.THRESHOLDS[self.kind]} in {self.parameter}" if self.parameter else "R0"

    @property
    def ranked(self) -> list[str]:
        """The parameters, with the largest index first."""
        return sorted(
            self.indices, key=lambda k: -np.nan_to_num(round(abs(self.indices[k]), 9), nan=-1)
        )

    def table(self) -> Table:
        rows = [[k, show(self.indices[k], 7), show(self.derivatives[k], 7)] for k in self.ranked]
        where = "at" if self.parameter else "at the disease-free state"
        title = (
            f"{self.model}: {self.subject} is {'at ' * bool(self.parameter)}{show(self.value, 12)}"
        )
        return Table(
            f"{title}, {where} {show(self.state)}", ["parameter", "index", "derivative"], rows
        )

    def parts(self) -> Parts:
        from jaxdyn.results.datasets import records

        rows = (
            {"parameter": k, "index": self.indices[k], "derivative": self.derivatives[k]}
            for k in self.ranked
        )
        summary = {"kind": self.kind, "value": self.value, "state": self.state}
        return {"indices": records(rows), "summary": records([summary])}


@accepts_model_keywords
def sensitivity(
    model: Map,
    ranges: Box | None = None,
    *,
    kind: str | None = None,
    period: int = 1,
    box: Box | None = None,
) -> Sensitivity:
    """Return a threshold in `{parameter: (low, high)}`, and how each other parameter moves it.

    `kind` is fold, flip, neimark_sacker or branch, and by default any. Of several such points, it
    takes one where a stable cycle begins or ends, with the most populations present, and nearest
    to the parameter's own value. Without a range, it is about R0, for a model with `infections`.
    """
    if not ranges:
        if kind or period != 1:
            raise InputError("A threshold is sought in a range. Give one, as in K=0.1:2.")
        return of_reproduction_number(model)
    [(name, ends)] = parameter_ranges(model, ranges, (1,)).items()
    kinds = [choice("kind", kind, words.THRESHOLDS)] if kind else list(words.THRESHOLDS)
    check_plain(without_noise(model), ranges)
    found = result_of(search := surveyed(model, ranges, period, None, False, box))
    points = [point for point in found.points if point.kind in kinds]
    if not points:
        others = dict.fromkeys(
            f"{words.with_article(words.KINDS[p.kind])} at {p.parameters[name]:.6g}"
            for p in found.points
        )
        seen = (
            f"There is {words.listed(list(others)[:4])}." if others else " ".join(found.notes[:2])
        )
        what = words.THRESHOLDS[kind] if kind else "bifurcation"
        raise SearchError(f"No {what} was found for {box_text({name: ends})}. {seen}")

    def rank(point: Point) -> tuple[bool, int, float, float]:
        x = np.array([*point.state.values()])
        distance = abs(point.parameters[name] - model.parameters[name]) / np.ptp(ends)
        from_start = float(np.linalg.norm((x - search.system.x0) / search.scale))
        absent = int((x[list(search.system.dynamics.positive)] == 0).sum())
        return abs(point.multipliers).max() > 1 + 1e-6, absent, round(distance, 8), from_start

    chosen = min(points, key=rank)
    values = dict.fromkeys(f"{p.parameters[name]:.6g}" for p in [chosen, *points])
    result = of_threshold(search.system, chosen)
    others_note = f"There are more such points, at {name} = {show(list(values)[1:])}."
    notes = [others_note] * (len(values) > 1)
    notes += ["The cycle is unstable on both sides of this point."] * bool(rank(chosen)[0])
    return dataclasses.replace(result, notes=(*notes, *result.notes))


def of_threshold(system: System, point: Point) -> Sensitivity:
    """`system` is the reduced one, on which the point was found."""
    [(name, value)] = point.parameters.items()
    model = system.model
    if (
        point.criticality == "degenerate"
        and "further multipliers on the unit circle" in point.flags
    ):
        raise SearchError(
            f"At {name} = {value:.8g} several multipliers cross together, and a change of another "
            "parameter may part them. So the threshold has no single derivative."
        )
    scale = Region.of(system.replace(**{name: value})).scale
    with np.errstate(all="ignore"):
        derivatives = dict(zip(model.parameters, threshold_derivatives(system, point, scale)))
    del derivatives[name]
    derivatives |= dict.fromkeys(_breaking_totals(system, derivatives), np.nan)
    return _result(model, point.kind, name, value, point.state, derivatives, system.notes)


def _breaking_totals(system: System, names: Iterable[str]) -> list[str]:
    """Return the parameters on whose exact values a conserved total rests."""
    values, totals = system.model.parameters, len(system.space.dependent)
    nearby = {k: (values[k], values[k] + (abs(values[k]) or 1) / 100) for k in names if totals}
    return [
        k for k in nearby if len(prepare(system.model, {k: nearby[k]}).space.dependent) < totals
    ]


def of_reproduction_number(model: Map) -> Sensitivity:
    epidemic = Epidemic(model)
    with np.errstate(all="ignore"):
        found = epidemic.next_generation()
    derivatives = dict(zip(model.parameters, found.derivatives))
    state = epidemic.system.dynamics.named(found.state)
    notes = (*found.notes, *epidemic.system.notes)
    return _result(model, "R0", None, found.value, state, derivatives, notes)


def _result(
    model: Map,
    kind: str,
    parameter: str | None,
    value: float,
    state: dict[str, float],
    derivatives: Mapping[str, float],
    notes: tuple[str, ...],
) -> Sensitivity:
    own = model.parameters
    indices = {k: own[k] * slope / value if value else np.nan for k, slope in derivatives.items()}
    is_rounding = {k: own[k] != 0 and abs(index) < 1e-11 for k, index in indices.items()}
    said = []
    if lost := [k for k, slope in derivatives.items() if not np.isfinite(slope)]:
        said.append(
            f"There is no derivative in {words.listed(lost)}: any change destroys the point."
        )
    if zeros := [k for k, slope in derivatives.items() if own[k] == 0 and abs(slope) > 1e-11]:
        said.append(f"The index of {words.listed(zeros)} is 0 only because its value is 0.")
    said += ["The value is 0, so there are no indices. See the derivatives."] * (value == 0)
    return Sensitivity(
        model=model.name,
        kind=kind,
        parameter=parameter,
        value=value,
        state=state,
        derivatives={k: 0.0 if is_rounding[k] else float(v) for k, v in derivatives.items()},
        indices={k: 0.0 if is_rounding[k] else float(v) + 0.0 for k, v in indices.items()},
        notes=(*said, *notes),
    )
