"""The kinds of figure that the papers have."""

from typing import Any

import numpy as np
from ledger import Ledger
from matplotlib.figure import Figure

import jaxdyn as jd

Range = tuple[float, float]


def diagram(
    ledger: Ledger, key: str, model: jd.Map, name: str, ends: Range, **options: Any
) -> None:
    values = np.linspace(*ends, ledger.size(1200))
    ledger.draw(key, jd.orbit_diagram(model, {name: values}, **options))


def portraits(ledger: Ledger, key: str, model: jd.Map, name: str, values: Any) -> None:
    """One panel for each value: the whole orbit in grey, and its end in blue."""
    columns = min(3, len(values))
    rows = -(-len(values) // columns)
    figure = Figure(figsize=(3.4 * columns, 3 * rows), layout="constrained")
    for number, value in enumerate(values, start=1):
        states = jd.orbit(model.replace(**{name: value}), steps=12_000).states
        # An escaping orbit is shown until it leaves the populations' usual range.
        states = states[np.logical_and.accumulate(np.abs(states).max(axis=1) < 100)]
        ax, end = figure.add_subplot(rows, columns, number), states[-len(states) // 4 :]
        few = len(np.unique(end.round(3), axis=0)) < 30
        ax.plot(*states.T, ".", ms=1.5, mew=0, color="0.7", rasterized=True)
        ax.plot(*end.T, ".", ms=9 if few else 1.8, mew=0, color="#0072b2", rasterized=True)
        ax.set(xlabel="x", ylabel="y", title=f"{name} = {value:g}")
        ax.locator_params(nbins=4)
    ledger.draw(key, figure)


def plane(ledger: Ledger, model: jd.Map, ranges: dict[str, Range]) -> None:
    """The parameter plane with its bifurcation curves, which none of the papers has."""
    axes = {name: np.linspace(*ends, ledger.size(1000)) for name, ends in ranges.items()}
    curves = jd.bifurcation_curves(model, ranges, from_initial=ledger.quick)
    ledger.draw("plane", curves, over=jd.scan(model, axes))
