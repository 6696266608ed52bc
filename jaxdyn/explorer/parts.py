"""Small pieces of the page that several others use."""

import html
from collections.abc import Mapping
from typing import Any

import numpy as np
from bokeh.models import ColumnDataSource, Div, LinearColorMapper, Range1d
from bokeh.plotting import figure


def label(name: str, **options: Any) -> Div:
    """Return a line that shows whatever it is given as plain text."""
    return Div(
        name=name, render_as_text=True, disable_math=True, sizing_mode="stretch_width", **options
    )


def swatches(fills: Mapping[str, str]) -> str:
    box = "display:inline-block;width:.9em;height:.9em;border:1px solid #888;vertical-align:-.1em"
    entries = (
        f'<span style="white-space:nowrap;margin-right:.8em"><span style="{box};background:{fill}">'
        f"</span> {html.escape(name)}</span>"
        for name, fill in fills.items()
    )
    return " ".join(entries)


def panel(name: str, title: str, fixed: bool = False, **options: Any) -> figure:
    """Return a plot. One that is not `fixed` fits itself to its data."""
    ranges: Any = {"x_range": Range1d(), "y_range": Range1d()} if fixed else {}
    options = {"tools": "", "toolbar_location": None, "sizing_mode": "stretch_both"} | options
    plot = figure(name=name, title=title, min_width=180, min_height=160, **ranges, **options)
    plot.grid.visible = False
    plot.axis.axis_label_text_font_style = "normal"
    plot.axis.axis_label_standoff = 2
    plot.axis.ticker.desired_num_ticks = 6 if options["tools"] else 4
    return plot


def name_axes(plot: figure, x: str, y: str) -> None:
    plot.xaxis.axis_label = x
    plot.yaxis.axis_label = y


class Raster:
    """An image of values[i, j] at (x[i], y[j]), in a palette."""

    def __init__(self, plot: figure, name: str) -> None:
        self.source = ColumnDataSource(
            {key: [] for key in ("image", "x", "y", "dw", "dh")}, name=name
        )
        self.mapper = LinearColorMapper(palette=["white"], nan_color="#d9d9d9")
        columns: Any = {key: key for key in self.source.data}
        self.renderer = plot.image(**columns, source=self.source, color_mapper=self.mapper)

    def show(self, x: np.ndarray, y: np.ndarray, image: np.ndarray, **others: np.ndarray) -> None:
        dx, dy = x[1] - x[0], y[1] - y[0]
        frame = {"x": x[0] - dx / 2, "y": y[0] - dy / 2, "dw": dx * len(x), "dh": dy * len(y)}
        images = {k: np.ascontiguousarray(v.T) for k, v in {"image": image, **others}.items()}
        self.source.data = {key: [value] for key, value in (frame | images).items()}

    def use_classes(self, fills: list[str], first: int = 0) -> None:
        self.mapper.update(palette=fills, low=first - 0.5, high=first + len(fills) - 0.5)

    def clear(self) -> None:
        self.source.data = {key: [] for key in self.source.data}
