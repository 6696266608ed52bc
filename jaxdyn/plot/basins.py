"""Pictures of basins, and of their fractions along a parameter."""

from typing import Any

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from jaxdyn.orbits.basins import Basins, remarks
from jaxdyn.orbits.fractions import BasinFractions
from jaxdyn.plot import orbits, style

_MOST_KEYS = 14
_TINTS = (*style.COLOURS[:6], "#6a3d9a", "#8c6d31", "#b2df8a", "#e7298a")


def _tint(label: int, white: float = 0.0, black: float = 0.0) -> Any:
    return tuple(np.array(to_rgb(_TINTS[label % len(_TINTS)])) * (1 - white - black) + white)


def basins_figure(found: Basins) -> Figure:
    sets = (*found.attractors, *found.repelling)
    fills = [style.UNDECIDED, style.ESCAPED, *(_tint(a.label, white=0.55) for a in sets)]
    colours = style.classes(fills, first=-2)
    names = [name for name, values in found.starts.items() if len(values) > 1][:2]
    names = names or list(found.starts)[:1]
    axes, labels = {name: found.starts[name] for name in names}, found.labels
    figure = style.canvas(8, 5 if len(names) == 2 else 2.6, found.model)
    ax = figure.subplots()
    if labels.ndim == len(found.starts):
        middle = [slice(None) if k in names else len(v) // 2 for k, v in found.starts.items()]
        labels = labels[tuple(middle)]
    if labels.ndim == len(names):
        style.show_plane(ax, axes, labels, **colours)
    else:
        x, y = axes.values()
        ax.scatter(x, y, s=np.clip(6e4 / labels.size, 1, 30), c=labels, lw=0, **colours)
        style.label_axes(ax, *names)
    ax.autoscale_view()
    ax.autoscale(False)
    keys = []
    for each in sets:
        points = each.points[:, [found.variables.index(name) for name in names]]
        points = np.pad(points, [(0, 0), (0, 2 - len(names))])
        outline: Any = {"mec": "white", "mew": 0.7, "ms": 6} if each.period else {"ms": 1.3}
        # An attractor on the window's edge, as on an axis, would hide under the frame.
        ends = np.array([ax.get_xlim(), ax.get_ylim()]).T
        points = points[((points >= ends[0]) & (points <= ends[1])).all(axis=1)]
        outline |= {"clip_on": False, "zorder": 3}
        orbits.draw_points(ax, points, _tint(each.label, black=0.5), **outline)
        kind = f"period {each.period}" if each.period > 1 else each.regime
        detail = f"\n{remarks(each)}" if remarks(each) else ""
        text = f"{each.label}: {kind}, {each.fraction:.1%}{detail}"
        keys.append(style.patch_key(text, fills[each.label + 2]))
    style.side_legend(ax, keys[:_MOST_KEYS] + _other_keys(found.escaped, found.undecided))
    return figure


def _other_keys(escaped: Any, undecided: Any) -> list[Any]:
    shares = {"escaped": (escaped, style.ESCAPED), "undecided": (undecided, style.UNDECIDED)}
    return [style.patch_key(name, fill) for name, (share, fill) in shares.items() if np.any(share)]


def fractions_figure(found: BasinFractions) -> Figure:
    figure = style.canvas(8.5, 4.2, found.model)
    ax, order = figure.subplots(), np.argsort(found.values)
    layers = np.vstack([found.fractions.T, found.escaped, found.undecided])[:, order]
    labels = range(found.fractions.shape[1])
    fills = [*(_tint(label, white=0.2) for label in labels), style.ESCAPED, style.UNDECIDED]
    ax.stackplot(found.values[order], layers, colors=fills, step="mid", lw=0)
    ax.set_ylim(0, 1)
    ax.margins(x=0)
    style.label_axes(ax, found.parameter, "share of starts")
    largest = sorted(np.argsort(-found.fractions.sum(axis=0))[:_MOST_KEYS])
    keys = [style.patch_key(f"{i}: {found.history(i)[1]}", fills[i]) for i in largest]
    style.side_legend(ax, keys + _other_keys(found.escaped, found.undecided))
    return figure
