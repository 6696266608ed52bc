"""Equations as they are pasted from LaTeX, MATLAB, NumPy, Mathematica or a PDF, made plain.

This only rewrites text that has one meaning. Whatever has two is left for the parser to refuse.
"""

import re
from typing import NamedTuple

from jaxdyn.errors import InputError
from jaxdyn.language.expression import ARITY
from jaxdyn.text.names import GREEK, NAME, RAISED, normal_name

_SIGNS = str.maketrans(
    dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("×·⋅∙∗•", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | {"≤": "<=", "≥": ">=", "≠": "!=", "\u200b": " ", "\ufeff": " ", "\u2061": "", "\u2062": "*"}
)
_LOWERED = str.maketrans("ₙₜ₊₋₀₁₂₃₄₅₆₇₈₉", "nt+-0123456789")
_LETTERS = {name: letter for letter, name in GREEK.items()}
_LETTERS |= {"varepsilon": "ε", "varphi": "φ", "vartheta": "θ", "varrho": "ρ"}
_COMMANDS = {"times": "*", "cdot": "*", "ast": "*", "div": "/", "bmod": " mod ", "pmod": " mod "}
_COMMANDS |= {"le": "<=", "leq": "<=", "ge": ">=", "geq": ">=", "ne": "!=", "neq": "!="}
_COMMANDS |= {"arctan": " atan", "arcsin": " asin", "arccos": " acos", "Gamma": " Γ"}
_COMMANDS |= {"lfloor": " floor(", "rfloor": ")", "lceil": " ceil(", "rceil": ")"}
_SIZES = [size + side for size in ("big", "Big", "bigg", "Bigg") for side in ("", "l", "r")]
_COMMANDS |= dict.fromkeys([*_SIZES, "left", "right", "quad", "qquad", "displaystyle"], " ")
_WORDS = ("mathrm", "text", "textrm", "mathit", "operatorname")
_FRACTIONS = ("frac", "dfrac", "tfrac")
LATEX_WORDS = {*_LETTERS, *_COMMANDS, *_WORDS, *_FRACTIONS, *ARITY, "begin", "bar", "tilde", "tag"}
_DEEPEST = 50
# 2·5 is a decimal number in older print. 2·10^3, 2·0.5 and x1·2 can only be products.
_RAISED_POINT = re.compile(
    r"(?<![\w.])(?<![0-9][eE][-+])([0-9]+)[·⋅∙•]"
    rf"(?!10\s*(?:\^|\*\*|[{RAISED}]))([0-9]+)(?![0-9.])"
)
# The left side of an equation: x', x_{n+1}, x(n + 1), x[t+1] or a plain x.
_LEFT_SIDE = re.compile(
    rf"\s*(?P<name>{NAME})\s*(?:['′]|[(\[]\s*[a-z]\s*(?P<shift>[-+]\s*\d+)?\s*[)\]](?P<indexed>))?\s*"
)


class Plain(NamedTuple):
    text: str
    typeset: bool  # it comes from print, where a product has no sign


def refuse_raised_point(text: str) -> None:
    if dotted := _RAISED_POINT.search(normal_name(text)):
        whole, decimals = dotted.groups()
        raise InputError(
            f"{dotted[0]!r} has a raised dot between digits. Write {whole}.{decimals} for a "
            f"decimal point, or {whole}*{decimals} for a product."
        )


def normalize_notation(text: str) -> Plain:
    refuse_raised_point(text)
    text = normal_name(text).translate(_SIGNS).strip("$; ").replace("~=", "!=")
    text = re.sub(r"\b(?:np|jnp|numpy|math|Math)\.(?=[A-Za-z])", "", text)
    text = re.sub(r"\.(?=[*/^])", "", text)
    text = re.sub("[ₙₜ](?:[₊₋][₀-₉]+)?", lambda m: f"_{{{m[0].translate(_LOWERED)}}}", text)
    typeset = bool(re.search(r"[\\{]", text))
    return Plain(_from_latex(text) if typeset else text, typeset)


def left_side(text: str) -> str | None:
    """Return the variable whose next value `text` names, or None if it is no left side."""
    try:
        found = _LEFT_SIDE.fullmatch(normalize_notation(text).text)
    except InputError:
        return None
    if found and found["indexed"] is not None and (found["shift"] or "").replace(" ", "") != "+1":
        name = found["name"]
        raise InputError(
            f"the left side must be the next step, {name}(n+1). Shift every index of the "
            f"equation alike: {name}(n) = f({name}(n-1)) is {name}(n+1) = f({name}(n))."
        )
    return found["name"] if found else None


def _from_latex(text: str) -> str:
    text = re.sub(r"\\left\s*\||\\lvert", " abs(", text)
    text = re.sub(r"\\right\s*\||\\rvert", ")", text)
    text = re.sub(r"\\\\|&|\\[,;:! ]|~", " ", text).replace(r"\{", "(").replace(r"\}", ")")
    reader = _Latex(re.findall(r"\\[A-Za-z]+|.", text, re.DOTALL))
    plain = reader.until_brace(0)
    if reader.position < len(reader.tokens):
        raise InputError("a '}' has no '{'. Pair the braces.")
    return plain.strip().rstrip(",.")


class _Latex:
    def __init__(self, tokens: list[str]) -> None:
        self.tokens = tokens
        self.position = 0

    def peek(self) -> str:
        return self.tokens[self.position] if self.position < len(self.tokens) else ""

    def take(self) -> str:
        self.position += 1
        return self.tokens[self.position - 1]

    def until_brace(self, depth: int) -> str:
        parts = []
        while self.peek() not in ("", "}"):
            parts.append(self.item(depth))
        return "".join(parts)

    def argument(self, depth: int) -> str:
        """Read a group in braces, or else one token, as TeX does."""
        if depth > _DEEPEST:
            raise InputError(
                f"nesting past the limit of {_DEEPEST} levels. Split it with [define]."
            )
        while self.peek().isspace():
            self.take()
        if self.peek() in ("", "}"):
            raise InputError("a LaTeX command, ^ or _ lacks its argument. Give it one, in braces.")
        if self.peek() != "{":
            return self.item(depth + 1)
        self.take()
        inner = self.until_brace(depth + 1)
        if self.peek() != "}":
            raise InputError("a '{' has no '}'. Pair the braces.")
        self.take()
        return inner

    def item(self, depth: int) -> str:
        if self.peek() == "{":
            return f"({self.argument(depth)})"
        token = self.take()
        if token == "_":
            return self.subscript(depth)
        if token == "^" and self.peek() == "{":
            return f"^({self.argument(depth)}) "
        return self.command(token[1:], depth) if token.startswith("\\") else token

    def subscript(self, depth: int) -> str:
        inner = re.sub(r"\s", "", self.argument(depth))
        if re.fullmatch(r"[a-z][-+]\w+", inner):
            return f"[{inner}]"
        if not re.fullmatch(r"\w+", inner):
            raise InputError(f"cannot read the subscript {inner!r}. Use letters and digits.")
        return f"_{inner} "

    def command(self, name: str, depth: int) -> str:
        if name in _FRACTIONS:
            return f"(({self.argument(depth)})/({self.argument(depth)}))"
        if name == "sqrt" and self.peek() != "[":
            return f" sqrt({self.argument(depth)})"
        if name in _WORDS:
            return " " + self.argument(depth) + self.space()
        if name in _COMMANDS:
            return _COMMANDS[name]
        if name in _LETTERS or (name in ARITY and name != "sqrt"):
            return " " + _LETTERS.get(name, name) + self.space()
        mend = {
            "begin": "For cases, write where(condition, a, b).",
            "sqrt": "Write a higher root as a power, such as x^(1/3).",
            "tag": "Remove the equation's number.",
        }.get(name, "Write it out with plain names and signs.")
        raise InputError(f"the LaTeX command \\{name} cannot be read. {mend}")

    def space(self) -> str:
        return "" if self.peek() == "_" else " "
