"""The widgets. Each reports a change of the view, and is set again from the view that results."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

from bokeh.layouts import column, row
from bokeh.models import (
    Button,
    Column,
    NumericInput,
    RadioButtonGroup,
    Select,
    Slider,
    TabPanel,
    Tabs,
    TextAreaInput,
    Toggle,
)

import jaxdyn as jd
from jaxdyn.explorer import parts
from jaxdyn.explorer.view import COLOURINGS, Axis, View
from jaxdyn.maps.network import NetworkRule
from jaxdyn.measures.quantities import names_of
from jaxdyn.measures.statistics import STATISTICS
from jaxdyn.system.prepare import prepare
from jaxdyn.system.skeleton import skeleton

WIDTH = 310
_MOST_NAMES = 60
_MOST_STEPS = 10**6
Change = Callable[[Callable[[View], View]], None]


def axis_about(name: str, value: float) -> Axis:
    reach = abs(value) / 2 or 1.0
    return Axis(name, value - reach, value + reach).spanning(value - reach, value + reach)


class Controls:
    def __init__(self, view: View, change: Change) -> None:
        self.change = change
        self.quiet = False
        self.axes = [Select(name=f"{k} axis", title=f"{k} axis", width=135) for k in ("x", "y")]
        self.colouring = RadioButtonGroup(
            name="colouring", labels=list(COLOURINGS), width=WIDTH - 30
        )
        self.measure = Select(name="measure", title="or colour by a measure", width=WIDTH - 30)
        self.curves = Toggle(name="overlay", label="Bifurcation curves", width=WIDTH - 30)
        self.run = {
            name: NumericInput(name=name, title=name, mode="int", width=135) for name in view.run
        }
        self.rows: Column = column()
        self.inputs: dict[str, tuple[NumericInput, Slider]] = {}
        for which, select in enumerate(self.axes):
            self._on(select, "value", functools.partial(_with_axis, which))
        self._on(
            self.colouring,
            "active",
            lambda i, old: dataclasses.replace(old, colouring=COLOURINGS[i], measure=""),
        )
        self._on(self.measure, "value", lambda item, old: dataclasses.replace(old, measure=item))
        self._on(self.curves, "active", lambda on, old: dataclasses.replace(old, curves=on))
        for name, widget in self.run.items():
            self._on(widget, "value", functools.partial(_with_length, name))
        code: Any = {"sizing_mode": "stretch_width", "rows": 27, "max_length": 2**18}
        code["stylesheets"] = ["textarea.bk-input { font: 11.5px monospace; }"]
        self.editor = TextAreaInput(name="equations", **code)
        self.apply = Button(name="apply", label="Apply the equations", button_type="primary")
        self.apply.on_click(lambda: change(functools.partial(_edited, self.editor.value)))
        try:
            self.editor.value = jd.dumps(view.loaded)
        except jd.InputError as error:
            self.editor.update(value=str(error), disabled=True)
            self.apply.disabled = True
        self.code = TextAreaInput(name="code", **code)
        self.reproduce = Button(name="reproduce", label="Command and Python", width=150)
        self.save = Button(name="save", label="Save as PDF", width=120)
        values = column(
            row(self.axes),
            self.colouring,
            self.measure,
            self.curves,
            row(*self.run.values()),
            self.rows,
        )
        values.update(
            sizing_mode="stretch_both", styles={"overflow-y": "auto", "overflow-x": "hidden"}
        )
        pages = {
            "Values": values,
            "Equations": column(self.editor, self.apply, sizing_mode="stretch_width"),
        }
        pages["Code"] = column(self.code, sizing_mode="stretch_width")
        self.tabs = Tabs(
            name="tabs",
            tabs=[TabPanel(title=k, child=v) for k, v in pages.items()],
            sizing_mode="stretch_both",
        )
        self.title = parts.label("title", styles={"font-size": "1.3em", "font-weight": "bold"})
        self.message = parts.label("message", styles={"color": "#a33000"})
        buttons = row(self.reproduce, self.save)
        self.layout = column(
            self.title, self.message, self.tabs, buttons, width=WIDTH, sizing_mode="stretch_height"
        )

    def _on(self, widget: Any, attribute: str, changed: Callable[[Any, View], View]) -> None:
        def react(attr: str, old: Any, new: Any) -> None:
            if not self.quiet:
                self.change(functools.partial(changed, new))

        widget.on_change(attribute, react)

    def _make_rows(self, names: list[str]) -> None:
        self.inputs = {}
        rows = []
        for name in names:
            number = NumericInput(name=f"value of {name}", mode="float", width=100)
            slider = Slider(
                name=f"slider of {name}", start=0, end=1, value=0, show_value=False, width=105
            )
            for widget in (number, slider):
                self._on(widget, "value", functools.partial(_with_value, name))
            caption = parts.label(
                f"name {name}", text=name, align="center", styles={"overflow": "hidden"}
            )
            caption.update(sizing_mode="fixed", width=55, height=18)
            self.inputs[name] = number, slider
            rows.append(row(caption, number, slider))
            slider.align = "center"
            slider.title = None
        self.rows.children = rows

    def show(self, view: View) -> None:
        self.quiet = True
        values = view.values
        if list(self.inputs) != list(values)[:_MOST_NAMES]:
            self._make_rows(list(values)[:_MOST_NAMES])
        for name, (number, slider) in self.inputs.items():
            number.value = value = values[name]
            if slider.value != value or not slider.tags:
                # A slider keeps its range, unless the value was set outside it.
                if not (slider.tags and slider.start <= value <= slider.end):
                    low, high = view.ranges.get(name) or axis_about(name, value)[1:]
                    low, high = min(low, value), max(high, value)
                    # The browser takes changes one by one, and would clamp a value outside.
                    slider.update(start=min(low, slider.start), end=max(high, slider.end))
                    slider.value = value
                    slider.update(start=low, end=high, step=(high - low) / 200, tags=["set"])
                slider.value = value
        for select, axis in zip(self.axes, (view.x, view.y)):
            select.update(options=list(values), value=axis.name)
        for name, widget in self.run.items():
            widget.value = view.run[name]
        self.colouring.active = COLOURINGS.index(view.colouring)
        self.measure.options = [("", "none"), *((item, item) for item in _measures(view))]
        self.measure.value = view.measure
        self.curves.active = view.curves
        self.title.text = view.model.name
        self.quiet = False


def _measures(view: View) -> list[str]:
    system = prepare(skeleton(view.model), detect=False)
    statistics = (*STATISTICS, "sample_entropy", "permutation_entropy", "spectral_entropy")
    is_network = isinstance(view.model._dynamics.rule, NetworkRule)
    items = [f"{each}:{name}" for name in names_of(system)[:8] for each in statistics]
    return ["kaplan_yorke", *["sync_error"] * is_network, *items]


def _with_value(name: str, value: float | None, view: View) -> View:
    return view.with_values({name: value and float(f"{value:.15g}")})  # type: ignore[dict-item]


def _with_length(name: str, steps: int | None, view: View) -> View:
    least = int(name == "steps")
    if steps is None or not least <= steps <= _MOST_STEPS:
        raise jd.InputError(
            f"{name} is {steps}. Give a whole number from {least} to {_MOST_STEPS:,}."
        )
    return dataclasses.replace(view, **{name: steps})  # type: ignore[arg-type]


def _with_axis(which: int, name: str, view: View) -> View:
    axes = [view.x, view.y]
    if name == axes[1 - which].name:
        axes.reverse()
    else:
        axes[which] = axis_about(name, view.values[name])
    return dataclasses.replace(view, x=axes[0], y=axes[1])


def _edited(text: str, view: View) -> View:
    """Values that the text changes are taken from it; the others stay as the controls have them."""
    loaded = jd.loads(text)
    old, new = ({**each.parameters, **each.initial} for each in (view.loaded, loaded))
    if len(new) < 2:
        raise jd.InputError("A plane needs two names to vary. Add a parameter.")
    kept = {name: view.values[name] for name, value in new.items() if old.get(name) == value}
    spare = (axis_about(name, value) for name, value in new.items() if name not in view.ranges)
    x, y = (axis if axis.name in new else next(spare) for axis in (view.x, view.y))
    return dataclasses.replace(
        view, model=loaded.replace(**kept), loaded=loaded, source="", x=x, y=y
    )
