"""Pictures of orbits: time series, phase portraits and density-shaded orbit diagrams."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, to_rgba
from scipy import ndimage

from jaxdyn.chaos.lyapunov import Spectrum
from jaxdyn.orbits.diagram import Diagram
from jaxdyn.plot import style
from jaxdyn.plot.panels import Sheet
from jaxdyn.plot.planes import draw_exponents

_LEVELS = 520  # of a diagram's vertical axis


def draw_portrait(
    ax: Axes, variables: tuple[str, ...], states: np.ndarray, tint: str, **options: Any
) -> np.ndarray:
    """Draw the first two variables against each other or, with one, each state against the last."""
    if len(variables) == 1:
        points = np.c_[states[:-1, 0], states[1:, 0]]
        style.label_axes(ax, f"{variables[0]}(t)", f"{variables[0]}(t + 1)")
    else:
        points = states[:, :2]
        style.label_axes(ax, *variables[:2])
    draw_points(ax, points, tint, **options)
    return points


def draw_points(ax: Axes, points: np.ndarray, tint: Any, **options: Any) -> None:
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


def draw_spectrum(sheet: Sheet, spectrum: Spectrum) -> None:
    [ax] = sheet.panels(["spectrum"], (5, 3.4), f"{spectrum.model}: {spectrum.regime}")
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


def draw_diagram(sheet: Sheet, diagram: Diagram, ink: str = "black") -> list[Axes]:
    """Return the panels of the variables."""
    shown = diagram.variables[: diagram.panels]
    several = len(diagram.runs) > 1
    size = (7.5, 2 + min(2.2, 6.5 / len(shown)) * len(shown) + 1.2 * len(diagram.measures))
    heights = [*[3] * len(shown), *[1.8] * len(diagram.measures), 2.2]
    names = [*shown, *diagram.measures, "Lyapunov exponents"]
    *upper, below = sheet.panels(names, size, diagram.model, heights=heights)
    panels = upper[: len(shown)]
    order = np.argsort(diagram.values)
    axis = diagram.parameter, diagram.values[order]
    tints = [style.colour(run) if several else ink for run in range(len(diagram.runs))]
    for i, (name, ax) in enumerate(zip(shown, panels)):
        samples = diagram.states[..., i][:, order]
        logarithmic = name in sheet.log
        if logarithmic:
            samples = np.log(np.where(samples > 0, samples, np.nan))
        span = style.limits(samples, trim=0.002)
        # Each run is drawn thinner than the one beneath it, so that both show where they agree.
        for depth, (run, tint) in enumerate(zip(samples, tints)):
            _shade(ax, axis, run, span, tint, logarithmic, min(2, len(tints) - 1 - depth))
        style.label_axes(ax, "", name)
        if np.isnan(samples).all():
            ax.text(0.5, 0.5, "every orbit escapes", transform=ax.transAxes, ha="center")
    for ax, (name, runs) in zip(upper[len(shown) :], diagram.measures.items()):
        for run, tint in zip(runs, tints):
            ax.plot(axis[1], run[order], color=tint, lw=0.8)
        style.label_axes(ax, "", name)
    if several:
        below.axhline(0, color="0.6", lw=0.6)
        for depth, (exponents, tint) in enumerate(zip(diagram.exponents, tints)):
            width = 0.8 + 1.2 * min(2, len(tints) - 1 - depth)
            below.plot(axis[1], exponents[order, 0], color=tint, lw=width)
        below.set_ylim(style.limits(np.append(diagram.exponents[..., 0], 0), trim=0.04))
        below.set_ylabel("Largest\nexponent")
        sheet.legend([style.line_key(run, color=tint) for run, tint in zip(diagram.runs, tints)])
    else:
        keys = draw_exponents(below, axis[1], diagram.exponents[0, order])
        sheet.legend(keys if below in sheet.drawn and len(keys) > 1 else [])
    sheet.drawn[-1].set_xlabel(style.plain(diagram.parameter))
    return panels


def _shade(
    ax: Axes,
    axis: tuple[str, np.ndarray],
    samples: np.ndarray,
    span: tuple[float, float],
    tint: str,
    logarithmic: bool,
    covered: int,
) -> None:
    """Shade each column by how often the orbit visits each level, against its own typical level."""
    with np.errstate(invalid="ignore"):
        level = np.floor((samples - span[0]) / (span[1] - span[0]) * _LEVELS)
    column, sample = np.nonzero((level >= 0) & (level < _LEVELS))
    cells = column * _LEVELS + level[column, sample].astype(int)
    counts = np.bincount(cells, minlength=len(samples) * _LEVELS).reshape(-1, _LEVELS)
    darkness = np.minimum(1, counts / max(1, samples.shape[1] / 80)) ** 0.75
    # Thicken thin curves, so that a cycle stays visible in print.
    darkness[:, 1:] = np.maximum(darkness[:, 1:], darkness[:, :-1] == 1)
    if covered:
        darkness = ndimage.maximum_filter1d(darkness, 1 + 6 * covered, axis=1)
    colours = LinearSegmentedColormap.from_list("", [to_rgba(tint, 0), to_rgba(tint, 0.9)])
    heights = span[0] + (np.arange(_LEVELS) + 0.5) * (span[1] - span[0]) / _LEVELS
    axes = {axis[0]: axis[1], "": np.exp(heights) if logarithmic else heights}
    style.show_plane(ax, axes, darkness, cmap=colours, vmin=0, vmax=1)
