"""The opening: what is stable where, how that is lost, and what orbits do instead."""

from collections.abc import Iterator

import numpy as np

from jaxdyn.errors import NotApplicableError
from jaxdyn.study import prose
from jaxdyn.study.blocks import Block
from jaxdyn.study.evidence import Evidence, Stable
from jaxdyn.text import words

_MOST_STRETCHES = 4
_MOST_PHASES = 8


def findings(evidence: Evidence) -> Iterator[Block]:
    name = evidence.name
    said = False
    for paragraph in (_stability(evidence), _route(evidence)):
        if text := " ".join(paragraph):
            said = True
            yield text
    if evidence.findings:
        yield tuple(part for each in evidence.findings for part in (*each, " "))
    elif not said:
        raise NotApplicableError(f"Nothing could be established along {name}; see the sections.")


def _stability(evidence: Evidence) -> Iterator[str]:
    if not evidence.has_branches:
        return
    name, stable = evidence.name, evidence.stable
    if not stable:
        where = words.between(name, *evidence.ranges[name])
        yield f"No stable fixed point or short cycle was found for {where}."
        return
    shortest = [each for each in stable if each.period == stable[0].period][:_MOST_STRETCHES]
    told: set[int] = set()
    for each in shortest:
        subject = words.with_article(words.cycle(each.period)) + prose.without(each.extinct)
        if len(evidence.model.positive) > 1 and not each.extinct:
            subject += " with every population present"
        yield words.sentence(f"{subject} is stable for {words.between(name, each.low, each.high)}")
        yield from _ends(each, name, told)


def _ends(stretch: Stable, name: str, told: set[int]) -> Iterator[str]:
    ends = [point for point in stretch.ends if point and id(point) not in told]
    told.update(map(id, ends))
    ways = [
        f"{words.with_article(prose.name_of(p))} at {words.equals(name, p.parameters[name], 4)}"
        for p in ends
    ]
    if ways:
        yield f"That ends in {' and in '.join(ways)}."


def _route(evidence: Evidence) -> Iterator[str]:
    if not evidence.has_diagram or not (phases := evidence.phases):
        return
    name = evidence.name
    diagram = evidence.diagram
    names = [prose.phase_name(each) for each in phases]
    names = [
        k if p.regime in ("escaped", "extinct") else words.with_article(k)
        for k, p in zip(names, phases)
    ]
    if len(phases) == 1:
        yield f"Throughout the range, the initial state leads to {names[0]}."
    else:
        steps = [f"{k} (from {words.number(p.low, 3)})" for k, p in zip(names, phases)]
        steps = [names[0], *steps[1:]]
        if len(steps) > _MOST_PHASES:
            steps[_MOST_PHASES - 2 : -1] = ["further changes"]
        yield (
            f"As {words.symbol(name)} rises, the initial state leads to {words.listed(steps)}, "
            "in that order, apart from narrow windows."
        )
    if chaos := [each for each in phases if each.regime == "chaotic"]:
        chaotic = np.isin(diagram.regime[0], ("chaotic", "hyperchaotic"))
        peak = int(np.argmax(np.where(chaotic, diagram.exponents[0, :, 0], -np.inf)))
        yield (
            f"The largest Lyapunov exponent is {words.number(diagram.exponents[0, peak, 0], 2)}, "
            f"at {words.equals(name, diagram.values[peak], 3)}."
        )
        yield from _way_into_chaos(evidence, phases.index(chaos[0]))
    elif not np.isin(diagram.regime, ("chaotic", "hyperchaotic")).any():
        yield "No chaos was found."
    yield from _extinctions(evidence)


def _extinctions(evidence: Evidence) -> Iterator[str]:
    name, phases = evidence.name, evidence.phases
    lost: dict[str, list[str]] = {}
    for population in evidence.shown:
        spans = [(each.low, each.high) for each in phases if population in each.extinct]
        if spans:
            joined = [list(spans[0])]
            for low, high in spans[1:]:
                if any(joined[-1][1] < each.low < low for each in phases):
                    joined.append([low, high])
                joined[-1][1] = high
            where = words.listed([words.between(name, low, high, 3) for low, high in joined[:4]])
            lost.setdefault(where, []).append(words.symbol(population))
    for where, names in lost.items():
        subject = (
            f"populations {words.listed(names)} die" if names[1:] else f"population {names[0]} dies"
        )
        yield f"The {subject} out for {where}."


def _way_into_chaos(evidence: Evidence, first: int) -> Iterator[str]:
    for before in (evidence.phases[:first][::-1], evidence.phases[first + 1 :]):
        regular = [
            each for each in before[:3] if each.regime in ("fixed", "periodic", "quasiperiodic")
        ]
        periods = [each.period for each in regular]
        if len(periods) > 1 and periods[0] == 2 * periods[1] > 0:
            yield "Chaos is reached by period doubling."
        elif 0 in periods:
            yield "Chaos is reached through the breakdown of quasiperiodic motion."
        else:
            continue
        return
