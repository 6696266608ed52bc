"""Text and tables for LaTeX. They need no package, and users' text stays text."""

import re
import unicodedata

import numpy as np

from jaxdyn.results.table import Table
from jaxdyn.text.names import GREEK

_SIGNS = {"−": "-", "×": r"\times", "≤": r"\le", "≥": r"\ge", "±": r"\pm", "∞": r"\infty"}
_SIGNS |= {"≈": r"\approx", "·": r"\cdot", "<": "<", ">": ">", "|": "|", "′": "'"}
_SIGNS |= {letter: "\\" + name for letter, name in GREEK.items()}
_SPECIAL = (
    {special: "\\" + special for special in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"[": "{[}", "]": "{]}", "*": "{*}", '"': "''", "`": r"\`{}", "–": "--", "…": r"\ldots{}"}
    | {"ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "æ": r"\ae{}", "ł": r"\l{}", "Ł": r"\L{}"}
    | {"’": "'", "‘": "`", "“": "``", "”": "''", "—": "---"}
    | {sign: rf"\ensuremath{{{command}}}" for sign, command in _SIGNS.items()}
)
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc")
)
_RAISED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_LONGEST_WORD = 16  # characters; a longer one may be broken anywhere
_CHARACTERS_IN_A_LINE = 72  # in the narrowest standard layout


def _character(letter: str) -> str:
    base, *marks = list(unicodedata.normalize("NFKD", letter))
    if letter in _SPECIAL or (base in _SPECIAL and not marks):
        return _SPECIAL.get(letter) or _SPECIAL[base]
    if base.isascii() and base.isprintable() and not marks:
        return base
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"{{[}}U+{ord(letter):04X}{{]}}"  # pdfLaTeX has no font for it


def latex_text(text: str) -> str:
    def word(letters: str) -> str:
        pieces = re.findall(r"[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+|.", unicodedata.normalize("NFC", letters))
        written = [
            rf"\ensuremath{{^{{{piece.translate(_RAISED)}}}}}"
            if piece != piece.translate(_RAISED)
            else _character(piece)
            for piece in pieces
        ]
        long = len(pieces) > _LONGEST_WORD or any("U+" in each for each in written)
        return (
            (r"\allowbreak{}" if long else "").join(written).replace("--", "-{}-", text.count("--"))
        )

    return " ".join(map(word, text.split()))


def _widths(lines: list[list[str]]) -> np.ndarray:
    """Return each column's share of the line: its longest word, and more for more text."""
    columns = list(zip(*lines))
    words = [max(len(word) for cell in c for word in [*cell.split(), "xx"]) for c in columns]
    least = np.minimum(words, _LONGEST_WORD) + 1.0
    wanted = np.maximum(least, [max(map(len, column[1:]), default=0) + 1 for column in columns])
    spare = max(0, _CHARACTERS_IN_A_LINE - 2 * len(columns) - least.sum())
    widths = least + (wanted - least) * min(1, spare / max(1, (wanted - least).sum()))
    return widths / widths.sum()


def latex_table(table: Table, label: str = "", place: str = "!htbp") -> str:
    """Return a table that fills the line, whose cells wrap."""
    lines = [list(table.header), *table.cells()]
    count = len(table.header)
    room = rf"\dimexpr(\linewidth-{2 * count}\tabcolsep)"
    columns = "".join(rf"p{{{room}*{int(1000 * w)}/1000\relax}}" for w in _widths(lines))
    header, *rows = (
        " & ".join(rf"\raggedright\hspace{{0pt}}{latex_text(cell)}" for cell in line)
        + r" \tabularnewline"
        for line in lines
    )
    caption = rf"\caption{{{latex_text(table.title)}}}" + (label and rf"\label{{{label}}}")
    parts = [
        rf"\begin{{table}}[{place}]",
        caption,
        r"\smallskip\centering\footnotesize\renewcommand{\arraystretch}{1.2}",
        rf"\setlength{{\tabcolsep}}{{3pt}}\begin{{tabular}}{{{columns}}}",
        r"\hline",
        header,
        r"\hline",
        *rows,
        r"\hline",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(parts) + "\n"
