"""Pictures of basins, and of their fractions along a parameter."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from jaxdyn.attractors.basin_fractions import BasinFractions
from jaxdyn.attractors.basins import Basins, remarks
from jaxdyn.plot import orbits, style
from jaxdyn.plot.panels import Sheet

_MOST_KEYS = 14


def _tint(label: int, white: float = 0.0, black: float = 0.0) -> Any:
    return tuple(np.array(to_rgb(style.colour(label))) * (1 - white - black) + white)


def _name(found: Basins | BasinFractions, label: int) -> str:
    return found.names[label] if found.names else str(label)


def draw_basins(sheet: Sheet, found: Basins) -> tuple[Axes, list[str]]:
    """Return the panel, and the names along its axes."""
    sets = (*found.attractors, *found.repelling)
    tints = (
        _tint(label, white=0.4) for label in range(max((a.label + 1 for a in sets), default=0))
    )
    fills = [style.UNDECIDED, style.ESCAPED, *tints]
    colours = style.classes(fills, first=-2)
    names = [name for name, values in found.starts.items() if len(values) > 1][:2]
    names = names or list(found.starts)[:1]
    axes = {name: found.starts[name] for name in names}
    labels = found.labels
    [ax] = sheet.panels(["basins"], (7.5, 4.8 if len(names) == 2 else 2.6), found.model)
    held = dict(found.held)
    if labels.ndim == len(found.starts):
        middle = [slice(None) if k in names else len(v) // 2 for k, v in found.starts.items()]
        labels = labels[tuple(middle)]
        held |= {k: v[len(v) // 2] for k, v in found.starts.items() if k not in names}
    elif others := [name for name in found.starts if name not in names]:
        sheet.heading(ax, f"Random starts, seen along {', '.join(others[:6])}")
    if held:
        values = [f"{name} = {value:.4g}" for name, value in held.items()]
        sheet.heading(ax, f"Slice at {', '.join(values[:4])}{', …' if values[4:] else ''}")
    if labels.ndim == len(names):
        style.show_plane(ax, axes, labels, **colours)
    else:
        x, y = axes.values()
        ax.scatter(x, y, s=np.clip(6e4 / labels.size, 1, 30), c=labels, lw=0, **colours)
        style.label_axes(ax, *names)
    ax.autoscale_view()
    ax.autoscale(False)
    keys = []
    for each in sorted(sets, key=lambda each: each.label):
        points = each.points[:, [found.variables.index(name) for name in names]]
        points = np.pad(points, [(0, 0), (0, 2 - len(names))])
        outline: Any = {"mec": "white", "mew": 0.7, "ms": 6} if each.period else {"ms": 1.3}
        # An attractor on the window's edge, as on an axis, would hide under the frame.
        ends = np.array([ax.get_xlim(), ax.get_ylim()]).T
        points = points[((points >= ends[0]) & (points <= ends[1])).all(axis=1)]
        outline |= {"clip_on": False, "zorder": 3}
        orbits.draw_points(ax, points, _tint(each.label, black=0.5), **outline)
        kind = f"period {each.period}" if each.period > 1 else each.regime.replace("_", " ")
        kind += " point" * (kind == "fixed")
        detail = f"\n{remarks(each)}" if remarks(each) else ""
        text = f"{_name(found, each.label)}: {kind}, {each.fraction:.1%}{detail}"
        keys.append(style.patch_key(text, fills[each.label + 2]))
    sheet.legend(keys[:_MOST_KEYS] + _other_keys(found.escaped, found.undecided), beside=ax)
    return ax, names


def _other_keys(escaped: float | np.ndarray, undecided: float | np.ndarray) -> list[style.Key]:
    shares = {"escaped": (escaped, style.ESCAPED), "undecided": (undecided, style.UNDECIDED)}
    return [style.patch_key(name, fill) for name, (share, fill) in shares.items() if np.any(share)]


def draw_fractions(sheet: Sheet, found: BasinFractions) -> None:
    [ax] = sheet.panels(["fractions"], (8, 3.8), found.model)
    order = np.argsort(found.values)
    layers = np.vstack([found.fractions.T, found.escaped, found.undecided])[:, order]
    labels = range(found.fractions.shape[1])
    fills = [*(_tint(label, white=0.4) for label in labels), style.ESCAPED, style.UNDECIDED]
    ax.stackplot(found.values[order], layers, colors=fills, step="mid", lw=0)
    ax.set_ylim(0, 1)
    ax.margins(x=0)
    style.label_axes(ax, found.parameter, "share of starts")
    largest = sorted(np.argsort(-found.fractions.sum(axis=0))[:_MOST_KEYS])
    keys = [
        style.patch_key(
            _name(found, i) + ("" if found.names else f": {found.history(i)[1]}"), fills[i]
        )
        for i in largest
    ]
    sheet.legend(keys + _other_keys(found.escaped, found.undecided), beside=ax)
