"""Pictures of rotation: one orbit, a tongue, and closed invariant curves."""

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.collections import LineCollection

from jaxdyn.plot import curves, labels, orbits, style
from jaxdyn.plot.panels import Sheet
from jaxdyn.tori.invariant_curve import CurveFamily, InvariantCurve
from jaxdyn.tori.rotation import Rotation
from jaxdyn.tori.tongues import Tongue

_LOCKED = "#f3d9b1"


def draw_rotation(sheet: Sheet, found: Rotation) -> None:
    value = "{}/{}".format(*found.ratio) if found.ratio else f"{found.rotation_number:.8g}"
    [ax] = sheet.panels(["orbit"], (4.8, 4.2), f"{found.model}: rotation number {value}")
    points = orbits.draw_portrait(ax, found.turning, found.states, style.colour(0))
    first = points[: min(found.period or 8, 12)]
    labels.mark(ax, [(str(step), x, y) for step, (x, y) in enumerate(first)])
    sheet.legend([style.line_key("successive steps", marker="o", ls="", mfc="white", mec="black")])


def draw_tongue(sheet: Sheet, found: Tongue, over: xr.Dataset | None = None) -> None:
    if len(found.ranges) == 2 or over is not None:
        name = f"edges of the {found.name} tongue"
        curves.draw_curves(sheet, found.model, found.ranges, found.curves, [], over, name)
        return
    [ax] = sheet.panels(["staircase"], (6, 3.8), found.model)
    [(name, ends)] = found.ranges.items()
    ax.plot(*found.staircase.T, ".", ms=3, mew=0, color=style.colour(0))
    for end in found.ends:
        ax.axvline(end, color=style.colour(1), lw=0.8)
    ax.axhline(found.rotation_number, color="0.6", lw=0.6, zorder=0)
    ax.set_xlim(ends)
    style.label_axes(ax, name, "rotation number")
    key = f"ends of the {found.name} tongue" if found.ratio else f"rotation number {found.name}"
    sheet.legend([style.line_key(key, color=style.colour(1), lw=0.8)])


def draw_closed_curve(sheet: Sheet, found: InvariantCurve) -> None:
    value = "{}/{}".format(*found.ratio) if found.ratio else f"{found.rotation_number:.8g}"
    [ax] = sheet.panels(["curve"], (4.8, 4.2), f"{found.model}: rotation number {value}")
    names = list(found.mean)[:2]
    points = found.points[:, :2]
    if found.ratio:
        orbits.draw_portrait(ax, tuple(names), np.vstack([points, points[0]]), style.colour(0))
        return
    if len(names) == 1:
        names = ["uniform angle", *names]
        points = np.c_[np.linspace(0, 1, len(points)), points]
    line = style.unjoined(points, 1.5 * np.ptp(points, axis=0))
    ax.plot(*line.T, color=style.colour(0), ls="--" if found.normal_exponent > 1e-9 else "-")
    style.label_axes(ax, *names)


def draw_family(sheet: Sheet, found: CurveFamily) -> None:
    names = list(found.mean)[:2]
    name = found.parameter
    panels = sheet.panels(["curves", "rotation", "exponent"], (11, 3.4), found.model)
    shown = np.unique(np.linspace(0, len(found.values) - 1, 14).round().astype(int))
    if len(names) == 2:
        closed = [np.vstack([each, each[0]])[:, :2] for each in found.points[shown]]
        lines = LineCollection(
            [style.unjoined(each, 1.5 * np.ptp(each, axis=0)) for each in closed],
            array=found.values[shown],
            cmap=mpl.colormaps["viridis"],
            linestyles=["--" if rate > 1e-9 else "-" for rate in found.normal_exponent[shown]],
            linewidths=0.9,
        )
        panels[0].add_collection(lines)
        panels[0].autoscale_view()
        panels[0].figure.colorbar(lines, ax=panels[0], label=style.plain(name), pad=0.02)
        style.label_axes(panels[0], *names)
    series = {"rotation number": found.rotation_number, "normal exponent": found.normal_exponent}
    for ax, (label, values) in zip(panels[1:], series.items()):
        for branch in np.unique(found.branch):
            members = found.branch == branch
            ax.plot(found.values[members], values[members], color=style.colour(0))
        for ends in (each.ends for each in found.locked if each.ends):
            ax.axvspan(ends[0], ends[-1], color=_LOCKED, lw=0)
        style.label_axes(ax, name, label)
    panels[2].axhline(0, color="0.6", lw=0.6)
    panels[2].set_ylim(style.limits(np.append(found.normal_exponent, [-1e-3, 1e-3])))
    marks = [("NS", value, 0.0) for value in found.born]
    labels.mark(panels[2], marks + [("fold", each.parameters[name], 0.0) for each in found.folds])
    sheet.legend(
        [style.patch_key("locked at {}/{}".format(*e.ratio), _LOCKED) for e in found.locked]
    )
