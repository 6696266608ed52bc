"""The tokens of an expression, and what may stand side by side among them."""

import itertools
import re
from typing import NamedTuple, NoReturn

from jaxdyn.errors import InputError
from jaxdyn.language.expression import ARITY
from jaxdyn.language.latex import GAP, STEP
from jaxdyn.language.namespace import Namespace
from jaxdyn.language.normalize import Plain
from jaxdyn.text.names import NAME, RAISED

_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME})"
    rf"|(?P<raised>[{RAISED}]+)|(?P<sign>\*\*|[<>=!]=|[-+*∗/^()\[\],<>√⟦⟧])|"
    r"(?P<other>\S)"
)
OPENING = ("(", "[")
CLOSING = (")", "]")
_EQUATION_NUMBER = re.compile(r"\(\s*[A-Z]?\.?\d+(?:\.\d+)*(?:-\d+)?[a-z]?\s*\)[\s.,;]*")
_CITATION = re.compile(r"\[\s*\d+(?:\s*[-,]\s*\d+)*\s*\]")


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


class Tokens:
    """A place in the tokens. Each `check` fails where the text there has two readings."""

    def __init__(self, plain: Plain, words: Namespace, from_word: bool) -> None:
        self.text = plain.text
        self.unsplit = tuple(plain.whole)
        self.words = words
        self.from_word = from_word
        tokens = [_Token(str(m.lastgroup), m[0], m.start()) for m in _TOKEN.finditer(self.text)]
        tokens.append(_Token("end", "", len(self.text)))
        self.has_steps = any(words.has_time_subscript(t.text) for t in tokens)
        self.typeset = plain.typeset or self.has_steps
        pairs = itertools.pairwise(tokens)
        self.tokens = [part for a, b in pairs for part in self.spelled_out(a, b)] + tokens[-1:]
        self.index = self.depth = 0

    def spelled_out(self, token: _Token, following: _Token) -> list[_Token]:
        """In print, rx_n is r times x_n."""
        if not (self.typeset and token.kind == "name"):
            return [token]
        called = following.text in (*OPENING, "^") or following.kind == "raised"
        parts = self.words.factors(token.text, called) or [token.text]
        if any(token.text.endswith(end) and not parts[-1].endswith(end) for end in self.unsplit):
            return [token]
        starts = itertools.accumulate(map(len, parts), initial=token.start)
        return [_Token("name", part, start) for part, start in zip(parts, starts)]

    def gap(self) -> str:
        """Return the white space before the next token."""
        before = self.tokens[self.index - 1]
        return self.text[before.start + len(before.text) : self.next.start]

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

    def is_at_modulus(self, ahead: int = 0) -> bool:
        """Tell whether a closing (mod m) follows, which applies to the whole right side."""
        texts = [token.text for token in self.tokens[self.index + ahead :][:3]]
        return texts[:2] == ["(", "mod"] and texts[2] != "(" and "mod" not in self.words

    def unexpected(self) -> NoReturn:
        token = self.next
        if token.text == "," and "=" in re.sub("[<>=!]=", "", self.text[token.start :]):
            self.fail("a second equation", "Put each on its own line.")
        if token.text == "," and self.text[token.start + 1 : token.start + 2].isdigit():
            self.fail("unexpected comma", "Write a decimal point instead of a decimal comma.")
        if token.text == "%":
            self.fail("'%'", "For a remainder write mod(a, m); a comment starts with #.")
        if token.text == STEP[0] or self.is_at_modulus():
            mend = "Only a variable has steps, and (mod m) closes the whole right side."
            self.fail("a subscript or a modulus in the wrong place", mend)
        if token.kind == "end":
            self.fail("missing ')'", "Close every bracket.")
        self.fail(
            f"unexpected {token.text!r}", "Use numbers, names, + - * / ^ and paired brackets."
        )

    def starts_a_factor(self) -> bool:
        is_value = self.next.text in (*OPENING, "√") or self.next.kind in ("name", "number")
        return is_value and not self.is_at_modulus()

    def check_star(self) -> None:
        """Where variables carry the time, a bare one with a star is a fixed point."""
        before = self.tokens[self.index - 1].text
        is_starred = self.next.text == "∗" and not self.gap() and before in self.words.variables
        if is_starred and self.has_steps:
            self.fail("a starred value", f"Give it a name, such as {before}_star, or else write *.")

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
        if _CITATION.match(self.text, token.start):
            self.fail("a citation", "Remove it or, if it is a factor, put * before it.")
        if GAP in self.gap():
            mend = "If a fraction has lost its bar, write (a)/(b). For a product, write *."
            self.fail("two values with a break between them", mend)
        is_e = token.text == "e" and after.text == "-" and after.start == token.start + 1
        if is_e and self.tokens[self.index + 2].start == after.start + 1:
            mend = "Write exp(-...) for a power of e, or else put spaces round the minus."
            self.fail("an exponent that may no longer be raised", mend)
        if before.kind == token.kind == "number":
            self.fail("two numbers in a row", "Write a number with no spaces and one point.")
        if after_division:
            pair = f"{before.text}*{token.text}"
            mend = f"Put the whole divisor in brackets, as in /({pair}...), or else write {pair}."
            self.fail("missing operator after a division", mend)
        if not self.typeset or token.kind == "number":
            self.fail("missing operator", f"For a product, write {before.text}*{token.text}.")

    def close(self) -> None:
        if self.next.text not in CLOSING:
            self.unexpected()
        self.take()

    def check_is_function(self, text: str) -> None:
        """Where a product needs no sign, a function's name may also be made of the model's own."""
        if (self.typeset or text == "Γ") and (own := self.words.resolve(text)):
            mend = f"Write {own}*(...) for a product. To use the function, rename {own}."
            self.fail(f"{text} is both a function and your own name", mend)
        for *factors, last in self.words.readings(text, called=True) if self.typeset else ():
            if factors and last in ARITY:
                product = "*".join([*factors, last])
                inverse = f"arc{last}" if factors == ["a"] else "it in plain notation"
                self.fail(f"{text} has two readings", f"Write {product}(...), or else {inverse}.")
