"""Attractors side by side, and their basins. Each has one name and one colour throughout."""

import contextlib
import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxdyn import plot
from jaxdyn.attractors.basin_fractions import BasinFractions, matched
from jaxdyn.attractors.basins import Basins, basins
from jaxdyn.attractors.matching import ESCAPED, UNDECIDED, Attractor
from jaxdyn.engine.batch import run_points
from jaxdyn.engine.grid import Grid
from jaxdyn.engine.pool import Pool
from jaxdyn.engine.schedule import Settings
from jaxdyn.errors import JaxdynError, NotApplicableError
from jaxdyn.homoclinic.manifolds import Manifolds, grown_manifolds
from jaxdyn.maps.map import Map
from jaxdyn.periodic.cycles import cycles
from jaxdyn.study import prose
from jaxdyn.study.blocks import WIDTH, Block, Listing, Picture
from jaxdyn.study.evidence import RUN, Evidence
from jaxdyn.study.starts import Window
from jaxdyn.system.prepare import prepare
from jaxdyn.system.scales import Region
from jaxdyn.text import words

_SIDE = 200


def _name(label: int) -> str:
    return chr(ord("A") + label % 26) + (str(label // 26) if label >= 26 else "")


def _nature(attractor: Attractor) -> str:
    name = words.attractor(attractor.regime.replace("hyper", ""), attractor.period)
    return (
        name
        + prose.without(attractor.extinct)
        + ("" if attractor.feasible else " with negative values")
    )


def _spans(found: BasinFractions, present: np.ndarray) -> str:
    ends = np.flatnonzero(np.diff(np.r_[0, present, 0])).reshape(-1, 2)
    return words.listed(
        [words.between(found.parameter, *found.values[[i, j - 1]]) for i, j in ends]
    )


def _listing(found: BasinFractions) -> Listing:
    rows = []
    for label, shares in enumerate(found.fractions.T):
        history = (_nature(a) for at in found.attractors for a in at if a.label == label)
        natures = [nature for nature, _ in itertools.groupby(history)]
        natures[3:-1] = ["others"] * bool(natures[3:-1])
        rows.append(
            [
                _name(label),
                ", then ".join(natures),
                _spans(found, shares > 0),
                f"{shares.max():.1%}",
            ]
        )
    caption = "The attractors. Each keeps its name while it changes gradually."
    header = ["Name", "Nature", "Found at", "Largest share"]
    return Listing("coexistence_2", caption, header, rows, found.to_pandas("attractors"))


def coexistence(evidence: Evidence) -> Iterator[Block]:
    name = evidence.name
    box = evidence.window
    found = evidence.attractors
    count = len(found.values)
    samples = evidence.settings["random starts at each"]
    options: Any = {"exponents": evidence.leading, "progress": False}
    if not found.fractions.size and evidence.is_conservative:
        raise NotApplicableError("The map preserves volume, so it has no attractors.")
    found = dataclasses.replace(found, names=tuple(map(_name, range(found.fractions.shape[1]))))
    counts = (found.fractions > 0).sum(axis=1)
    table = _listing(found)
    caption = f"The share of random starts that reach each attractor, against {words.symbol(name)}."
    shown: list[Listing | Picture] = [table] if table.rows else []
    if (found.fractions < 1).any() or not shown:  # or else the picture would be of one colour
        figure = plot.figure(found, size=(WIDTH, 2.9), title="")
        shown.append(Picture("coexistence_3", figure, caption))
    region = words.listed([words.between(k, *box[k], 2) for k in evidence.independent], 6)
    yield (
        f"At each of {count} values of {words.symbol(name)}, {samples} random starts with {region} "
        f"were followed. They reach {words.counted(len(table.rows), 'attractor')} in all (",
        *((shown[0], ", ", shown[1]) if shown[1:] else (shown[0],)),
        "). One that has a tiny basin, or lives between these values, can be missed.",
    )
    yield from shown
    if counts.max() < 2:
        evidence.findings.append(("No two attractors were found side by side.",))
        return
    most = words.counted(int(counts.max()), "attractor")
    evidence.findings.append(
        (f"Random starts find up to {most} at once, at {_spans(found, counts > 1)} (", table, ").")
    )
    rivals = np.sort(found.fractions, axis=1)[:, -2]
    yield from _basins(evidence, found, int(np.argmax(counts + rivals)), box, options)


def _grid(box: Window, side: int) -> dict[str, np.ndarray]:
    """Return the middles of cells, so that no start lies in an invariant axis."""
    return {k: a + (b - a) * (np.arange(side) + 0.5) / side for k, (a, b) in box.items()}


def _cropped(model: Map, box: Window, exponents: int) -> Window:
    """Return the part of the window in which orbits stay, with a margin."""
    starts = _grid(box, 40)
    pinned = prepare(model, spare=tuple(box)).reduced()
    settings = Settings.checked(len(pinned.variables), exponents=exponents, **RUN)
    lost = run_points(pinned, Grid(starts).flat(), settings, Pool()).diverged
    kept = np.argwhere(~lost.reshape([40] * len(box)))
    window = dict(box)
    for (name, values), where in zip(starts.items(), kept.T if len(kept) else ()):
        low, high = values[np.quantile(where, [0.002, 0.998]).astype(int)]
        margin = 0.05 * (high - low) + values[1] - values[0]
        window[name] = max(box[name][0], low - margin), min(box[name][1], high + margin)
    return window


def _basins(
    evidence: Evidence, along: BasinFractions, i: int, box: Window, options: Any
) -> Iterator[Block]:
    model = evidence.at(along.values[i])
    box = {name: box[name] for name in evidence.independent[:2]}
    box = _cropped(model, box, evidence.leading)
    found = basins(model, _grid(box, evidence.setting("side of the basin grid", _SIDE)), **options)
    # The grid's attractors take the names that the random starts gave them.
    known = matched(model, along.attractors[i], found.attractors, Region.of(prepare(model)).scale)
    spare = itertools.count(len(along.names))
    labels = [known[j] if j in known else next(spare) for j in range(len(found.attractors))]
    renamed = np.array([*labels, *[UNDECIDED] * len(found.repelling), UNDECIDED, ESCAPED])
    found = dataclasses.replace(
        found,
        attractors=tuple(dataclasses.replace(a, label=k) for a, k in zip(found.attractors, labels)),
        repelling=(),
        labels=renamed[found.labels],
        names=tuple(map(_name, range(next(spare)))),
    )
    where = words.equals(evidence.name, along.values[i], 4)
    caption = (
        f"The basins at {where}, with the attractors darker and each one's share of this window."
    )
    if extra := [_name(label) for label in labels if label >= len(along.names)]:
        names = words.listed(extra, 8)
        caption += f" This fine grid also reaches {names}, which the random starts missed."
    if missing := [_name(a.label) for a in along.attractors[i] if a.label not in labels]:
        caption += f" No start on this grid reaches {words.listed(missing, 8)}."
    if held := words.listed([words.equals(k, v, 4) for k, v in found.held.items()]):
        caption += f" This is a slice, at {held}."
    if boundary := len(evidence.independent) == 2 and _boundary(evidence, along.values[i], found):
        saddle = f"{words.cycle(boundary.saddle.period)} at {words.point(boundary.saddle.state)}"
        caption += f" The stable manifold of the saddle {saddle} bounds them."
        figure = plot.figure(boundary, over=found, size=(WIDTH, 4), title="")
    else:
        figure = plot.figure(found, size=(WIDTH, 4 if len(box) > 1 else 2.2), title="")
    picture = Picture("coexistence_5", figure, caption)
    yield picture, f" shows which start leads where at {where}."
    yield picture


def _boundary(evidence: Evidence, value: float, found: Basins) -> Manifolds | None:
    """Return the stable manifold of a saddle that lies between two basins, if there is one."""
    box = {name: (values[0], values[-1]) for name, values in found.starts.items()}
    for period in (k * evidence.system.forcing_period for k in (1, 2, 3)):
        for cycle in cycles(evidence.at(value), box, period=period, starts=2048).cycles:
            cell = [
                np.searchsorted(values, cycle.states[0][k]) for k, values in found.starts.items()
            ]
            around = found.labels[tuple(slice(max(0, k - 3), k + 3) for k in cell)]
            if (
                cycle.stability == "saddle"
                and min(cell) > 0
                and len({*around.flat} - {ESCAPED, UNDECIDED}) > 1
            ):
                at_saddle = evidence.at(value, cycle.points[0])
                with contextlib.suppress(JaxdynError):
                    return grown_manifolds(at_saddle, period, None, ("stable",))
    return None
