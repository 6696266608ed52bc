"""Pictures of orbits: time series, phase portraits and density-shaded orbit diagrams."""

from collections.abc import Mapping
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_rgba
from matplotlib.figure import Figure

from jaxdyn.orbits.diagram import Diagram
from jaxdyn.orbits.single import Orbit
from jaxdyn.orbits.spectra import Spectrum
from jaxdyn.plot import style
from jaxdyn.plot.planes import draw_exponents

_LEVELS = 520  # of a diagram's vertical axis


def draw_portrait(
    ax: Axes, variables: tuple[str, ...], states: np.ndarray, tint: str, **options: Any
) -> None:
    """Draw the first two variables against each other or, with one, each state against the last."""
    if len(variables) == 1:
        points = np.c_[states[:-1, 0], states[1:, 0]]
        style.label_axes(ax, f"{variables[0]}(t)", f"{variables[0]}(t + 1)")
    else:
        points = states[:, :2]
        style.label_axes(ax, *variables[:2])
    draw_points(ax, points, tint, **options)


def draw_points(ax: Axes, points: np.ndarray, tint: str, **options: Any) -> None:
    """Draw a few distinct points large, and a cloud fine."""
    with np.errstate(invalid="ignore"):
        size = np.nanmax(np.abs(points), axis=0, initial=1e-300)
        _, firsts = np.unique(np.round(points / size, 4), axis=0, return_index=True)
    distinct = len(firsts)
    if distinct <= 64:  # a cycle's points would otherwise be drawn thousands of times
        points = points[np.sort(firsts)]
    width = 5 if distinct <= 64 else 2 if distinct < 1500 else 0.9
    options = {"mew": 0, "ms": width, "rasterized": distinct > 500} | options
    ax.plot(*points.T, "o", color=tint, **options)


def orbit_figure(orbit: Orbit) -> Figure:
    shown = orbit.variables[:3]
    figure = style.canvas(9, 3.8, orbit.model + (" (escapes)" if orbit.escaped else ""))
    panels = figure.subplot_mosaic(
        [[str(i), "portrait"] for i in range(len(shown))], width_ratios=[1.4, 1]
    )
    # The last steps of an escape would flatten everything before them.
    sizes = np.abs(orbit.states).max(axis=1)
    calm = sizes <= (1e3 * np.nanquantile(sizes, 0.25) if orbit.escaped and sizes[0] else np.inf)
    time, states = orbit.time[calm], orbit.states[calm]
    for i, name in enumerate(shown):
        ax, lines = panels[str(i)], "-" if len(time) <= 300 else ""
        ax.plot(time, states[:, i], "o" + lines, ms=1.8, mew=0, lw=0.5, color=style.colour(i))
        style.label_axes(ax, "step" if i == len(shown) - 1 else "", name)
        ax.tick_params(labelbottom=i == len(shown) - 1)
    draw_portrait(panels["portrait"], orbit.variables, states, style.colour(0))
    return figure


@mpl.rc_context(style.STYLE)
def portraits_figure(panels: Mapping[str, tuple[Orbit, Orbit]]) -> Figure:
    """Draw, under each title, an orbit's approach in grey and its attractor over it."""
    columns = min(3, len(panels))
    rows = -(-len(panels) // columns)
    figure = style.canvas(3.1 * columns, 2.7 * rows)
    for number, (title, (approach, settled)) in enumerate(panels.items(), start=1):
        ax = figure.add_subplot(rows, columns, number)
        draw_portrait(ax, approach.variables, approach.states, "0.75", ms=2)
        draw_portrait(ax, settled.variables, settled.states, style.colour(0))
        ax.set_title(style.plain(title))
    return figure


def spectrum_figure(spectrum: Spectrum) -> Figure:
    figure = style.canvas(5, 3.4, f"{spectrum.model}: {spectrum.regime}")
    ax = figure.subplots()
    numbers = np.arange(1, len(spectrum.exponents) + 1)
    finite = np.isfinite(spectrum.exponents)
    ax.axhline(0, color="0.6", lw=0.6)
    points = numbers[finite], spectrum.exponents[finite], spectrum.errors[finite]
    ax.errorbar(*points, fmt="o", ms=4, color=style.colour(0))
    for number in numbers[spectrum.exponents == -np.inf]:
        ax.text(number, 0.02, r"$-\infty$", transform=ax.get_xaxis_transform(), ha="center")
    ax.set_xlim(0.5, len(numbers) + 0.5)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    style.label_axes(ax, "number", "Lyapunov exponent")
    return figure


def diagram_figure(diagram: Diagram, ink: str = "black") -> Figure:
    shown, several = diagram.variables[: diagram.panels], len(diagram.runs) > 1
    figure = style.canvas(7.5, 2.2 + 2.3 * len(shown), diagram.model)
    *panels, below = figure.subplots(
        len(shown) + 1, sharex=True, height_ratios=[*[3] * len(shown), 1.8]
    )
    order = np.argsort(diagram.values)
    values = diagram.values[order]
    tints = [style.colour(run) if several else ink for run in range(len(diagram.runs))]
    for i, ax in enumerate(panels):
        samples = diagram.states[..., i][:, order]
        span = style.limits(samples, trim=0.002)
        for run, tint in zip(samples, tints):
            _shade(ax, diagram.parameter, values, run, span, tint)
        style.label_axes(ax, "", shown[i])
        if np.isnan(samples).all():
            ax.text(0.5, 0.5, "every orbit escapes", transform=ax.transAxes, ha="center")
    if several:
        below.axhline(0, color="0.6", lw=0.6)
        for exponents, tint in zip(diagram.exponents, tints):
            below.plot(values, exponents[order, 0], color=tint, lw=0.8)
        below.set_ylim(style.limits(np.append(diagram.exponents[..., 0], 0), trim=0.04))
        below.set_ylabel("Largest exponent")
        keys = [style.line_key(run, color=tint) for run, tint in zip(diagram.runs, tints)]
        style.legend(figure, keys, loc="outside lower center", ncols=2)
    else:
        draw_exponents(below, values, diagram.exponents[0, order])
        below.legend(ncols=4)
    below.set_xlabel(style.plain(diagram.parameter))
    return figure


def _shade(
    ax: Axes, name: str, values: np.ndarray, samples: np.ndarray, span: Any, tint: str
) -> None:
    """Shade each column by how often the orbit visits each level, against its own typical level."""
    with np.errstate(invalid="ignore"):
        level = np.floor((samples - span[0]) / (span[1] - span[0]) * _LEVELS)
    column, sample = np.nonzero((level >= 0) & (level < _LEVELS))
    cells = column * _LEVELS + level[column, sample].astype(int)
    counts = np.bincount(cells, minlength=len(values) * _LEVELS).reshape(-1, _LEVELS)
    darkness = np.minimum(1, counts / max(1, samples.shape[1] / 80)) ** 0.75
    # Thicken thin curves, so that a cycle stays visible in print.
    darkness[:, 1:] = np.maximum(darkness[:, 1:], darkness[:, :-1] == 1)
    colours = LinearSegmentedColormap.from_list("", [to_rgba(tint, 0), to_rgba(tint, 0.9)])
    heights = span[0] + (np.arange(_LEVELS) + 0.5) * (span[1] - span[0]) / _LEVELS
    style.show_plane(ax, {name: values, "": heights}, darkness, cmap=colours, vmin=0, vmax=1)
