"""One tab's page. Every action makes a new view, and only what differs is computed again."""

import base64
import dataclasses
import io
from collections.abc import Callable
from typing import Any

from bokeh import events
from bokeh.document import Document
from bokeh.events import Tap
from bokeh.layouts import row
from bokeh.models import CustomJS, PreText

import jaxdyn as jd
from jaxdyn.explorer.controls import Controls
from jaxdyn.explorer.details import Details
from jaxdyn.explorer.plane import Plane
from jaxdyn.explorer.view import SIDE, View
from jaxdyn.explorer.worker import Show, Worker

_SETTLING = 30  # milliseconds in which the four ends of a zoom arrive
_FINEST = 1e-11  # width of a range over its size, below which rounding shows
_DOWNLOAD = """
if (cb_obj.text) {
    const link = document.createElement("a")
    link.href = "data:application/pdf;base64," + cb_obj.text
    link.download = "plane.pdf"
    link.click()
    cb_obj.text = ""
}
"""


class Page:
    def __init__(self, document: Document, view: View) -> None:
        self.document = document
        self.view = view
        self.zooming = False
        self.controls = Controls(view, self.change)
        self.plane = Plane(document, self.complain)
        self.details = Details(document, self.complain)
        self.saver = Worker(document, self.complain)
        self.download = PreText(visible=False)
        self.download.js_on_change("text", CustomJS(code=_DOWNLOAD))
        self.controls.show(view)
        self.plane.paint("measure" if view.measure else view.colouring)
        self._frame(view)
        for axis in (self.plane.plot.x_range, self.plane.plot.y_range):
            for end in ("start", "end"):
                axis.on_change(end, self._moved)
        self.plane.plot.on_event(events.Tap, self._choose_point)
        self.details.basins.on_event(events.Tap, self._choose_start)
        self.controls.reproduce.on_click(self._reproduce)
        self.controls.save.on_click(lambda: self.saver.submit(self._save))
        columns = self.controls.layout, self.plane.layout, self.details.layout, self.download
        document.add_root(row(*columns, sizing_mode="stretch_both", spacing=8))
        document.title = f"{view.model.name}: jaxdyn"
        document.on_event(events.DocumentReady, lambda _: self._compute(None))
        workers = *self.plane.workers, self.details.worker, self.saver

        def close(_: object) -> None:
            for worker in workers:
                worker.submit(None)

        document.on_session_destroyed(close)

    def complain(self, message: str) -> None:
        self.controls.message.text = message

    def change(self, changed: Callable[[View], View]) -> None:
        """Go to another view. After a mistake, the last good one stays."""
        old = self.view
        try:
            self.view = changed(old)
        except jd.JaxdynError as error:
            self.complain(str(error))
        else:
            self.complain("")
            self._compute(old)
        self.controls.show(self.view)

    def _compute(self, old: View | None) -> None:
        view = self.view
        moved = old is None or view.plane != old.plane
        if old and (view.x.name, view.y.name) != (old.x.name, old.y.name):
            self._frame(view)
        if old and view.panel != old.panel:
            self.plane.paint("measure" if view.measure else view.colouring)
        if moved:
            self.plane.compute(view)
        if moved or (old and view.curves != old.curves):
            self.plane.overlay(view)
        if (
            old is None
            or (view.values, view.run) != (old.values, old.run)
            or view.loaded is not old.loaded
            or view.ranges.keys() != old.ranges.keys()
        ):
            same = (
                old and view.loaded is old.loaded and view.model.parameters == old.model.parameters
            )
            self.details.compute(view, same_window=bool(same))
        self.plane.mark(view)
        if self.controls.code.value:
            self.controls.code.value = view.reproduction()

    def _frame(self, view: View) -> None:
        for shown, axis in ((self.plane.plot.x_range, view.x), (self.plane.plot.y_range, view.y)):
            shown.update(start=axis.low, end=axis.high, reset_start=axis.low, reset_end=axis.high)

    def _moved(self, attr: str, old: float, new: float) -> None:
        if not self.zooming:
            self.zooming = True
            self.document.add_timeout_callback(lambda: self.change(self._zoomed), _SETTLING)

    def _zoomed(self, view: View) -> View:
        self.zooming = False
        axes = []
        for shown, axis in ((self.plane.plot.x_range, view.x), (self.plane.plot.y_range, view.y)):
            low, high = shown.start, shown.end
            if not _FINEST * abs(high) + 1e-200 < high - low < 1e200:
                raise jd.InputError(
                    f"The range of {axis.name} is past what numbers resolve. Zoom back."
                )
            axes.append(axis if (low, high) == axis[1:] else axis.spanning(low, high))
        return dataclasses.replace(view, x=axes[0], y=axes[1])

    def _choose_point(self, tap: Tap) -> None:
        pairs = zip((self.view.x, self.view.y), (tap.x, tap.y))
        self.change(lambda view: view.with_values({a.name: a.rounded(v) for a, v in pairs}))

    def _choose_start(self, tap: Tap) -> None:
        pairs = zip(self.details.window, (tap.x, tap.y))
        self.change(lambda view: view.with_values({a.name: a.rounded(v) for a, v in pairs}))

    def _reproduce(self) -> None:
        self.controls.code.value = self.view.reproduction()
        self.controls.tabs.active = len(self.controls.tabs.tabs) - 1

    def _save(self, show: Show) -> None:
        """The browser receives the figure, so the page writes no file here."""
        view = self.view
        buffer = io.BytesIO()
        plane = jd.scan(view.model, view.axes(SIDE), progress=False, **view.run, **view.extras)
        look: Any = {"panels": view.panel, "size": 3.4, "title": ""}
        if view.curves:
            figure = jd.plot.figure(
                jd.bifurcation_curves(view.model, view.ranges), over=plane, **look
            )
        else:
            figure = jd.plot.figure(plane, **look)
        figure.savefig(buffer, format="pdf", dpi=600)
        show(lambda: self.download.update(text=base64.b64encode(buffer.getvalue()).decode()))
