"""From the text of an expression to its tree. Nothing here can run code."""

import math
import re
import warnings
from collections.abc import Callable, Collection
from typing import NamedTuple, NoReturn

import numpy as np

from jaxdyn.errors import InputError, JaxdynWarning
from jaxdyn.language.expression import ARITY, COMPARISONS, Node, evaluate
from jaxdyn.language.namespace import Namespace, UnknownNameError
from jaxdyn.language.normalize import normalize_notation, refuse_raised_point
from jaxdyn.text.names import NAME, RAISED

MAX_LENGTH = 10_000
MAX_DEPTH = 50

_LOWER = str.maketrans(RAISED, "0123456789-+")
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME})"
    rf"|(?P<raised>[{RAISED}]+)|(?P<sign>\*\*|[<>=!]=|[-+*/^()\[\],<>])|(?P<other>\S)"
)
_OPENING = ("(", "[")
_CLOSING = (")", "]")
_EQUATION_NUMBER = re.compile(r"\(\s*[A-Z]?\.?\d+(?:\.\d+)*[a-z]?\s*\)\s*")


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def parse(text: str, known: Collection[str] | Namespace, typeset: bool = False) -> Node:
    """Parse an expression in the `known` names. In `typeset` text, a product needs no sign."""
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"the expression has {len(text):,} characters; the limit is {MAX_LENGTH:,}. "
            "Split it with [define]."
        )
    plain = normalize_notation(text)
    words = known if isinstance(known, Namespace) else Namespace(known)
    return _Parser(plain.text, words, typeset or plain.typeset).whole()


def constant(text: str) -> float:
    """Read a number, or an expression of numbers such as 2*pi."""
    if re.fullmatch(r"\s*[-+−]?[\d.]*,[\d.,]+(?:[eE][-+]?\d+)?\s*", text[:100]):
        raise InputError(
            f"{text.strip()!r} has a comma. Write a decimal point instead of a decimal comma, "
            "and no thousands separator."
        )
    refuse_raised_point(text)
    if "=" in re.sub("[<>=!]=", "", text):
        raise InputError(f"{text[:40]!r} holds a further assignment. Put each on its own line.")
    try:
        node = parse(text, ())
    except UnknownNameError:
        raise UnknownNameError(f"{text[:40]!r} is not a number. Write it like 0.5.") from None
    except InputError as error:
        detail = str(error).rstrip(".")
        raise InputError(f"{text[:40]!r} is not a number ({detail}). Write it like 0.5.") from None
    with np.errstate(all="ignore"):
        value = float(evaluate(node, {}, np))
    if not math.isfinite(value):
        raise InputError(f"{text[:40]!r} is not finite. Give a finite number.")
    return value


class _Parser:
    """Recursive descent: comparison, sum, product, sign, power, atom."""

    def __init__(self, text: str, words: Namespace, typeset: bool) -> None:
        self.text = text
        self.words = words
        tokens = [_Token(str(m.lastgroup), m[0], m.start()) for m in _TOKEN.finditer(text)]
        self.typeset = typeset or any(words.has_time_subscript(t.text) for t in tokens)
        self.tokens = [part for token in tokens for part in self.spelled_out(token)]
        self.tokens.append(_Token("end", "", len(text)))
        self.index = self.depth = 0

    def spelled_out(self, token: _Token) -> list[_Token]:
        """In print, rx_n is r times x_n."""
        parts = self.words.factors(token.text) if self.typeset and token.kind == "name" else None
        return [token._replace(text=part) for part in parts or [token.text]]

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
        token = self.next
        if token.text == "," and "=" in re.sub("[<>=!]=", "", self.text[token.start :]):
            self.fail("a second equation", "Put each on its own line.")
        if token.text == "," and self.text[token.start + 1 : token.start + 2].isdigit():
            self.fail("unexpected comma", "Write a decimal point instead of a decimal comma.")
        if token.text == "%":
            self.fail("'%'", "For a remainder write mod(a, m); a comment starts with #.")
        if token.text == "|":
            self.fail("'|'", "For an absolute value write abs(...).")
        if token.kind == "end":
            self.fail("missing ')'", "Close every bracket.")
        self.fail(
            f"unexpected {token.text!r}", "Use numbers, names, + - * / ^ and paired brackets."
        )

    def chain(self, signs: Collection[str], operand: Callable[[], Node]) -> Node:
        operators = []
        operands = [operand()]
        while self.next.text in signs:
            operators.append(self.take().text)
            operands.append(operand())
        return Node("chain", tuple(operators), tuple(operands)) if operators else operands[0]

    def comparison(self) -> Node:
        return self.chain(COMPARISONS, self.sum)

    def sum(self) -> Node:
        return self.chain(("+", "-"), self.product)

    def product(self) -> Node:
        operators: list[str] = []
        operands = [self.signed()]
        while self.next.text in ("*", "/", *_OPENING) or self.next.kind in ("name", "number"):
            if self.next.text in ("*", "/"):
                operators.append(self.take().text)
            else:
                self.check_unsigned_product(after_division=operators[-1:] == ["/"])
                operators.append("*")
            operands.append(self.signed())
        return Node("chain", tuple(operators), tuple(operands)) if operators else operands[0]

    def check_unsigned_product(self, after_division: bool) -> None:
        """Two values stand side by side. Fail unless that can only be a product."""
        token = self.next
        before = self.tokens[self.index - 1]
        after = self.tokens[self.index + 1]
        if (
            "mod" in (token.text, after.text if token.text == "(" else "")
            and "mod" not in self.words
        ):
            self.fail("mod between two values", "It is a function: write mod(a, m).")
        if token.text in ("if", "else", "for"):
            self.fail(f"{token.text!r}", "Write a choice as where(condition, a, b).")
        if _EQUATION_NUMBER.fullmatch(self.text, token.start):
            self.fail("an equation's number", "Remove it or, if it is a factor, put * before it.")
        if before.kind == token.kind == "number":
            self.fail("two numbers in a row", "Write a number with no spaces and one point.")
        if after_division:
            pair = f"{before.text}*{token.text}"
            mend = f"Put the whole divisor in brackets, as in /({pair}...), or else write {pair}."
            self.fail("missing operator after a division", mend)
        if not self.typeset or token.kind == "number":
            self.fail("missing operator", f"For a product, write {before.text}*{token.text}.")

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
        is_e = self.next.text == "e" and self.tokens[self.index + 1].text in ("^", "**")
        if is_e and "e" not in self.words:
            self.index += 2
            return Node("call", "exp", (self.exponent(),))
        node = self.atom()
        if self.next.kind == "raised":
            digits = self.next.text.translate(_LOWER)
            if not re.fullmatch(r"[-+]?\d+", digits):
                self.fail("unreadable superscript", "Write the power with ^.")
            self.take()
            return Node("power", None, (node, parse(digits, ())))
        if self.next.text not in ("^", "**"):
            return node
        self.take()
        exponent = self.exponent()
        if is_e and exponent.kind != "number":
            message = (
                "e^... takes the model's own e as its base. For Euler's number write exp(...)."
            )
            warnings.warn(message, JaxdynWarning, stacklevel=2)
        return Node("power", None, (node, exponent))

    def exponent(self) -> Node:
        node = self.signed()
        last = self.tokens[self.index - 1]
        # In e^-ay the y may or may not have been raised, but in x^2 y it was not.
        if last.kind == "name" and (self.next.kind == "name" or self.next.text in _OPENING):
            self.fail("an exponent with no clear end", "Put the whole exponent in brackets.")
        return node

    def atom(self) -> Node:
        token = self.next
        if token.kind == "number":
            if math.isinf(float(token.text)):
                self.fail("number too large", "Stay below 1e308.")
            return Node("number", float(self.take().text))
        if token.kind == "name":
            return self.named()
        if token.text not in _OPENING:
            if token.kind == "other":
                self.unexpected()
            self.fail("missing value", "Put a number or a name there.")
        return self.bracketed()

    def bracketed(self) -> Node:
        self.take()
        node = self.comparison()
        self.close()
        return node

    def close(self) -> None:
        if self.next.text not in _CLOSING:
            self.unexpected()
        self.take()

    def named(self) -> Node:
        text = self.take().text
        words = self.words
        bracket = self.next.text
        function = words.function(text)
        if function and bracket in _OPENING:
            return self.call(function)
        if function and not words.knows(text):
            if self.next.kind == "raised" or bracket in ("^", "**"):
                mend = f"Put the power after the argument, as in {function}(x)^2."
                self.fail(f"a power of the function {function}", mend)
            raise InputError(f"{text} is a function. Write {function}(...).")
        if bracket not in _OPENING:
            return words.value(text)
        if not words.knows(text):
            raise words.unknown_function(text)
        if words.is_list(text):
            return words.entry(text, self.bracketed())
        inside = ""
        for length, token in enumerate(self.tokens[self.index + 1 : self.index + 5], start=2):
            if token.text in _CLOSING and (node := words.at_step(text, bracket, inside)):
                self.index += length
                return node
            inside += token.text
        words.refuse_arguments(text, "".join(t.text for t in self.tokens[self.index :][:8]))
        return words.value(text)

    def call(self, function: str) -> Node:
        self.take()
        arguments = [self.comparison()]
        while self.next.text == ",":
            before = self.tokens[self.index - 1]
            after = self.tokens[self.index + 1]
            # min(x, 0,5) would be a valid call with the wrong meaning.
            squeezed = after.start == before.start + len(before.text) + 1
            many = ARITY.get(function) == 0
            if squeezed and many and before.text.isdigit() and after.text.isdigit():
                self.fail("ambiguous comma", "Write a decimal point, or a space after the comma.")
            self.take()
            arguments.append(self.comparison())
        self.close()
        wanted = ARITY.get(function, 2)
        if len(arguments) != (wanted or max(2, len(arguments))):
            raise InputError(
                f"{function} takes {wanted or 'two or more'} argument(s), not {len(arguments)}. "
                "Check the commas: a decimal comma must be a point."
            )
        if function == "power":
            return Node("power", None, tuple(arguments))
        return Node("call", function, tuple(arguments))
