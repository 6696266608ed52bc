"""Pictures of manifolds, and of the orbits along which they touch."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxdyn.attractors.basins import Basins
from jaxdyn.errors import InputError
from jaxdyn.homoclinic.crisis import Crisis
from jaxdyn.homoclinic.manifolds import Manifolds
from jaxdyn.homoclinic.tangency import Tangencies
from jaxdyn.homoclinic.unstable_manifold import End
from jaxdyn.orbits.orbit import Orbit
from jaxdyn.plot import basins, curves, orbits, style
from jaxdyn.plot.panels import Sheet

_TINTS = {"stable": "#1b0c7a", "unstable": "#d55e00"}
_SADDLE: Any = {"marker": "X", "ms": 7, "mfc": "black", "mec": "white", "mew": 0.7, "ls": ""}
_ORBIT: Any = {"marker": "o", "ms": 4, "mfc": "white", "mec": "black", "mew": 0.9, "ls": ""}


def _frame(ax: Axes, points: np.ndarray, margin: float) -> None:
    """Show these points with a margin, however far other lines run."""
    for values, limit in zip(points.T, ("xlim", "ylim")):
        low, high = style.limits(values)
        ax.set(**{limit: (low - margin * (high - low), high + margin * (high - low))})


def _heading(model: str, what: str, parameters: dict[str, float]) -> str:
    return f"{model}: {what} at " + ", ".join(f"{k} = {v:.10g}" for k, v in parameters.items())


def draw_manifolds(sheet: Sheet, found: Manifolds, over: Basins | Orbit | None = None) -> None:
    names: Sequence[str] = found.variables[:2]
    if over is not None and not (
        isinstance(over, Basins | Orbit) and over.variables == found.variables
    ):
        raise InputError("Manifolds go over basins or an orbit of the same variables. Pass one.")
    keys = [style.line_key(f"{b.kind} manifold", color=_TINTS[b.kind]) for b in found.branches]
    saddle = np.array([each.points[0] for each in found.branches])
    if isinstance(over, Basins):
        ax, names = basins.draw_basins(sheet, over)
        if len(names) < 2:
            raise InputError("Manifolds go over a plane of starts. Give the basins two axes.")
    else:
        [ax] = sheet.panels(["manifolds"], (5.8, 4.8), found.model)
    columns = [found.variables.index(name) for name in names]
    if not isinstance(over, Basins):
        attractor = (found.attractor if over is None else over.states)[:, columns]
        if len(attractor):
            orbits.draw_points(ax, attractor, "0.7", zorder=1)
            keys.append(style.line_key("orbits", color="0.7", marker="o", ms=3, ls=""))
        if not (sheet.given and len(ax.lines) + len(ax.images) > 1):
            bounded = [each for each in found.branches if each.end != End.escapes]
            near = [each.points for each in bounded if each.kind == "unstable"]
            near = near or [each.points[:200] for each in found.branches]
            _frame(ax, np.vstack([attractor, *(p[:, columns] for p in (saddle, *near))]), 0.15)
        for name, limit in zip(names, ("xlim", "ylim")):
            if name in found.angle_ranges:
                ax.set(**{limit: found.angle_ranges[name]})
        style.label_axes(ax, *names)
    periods = [np.ptp(found.angle_ranges.get(name, 0)) for name in names]
    for each in found.branches:
        line = style.unjoined(each.points[:, columns], periods)
        ax.plot(*line.T, color=_TINTS[each.kind], lw=0.7, zorder=4)
    ax.plot(*saddle[:, columns].T, **_SADDLE, zorder=6)
    sheet.legend([*keys, style.line_key("saddle", **_SADDLE)])


def draw_tangencies(sheet: Sheet, found: Tangencies, over: xr.Dataset | None = None) -> None:
    first = found.points[0]
    if found.curves or over is not None:
        curves.draw_curves(sheet, found.model, found.ranges, found.curves, [], over)
        return
    title = _heading(found.model, f"{first.kind} tangency", first.parameters)
    [ax] = sheet.panels(["tangency"], (5.8, 4.8), title)
    tints = dict(zip(("unstable", "stable"), found.manifolds))
    for kind, branches in tints.items():
        for points in branches:
            periods = [np.ptp(found.angle_ranges.get(name, 0)) for name in found.variables[:2]]
            ax.plot(*style.unjoined(points[:, :2], periods).T, color=_TINTS[kind], lw=0.7)
    ax.plot(*first.orbit[:, :2].T, **_ORBIT)
    ax.plot(*first.orbit[[0, -1], :2].T, **_SADDLE)
    _frame(ax, first.orbit[:, :2], 0.4)
    style.label_axes(ax, *found.variables[:2])
    keys = [style.line_key(f"{kind} manifold", color=_TINTS[kind]) for kind in tints]
    sheet.legend(
        [*keys, style.line_key("tangent orbit", **_ORBIT), style.line_key("saddle", **_SADDLE)]
    )


def draw_crisis(sheet: Sheet, found: Crisis, over: xr.Dataset | None = None) -> None:
    if found.curves or over is not None:
        curves.draw_curves(sheet, found.model, found.ranges, found.curves, [], over)
        return
    what = "crisis" if found.kind == "boundary" else "end of the attractor"
    [ax] = sheet.panels(["crisis"], (5.8, 4.8), _heading(found.model, what, found.parameters))
    orbit = found.orbit[:, :2]
    if len(found.variables) == 1:
        orbit = np.c_[orbit, np.r_[orbit[1:], orbit[-1:]]]
    orbits.draw_portrait(ax, found.variables, found.attractor, style.colour(0))
    ax.plot(*orbit.T, **_ORBIT)
    ax.plot(*orbit[-1], **_SADDLE)
    keys = [style.line_key("attractor just before", color=style.colour(0), marker="o", ms=3, ls="")]
    keys += [style.line_key("orbit to the boundary", **_ORBIT)] if len(orbit) > 1 else []
    met = "cycle that it meets" if found.saddle.period else "point of contact"
    sheet.legend([*keys, style.line_key(met, **_SADDLE)])
