"""The sections that take the place of others in the study of a map with noise or memory."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxdyn import plot
from jaxdyn.bifurcation.branches import bifurcations
from jaxdyn.errors import NotApplicableError
from jaxdyn.periodic.stability_plane import stability_plane
from jaxdyn.stochastic.ensemble import noise
from jaxdyn.study import prose
from jaxdyn.study.blocks import WIDTH, Aside, Block, Listing, Picture
from jaxdyn.study.evidence import RUN, Evidence
from jaxdyn.study.stability import stable_stretches
from jaxdyn.sweeps.scan import scan
from jaxdyn.system.memory import MemorySystem
from jaxdyn.system.skeleton import is_noisy
from jaxdyn.text import words

_MOST_TOLD = 4
_SIDE = 150


def thresholds(evidence: Evidence) -> Iterator[Block]:
    name = evidence.name
    found = bifurcations(evidence.model, {name: evidence.ranges[name]}, box=evidence.box)
    if not found.branches:
        raise NotApplicableError(words.in_print(" ".join(found.notes[:1])))
    stable = stable_stretches(found, evidence.system.space, evidence.absent)
    told = [
        f"{prose.cycle_name(each)} is stable for {words.between(name, each.low, each.high, 6)}"
        for each in stable[:_MOST_TOLD]
    ]
    told += ["there are further stretches"] * (len(stable) > _MOST_TOLD)
    where = words.between(name, *found.range)
    finding = words.listed(told) or f"no stable fixed point was found for {where}"
    finding = words.sentence("without noise, " * is_noisy(evidence.model) + finding)
    evidence.findings.append((finding,))
    ends = {point for each in stable for points in each.ends for point in points}
    points = [point for point in found.points if point in ends]
    rows = [
        [words.number(p.parameters[name], 6), prose.name_of(p), words.point(p.state)]
        for p in points
    ]
    data = pd.DataFrame([{"kind": p.kind, **p.parameters, **p.state} for p in points])
    caption = "The bifurcations at which a fixed point gains or loses its stability."
    table = Listing(
        "thresholds_1", caption, [words.symbol(name), "Bifurcation", "State"], rows, data
    )
    yield (finding, " ", table, " lists the thresholds.") if rows else finding
    yield from [table] if rows else []
    yield Aside("The limits of the search for thresholds", list(found.notes))


def ensemble(evidence: Evidence) -> Iterator[Block]:
    name = evidence.name
    value = float(np.clip(evidence.model.parameters[name], *evidence.ranges[name]))
    paths = evidence.setting("paths of the ensemble", 4000)
    found = noise(evidence.at(value), paths=paths, steps=2 * RUN["transient"], seed=evidence.seed)
    evidence.setting("seed", evidence.seed)
    where = words.equals(name, value, 4)
    if found.escaped == 1:
        raise NotApplicableError(f"At {where} every noisy path escapes.")
    deviations = np.sqrt(found.covariance.diagonal())
    rows = list(zip(found.variables, found.mean.values(), found.errors.mean.values(), deviations))
    header = ["Variable", "Mean", "Its standard error", "Standard deviation"]
    table = Listing(
        "ensemble_1",
        f"The moments of {paths:,} paths at {where}, over their steps {found.transient + 1:,} to "
        f"{found.steps:,}.",
        header,
        [
            [words.symbol(k), words.number(m), words.number(e, 1), words.number(s)]
            for k, m, e, s in rows
        ],
        pd.DataFrame(rows, columns=["variable", "mean", "error", "sd"]),
    )
    caption = f"Late states of the noisy paths at {where}"
    if found.linear:
        caption += f", with the linear theory of the stable {words.cycle(len(found.linear))}"
    picture = Picture("ensemble_2", plot.figure(found, size=4.5, title=""), caption + ".")
    lost = f" A share of {words.number(found.escaped, 2)} of the paths escapes, and is left out."
    yield (
        f"At {where} the largest Lyapunov exponent of the noisy paths is "
        f"{words.number(found.exponent, 3)}, with a standard error of "
        f"{words.number(found.errors.exponent, 1)}.{lost * bool(found.escaped)} ",
        table,
        " has their moments, and ",
        picture,
        " shows how they spread.",
    )
    yield table
    yield picture


def regimes(evidence: Evidence) -> Iterator[Block]:
    if len(evidence.ranges) < 2:
        raise NotApplicableError("One range was given. A second one adds the plane.")
    side = evidence.setting("side of the parameter plane", _SIDE)
    axes = {name: np.linspace(*ends, side) for name, ends in evidence.ranges.items()}
    model = evidence.model
    found = scan(model, axes, exponents=1, seed=evidence.seed, progress=False, **RUN)
    caption = "The largest Lyapunov exponent and the regime of the orbit from the initial state."
    picture = Picture("regimes_1", plot.figure(found, size=(WIDTH, 7.4), title=""), caption)
    ranges = words.listed([words.between(k, *ends) for k, ends in evidence.ranges.items()])
    yield picture, f" covers {ranges}."
    yield picture
    if isinstance(evidence.system, MemorySystem):
        figure = plot.figure(stability_plane(model, axes), size=(WIDTH, 3.6), title="")
        caption = "The type of the fixed point that lies nearest to the initial state."
        picture = Picture("regimes_2", figure, caption)
        yield picture, " shows where the fixed point is stable, which is where it is a sink."
        yield picture
