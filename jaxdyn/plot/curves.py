"""Curves in a plane of two parameters, alone or over a scan."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from jaxdyn.bifurcation import consistency
from jaxdyn.bifurcation.curves import Curve, Curves
from jaxdyn.errors import InputError, warn_each
from jaxdyn.plot import labels, planes, style
from jaxdyn.plot.panels import Sheet
from jaxdyn.text.words import KINDS

_DASHES: dict[str, Any] = {"fold": ":", "flip": "--", "neimark_sacker": "-", "branch": "-."}
_DASHES |= {"border": (0, (5, 1.2, 1, 1.2, 1, 1.2)), "nonsmooth": (0, (5, 1.2, 1, 1.2, 1, 1.2))}
Mark = tuple[str, Sequence[float]]


def draw_curves(
    sheet: Sheet,
    model: str,
    ranges: Mapping[str, tuple[float, float]],
    curves: Sequence[Curve],
    marks: Sequence[Mark],
    over: xr.Dataset | None,
    name: str = "",
) -> list[int]:
    """Draw curves under one `name`, or each under its kind. Return the parameters' drawn order."""
    names = list(ranges)
    if len(names) != 2:
        raise InputError("Only curves in two parameters go over a plane. Drop `over`.")
    if over is not None and not isinstance(over, xr.Dataset):
        raise InputError("Curves go over a scan or a stability plane. Pass one.")
    panels: list[Axes]
    if over is None:
        panels = sheet.panels(["curves"], (6, 4.4), model)
        if not panels[0].has_data():
            panels[0].set(xlim=ranges[names[0]], ylim=ranges[names[1]])
            style.label_axes(panels[0], *names)
        drawn = [panels[0].get_xlabel() or names[0], panels[0].get_ylabel() or names[1]]
    else:
        panels, drawn = planes.draw_plane(sheet, over)
    drawn, stripped = ([each.rstrip("_") for each in both] for both in (drawn, names))
    if sorted(drawn) != sorted(stripped):
        raise InputError(f"The curves need a plane over {names[0]} and {names[1]}. Pass one.")
    order = [0, 1] if drawn == stripped else [1, 0]
    keys = []
    for curve in curves:
        look: Any = {"color": "black", "ls": "-" if name else _DASHES.get(curve.kind, "-")}
        look |= {"lw": 0.8} if name else {"lw": 1.1 if curve.kind in _DASHES else 2}
        keys.append(style.line_key(name or KINDS.get(curve.kind, curve.kind), **look))
        for ax in panels:
            ax.autoscale(False)
            halo = [labels.halo(look["lw"] + 1.3)]
            ax.plot(*curve.values.T[order], **look, path_effects=halo)
    for ax in panels:
        labels.mark(ax, [(text, place[order[0]], place[order[1]]) for text, place in marks])
    sheet.legend(keys)
    return order


def draw_bifurcation_curves(sheet: Sheet, found: Curves, over: xr.Dataset | None = None) -> None:
    marks = [(p.kind, list(p.parameters.values())) for p in found.points]
    order = draw_curves(sheet, found.model, found.ranges, found.curves, marks, over)
    if over is not None and "regime" in over and (view := planes.view_of(over)).regime.ndim == 2:
        axes = dict(zip(found.ranges, [list(view.axes.values())[i] for i in order]))
        regime, period = (each.transpose(order) for each in (view.regime, view.period))
        warn_each(consistency.plane_notes(found, axes, regime, period))
