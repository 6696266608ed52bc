"""Values as text, as tables for a terminal or a notebook, and as strict JSON."""

import dataclasses
import html
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np


@dataclasses.dataclass(frozen=True)
class Table:
    """Rows of plain values under a title. Every renderer treats the cells as text."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]

    def cells(self) -> list[list[str]]:
        return [[show(value) for value in row] for row in self.rows]

    def text(self) -> str:
        if not self.rows:
            return self.title
        lines = [list(self.header), *self.cells()]
        widths = [max(map(len, column)) for column in zip(*lines)]
        lines.insert(1, ["-" * width for width in widths])
        body = ("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
        return "\n".join([self.title, *body])

    def html(self) -> str:
        def row(tag: str, cells: Sequence[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(c)}</{tag}>" for c in cells) + "</tr>"

        body = "".join(row("td", cells) for cells in self.cells())
        head = row("th", self.header) if self.rows else ""
        return f"<table><caption>{html.escape(self.title)}</caption>{head}{body}</table>"


def show(value: object, digits: int = 10) -> str:
    """Format a cell. Numbers inside a collection get fewer digits, to keep rows short."""
    if value is None:
        return "-"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        return f"{value + 0.0:.{digits}g}"
    if isinstance(value, complex | np.complexfloating):
        imaginary = f"{value.imag:+.{digits}g}i" if value.imag else ""
        return show(value.real, digits) + imaginary
    if isinstance(value, Mapping):
        return _shorten([f"{name}={show(each, 7)}" for name, each in value.items()])
    if isinstance(value, list | tuple | np.ndarray):
        nested = any(isinstance(each, list | tuple | np.ndarray) for each in value)
        return _shorten([f"({show(each, 7)})" if nested else show(each, 7) for each in value])
    return str(value)


def _shorten(parts: list[str]) -> str:
    return ", ".join(parts if len(parts) <= 12 else [*parts[:8], f"... ({len(parts)} in all)"])


def jsonable(value: Any) -> Any:
    """Convert to strict JSON: NaN is null, infinities are strings, complex is [re, im]."""
    if hasattr(value, "__json__"):
        return value.__json__()
    if dataclasses.is_dataclass(value):
        fields = (each for each in dataclasses.fields(value) if each.metadata.get("json", True))
        return {each.name: jsonable(getattr(value, each.name)) for each in fields}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): jsonable(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(each) for each in value]
    if isinstance(value, complex):
        return [jsonable(value.real), jsonable(value.imag)]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def box_text(box: Mapping[str, tuple[float, float]]) -> str:
    return show([f"{name} in [{low:.4g}, {high:.4g}]" for name, (low, high) in box.items()])
