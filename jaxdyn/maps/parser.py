"""From the text of an expression to its tree. Nothing here can run code."""

import math
import re
import unicodedata
from collections.abc import Callable, Collection
from typing import NamedTuple, NoReturn

import numpy as np

from jaxdyn.errors import InputError, suggest
from jaxdyn.maps.expression import ARITY, COMPARISONS, CONSTANTS, Node, evaluate, names_in

MAX_LENGTH = 10_000
MAX_DEPTH = 50

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺"
_LOWER = str.maketrans(_RAISED, "0123456789-+")
_SIGNS = str.maketrans(
    dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("×·⋅∙∗•", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | {"≤": "<=", "≥": ">=", "≠": "!=", "[": "(", "]": ")", "\u200b": " ", "\ufeff": " "}
)
NAME = rf"[^\W\d{_RAISED}][^\W{_RAISED}]*"
# 2·5 is a decimal number in older print. 2·10^3, 2·0.5 and x1·2 can only be products.
_RAISED_POINT = re.compile(
    rf"(?<![\w.])(?<![0-9][eE][-+])([0-9]+)[·⋅∙•](?!10\s*(?:\^|\*\*|[{_RAISED}]))([0-9]+)(?![0-9.])"
)
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME})|(?P<raised>[{_RAISED}]+)|(?P<sign>\*\*|[<>=!]=|[-+*/^(),<>])|(?P<other>\S)"
)


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def normal_name(text: str) -> str:
    """Give one spelling to names that look the same, such as the micro sign and mu."""
    return unicodedata.normalize("NFC", text).replace("µ", "μ").strip()


def _refuse_raised_point(text: str) -> None:
    if dotted := _RAISED_POINT.search(normal_name(text)):
        whole, decimals = dotted.groups()
        raise InputError(
            f"{dotted[0]!r} has a raised dot between digits. Write {whole}.{decimals} for a "
            f"decimal point, or {whole}*{decimals} for a product."
        )


def parse(text: str, known: Collection[str]) -> Node:
    """Parse an expression in the `known` names."""
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"the expression has {len(text):,} characters; the limit is {MAX_LENGTH:,}. "
            "Split it with [define]."
        )
    _refuse_raised_point(text)
    node = _Parser(normal_name(text).translate(_SIGNS), known).whole()
    for name in names_in(node):
        if name in known or name in CONSTANTS:
            continue
        if name in ARITY:
            raise InputError(f"{name} is a function. Write {name}(...).")
        if len(name) > 1 and all(letter in known for letter in name):
            raise InputError(f"unknown name {name!r}. For a product, write {'*'.join(name)}.")
        if name == "e":
            raise InputError("unknown name 'e'. Write exp(x) for e^x, or declare e.")
        raise InputError(f"unknown name {name!r}. {suggest(name, known)}")
    return node


def constant(text: str) -> float:
    """Read a number, or an expression of numbers such as 2*pi."""
    if re.fullmatch(r"\s*[-+−]?[\d.]*,[\d.,]+(?:[eE][-+]?\d+)?\s*", text):
        raise InputError(
            f"{text.strip()!r} has a comma. Write a decimal point instead of a decimal comma, "
            "and no thousands separator."
        )
    _refuse_raised_point(text)
    try:
        node = parse(text, ())
    except InputError as error:
        detail = "" if str(error).startswith("unknown name") else f" ({str(error).rstrip('.')})"
        raise InputError(f"{text[:40]!r} is not a number{detail}. Write it like 0.5.") from None
    with np.errstate(all="ignore"):
        value = float(evaluate(node, {}, np))
    if not math.isfinite(value):
        raise InputError(f"{text[:40]!r} is not finite. Give a finite number.")
    return value


class _Parser:
    """Recursive descent: comparison, sum, product, sign, power, atom."""

    def __init__(self, text: str, known: Collection[str]) -> None:
        self.text, self.known = text, known
        self.tokens = [_Token(str(m.lastgroup), m[0], m.start()) for m in _TOKEN.finditer(text)]
        self.tokens.append(_Token("end", "", len(text)))
        self.index = self.depth = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.index]

    def take(self) -> _Token:
        self.index += 1
        return self.tokens[self.index - 1]

    def fail(self, problem: str, mend: str) -> NoReturn:
        start = self.next.start
        near = " ".join(self.text[max(0, start - 12) : start + 12].split())
        raise InputError(f"{problem} at character {start + 1}, near {near!r}. {mend}")

    def whole(self) -> Node:
        if self.next.kind == "end":
            raise InputError("the expression is empty. Write its right-hand side.")
        node = self.comparison()
        if self.next.kind != "end":
            self.unexpected()
        return node

    def unexpected(self) -> NoReturn:
        token, before = self.next, self.tokens[self.index - 1]
        if token.kind in ("name", "number") or token.text == "(":
            self.fail("missing operator", f"For a product, write {before.text}*{token.text}.")
        if token.text == ",":
            self.fail("unexpected comma", "Write a decimal point instead of a decimal comma.")
        if token.kind == "end":
            self.fail("missing ')'", "Close every bracket.")
        self.fail(
            f"unexpected {token.text!r}", "Use numbers, names, + - * / ^ and paired brackets."
        )

    def chain(self, signs: Collection[str], operand: Callable[[], Node]) -> Node:
        operators, operands = [], [operand()]
        while self.next.text in signs:
            operators.append(self.take().text)
            operands.append(operand())
        return Node("chain", tuple(operators), tuple(operands)) if operators else operands[0]

    def comparison(self) -> Node:
        return self.chain(COMPARISONS, self.sum)

    def sum(self) -> Node:
        return self.chain(("+", "-"), self.product)

    def product(self) -> Node:
        return self.chain(("*", "/"), self.signed)

    def signed(self) -> Node:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.fail(f"nesting past the limit of {MAX_DEPTH} levels", "Split it with [define].")
        if self.next.text in ("+", "-"):
            negative = self.take().text == "-"
            node = Node("negate", None, (self.signed(),)) if negative else self.signed()
        else:
            node = self.power()
        self.depth -= 1
        return node

    def power(self) -> Node:
        node = self.atom()
        if self.next.kind == "raised":
            digits = self.next.text.translate(_LOWER)
            if not re.fullmatch(r"[-+]?\d+", digits):
                self.fail("unreadable superscript", "Write the power with ^.")
            self.take()
            return Node("power", None, (node, parse(digits, ())))
        if self.next.text in ("^", "**"):
            self.take()
            return Node("power", None, (node, self.signed()))
        return node

    def atom(self) -> Node:
        token = self.next
        if token.kind == "number":
            if math.isinf(float(token.text)):
                self.fail("number too large", "Stay below 1e308.")
            return Node("number", float(self.take().text))
        if token.kind == "name":
            self.take()
            called = self.next.text == "(" and (token.text in ARITY or token.text not in self.known)
            return self.call(token.text) if called else Node("name", token.text)
        if token.text != "(":
            if token.kind == "other":
                self.unexpected()
            self.fail("missing value", "Put a number or a name there.")
        self.take()
        node = self.comparison()
        self.close()
        return node

    def close(self) -> None:
        if self.next.text != ")":
            self.unexpected()
        self.take()

    def call(self, function: str) -> Node:
        if function not in ARITY:
            raise InputError(f"unknown function {function!r}. {suggest(function, ARITY)}")
        self.take()
        arguments = [self.comparison()]
        while self.next.text == ",":
            before, after = self.tokens[self.index - 1], self.tokens[self.index + 1]
            # min(x, 0,5) would be a valid call with the wrong meaning.
            squeezed = after.start == before.start + len(before.text) + 1
            if squeezed and not ARITY[function] and before.text.isdigit() and after.text.isdigit():
                self.fail("ambiguous comma", "Write a decimal point, or a space after the comma.")
            self.take()
            arguments.append(self.comparison())
        self.close()
        wanted = ARITY[function]
        if len(arguments) != (wanted or max(2, len(arguments))):
            raise InputError(
                f"{function} takes {wanted or 'two or more'} argument(s), not {len(arguments)}. "
                "Check the commas: a decimal comma must be a point."
            )
        return Node("call", function, tuple(arguments))
