"""Pictures of a controller, and of the laws compared."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxdyn.control.comparison import Comparison
from jaxdyn.control.controller import Controller
from jaxdyn.control.linear import law_name
from jaxdyn.plot import style
from jaxdyn.plot.panels import Sheet

_CHOSEN: Any = {"marker": "*", "ms": 11, "mfc": "#d55e00", "mec": "black", "mew": 0.6, "ls": ""}
_CAPTURED = "#9ecae1"


def _shown_steps(controller: Controller) -> slice:
    settling = controller.settling_steps
    return slice(controller.start + (300 if settling is None else max(20, int(1.3 * settling))))


def draw_controller(sheet: Sheet, controller: Controller) -> None:
    title = f"{controller.model}, {law_name(controller.method, controller.via)}"
    names = ["region", "capture", "state", "input", "error"]
    panels = dict(zip(names, sheet.panels(names, (10.5, 6), title, columns=3)))
    _draw_region(sheet, panels["region"], controller)
    _draw_capture(sheet, panels["capture"], controller)
    response = controller.response
    shown = _shown_steps(controller)
    # The last steps of an escape would flatten everything before them.
    calm = response.errors[shown] < 1e3 * (response.errors[0] + np.abs(response.states[0]).max())
    steps = np.flatnonzero(calm)
    keys = []
    for i, name in enumerate(list(controller.target)[:4]):
        panels["state"].plot(
            steps, response.states[steps, i], ".-", ms=2.5, lw=0.6, c=style.colour(i)
        )
        keys.append(style.line_key(name, color=style.colour(i)))
    sheet.legend(keys if panels["state"] in sheet.drawn else [])
    panels["input"].plot(steps, response.inputs[steps, :4], ".-", ms=2.5, lw=0.6, color="black")
    _draw_errors(panels["error"], [controller])
    style.label_axes(panels["state"], "step", "state")
    style.label_axes(panels["input"], "step", "input")
    for name in ("state", "input", "error") if controller.start else ():
        panels[name].axvline(controller.start, color="0.6", lw=0.7)


def _draw_region(sheet: Sheet, ax: Axes, controller: Controller) -> None:
    region, gains = controller.region, controller.gains
    if len(region.axes) == 1:
        ax.plot(region.axes[0], region.radius, color=style.colour(0))
        ax.axhline(1, color="0.6", lw=0.7)
        for ends in region.intervals[0]:
            ax.axvspan(*np.clip(ends, *region.axes[0][[0, -1]]), color=_CAPTURED, alpha=0.5, lw=0)
        ax.plot(gains[0], controller.spectral_radius, **_CHOSEN)
        name = "rho" if controller.method == "hybrid" else "k1"
        style.label_axes(ax, name, "spectral radius")
        sheet.heading(ax, "Stable gains")
        return
    inside = np.where(region.radius < 1, region.radius, np.nan)
    axes = dict(zip(("k1", "k2"), region.axes))
    image = style.show_plane(ax, axes, inside, cmap="Blues_r", vmin=0, vmax=1.25)
    bar = ax.figure.colorbar(image, ax=ax, label="spectral radius", pad=0.02)
    bar.ax.set_ylim(0, 1)
    ax.autoscale(False)
    if region.vertices is not None:
        for i in range(3):
            ax.axline(region.vertices[i], region.vertices[i - 1], color="0.6", lw=0.6)
        ax.fill(*region.vertices.T, fill=False, ec="black", lw=1.1)
    ax.plot(*gains[:2], **_CHOSEN)
    sheet.heading(ax, "Stable gains" + " (the others fixed)" * (len(gains) > 2))


def _draw_capture(sheet: Sheet, ax: Axes, controller: Controller) -> None:
    capture = controller.capture
    points = np.array([list(state.values())[:2] for state in controller.cycle])
    points = np.pad(points, [(0, 0), (0, 2 - points.shape[1])])
    colours = style.classes([style.ESCAPED, _CAPTURED])
    style.show_plane(ax, capture.axes, capture.grid.astype(np.int8), **colours)
    ax.plot(*points.T, **_CHOSEN)
    sheet.heading(ax, f"Captured in {capture.steps} steps (blue)")


def _settling(controllers: Sequence[Controller]) -> Sequence[Controller]:
    """Return the laws that set the axes: one that diverges would flatten the others."""
    return [each for each in controllers if each.settling_steps is not None] or controllers


def _draw_errors(ax: Axes, controllers: Sequence[Controller]) -> None:
    shown = slice(max(_shown_steps(each).stop for each in _settling(controllers)))
    tolerance = controllers[0].tolerance
    top = 0.0
    for i, each in enumerate(controllers):
        errors = each.response.errors[shown]
        ax.semilogy(np.maximum(errors, 1e-300), color=style.colour(i))
        if each in _settling(controllers):
            top = max(top, min(np.nanmax(errors), 1e3 * (1 + errors[0])))
    ax.axhline(tolerance, color="0.4", lw=0.7, ls="--")
    ax.set_ylim(tolerance / 1e3, 3 * max(top, tolerance))
    style.label_axes(ax, "step", "distance from the target")


def draw_comparison(sheet: Sheet, comparison: Comparison) -> None:
    errors, inputs = sheet.panels(["error", "input"], (9, 3.6), comparison.model)
    _draw_errors(errors, comparison.controllers)
    keys = [style.line_key(f"tolerance {comparison.tolerance:g}", color="0.4", ls="--", lw=0.7)]
    for i, each in enumerate(comparison.controllers):
        sizes = np.abs(each.response.inputs[: int(errors.get_xlim()[1])]).max(axis=1)
        inputs.plot(np.where(sizes < 1e6, sizes, np.nan), color=style.colour(i))
        settled = (
            "does not settle" if each.settling_steps is None else f"{each.settling_steps} steps"
        )
        keys.append(
            style.line_key(f"{law_name(each.method, each.via)}: {settled}", c=style.colour(i))
        )
    style.label_axes(inputs, "step", "size of the input")
    largest = max(each.largest_input for each in _settling(comparison.controllers))
    if 0 < largest < 1e6:
        inputs.set_ylim(-0.03 * largest, 1.15 * largest)
    sheet.legend(keys)
