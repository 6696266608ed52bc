"""Fixed points, and the bifurcations of cycles."""

import dataclasses
from collections.abc import Iterator, Sequence

from jaxdyn.bifurcation.codim1 import Point
from jaxdyn.periodic.search import cycles
from jaxdyn.study import prose
from jaxdyn.study.blocks import Aside, Block, Listing
from jaxdyn.study.evidence import Evidence
from jaxdyn.text import words

_MOST_TOLD = 8


def fixed_points(evidence: Evidence) -> Iterator[Block]:
    found = cycles(evidence.model, evidence.box)
    name = evidence.name
    here = words.equals(name, evidence.model.parameters[name])
    what = words.cycle(found.period)
    rows = [
        [
            words.point(each.states[0]),
            words.numbers(each.multipliers),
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
    table = Listing(
        "fixed_points_2", caption, ["State", "Multipliers", "Type"], rows, found.to_pandas()
    )
    sinks = sum(each.stability == "sink" for each in found.cycles)
    text = f"At {here} the search finds {words.counted(len(rows), what)}"
    if rows:
        stable = words.counted(sinks, "is stable", "are stable").replace("no are", "none is")
        yield f"{text}, of which {stable} (", table, ")."
        yield table
    else:
        yield f"{text}."
    box = words.listed([words.between(k, *ends, 3) for k, ends in list(found.box.items())[:6]])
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


def bifurcation_points(evidence: Evidence) -> Iterator[Block]:
    found, seen = evidence.branches, evidence.seen
    others = [point for point in found.points if point not in seen]
    longest = evidence.settings["longest period followed"]
    opening = (
        f"Cycles were followed for {words.between(evidence.name, *found.range)}, through the "
        f"flips of stable ones up to period {longest}. They have "
        f"{words.counted(len(found.points), 'bifurcation')}"
    )
    if seen:
        caption = (
            "The bifurcations that orbits show. Normal-form coefficients use a unit eigenvector: a "
            "flip is supercritical if its coefficient is positive, a Neimark-Sacker bifurcation if "
            "it is negative."
        )
        table = _listing(evidence, seen, "bifurcation_points_1", caption)
        yield (
            f"{opening}, and stability changes at {words.counted(len(seen), 'point')} (",
            table,
            ").",
        )
        yield " ".join(map(prose.meaning, seen[:_MOST_TOLD]))
        yield table
    else:
        yield f"{opening}{', and none changes what is stable' if others else ''}."
    hidden: list[Block] = list(found.notes)
    if others:
        caption = "The bifurcations of cycles that are unstable on both sides, which orbits miss."
        hidden.insert(0, _listing(evidence, others, "bifurcation_points_2", caption))
    yield Aside("Bifurcations of unstable cycles, and the limits of the search", hidden)
