"""Past the local bifurcations: where a closed curve locks, and where the attractor is destroyed."""

import dataclasses
import itertools
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
import pandas as pd

from jaxdyn import plot
from jaxdyn.errors import NotApplicableError, SearchError
from jaxdyn.homoclinic.crisis import ACCUMULATING, crisis, met_name
from jaxdyn.study.blocks import Aside, Block, Listing, Picture
from jaxdyn.study.evidence import Evidence
from jaxdyn.study.stretches import RegimeStretch
from jaxdyn.system.scaled import ScaledSystem
from jaxdyn.text import words
from jaxdyn.tori import initial_guess
from jaxdyn.tori.mode_locking import Line, locked_within

_MOST_TONGUES = 4
_CONNECTIONS = {
    "homoclinic": "the saddle's unstable manifold becomes tangent to its stable one",
    "heteroclinic": (
        "the unstable manifold of a saddle in the attractor becomes tangent to that stable set"
    ),
    "critical curve": (
        "the attractor's edge, an image of the curve along which the map folds, becomes tangent "
        "to that stable set"
    ),
    "critical point": "an image of the map's turning point lands on it",
}


def tongues_and_crises(evidence: Evidence) -> Iterator[Block]:
    if evidence.is_conservative:
        raise NotApplicableError("The map preserves volume, so it has no attractors.")
    blocks = [*_tongues(evidence), *_crisis(evidence)]
    if not blocks:
        raise NotApplicableError(
            "The orbit diagram shows no locking on a closed curve, and no sudden end of an "
            "irregular attractor in a map of one or two variables."
        )
    yield from blocks


def _tongues(evidence: Evidence) -> Iterator[Block]:
    diagram = evidence.diagram
    name = evidence.name
    if (
        not any(each.regime == "quasiperiodic" for each in evidence.phases)
        or evidence.system.aperiodic
    ):
        return
    scaled = ScaledSystem(evidence.system, {name: evidence.ranges[name]})
    found = dict[Fraction, list[float]]()
    for first, last in diagram.stretches(0):
        i = (first + last - 1) // 2
        beside = diagram.regime[0, max(0, first - 8) : last + 8]
        if diagram.period[0, i] > 2 and "quasiperiodic" in beside and len(found) < _MOST_TONGUES:
            state = diagram.states[0, i, 0]
            c = scaled.shares({name: diagram.values[i]})
            with np.errstate(all="ignore"):
                ratio = initial_guess.locked_ratio(scaled, scaled.points(state), c)
                new = ratio is not None and ratio not in found
                locked = (
                    locked_within(Line(scaled, state), ratio, (c[0], c[0]))
                    if ratio is not None and new
                    else None
                )
            if locked and ratio is not None and locked.stable and len(locked.folds) > 1:
                stable = scaled.units.real(np.array(locked.stable))
                found[ratio] = [*stable, locked.folds[0][-1], locked.folds[-1][-1]]
    if found:
        rows = sorted(found.items(), key=lambda item: item[1])
        table = Listing(
            "tongues_and_crises_1",
            "The widest Arnold tongues. The locked cycle exists between two folds, and may lose "
            "its stability before it reaches one.",
            ["Rotation number", "Stable for", "Exists for"],
            [
                [str(k), words.between(name, v[0], v[1], 6), words.between(name, v[2], v[3], 6)]
                for k, v in rows
            ],
            pd.DataFrame(
                [[str(ratio), *ends] for ratio, ends in rows],
                columns=["ratio", "stable_from", "stable_to", "from", "to"],
            ),
        )
        opening = (
            "In an Arnold tongue p/q, the quasiperiodic motion locks on to a cycle that goes "
            "round p times, anticlockwise, in q steps ("
        )
        yield opening, table, ")."
        yield table
        ratio, ends = max(rows, key=lambda item: item[1][1] - item[1][0])
        where = words.between(name, ends[0], ends[1])
        finding = f"The quasiperiodic motion locks at {ratio} for {where} ("
        if ends[1] - ends[0] > 0.005 * np.ptp(evidence.ranges[name]):
            evidence.findings.append((finding, table, ")."))


def _doomed(evidence: Evidence) -> RegimeStretch | None:
    """Return an irregular attractor that gives way to escape, or to one elsewhere."""
    states = evidence.diagram.states[0]
    decided = [each for each in evidence.phases if each.regime != "undecided"]
    for pair in itertools.pairwise(decided) if len(evidence.independent) <= 2 else ():
        for before, after in (pair, pair[::-1]):
            a, b = states[before.middle], states[after.middle]
            apart = (a.min(axis=0) > b.max(axis=0)) | (a.max(axis=0) < b.min(axis=0))
            sudden = after.regime == "escaped" or (after.period == 1 and apart.any())
            if before.regime in ("chaotic", "quasiperiodic") and sudden and not before.extinct:
                return before
    return None


def _crisis(evidence: Evidence) -> Iterator[Block]:
    if evidence.system.aperiodic or not (phase := _doomed(evidence)):
        return
    start = evidence.at(
        evidence.diagram.values[phase.middle], evidence.diagram.states[0, phase.middle, 0]
    )
    try:
        evidence.crisis = found = crisis(start, evidence.ranges)
    except SearchError as error:
        if any(each.regime == "escaped" for each in evidence.phases):
            yield "The attractor gives way to escape, but no crisis could be located exactly."
        yield Aside("The search for a crisis", [str(error)])
        return
    if found.kind != "boundary":
        return
    # Where contacts accumulate, the last digits belong to one of them and not to the crisis.
    digits = 5 if ACCUMULATING in found.notes else 8
    if not found.saddle.period:
        where = words.equals(evidence.name, found.parameters[evidence.name], digits)
        ending = f"At {where} the attractor touches the {met_name(found)}, and is destroyed."
        evidence.findings.append((ending,))
        yield ending
        return
    value = found.parameters[evidence.name]
    beyond = {"below": "above", "above": "below"}[found.side]
    saddle = f"{words.cycle(found.saddle.period)} at {words.point(found.saddle.state)}"
    caption = f"The attractor just before its crisis, and the orbit from its edge to the {saddle}."
    figure = plot.figure(dataclasses.replace(found, curves=()), size=(4.2, 3.9), title="")
    picture = Picture("tongues_and_crises_2", figure, caption)
    is_repeller = (abs(found.saddle.multipliers) > 1).all() and len(found.variables) > 1
    how = "" if is_repeller else f": {_CONNECTIONS[str(found.connection)]}"
    confirmed = "Orbits do not confirm that this contact ends the attractor."
    if found.confirmed_within:
        confirmed = f"Orbits confirm the value to within {words.number(found.confirmed_within, 1)}."
    yield (
        f"At {words.equals(evidence.name, value, digits)} the attractor touches the stable set of "
        f"the unstable {saddle}, on the boundary of its basin{how} (",
        picture,
        f"). {confirmed}",
    )
    yield picture
    yield Aside("The search for a crisis", list(found.notes))
    if found.confirmed_within:
        evidence.findings.append(
            (
                f"A boundary crisis destroys the {phase.regime} attractor {beyond} "
                f"{words.equals(evidence.name, value, 4)} (",
                picture,
                ").",
            )
        )
