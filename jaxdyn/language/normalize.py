"""Equations as they are pasted from LaTeX, Word, MATLAB, NumPy or a PDF, made plain.

This only rewrites text that has one meaning. Whatever has two is refused, here or by the parser.
"""

import re
import unicodedata
from collections.abc import Collection
from typing import NamedTuple

from jaxdyn.errors import InputError
from jaxdyn.language.ambiguity import refuse_what_was_flattened, with_bars_paired
from jaxdyn.language.latex import STEP, from_latex
from jaxdyn.text.names import NAME, RAISED, SUBSCRIPTS, SUPERSCRIPTS, normal_name

_SIGNS = str.maketrans(
    dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("×·⋅∙•", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | {"≤": "<=", "≥": ">=", "≠": "!=", "\u200b": " ", "\ufeff": " ", "\u2061": "", "\u2062": "*"}
    | {"〖": "(", "〗": ")", "∣": "|", "⌊": " floor(", "⌋": ")", "⌈": " ceil(", "⌉": ")"}
)
_SCRIPTS = re.compile(rf"(?P<up>[{SUPERSCRIPTS}]*)(?P<down>[{SUBSCRIPTS}]*)")
# The left side of an equation: x', x_{n+1}, x(n + 1), x[t+1] or a plain x.
_LEFT_SIDE = re.compile(
    rf"\s*(?P<name>{NAME})\s*(?:['′]|(?P<bracket>[(\[{STEP[0]}])\s*(?P<counter>[a-z])\s*"
    rf"(?P<shift>[-+]\s*\d+)?\s*[)\]{STEP[1]}])?\s*"
)


class Plain(NamedTuple):
    text: str
    typeset: bool  # it comes from print, where a product has no sign
    whole: Collection[str] = ()  # endings and words that are not to be read as products


class LeftSide(NamedTuple):
    variable: str
    counter: str | None  # the name of the time
    in_round_brackets: bool  # the time stands as an argument, as in x(n + 1)


def is_from_word(text: str) -> bool:
    return bool(re.search(r"_\(|〖", text))


def normalize_notation(text: str, declared: Collection[str] = ()) -> Plain:
    """A `declared` name keeps the raised or lowered letters that are part of it."""
    refuse_what_was_flattened(text)
    text = normal_name(text).translate(_SIGNS).strip("$; ").replace("~=", "!=")
    text = re.sub(r"\b(?:np|jnp|numpy|math|Math)\.(?=[A-Za-z])", "", text)
    text = re.sub(r"\.(?=[*/^])", "", text)
    text = re.sub(r"(?<=\w)_\(([^()]*)\)", r"_{\1}", text)
    text = re.sub(r"(?<=[^\W\d])\^(\d+)_(\w)", r"_{\2}^{\1}", text)
    scripted = [name for name in declared if re.search(f"[{SUPERSCRIPTS}{SUBSCRIPTS}]$", name)]
    text = _SCRIPTS.sub(lambda found: _as_latex(found, scripted), text)
    if not re.search(r"[\\{]", text):
        return Plain(with_bars_paired(text), False)
    text, whole = from_latex(text)
    return Plain(with_bars_paired(text.translate(_SIGNS)), True, whole)


def _as_latex(scripts: re.Match[str], declared: Collection[str]) -> str:
    """Rewrite raised and lowered letters. Digits alone need no help."""
    up, down = scripts["up"], scripts["down"]
    if not scripts[0] or scripts.string[: scripts.end()].endswith(tuple(declared)):
        return scripts[0]
    if not up.strip(RAISED) and not down.strip("₀₁₂₃₄₅₆₇₈₉"):
        return down + up
    flat = [unicodedata.normalize("NFKC", each).replace("−", "-") for each in (down, up)]
    return "".join(f"{mark}{{{text}}}" for mark, text in zip("_^", flat) if text)


def left_side(text: str) -> LeftSide | None:
    """Read text that names a variable's next value. Return None if it is no left side."""
    try:
        found = _LEFT_SIDE.fullmatch(normalize_notation(text).text)
    except InputError:
        return None
    if not found:
        return None
    name = found["name"]
    if found["counter"] and (found["shift"] or "").replace(" ", "") != "+1":
        raise InputError(
            f"the left side must be the next step, {name}(n+1). Shift every index of the "
            f"equation alike: {name}(n) = f({name}(n-1)) is {name}(n+1) = f({name}(n))."
        )
    return LeftSide(name, found["counter"], found["bracket"] == "(")
