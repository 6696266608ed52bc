"""The pictures of one orbit. Two are drawn by default, and the others on request."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxdyn.errors import InputError
from jaxdyn.maps.network import NetworkRule
from jaxdyn.orbits.orbit import Orbit
from jaxdyn.plot import style
from jaxdyn.plot.orbits import draw_points, draw_portrait
from jaxdyn.plot.panels import Sheet
from jaxdyn.system.prepare import prepare
from jaxdyn.system.skeleton import without_noise

_PANELS = ("series", "portrait", "cobweb", "portrait3d", "spacetime", "snapshot")
_MOST_STAIRS = 200


def draw_orbit(sheet: Sheet, orbit: Orbit) -> dict[str, Axes]:
    """Return the panels that are drawn, by name."""
    title = orbit.model + (" (escapes)" if orbit.escaped else "")
    usual = _PANELS[-2:] if isinstance(orbit._rule, NetworkRule) else _PANELS[:2]
    sheet.wanted = sheet.wanted or list(usual)
    width = 9 * (len(_PANELS) + 0.4) / 2.4
    every = dict(zip(_PANELS, sheet.panels(_PANELS, (width, 3.8), title)))
    panels = {name: ax for name, ax in every.items() if ax in sheet.drawn}
    # The last steps of an escape would flatten everything before them.
    sizes = np.abs(orbit.states).max(axis=1)
    calm = sizes <= (1e3 * np.nanquantile(sizes, 0.25) if orbit.escaped and sizes[0] else np.inf)
    time, states = orbit.time[calm], orbit.states[calm]
    for name, ax in panels.items():
        if name == "series":
            _draw_series(sheet, ax, orbit.variables[:6], time, states)
        elif name == "portrait":
            draw_portrait(ax, orbit.variables, states, style.colour(0))
        elif name == "cobweb":
            _draw_cobweb(ax, orbit, states)
        elif name == "portrait3d":
            _draw_in_space(sheet, ax, orbit.variables, states)
        else:
            from jaxdyn.plot import networks

            (networks.draw_spacetime if name == "spacetime" else networks.draw_snapshot)(ax, orbit)
    return panels


def _draw_series(
    sheet: Sheet, ax: Axes, shown: tuple[str, ...], time: np.ndarray, states: np.ndarray
) -> None:
    sizes = np.nanmax(np.abs(states), axis=0, initial=1e-300)[: len(shown)]
    # Variables of very different sizes are each drawn over their largest value.
    scaled = sizes.max() > 20 * sizes.min()
    keys = []
    for i, name in enumerate(shown):
        values = states[:, i] / (sizes[i] if scaled else 1)
        marks = "o-" if len(time) <= 300 else "o"
        look: Any = {"ms": 1.8, "mew": 0, "lw": 0.5, "rasterized": len(time) > 3000}
        ax.plot(time, values, marks, color=style.colour(i), **look)
        label = f"{name} / {sizes[i]:.3g}" if scaled else name
        keys.append(style.line_key(label, color=style.colour(i), marker="o", ms=3, lw=0.5))
    style.label_axes(ax, "step", shown[0] if len(shown) == 1 else "state")
    if len(shown) > 1:
        sheet.legend(keys)


def _draw_cobweb(ax: Axes, orbit: Orbit, states: np.ndarray) -> None:
    model = orbit._map
    if model is None or len(model.variables) > 1 or model._forcing:
        raise InputError("A cobweb is for a map of one variable, without time. Choose portrait.")
    x = states[: _MOST_STAIRS + 1, 0]
    low, high = style.limits(np.append(x, 0))
    grid = np.linspace(low, high + 0.05 * (high - low), 800)
    system = prepare(without_noise(model))
    graph = system.single_steps(grid[:, None], system.theta, 2)[:, 1, 0]
    ax.plot(grid, grid, color="0.6", lw=0.7)
    ax.plot(grid, graph, color="black")
    corners = np.repeat(x, 2)
    ax.plot(corners[:-1], corners[1:], color=style.colour(0), lw=0.6)
    ax.set(xlim=grid[[0, -1]], ylim=grid[[0, -1]])
    style.label_axes(ax, f"{model.variables[0]}(t)", f"{model.variables[0]}(t + 1)")


def _draw_in_space(sheet: Sheet, flat: Axes, names: tuple[str, ...], states: np.ndarray) -> None:
    """Draw three variables. Where there are fewer, later values of the first make up the rest."""
    later = max(0, 3 - len(names))
    kept = len(states) - later
    columns = [*states[:kept, :3].T, *(states[k + 1 : kept + k + 1, 0] for k in range(later))]
    labels = [*names[:3], *(f"{names[0]}(t + {k + 1})" for k in range(later))]
    ax: Any = flat
    if flat.name != "3d":
        ax = flat.figure.add_subplot(flat.get_subplotspec(), projection="3d")
        sheet.drawn[sheet.drawn.index(flat)] = ax
        flat.remove()
    draw_points(ax, np.column_stack(columns), style.colour(0))
    ax.set(**{f"{axis}label": style.plain(label) for axis, label in zip("xyz", labels)})
    ax.set_box_aspect(None, zoom=0.85)
