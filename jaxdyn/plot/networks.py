"""Pictures of networks: their states in space and time, and where they synchronise."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import TwoSlopeNorm

from jaxdyn.maps.graphs import NetworkGraph
from jaxdyn.maps.network import NetworkRule
from jaxdyn.networks.synchrony import Synchrony
from jaxdyn.orbits.orbit import Orbit
from jaxdyn.plot import style
from jaxdyn.plot.panels import Sheet

_LAST_STEPS = 300  # more would be thinner than a pixel
_MOST_DRAWN = 60  # nodes of a graph that is drawn with its edges


def _field(orbit: Orbit) -> tuple[str, np.ndarray, np.ndarray]:
    """Return the first field's name, the last steps that have a state, and its values at those."""
    rule = orbit._rule
    kept = (
        np.flatnonzero(~np.isnan(orbit.states[:, 0]))[-_LAST_STEPS:]
        if not np.isnan(orbit.states[0, 0])
        else [0]
    )
    if isinstance(rule, NetworkRule):
        return rule.fields[0], orbit.time[kept], orbit.states[kept, : rule.graph.nodes]
    return "state", orbit.time[kept], orbit.states[kept]


def draw_spacetime(ax: Axes, orbit: Orbit) -> None:
    name, time, values = _field(orbit)
    across = "node" if isinstance(orbit._rule, NetworkRule) else "variable"
    image = style.show_plane(ax, {across: np.arange(values.shape[1]), "step": time}, values.T)
    ax.locator_params(integer=True)
    ax.figure.colorbar(image, ax=ax, pad=0.02, label=style.plain(name))


def draw_snapshot(ax: Axes, orbit: Orbit) -> None:
    """Draw the last state: on the graph if that is small or a lattice, or else node by node."""
    name, time, values = _field(orbit)
    graph = orbit._rule.graph if isinstance(orbit._rule, NetworkRule) else None
    ax.set_title(f"step {time[-1]}")
    if graph and graph.name == "lattice":
        side = np.arange(math.isqrt(graph.nodes))
        image = style.show_plane(
            ax, {"column": side, "row": side}, values[-1].reshape(len(side), -1).T
        )
    elif graph and graph.nodes <= _MOST_DRAWN:
        image = _draw_graph(ax, graph, values[-1])
    else:
        ax.plot(values[-1], ".", ms=3, color=style.colour(0))
        style.label_axes(ax, "node" if graph else "variable", name)
        return
    # On a scale of their own, the last bits of nodes that are in step would look like a pattern.
    image.set_clim(np.nanmin(values), np.nanmax(values))
    ax.figure.colorbar(image, ax=ax, pad=0.02, label=style.plain(name))


def _draw_graph(ax: Axes, graph: NetworkGraph, values: np.ndarray) -> Any:
    is_star = graph.name == "star"
    angles = math.tau * np.arange(graph.nodes) / (graph.nodes - is_star)
    places = np.column_stack([np.sin(angles), np.cos(angles)])
    places[0] *= not is_star
    edges = np.stack([places[graph.sources], places[graph.listeners]], axis=1)
    ax.add_collection(LineCollection(list(edges), color="0.6", lw=0.7, zorder=1))
    ax.set(aspect="equal", xlim=(-1.2, 1.2), ylim=(-1.2, 1.2))
    ax.set_axis_off()
    size = min(250, 2500 / graph.nodes)
    return ax.scatter(
        places[:, 0], places[:, 1], s=size, c=values, edgecolors="black", lw=0.5, zorder=2
    )


def draw_synchrony(sheet: Sheet, found: Synchrony) -> None:
    [ax] = sheet.panels(["synchrony"], (6.5, 4 if len(found.axes) == 2 else 3.2), found.model)
    title = "Transverse exponent"
    if len(found.axes) == 2:
        low, high = style.limits(np.append(found.exponents, [-1e-3, 1e-3]), trim=0.02)
        norm = TwoSlopeNorm(0, min(low, -1e-3), max(high, 1e-3))
        shown = np.maximum(found.exponents, norm.vmin or 0)
        image = style.show_plane(ax, found.axes, shown, cmap="RdBu_r", norm=norm)
        ax.figure.colorbar(image, ax=ax, pad=0.02, label=title, extend="both")
        return
    ax.axhline(0, color="0.6", lw=0.6)
    if not found.axes:
        places = np.nan_to_num(found.eigenvalues.real)
        ax.plot(places, found.mode_exponents, "o", ms=4, color=style.colour(0))
        style.label_axes(ax, "real part of the mode's eigenvalue", title)
        return
    [(name, values)] = found.axes.items()
    ax.plot(values, found.exponents, color="black")
    for ends in found.intervals:
        ax.axvspan(*ends, color=style.colour(0), alpha=0.2, lw=0)
    ax.set(xlim=values[[0, -1]], ylim=style.limits(np.append(found.exponents, 0), trim=0.01))
    style.label_axes(ax, name, title)
    if found.intervals:
        sheet.legend([style.patch_key("synchrony is stable", style.colour(0) + "33")])
