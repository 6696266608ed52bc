"""The opening: what is stable where, how that is lost, and what orbits do instead."""

from collections.abc import Iterator

import numpy as np

from jaxdyn.bifurcation.codim1 import Point
from jaxdyn.errors import NotApplicableError
from jaxdyn.study import prose
from jaxdyn.study.blocks import Block
from jaxdyn.study.evidence import Evidence
from jaxdyn.study.stability import Stable
from jaxdyn.text import words

_MOST_STRETCHES = 5
_WORTH_TELLING = 0.03  # share of the range
_MOST_PHASES = 8
_CHAOS = ("chaotic", "hyperchaotic", "noisy_chaotic")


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
    name, stable = evidence.name, evidence.stable
    if evidence.has_diagram and evidence.is_conservative:
        yield (
            "The map preserves volume, if need be after a change of variables, so it has no "
            "attractor: orbits stay on their own curves, or wander in a chaotic sea."
        )
    if not evidence.has_branches:
        return
    unexplained = evidence.unexplained
    if evidence.has_continuum:
        yield (
            "The map has a continuum of fixed points or cycles. Their stability can vary along it, "
            "so the outcome can depend on the start."
        )
    elif not stable and not unexplained:
        where = words.between(name, *evidence.ranges[name])
        yield f"No stable fixed point or short cycle was found for {where}."
    how = "neutrally stable" if evidence.has_diagram and evidence.is_conservative else "stable"
    told: set[Point] = set()
    chosen = _main_stretches(evidence)
    for each in chosen:
        subject = prose.cycle_name(each)
        if not each.extinct and any(other.extinct for other in stable):
            subject += " with every variable positive" if _is_positive(each) else ""
        yield words.sentence(f"{subject} is {how} for {words.between(name, each.low, each.high)}")
        yield from _ends(each, name, told)
    if more := len(stable) - len(chosen):
        yield f"Cycles are {how} on {words.counted(more, 'further stretch', 'further stretches')}."
    for phase in unexplained if not evidence.has_continuum else ():
        yield (
            f"Orbits reach {words.with_article(words.cycle(phase.period))} for "
            f"{words.between(name, phase.low, phase.high, 3)}, but its stability could not be "
            "established."
        )


def _is_positive(stretch: Stable) -> bool:
    return all((cycle > 0).all() for cycle in stretch.cycles)


def _main_stretches(evidence: Evidence) -> list[Stable]:
    """Return the stretches of the shortest period, and the widest others."""
    stable = evidence.stable
    least = _WORTH_TELLING * np.ptp(evidence.ranges[evidence.name])
    ranked = sorted(stable, key=lambda s: (s.period > stable[0].period, s.low - s.high))
    kept = [s for s in ranked if s.period == stable[0].period or s.high - s.low > least]
    return sorted(kept[:_MOST_STRETCHES], key=lambda each: (each.period, each.low))


def _ends(stretch: Stable, name: str, told: set[Point]) -> Iterator[str]:
    ways = []
    for verb, points in zip(("begins", "ends"), stretch.ends):
        if points and told.isdisjoint(points):
            kind = words.with_article(prose.name_of(points[0]))
            ways.append(f"{verb} in {kind} at {words.equals(name, points[0].parameters[name], 6)}")
        told.update(points)
    if ways:
        yield f"That {' and '.join(ways)}."


def _route(evidence: Evidence) -> Iterator[str]:
    if not evidence.has_diagram or not (phases := evidence.phases):
        return
    name = evidence.name
    diagram = evidence.diagram
    names = [prose.phase_name(each, evidence.is_conservative) for each in phases]
    names = [
        k if p.regime in ("escaped", "extinct") else words.with_article(k)
        for k, p in zip(names, phases)
    ]
    if len(phases) == 1:
        windows = len(set(diagram.period[0][diagram.regime[0] != "undecided"])) > 1
        yield (
            f"Throughout the range{', apart from narrow windows' * windows}, the initial state "
            f"leads to {names[0]}."
        )
    else:
        steps = [f"{k} (from {words.number(p.low, 3)})" for k, p in zip(names, phases)]
        steps = [names[0], *steps[1:]]
        if len(steps) > _MOST_PHASES:
            steps[_MOST_PHASES - 2 : -1] = ["further changes"]
        yield (
            f"As {words.symbol(name)} rises, the initial state leads to {words.listed(steps)}, "
            "in that order, apart from narrow windows."
        )
    undecided = [words.between(name, p.low, p.high, 3) for p in phases if p.regime == "undecided"]
    if undecided and len(phases) > 1:
        yield f"The outcome is undecided for {words.listed(undecided)}."
    if chaos := [each for each in phases if each.regime in _CHAOS]:
        chaotic = np.isin(diagram.regime[0], _CHAOS)
        peak = int(np.argmax(np.where(chaotic, diagram.exponents[0, :, 0], -np.inf)))
        yield (
            f"The largest Lyapunov exponent is {words.number(diagram.exponents[0, peak, 0], 2)}, "
            f"at {words.equals(name, diagram.values[peak], 3)}."
        )
        if not evidence.is_conservative and chaos[0].regime == "chaotic":
            yield from _way_into_chaos(evidence, phases.index(chaos[0]))
    elif len(undecided) < len(phases) and not np.isin(diagram.regime, _CHAOS).any():
        yield f"No chaos was found {'elsewhere' if undecided else 'from this start'}."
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
            f"variables {words.listed(names)} die" if names[1:] else f"variable {names[0]} dies"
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
