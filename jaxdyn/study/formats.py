"""Tables as LaTeX and CSV, with users' text kept as text."""

import csv
import io
import unicodedata
from typing import Any

from jaxdyn.maps.names import GREEK
from jaxdyn.results import Table, show

_LATEX = str.maketrans(
    {special: "\\" + special for special in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "\n": " "}
    | {letter: rf"\ensuremath{{\{name}}}" for letter, name in GREEK.items()}
)


def latex_text(text: str) -> str:
    return unicodedata.normalize("NFKC", text).translate(_LATEX)


def latex_table(table: Table) -> str:
    header, *rows = (
        " & ".join(map(latex_text, row)) + r" \\" for row in [table.header, *table.cells()]
    )
    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{latex_text(table.title)}}}",
        rf"\begin{{tabular}}{{{'l' * len(table.header)}}}",
        *(r"\hline", header, r"\hline", *rows, r"\hline"),
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def csv_table(table: Table) -> str:
    def cell(value: Any) -> str:
        text = (
            "" if value is None else repr(float(value)) if isinstance(value, float) else show(value)
        )
        try:
            float(text)
        except ValueError:
            # A spreadsheet would run text that starts like a formula.
            return "'" + text if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text
        return text

    buffer = io.StringIO()
    csv.writer(buffer).writerows([map(cell, row) for row in [table.header, *table.rows]])
    return buffer.getvalue()
