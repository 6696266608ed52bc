"""Fixed points, and the bifurcations of cycles."""

import dataclasses
from collections.abc import Iterator, Sequence

import pandas as pd

from jaxdyn.bifurcation.codim1 import Point
from jaxdyn.errors import NotApplicableError
from jaxdyn.periodic.cycles import brief_starts, cycles
from jaxdyn.study import prose
from jaxdyn.study.blocks import Aside, Block, Listing
from jaxdyn.study.evidence import Evidence
from jaxdyn.system.skeleton import is_noisy
from jaxdyn.text import words

_MOST_TOLD = 8


def fixed_points(evidence: Evidence) -> Iterator[Block]:
    found = cycles(evidence.model, evidence.box, starts=brief_starts(evidence.model))
    name = evidence.name
    here = words.equals(name, evidence.model.parameters[name])
    what = words.cycle(found.period)
    rows = [
        [
            words.point(each.states[0]),
            words.numbers(each.multipliers if each.eigenvalues is None else each.eigenvalues),
            each.stability + ", one of a continuum" * each.continuum,
        ]
        for each in found.cycles
    ]
    caption = f"The {what}s at {here}. A sink is stable, and the others are not known to be."
    caption = (
        caption
        if any("nonhyp" in row[2] for row in rows)
        else f"The {what}s at {here}. Only a sink is stable."
    )
    values = "Eigenvalues of the differences’ Jacobian" if found.orders else "Multipliers"
    table = Listing("fixed_points_2", caption, ["State", values, "Type"], rows, found.to_pandas())
    sinks = sum(each.stability == "sink" for each in found.cycles)
    here += ", and without noise," * is_noisy(evidence.model)
    text = f"At {here} the search finds {words.counted(len(rows), what)}"
    if rows:
        stable = words.counted(sinks, "is a sink", "are sinks").replace(
            "no are sinks", "none is a sink"
        )
        which = f"of which {stable}" if rows[1:] else f"which is {'' if sinks else 'not '}a sink"
        yield f"{text}, {which} (", table, ")."
        yield table
    else:
        yield f"{text}."
    box = words.listed([words.between(k, *ends, 3) for k, ends in found.box.items()], 6)
    yield Aside(
        "The search for fixed points",
        [f"Newton's method was started throughout {box}.", *found.notes],
    )


def _listing(evidence: Evidence, points: Sequence[Point], stem: str, caption: str) -> Listing:
    rows = [
        [
            words.number(p.parameters[evidence.name], 6),
            prose.name_of(p),
            words.cycle(p.period),
            words.point(p.state),
            words.number(p.coefficient),
        ]
        for p in points
    ]
    header = [words.symbol(evidence.name), "Bifurcation", "Of a", "State", "Coefficient"]
    data = dataclasses.replace(evidence.branches, points=tuple(points), branches=()).to_pandas()
    return Listing(stem, caption, header, rows, data)


def _stable_listing(evidence: Evidence) -> Listing:
    def end(value: float, points: Sequence[Point]) -> str:
        if points:
            return prose.name_of(points[0]).removesuffix(" bifurcation")
        return "end of the range" if value in evidence.ranges[evidence.name] else "not established"

    stable = evidence.stable
    rows = [
        [
            prose.cycle_name(each).partition(" ")[2],
            words.between(evidence.name, each.low, each.high, 6),
            end(each.low, each.ends[0]),
            end(each.high, each.ends[1]),
        ]
        for each in stable
    ]
    data = pd.DataFrame(
        [[s.period, len(s.cycles), s.low, s.high, "; ".join(s.extinct)] for s in stable],
        columns=["period", "copies", "from", "to", "extinct"],
    )
    header = ["Cycle", "Stable for", "Lower end", "Upper end"]
    return Listing("bifurcation_points_3", "What is stable where.", header, rows, data)


def bifurcation_points(evidence: Evidence) -> Iterator[Block]:
    found, seen = evidence.branches, evidence.seen
    others = [point for point in found.points if point not in seen]
    longest = evidence.settings["longest period followed"]
    if not found.branches:
        raise NotApplicableError(words.in_print(" ".join(found.notes[:1])))
    where = words.between(evidence.name, *found.range)
    opening = (
        f"Cycles were continued for {where}: the fixed points, the cycles that stable ones flip to "
        f"up to period {longest}, and the short cycles that orbits reach."
    )
    if evidence.stable:
        stretches = _stable_listing(evidence)
        yield f"{opening} ", stretches, " lists the cycles that were found to be stable."
        yield stretches
    else:
        yield f"{opening} None of them is stable."
    if seen:
        caption = (
            "The bifurcations at which a stable cycle begins or ends. Normal-form coefficients use "
            "a unit eigenvector: a flip is supercritical if its coefficient is positive, a "
            "Neimark-Sacker or pitchfork bifurcation if it is negative."
        )
        table = _listing(evidence, seen, "bifurcation_points_1", caption)
        different = prose.distinct(seen)
        mirrored = " Mirror images bifurcate together." * (len(different) < len(seen))
        told = sorted(different, key=lambda point: point.period)[:_MOST_TOLD]
        meanings = " ".join(prose.meaning(point) for point in different if point in told)
        yield (
            f"Stability changes at {words.counted(len(seen), 'point')} (",
            table,
            f").{mirrored} {meanings}",
        )
        yield table
    hidden: list[Block] = list(found.notes)
    if others:
        caption = "The bifurcations of cycles that are unstable on both sides."
        hidden.insert(0, _listing(evidence, others, "bifurcation_points_2", caption))
    yield Aside("Bifurcations of unstable cycles, and the limits of the search", hidden)
