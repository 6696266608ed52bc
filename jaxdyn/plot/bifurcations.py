"""Pictures of cycles, branches and curves."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxdyn.bifurcation import consistency
from jaxdyn.bifurcation.branches import Bifurcations, Branch
from jaxdyn.bifurcation.curves import Curves
from jaxdyn.bifurcation.cycles import Cycles
from jaxdyn.errors import InputError, JaxdynWarning
from jaxdyn.orbits.diagram import Diagram
from jaxdyn.plot import orbits, planes, style

_SHORT = {"fold": "LP", "flip": "PD", "neimark_sacker": "NS", "branch": "BP", "nonsmooth": "BC"}
_LONG = {
    "fold": "fold",
    "flip": "flip",
    "neimark_sacker": "Neimark-Sacker",
    "branch": "branch point",
    "nonsmooth": "border collision",
    "border": "border collision",
}
_CURVE_DASHES: dict[str, Any] = {"fold": ":", "flip": "--", "neimark_sacker": "-"}
_CURVE_DASHES |= {"branch": "-.", "border": (0, (5, 1.2, 1, 1.2, 1, 1.2))}
_HALO: Any = [patheffects.withStroke(linewidth=2.6, foreground="white")]


def _warn(notes: Iterable[str]) -> None:
    for note in notes:
        warnings.warn(note, JaxdynWarning, stacklevel=4)


def _mark(ax: Axes, places: list[Any]) -> None:
    """Draw labelled points. A label that would cover another is left out."""
    written: list[np.ndarray] = []
    corner, size = (
        np.array([ax.get_xlim(), ax.get_ylim()]).T[0],
        np.ptp([ax.get_xlim(), ax.get_ylim()], axis=1),
    )
    for label, x, y in places:
        ax.plot(x, y, "o", ms=4.5, mfc="white", mec="black", mew=1, zorder=5)
        here = ([x, y] - corner) / size
        if all(np.abs(here - other).max() > 0.035 for other in written):
            written.append(here)
            shift = (-4 if here[0] > 0.92 else 4, -11 if here[1] > 0.92 else 5)
            align = "right" if here[0] > 0.92 else "left"
            options: Any = {"ha": align, "fontsize": 8, "path_effects": _HALO, "zorder": 6}
            ax.annotate(label, (x, y), shift, textcoords="offset points", **options)


def cycles_figure(found: Cycles) -> Figure:
    figure = style.canvas(8.5, 3.8, f"{found.model}: cycles of period {found.period}")
    states, spectrum = figure.subplots(1, 2)
    names, angle = list(found.box), np.linspace(0, 2 * np.pi, 200)
    spectrum.plot(np.cos(angle), np.sin(angle), color="0.6", lw=0.7)
    keys = []
    for cycle in found.cycles:
        look: Any = {
            "color": planes.TYPE_COLOURS.get(cycle.stability, style.UNDECIDED),
            "marker": "o",
            "ls": "",
        }
        look |= {"mec": "black", "mew": 0.5, "ms": 6 if len(found.cycles) < 20 else 3.5}
        x = cycle.points[:, 0]
        states.plot(x, cycle.points[:, 1] if len(names) > 1 else np.roll(x, -1), **look)
        spectrum.plot(cycle.multipliers.real, cycle.multipliers.imag, **look)
        keys.append(style.line_key(cycle.stability, **look))
    style.label_axes(states, names[0], names[1] if len(names) > 1 else f"next {names[0]}", "States")
    style.label_axes(spectrum, "real part", "imaginary part", "Multipliers")
    spectrum.set_aspect("equal", adjustable="datalim")
    style.side_legend(spectrum, keys)
    return figure


def branches_figure(found: Bifurcations, over: Diagram | None = None) -> Figure:
    if over is None:
        figure = style.canvas(7.5, 1 + 2.4 * len(found.variables[: found.panels]), found.model)
        panels = list(
            figure.subplots(len(found.variables[: found.panels]), sharex=True, squeeze=False)[:, 0]
        )
        panels[-1].set_xlabel(style.plain(found.parameter))
    elif not isinstance(over, Diagram) or (over.parameter, over.variables) != (
        found.parameter,
        found.variables,
    ):
        raise InputError(
            f"Branches go over an orbit diagram along {found.parameter}. Pass one that shows "
            "the same variables."
        )
    else:
        figure = orbits.diagram_figure(over, ink="0.45")
        panels = figure.axes[:-1]
        _warn(consistency.diagram_notes(found, over))
    periods = sorted({branch.period for branch in found.branches})
    for i, ax in enumerate(panels):
        marks = [
            (_SHORT[p.kind], p.parameters[found.parameter], p.state[found.variables[i]])
            for p in found.points
        ]
        shown = [b.states[b.spectral_radius < 1, :, i].ravel() for b in found.branches]
        shown += [np.array([y for *_, y in marks]), np.array(ax.get_ylim() if over else [])]
        seen = np.concatenate(shown)
        everything = np.concatenate([seen, *(b.states[..., i].ravel() for b in found.branches)])
        for branch in found.branches:
            _draw_branch(ax, branch, i, style.colour(periods.index(branch.period)))
        # A far unstable branch should not squeeze what attracts into a line.
        low, high = style.limits(everything)
        if seen.size and np.ptp(seen) > 0:
            low, high = max(low, seen.min() - np.ptp(seen)), min(high, seen.max() + np.ptp(seen))
        ax.set(xlim=found.range, ylim=(low, high), ylabel=style.plain(found.variables[i]))
        _mark(ax, marks)
    keys = [style.line_key(f"period {p}", color=style.colour(i)) for i, p in enumerate(periods)]
    keys += [
        style.line_key(k, color="black", ls=v) for k, v in (("stable", "-"), ("unstable", "--"))
    ]
    keys += [style.line_key(f"{_SHORT[p.kind]}: {_LONG[p.kind]}", ls="") for p in found.points]
    style.legend(figure, keys, loc="outside lower center", ncols=6, columnspacing=1)
    return figure


def _draw_branch(ax: Axes, branch: Branch, variable: int, tint: str) -> None:
    stable = (branch.spectral_radius[1:] + branch.spectral_radius[:-1]) / 2 < 1 + 1e-9
    turns = np.diff(np.diff(branch.values) > 0)
    cuts = [0, *(np.flatnonzero(np.diff(stable) | turns) + 1), len(stable)]
    states = branch.states[..., variable].copy()
    # An angle that crosses its seam must not be joined across the picture.
    jumps = np.abs(np.diff(states, axis=0)) > 0.7 * np.ptp(states) + 1e-6
    states[1:][jumps & (len(states) > 10)] = np.nan
    for first, last in zip(cuts, cuts[1:] if stable.size else []):
        values, heights = branch.values[first : last + 1], states[first : last + 1]
        if stable[first]:
            ax.plot(values, heights, color=tint, lw=1.5, zorder=3)
            continue
        # Lines can coincide in this view, and one's dashes would fill the other's gaps. So each
        # first blanks what is under it.
        for column in heights.T:
            ax.plot(values, column, color="white", lw=1.4, solid_capstyle="butt")
            ax.plot(values, column, color=tint, lw=1, dashes=(4, 2.5))


def curves_figure(found: Curves, over: xr.Dataset | None = None) -> Figure:
    names = list(found.ranges)
    if over is None:
        figure = style.canvas(6, 4.6, found.model)
        panels = [figure.subplots()]
        panels[0].set(xlim=found.ranges[names[0]], ylim=found.ranges[names[1]])
        style.label_axes(panels[0], *names)
    elif not isinstance(over, xr.Dataset):
        raise InputError("Curves go over a scan or a stability plane. Pass one.")
    else:
        figure = planes.plane_figure(over)
        panels = [ax for ax in figure.axes if ax.get_xlabel()]
    drawn = [panels[0].get_xlabel().rstrip("_"), panels[0].get_ylabel().rstrip("_")]
    stripped = [name.rstrip("_") for name in names]
    if sorted(drawn) != sorted(stripped):
        raise InputError(f"The curves need a plane over {names[0]} and {names[1]}. Pass one.")
    order = [0, 1] if drawn == stripped else [1, 0]
    if over is not None and "regime" in over:
        view = planes.view_of(over)
        if view.regime.ndim == 2:
            axes = dict(zip(names, [list(view.axes.values())[i] for i in order]))
            _warn(
                consistency.plane_notes(
                    found, axes, *(a.transpose(order) for a in (view.regime, view.period))
                )
            )
    for ax in panels:
        ax.autoscale(False)
        for curve in found.curves:
            look = {"color": "black", "ls": _CURVE_DASHES[curve.kind], "path_effects": _HALO}
            ax.plot(*curve.values.T[order], **look)
        _mark(ax, [(p.kind, *np.array(list(p.parameters.values()))[order]) for p in found.points])
    keys = [
        style.line_key(_LONG[c.kind], color="black", ls=_CURVE_DASHES[c.kind]) for c in found.curves
    ]
    style.legend(figure, keys, loc="outside lower center", ncols=5)
    return figure
