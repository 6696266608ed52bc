"""Where an attractor is destroyed: found roughly by its orbits, then solved for exactly.

Orbits linger long after a crisis, so they can only bracket it. The value itself is where the edge
of the attractor touches the stable set of a cycle on the boundary of its basin.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxdyn.bifurcation.branches import bifurcations
from jaxdyn.bifurcation.curves import Curve, bifurcation_curves, curves_part
from jaxdyn.errors import NotApplicableError, SearchError
from jaxdyn.homoclinic.contacts import DOMAIN, Touch
from jaxdyn.homoclinic.crisis_ensemble import FINEST_STEP, Ensemble, earliest_loss, last_before_loss
from jaxdyn.homoclinic.crisis_orbit import Contact, Meeting, collision, crisis_curve, settled_period
from jaxdyn.homoclinic.tangency import first_line
from jaxdyn.maps.map import Box, Map, parameter_ranges
from jaxdyn.periodic.saddles import SaddleCycle
from jaxdyn.progress import progress_bar
from jaxdyn.results.base import BULK, Parts, Result
from jaxdyn.results.table import Table, box_text, show
from jaxdyn.system.arguments import accepts_model_keywords
from jaxdyn.system.prepare import prepare
from jaxdyn.system.scaled import ScaledSystem
from jaxdyn.text import words

_LONGEST_PERIOD = 12  # of the cycles that are tried on the boundary
ACCUMULATING = (
    "Contacts accumulate here, as on a fractal boundary. This is the earliest that was found, and "
    "others may come a little before it."
)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Crisis(Result):
    """`kind` is "boundary", or the local bifurcation that ends an attracting cycle.

    The attractor exists on the `side` (above or below) of the first parameter's value. `orbit` runs
    from its edge to the `saddle`. Orbits were seen to stay on that side, and to leave on the other,
    at a distance of `confirmed_within`; that is None if they were not. Where the attractor meets
    the edge of the map's domain, or no cycle is seen, `saddle` is that point, with the period 0.
    """

    model: str
    variables: tuple[str, ...]
    ranges: dict[str, tuple[float, float]]
    kind: str
    parameters: dict[str, float]
    side: str
    saddle: SaddleCycle
    connection: str | None
    orbit: np.ndarray
    confirmed_within: float | None
    curves: tuple[Curve, ...]
    notes: tuple[str, ...]
    attractor: np.ndarray = dataclasses.field(metadata=BULK)  # states, just before the end

    def table(self) -> Table:
        saddle = f"{met_name(self)} at {show(self.saddle.state)}"
        rows: list[list[object]] = [
            [name, show(value, 12)] for name, value in self.parameters.items()
        ]
        rows += [["the attractor exists", self.side], ["it meets the", saddle]]
        rows += [["connection", self.connection], ["orbits confirm it to", self.confirmed_within]]
        what = "a boundary crisis" if self.kind == "boundary" else f"a {self.kind} bifurcation"
        return Table(f"{self.model}: the attractor ends in {what}", ["what", "value"], rows)

    def parts(self) -> Parts:
        from jaxdyn.results.datasets import path, records

        return {
            "summary": records([self]),
            "orbit": path(self.variables, self.orbit),
            "curves": curves_part(self.curves, self.ranges),
        }


@accepts_model_keywords
def crisis(model: Map, ranges: Box, *, period: int | None = None) -> Crisis:
    """Return where the attractor of the initial state is destroyed, nearest the model's own value.

    The map has one or two variables. `period` is that of the saddle, by default any up to 12. With
    two ranges the search is along the first, and the crisis is followed through the plane.
    """
    ranges = parameter_ranges(model, ranges, (1, 2))
    plane = ScaledSystem(prepare(model, ranges), ranges)
    if plane.size > 2:
        raise NotApplicableError(
            f"Crises are solved for in maps of one or two variables, and {model.name} has "
            f"{plane.size}. An orbit diagram shows roughly where the attractor ends."
        )
    scaled = first_line(plane)
    notes = list(plane.system.notes)
    periods = range(1, _LONGEST_PERIOD + 1)
    if period is not None:
        periods = range(k := plane.system.checked_period(period), k + 1)
    with np.errstate(all="ignore"), progress_bar("Searching for the end of the attractor"):
        last, way = _bracket(scaled, notes)
        before = last.continued(last.c - 10 * FINEST_STEP * way) or last
        common: dict[str, Any] = {
            "model": model.name,
            "variables": model.variables,
            "ranges": plane.ranges,
            "side": "below" if way > 0 else "above",
        }
        if local := _local_end(plane, before, last):
            local["notes"] = (*local["notes"], *notes)
            return Crisis(**common, **local, attractor=_states(before))
        last, lost = _first_loss(last, way, notes)
        scaled, plane = last.scaled, plane.resized(last.scaled.scale)
        found = collision(last, lost, way, periods)
        if found is None or found.within is None:
            _check_against_orbits(found, last, lost, way, periods)
        assert found is not None
        contact = found.contact
        curves: tuple[Curve, ...] = ()
        if len(plane.ranges) == 2:
            if isinstance(contact, Touch):
                notes.append(
                    "This contact is no smooth tangency, so it is not followed as a curve."
                )
            else:
                curves = (crisis_curve(contact, plane, last, notes),)
    within = found.within and float(found.within * scaled.span[0])
    return Crisis(
        **common,
        kind="boundary",
        parameters=plane.values(plane.own) | scaled.values(contact.c),
        saddle=_met(contact, scaled),
        connection=contact.kind,
        orbit=scaled.states(contact.orbit),
        confirmed_within=within,
        curves=curves,
        notes=(*_doubts(found, scaled.values(lost)), *notes),
        attractor=_states(before.carried(contact.c - 10 * FINEST_STEP * way) or before),
    )


def _met(contact: Meeting, scaled: ScaledSystem) -> SaddleCycle:
    if contact.target is None:
        return SaddleCycle(0, scaled.named(contact.orbit[-1]), np.empty(0))
    return contact.target.described()


def met_name(found: Crisis) -> str:
    if found.saddle.period:
        return words.cycle(found.saddle.period)
    return "edge of the map's domain" if found.connection == DOMAIN else "boundary of its basin"


def _states(attractor: Ensemble) -> np.ndarray:
    scaled = attractor.scaled
    return scaled.states(scaled.paths(attractor.points[:1], attractor.c, 20_000)[0])


def _check_against_orbits(
    found: Contact | None, last: Ensemble, lost: np.ndarray, way: int, periods: range
) -> None:
    """Fail if there is no contact, or if orbits leave before it."""
    if found and found.delay(lost, way) < 0:
        return
    cause = "no earlier contact was seen. A narrower range may show it."
    if len(periods) == 1:
        cause = (
            f"it was not seen to touch a cycle of period {periods[0]}. Give no period, or another."
        )
    message = (
        f"Orbits leave the attractor from about {show(last.scaled.values(lost))} on, a late "
        f"estimate, but the exact value was not found: {cause}"
    )
    raise SearchError(message)


def _doubts(found: Contact, lost: dict[str, float]) -> Iterator[str]:
    if found.within is None:
        yield (
            "Orbits leave too rarely just past this contact to confirm it. They are seen to leave "
            f"from about {show(lost)} on."
        )
    if not found.first:
        yield ACCUMULATING


def _bracket(scaled: ScaledSystem, notes: list[str]) -> tuple[Ensemble, int]:
    """Return the attractor where its orbits begin to leave, and whether that is up or down."""
    shares = sorted({*scaled.own, *np.linspace(0, 1, 17)}, key=lambda s: abs(s - scaled.own[0]))
    starts = (Ensemble.about(scaled, scaled.start, np.array([share])) for share in shares)
    if (start := next(filter(None, starts), None)) is None:
        raise SearchError(
            f"The orbit from {show(scaled.system.model.initial)} escapes at each of {len(shares)} "
            f"values with {box_text(scaled.ranges)}, so there is no attractor to follow. Start "
            "elsewhere."
        )
    if start.c[0] != scaled.own[0]:
        notes.append(
            "At the model's own value the orbit escapes, so the attractor was taken at "
            f"{show(scaled.values(start.c))}."
        )
    ends = [(last, way) for way in (1, -1) if (last := last_before_loss(start, way))]
    if not ends:
        raise SearchError(
            f"The attractor of the initial state lasts throughout {box_text(scaled.ranges)}: it "
            "may change its size, but orbits that are carried along stay on it. Widen the range."
        )
    ends.sort(key=lambda end: abs(end[0].c[0] - start.c[0]))
    for other, _ in ends[1:]:
        notes.append(f"The attractor has another end near {show(scaled.values(other.c))}.")
    return ends[0]


def _first_loss(last: Ensemble, way: int, notes: list[str]) -> tuple[Ensemble, np.ndarray]:
    """Return the attractor a little past its end, and the share from which orbits leave it."""
    lost = earliest_loss(last, way)
    there = last.carried(lost + FINEST_STEP * way)
    if there is None or (fading := there.fading_variable()) is None:
        return last, lost
    scaled = last.scaled
    name = scaled.dynamics.variables[scaled.independent[fading]]
    blowout = (
        f"From about {show(scaled.values(lost))} on, {name} falls into ever longer troughs and may "
        f"die out. No contact marks that, since the attractor already reaches {name} = 0."
    )
    if not (rest := last_before_loss(dataclasses.replace(there, minds_troughs=False), way)):
        raise SearchError(f"{blowout} What remains lasts throughout the range.")
    notes.append(f"{blowout} The crisis ends what remains.")
    return rest, rest.c + FINEST_STEP * way  # rare bursts of the variable would pass for losses


def _local_end(plane: ScaledSystem, before: Ensemble, last: Ensemble) -> dict[str, Any] | None:
    """Describe the bifurcation at which an attracting cycle gives way, if that is what happens."""
    scaled = last.scaled
    period = last.scaled.system.steps(settled_period(before))
    if not period:
        return None
    [(name, value)] = scaled.values(last.c).items()
    reach = 30 * FINEST_STEP * scaled.span[0]
    there = scaled.at(before.c, before.points[0]).model
    near = {name: (value - reach, value + reach)}
    points = bifurcations(there, near, period=period, from_initial=True).points
    # A supercritical one only changes the attractor, as in a periodic window beyond a crisis.
    points = tuple(each for each in points if each.criticality != "supercritical")
    if not points:
        return None
    point = min(points, key=lambda each: abs(each.parameters[name] - value))
    curves = ()
    if len(plane.ranges) == 2:
        options: Any = {"kind": point.kind, "period": period, "from_initial": True}
        there = there.replace(**point.parameters, **point.state)
        curves = bifurcation_curves(there, plane.ranges, **options).curves  # type: ignore[assignment]
    return {
        "kind": point.kind,
        "parameters": plane.values(plane.own) | point.parameters,
        "saddle": SaddleCycle(period, point.state, point.multipliers),
        "connection": None,
        "orbit": np.array([list(point.state.values())]),
        "confirmed_within": max(abs(point.parameters[name] - value), reach / 3),
        "curves": curves,
        "notes": ["The attractor is a cycle here, so a local bifurcation ends it, not a crisis."],
    }
