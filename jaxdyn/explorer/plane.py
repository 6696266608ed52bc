"""The plane: coarse at once, then sharp chunk by chunk, with its curves."""

import functools
import time
from collections.abc import Callable
from typing import Any

import matplotlib as mpl
import numpy as np
from bokeh.document import Document
from bokeh.layouts import column
from bokeh.models import (
    ColorBar,
    ColumnDataSource,
    CustomJSHover,
    Div,
    HoverTool,
    LinearColorMapper,
    WheelZoomTool,
)

import jaxdyn as jd
from jaxdyn.explorer import parts
from jaxdyn.explorer.view import SIDE, View
from jaxdyn.explorer.worker import Show, Worker
from jaxdyn.kernel.codes import REGIMES
from jaxdyn.plot import planes, regimes
from jaxdyn.text.words import KINDS

_COARSE = 50  # points along each axis at first
_PAUSE = 0.7  # seconds between pictures while one sharpens
_HEAD_START = 0.06  # seconds for the coarse picture to go out, before every core is busy
_DASHES = {"fold": "dotted", "flip": "dashed", "neimark_sacker": "solid", "branch": "dashdot"}
_PALETTE = [mpl.colors.to_hex(mpl.colormaps["RdBu_r"](i)) for i in range(256)]
_VIRIDIS = [mpl.colors.to_hex(mpl.colormaps["viridis"](i)) for i in range(256)]
Values = dict[str, np.ndarray]


def _blank(side: int) -> Values:
    numbers = {
        name: np.full((side, side), np.nan, np.float32)
        for name in ("exponent", "rotation", "measure")
    }
    return numbers | {name: np.full((side, side), -1, np.int16) for name in ("regime", "period")}


class Plane:
    def __init__(self, document: Document, complain: Callable[[str], None]) -> None:
        self.workers = Worker(document, complain), Worker(document, complain)
        self.plot = parts.panel(
            "plane", "", True, tools="pan,box_zoom,wheel_zoom,reset", toolbar_location="above"
        )
        self.plot.toolbar.update(logo=None, active_scroll=self.plot.select_one(WheelZoomTool))
        self.raster = parts.Raster(self.plot, "picture")
        self.status = parts.label("status", height=18)
        self.lines = ColumnDataSource({"xs": [], "ys": [], "dash": []}, name="curves")
        self.plot.multi_line("xs", "ys", source=self.lines, color="white", width=3.5)
        self.plot.multi_line(
            "xs", "ys", source=self.lines, color="black", width=1.5, line_dash="dash"
        )
        self.point = ColumnDataSource({"x": [], "y": []})
        self.plot.scatter(
            "x", "y", source=self.point, size=11, color="white", line_color="black", line_width=2
        )
        self.bar = ColorBar(
            color_mapper=LinearColorMapper(_PALETTE, low=-1, high=1), width=12, padding=4
        )
        self.plot.add_layout(self.bar, "right")
        names = CustomJSHover(
            args={"names": list(REGIMES)}, code="return names[value] ?? 'not yet'"
        )
        self.hover = HoverTool(renderers=[self.raster.renderer], formatters={"@regime": names})
        self.plot.add_tools(self.hover)
        self.legend = Div(name="legend", sizing_mode="stretch_width", height=56, disable_math=True)
        self.kinds = parts.label("kinds", height=18)
        self.layout = column(
            self.plot, self.legend, self.kinds, self.status, sizing_mode="stretch_both"
        )
        self.shown: tuple[View, Values] | None = None

    def compute(self, view: View) -> None:
        self.status.text = "Computing"
        self.workers[0].submit(functools.partial(self._compute, view))

    def _compute(self, view: View, show: Show) -> None:
        values = _blank(_COARSE)
        begin = time.monotonic()
        # The second exponent tells chaos from hyperchaos.
        options: Any = {"exponents": min(2, len(view.model.variables)), **view.run}
        options |= view.extras
        for side in (_COARSE, SIDE):
            nearest = np.linspace(0, len(values["regime"]) - 1, side).round().astype(int)
            values = {k: v[np.ix_(nearest, nearest)] for k, v in values.items()}
            last = time.monotonic()
            for block, chunk in jd.scan_chunks(view.model, view.axes(side), **options):
                values["exponent"][block] = chunk["lyapunov"].values[..., 0]
                if view.measure:
                    values["measure"][block] = chunk[view.panel].values
                for name in values.keys() & chunk.data_vars.keys():
                    values[name][block] = chunk[name].values
                if time.monotonic() - last > _PAUSE:
                    partial = {k: v.copy() for k, v in values.items()}
                    last = time.monotonic()
                    show(functools.partial(self._arrive, view, partial, "Sharpening"))
            if side == _COARSE:
                show(functools.partial(self._arrive, view, values, "Sharpening"))
                time.sleep(_HEAD_START)
        status = f"Sharp: {SIDE} × {SIDE} points in {time.monotonic() - begin:.1f} s"
        show(functools.partial(self._arrive, view, values, status))

    def _arrive(self, view: View, values: Values, status: str) -> None:
        self.shown = view, values
        self.paint(self.colouring)
        self.status.text = status

    def paint(self, colouring: str) -> None:
        self.colouring = colouring
        if self.shown is None:
            return
        view, values = self.shown
        self.bar.visible = colouring in ("exponent", "measure")
        regime, period = values["regime"], values["period"]
        if colouring == "exponent":
            # The picture keeps one palette, as the browser colours it anew at each change of that.
            self.raster.mapper.update(palette=_PALETTE, low=0, high=1)
            low, high = planes.exponent_limits(values["exponent"], regime)
            image = np.interp(values["exponent"], [low, 0, high], [0, 0.5, 1]).astype(np.float32)
            self.legend.text = "The largest Lyapunov exponent. " + parts.swatches(
                {"escaped": "#d9d9d9"}
            )
        elif colouring == "measure":
            low, high = planes.measure_limits(image := values["measure"])
            for mapper in (self.raster.mapper, self.bar.color_mapper):
                mapper.update(palette=_VIRIDIS, low=low, high=high)
            self.legend.text = parts.swatches({"no value": "#d9d9d9"})
        else:
            tongues = colouring == "rotation"
            classes = (
                regimes.tongues(regime, period, values["rotation"].astype(float))
                if tongues
                else regimes.periods(regime, period)
            )
            image = classes.codes
            entries = list(classes.fills.items())
            self.raster.use_classes(list(classes.fills.values()))
            self.legend.text = parts.swatches(dict(entries[code] for code in np.unique(image)))
        x, y = view.axes(len(image)).values()
        self.raster.show(x, y, image, **values)
        if colouring == "exponent":
            shares = np.interp(np.linspace(low, high, 256), [low, 0, high], [0, 127.5, 255])
            palette = [_PALETTE[round(share)] for share in shares]
            self.bar.color_mapper.update(palette=palette, low=low, high=high)
        tips = [(view.x.name, "$x{0.[00000000]}"), (view.y.name, "$y{0.[00000000]}")]
        tips += [
            ("exponent", "@exponent{0.00000}"),
            ("regime", "@regime{custom}"),
            ("period", "@period"),
        ]
        tips += [(view.measure, "@measure{0.00000}")] * bool(view.measure)
        self.hover.tooltips = tips + [("rotation", "@rotation{0.000000}")] * (
            colouring == "rotation"
        )
        parts.name_axes(self.plot, view.x.name, view.y.name)

    def overlay(self, view: View) -> None:
        """Lay the view's bifurcation curves over the plane, or take them off."""

        def compute(show: Show) -> None:
            found = jd.bifurcation_curves(view.model, view.ranges).curves
            xs, ys = ([curve.values[:, i] for curve in found] for i in (0, 1))
            dashes = [_DASHES.get(curve.kind, "dotdash") for curve in found]
            kinds = ", ".join(
                dict.fromkeys(f"{KINDS[c.kind]} ({d})" for c, d in zip(found, dashes))
            )
            show(lambda: self.lines.update(data={"xs": xs, "ys": ys, "dash": dashes}))
            show(lambda: self.kinds.update(text=f"Curves: {kinds or 'none was found'}"))

        self.lines.data = {"xs": [], "ys": [], "dash": []}
        self.kinds.text = "Following curves" if view.curves else ""
        self.workers[1].submit(compute if view.curves else None)

    def mark(self, view: View) -> None:
        self.point.data = {"x": [view.values[view.x.name]], "y": [view.values[view.y.name]]}
