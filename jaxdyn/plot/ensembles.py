"""The picture of an ensemble: its cloud under the linear theory, and its risk over time."""

import numpy as np
from matplotlib.axes import Axes

from jaxdyn.plot import style
from jaxdyn.plot.panels import Sheet
from jaxdyn.stochastic.ensemble import Ensemble

_CONFIDENCE = 0.95
_THEORY = style.colour(1)


def draw_ensemble(sheet: Sheet, found: Ensemble) -> None:
    names = ["cloud", *["below"] * bool(found.below)]
    panels = sheet.panels(names, (1 + 4 * len(names), 3.8), f"{found.model}: {found.paths:,} paths")
    draw = _draw_cloud if len(found.variables) > 1 else _draw_density
    sheet.legend(draw(panels[0], found))
    if risk := found.below:
        panels[1].plot(risk.time, risk.by_time, color="black", drawstyle="steps-post")
        event = " or ".join(f"{name} < {level:g}" for name, level in risk.levels.items())
        style.label_axes(panels[1], "step", f"chance of {event} so far")
        panels[1].set_ylim(bottom=0)


def _draw_cloud(ax: Axes, found: Ensemble) -> list[style.Key]:
    ax.plot(*found.cloud[:, :2].T, "o", color=style.colour(0), ms=1.6, mew=0, rasterized=True)
    style.label_axes(ax, *found.variables[:2])
    angle = np.linspace(0, 2 * np.pi, 200)
    circle = np.sqrt(-2 * np.log(1 - _CONFIDENCE)) * np.array([np.cos(angle), np.sin(angle)])
    for each in found.linear:
        centre = np.array([*each.state.values()])[:2, None]
        variances, axes = np.linalg.eigh(each.covariance[:2, :2])
        ax.plot(*centre + axes * np.sqrt(abs(variances)) @ circle, color=_THEORY)
        ax.plot(*centre, "+", color=_THEORY)
    keys = [style.line_key("late states", color=style.colour(0), marker="o", ms=3, ls="")]
    theory = style.line_key(f"{_CONFIDENCE:.0%} ellipse of the linear theory", color=_THEORY)
    return keys + [theory] * bool(found.linear)


def _draw_density(ax: Axes, found: Ensemble) -> list[style.Key]:
    values = found.cloud[:, 0]
    low, high = style.limits(values, trim=0.002)
    shares = np.full(len(values), 80 / (high - low) / max(1, len(values)))
    ax.hist(values, 80, range=(low, high), weights=shares, color=style.colour(0), alpha=0.6)
    style.label_axes(ax, found.variables[0], "density")
    top = ax.get_ylim()[1]
    x = np.linspace(low, high, 2000)
    points = [(*each.state.values(), each.covariance[0, 0]) for each in found.linear]
    bells = [np.exp(-((x - m) ** 2) / (2 * v)) / np.sqrt(2 * np.pi * v) for m, v in points if v > 0]
    keys = [style.patch_key("late states", style.colour(0))]
    if bells:
        ax.plot(x, np.sum(bells, axis=0) / len(points), color=_THEORY)
        ax.set_ylim(0, min(ax.get_ylim()[1], 2 * top))
        keys.append(style.line_key("linear theory", color=_THEORY))
    return keys
