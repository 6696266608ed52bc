"""The chosen point: its spectrum, its orbit, the diagram through it, and its basins."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from bokeh.document import Document
from bokeh.layouts import column, row
from bokeh.models import ColumnDataSource, Div, Span

import jaxdyn as jd
from jaxdyn.attractors.basins import Basins
from jaxdyn.chaos.lyapunov import Spectrum
from jaxdyn.explorer import parts
from jaxdyn.explorer.view import Axis, View
from jaxdyn.explorer.worker import Show, Worker
from jaxdyn.plot import style
from jaxdyn.system.prepare import prepare
from jaxdyn.system.skeleton import skeleton
from jaxdyn.text import words

_STATES = 3000
_IN_SERIES = 100
_COLUMNS = 240
_LEVELS = 200
_STARTS = 80
_SCOUTS = 512  # random starts that look for further attractors
_LONGEST_RUN = 2000  # steps after the transient, for the many orbits of a diagram or of basins
_TINTS = [style.UNDECIDED, style.ESCAPED, *style.COLOURS]


class Details:
    def __init__(self, document: Document, complain: Callable[[str], None]) -> None:
        self.worker = Worker(document, complain)
        self.verdict = parts.label("verdict", styles={"font-weight": "bold"})
        self.spectrum = parts.label("spectrum")
        self.notes = parts.label("notes", styles={"color": "#555"})
        self.portrait = parts.panel("portrait", "Phase portrait")
        self.series = parts.panel("series", "Time series")
        self.diagram = parts.panel("diagram", "Orbit diagram", fixed=True)
        self.basins = parts.panel("basins", "Basins", fixed=True)
        self.states = ColumnDataSource({"x": [], "y": [], "size": []}, name="states")
        self.portrait.scatter(
            "x", "y", size="size", source=self.states, color=style.colour(0), line_color=None
        )
        self.steps = ColumnDataSource({"step": [], "x": []})
        self.series.line("step", "x", source=self.steps, color=style.colour(0), width=0.7)
        self.series.scatter("step", "x", source=self.steps, color=style.colour(0), size=2.5)
        self.density = parts.Raster(self.diagram, "density")
        self.labels = parts.Raster(self.basins, "labels")
        self.density.use_classes(["white", "#bbbbbb", "#777777", "#333333", "black"])
        self.labels.use_classes(_TINTS, first=-2)
        self.here = Span(dimension="height", line_color=style.colour(1), line_width=1.5)
        self.diagram.add_layout(self.here)
        self.start = ColumnDataSource({"x": [], "y": []})
        self.basins.scatter(
            "x", "y", source=self.start, size=9, color="white", line_color="black", line_width=2
        )
        self.window: list[Axis] = []  # of the basins that are shown
        pairs = (self.portrait, self.series), (self.diagram, self.basins)
        rows = [row(*pair, sizing_mode="stretch_both") for pair in pairs]
        text = column(
            self.verdict,
            self.spectrum,
            self.notes,
            sizing_mode="stretch_width",
            height=110,
            styles={"overflow-y": "auto"},
        )
        self.key = Div(name="basin key", sizing_mode="stretch_width", disable_math=True)
        self.layout = column(text, *rows, self.key, sizing_mode="stretch_both")

    def compute(self, view: View, same_window: bool) -> None:
        window = self.window if same_window else []
        self.worker.submit(functools.partial(self._compute, view, window))

    def _compute(self, view: View, window: list[Axis], show: Show) -> None:
        model = view.model
        names = view.model.variables
        few: dict[str, Any] = {
            "exponents": min(len(names), 2),
            "transient": view.transient,
            "steps": min(view.steps, _LONGEST_RUN),
        }
        spectrum = jd.lyapunov(model, exponents=min(len(names), 8), **view.run)
        states = jd.orbit(model, transient=view.transient, steps=_STATES).states
        show(functools.partial(self._show_orbit, view, spectrum, states))
        axis = view.x if view.x.name in model.parameters else view.y
        if axis.name in model.parameters:
            diagram = jd.orbit_diagram(
                model, {axis.name: axis.values(_COLUMNS)}, samples=200, **few
            )
            show(functools.partial(self._show_diagram, view, axis, diagram.states[0, ..., 0]))
        else:
            show(self.density.clear)
        found = None
        try:
            window = window or _window(model, np.vstack([states, *_other_attractors(model, few)]))
            axes = {each.name: each.values(_STARTS) for each in window}
            found = jd.basins(model, axes, progress=False, **few)
        except jd.InputError as error:
            window = []
            reason = f"No basins: {error}"
            show(lambda: self.notes.update(text=f"{self.notes.text} {reason}"))
        show(functools.partial(self._show_basins, view, window, found))

    def _show_orbit(self, view: View, spectrum: Spectrum, states: np.ndarray) -> None:
        where = ", ".join(f"{name} = {view.values[name]!r}" for name in view.ranges)
        period = f", period {spectrum.period}" if spectrum.period > 1 else ""
        self.verdict.text = f"{where}: {spectrum.regime.replace('_', ' ')}{period}"
        known = [f"{value:.6f}" for value in spectrum.exponents if not np.isnan(value)]
        self.spectrum.text = f"Lyapunov exponents: {', '.join(known) or 'none'}"
        self.notes.text = " ".join(spectrum.notes)
        names = view.model.variables
        states = states[~np.isnan(states[:, 0])]
        x, y = states.T[:2] if len(names) > 1 else (states[:-1, 0], states[1:, 0])
        x, y = (each[-(spectrum.period or len(each)) :] for each in (x, y))
        self.states.data = {"x": x, "y": y, "size": np.full(len(x), 7 if spectrum.period else 1.6)}
        first = states[:_IN_SERIES, 0]
        self.steps.data = {"step": view.transient + np.arange(len(first)), "x": first}
        parts.name_axes(self.portrait, names[0], names[1] if len(names) > 1 else f"next {names[0]}")
        parts.name_axes(self.series, "step", names[0])

    def _show_diagram(self, view: View, axis: Axis, samples: np.ndarray) -> None:
        edges = np.linspace(*style.limits(samples, trim=0.002), _LEVELS + 1)
        counts = np.array([np.histogram(each, edges)[0] for each in samples])
        self.density.show(
            axis.values(_COLUMNS), (edges[1:] + edges[:-1]) / 2, counts.clip(max=4).astype(np.int8)
        )
        self.diagram.x_range.update(start=axis.low, end=axis.high)
        self.diagram.y_range.update(start=edges[0], end=edges[-1])
        self.here.location = view.values[axis.name]
        parts.name_axes(self.diagram, axis.name, view.model.variables[0])

    def _show_basins(self, view: View, window: list[Axis], found: Basins | None) -> None:
        self.window = window
        self.key.text = parts.swatches(_fills(found)) if found else ""
        if found is None:
            self.labels.clear()
            return
        labels = found.labels
        x, y = window if len(window) == 2 else (window[0], Axis("", 0, 1))
        labels = np.where(labels < 0, labels, labels % len(style.COLOURS)).astype(np.int8)
        image = np.broadcast_to(labels.reshape(_STARTS, -1), (_STARTS, _STARTS))
        self.labels.show(x.values(_STARTS), y.values(_STARTS), image)
        self.basins.x_range.update(start=x.low, end=x.high)
        self.basins.y_range.update(start=y.low, end=y.high)
        self.basins.yaxis.visible = len(window) == 2
        sliced = len(view.model.variables) > 2
        self.basins.title.text = (
            f"{'A slice of the basins' if sliced else 'Basins'}: click to start"
        )
        self.start.data = {"x": [view.values[x.name]], "y": [view.values.get(y.name, 0.5)]}
        parts.name_axes(self.basins, x.name, y.name)


def _fills(found: Basins) -> dict[str, str]:
    """Return the colour of each basin, under the attractor's name."""
    fills = {
        f"basin {each.label + 1}: {words.attractor(each.regime, each.period)}": style.colour(
            each.label
        )
        for each in found.attractors[: len(style.COLOURS)]
    }
    fills |= {"escapes": style.ESCAPED} if found.escaped else {}
    return fills | ({"undecided": style.UNDECIDED} if found.undecided else {})


def _other_attractors(model: jd.Map, options: dict[str, Any]) -> list[np.ndarray]:
    """Return as many states of each attractor that random starts reach as the orbit has."""
    found = jd.basins(model, samples=_SCOUTS, progress=False, **options)
    return [np.resize(each.points, (_STATES, each.points.shape[1])) for each in found.attractors]


def _window(model: jd.Map, states: np.ndarray) -> list[Axis]:
    """Return ranges of the first two variables about the attractors and the start."""
    window = []
    angles = prepare(skeleton(model)).angle_ranges
    for name, values in list(zip(model.variables, states.T))[:2]:
        low, high = style.limits(np.append(values, model.initial[name]), trim=0.001)
        pad = 0.5 * max(high - low, abs(high))
        ends = (0.001 * high if name in model.positive else low - pad), high + pad
        ends = angles.get(name) or model.box.get(name, ends)
        window.append(Axis(name, *ends))
    return window
