"""What orbits from the initial state do: the diagram, and a portrait of each regime."""

import dataclasses
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxdyn import plot
from jaxdyn.bifurcation import consistency
from jaxdyn.errors import JaxdynWarning, NotApplicableError
from jaxdyn.orbits.orbit import orbit
from jaxdyn.plot.orbits import draw_portrait
from jaxdyn.plot.panels import Sheet
from jaxdyn.study import prose
from jaxdyn.study.blocks import WIDTH, Aside, Block, Listing, Picture
from jaxdyn.study.evidence import RUN, Evidence
from jaxdyn.text import words

_MOST_PANELS = 9


def orbit_diagram(evidence: Evidence) -> Iterator[Block]:
    diagram = evidence.diagram
    name = evidence.name
    for each in evidence.diagram_warnings:
        warnings.warn(each.message, stacklevel=1)
    columns = [diagram.variables.index(each) for each in evidence.shown]
    shown = {"variables": tuple(evidence.shown), "panels": len(columns)}
    drawn = dataclasses.replace(diagram, states=diagram.states[..., columns], **shown)  # type: ignore[arg-type]
    caption = (
        f"The long-run states of the orbit from the initial state against {words.symbol(name)}"
    )
    if evidence.has_branches:
        found = evidence.branches
        attracting = [each for each in found.branches if (each.spectral_radius < 1 - 1e-6).any()]
        branches = tuple(dataclasses.replace(b, states=b.states[..., columns]) for b in attracting)
        seen = dataclasses.replace(found, points=tuple(evidence.seen), branches=branches, **shown)  # type: ignore[arg-type]
        with warnings.catch_warnings(action="ignore", category=JaxdynWarning):
            figure = plot.figure(seen, over=drawn, size=WIDTH, title="")
        caption += " (grey), with the branches of cycles that are stable somewhere"
    else:
        figure = plot.figure(drawn, size=WIDTH, title="")
    caption += (
        ". The lowest panel has the leading Lyapunov exponents per step; the first is positive in "
        "chaos."
    )
    picture = Picture("orbit_diagram_1", figure, caption)
    rows = [
        [
            words.number(p.low, 4),
            words.number(p.high, 4),
            prose.phase_name(p, evidence.is_conservative),
        ]
        for p in evidence.phases
    ]
    step = words.number(diagram.values[1] - diagram.values[0], 2)
    table = Listing(
        "orbit_diagram_2",
        f"Where the initial state leads, in steps of {step} in {words.symbol(name)}. Stretches of "
        "under about 1% of the range are passed over.",
        ["From", "To", "Outcome"],
        rows,
        pd.DataFrame(
            [
                [p.low, p.high, p.regime, p.period, "; ".join(p.extinct), p.negative]
                for p in evidence.phases
            ],
            columns=["from", "to", "regime", "period", "extinct", "negative"],
        ),
    )
    yield (
        picture,
        " follows the orbit from the initial state at each value, and ",
        table,
        " names what it settles on.",
    )
    yield picture
    yield table
    if evidence.has_branches:
        notes = consistency.diagram_notes(evidence.branches, diagram)
        yield Aside(
            "Changes that no bifurcation of a short cycle explains",
            list(notes),
        )


def _fit(ax: Axes, points: np.ndarray) -> None:
    for values, limits in zip(points.T, ("xlim", "ylim")):
        low, high = np.nanmin(values), np.nanmax(values)
        if high - low > 1e-6 * abs(high):
            ax.set(**{limits: (low - 0.15 * (high - low), high + 0.15 * (high - low))})


def portraits(evidence: Evidence) -> Iterator[Block]:
    unsettled = ("escaped", "extinct", "undecided")
    settled = [each for each in evidence.phases if each.regime not in unsettled]
    if not settled:
        raise NotApplicableError("No orbit from the initial state settles. Start elsewhere.")
    first, *others = evidence.shown if len(evidence.shown) > 1 else evidence.model.variables[:2]
    views: list[tuple[str, ...]] = [(first, other) for other in others[:2]] or [(first,)]
    # The widest stretch of each kind, and of many cycles the widest few.
    widest = {
        prose.phase_name(p, evidence.is_conservative): p
        for p in sorted(settled, key=lambda p: p.high - p.low)
    }
    ranked = sorted(widest.values(), key=lambda p: (p.period > 1, p.low - p.high))
    chosen = sorted(ranked[: _MOST_PANELS if len(views) == 1 else 3], key=lambda p: p.low)
    columns = min(3, len(chosen))
    cells = [(phase, view) for view in views for phase in chosen]
    size = WIDTH * (0.5, 0.8, 1)[columns - 1], 2.1 * -(-len(cells) // columns) + 0.2
    with Sheet(title="") as sheet:
        panels = sheet.panels([str(i) for i in range(len(cells))], size, columns=columns)
        for ax, (phase, view) in zip(panels, cells):
            value = evidence.diagram.values[phase.middle]
            later = evidence.at(value, evidence.diagram.states[0, phase.middle, 0])
            runs = [orbit(evidence.at(value), steps=300, seed=evidence.seed)]
            if evidence.system.aperiodic:  # such an orbit cannot be taken up from a state alone
                skipped = RUN["transient"] + RUN["steps"] * bool(phase.period)
                runs += [
                    orbit(evidence.at(value), transient=skipped, steps=6000, seed=evidence.seed)
                ]
            else:
                runs += [orbit(later, steps=6000)]
            for run, tint, look in zip(runs, ("0.75", "black"), ({"ms": 2}, {})):
                points = draw_portrait(
                    ax, view, np.column_stack([run[k] for k in view]), tint, **look
                )
            if not phase.period:  # a small curve would be a dot beside a long transient
                _fit(ax, points)
            if view == views[0]:
                name = (
                    prose.phase_name(phase, evidence.is_conservative)
                    .replace(" attractor", "")
                    .replace(" with", "\nwith")
                )
                sheet.heading(ax, f"{words.equals(evidence.name, value, 4)}\n{name}")
    caption = (
        "A long-run orbit of each kind (black), and the first 300 steps from the initial state "
        "(grey)."
    )
    picture = Picture(
        "portraits_2", sheet.figure, caption + " The rows are two projections." * (len(views) > 1)
    )
    yield picture, " shows these orbits in the state space."
    yield picture
