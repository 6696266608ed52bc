"""From the text of an expression to its tree. Nothing here can run code."""

import math
import re
import warnings
from collections.abc import Callable, Collection

import numpy as np

from jaxdyn.errors import InputError, JaxdynWarning
from jaxdyn.language.ambiguity import refuse_raised_point
from jaxdyn.language.expression import ARITY, COMPARISONS, Node, evaluate
from jaxdyn.language.latex import STEP
from jaxdyn.language.namespace import Namespace, UnknownNameError
from jaxdyn.language.normalize import is_from_word, normalize_notation
from jaxdyn.language.tokens import CLOSING, OPENING, Tokens
from jaxdyn.text.names import RAISED

MAX_LENGTH = 10_000
MAX_DEPTH = 50

_LOWER = str.maketrans(RAISED, "0123456789-+")
_TIMES = ("*", "∗")


def parse(text: str, known: Collection[str] | Namespace, left: str = "") -> Node:
    """Parse an expression in the `known` names.

    `left` is the left side of its equation. If that is written by steps, or the text is plainly
    typeset, a product needs no sign.
    """
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"the expression has {len(text):,} characters; the limit is {MAX_LENGTH:,}. "
            "Split it with [define]."
        )
    words = known if isinstance(known, Namespace) else Namespace(known)
    plain = normalize_notation(text, words.names)
    typeset = plain.typeset or bool(re.search(r"[(\[{₊]", left))
    return _Parser(plain._replace(typeset=typeset), words, is_from_word(left + text)).whole()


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


class _Parser(Tokens):
    """Recursive descent: comparison, sum, product, sign, power, atom."""

    def whole(self) -> Node:
        if self.next.kind == "end":
            raise InputError("the expression is empty. Write its right-hand side.")
        node = self.comparison()
        if self.next.text == "," and self.is_at_modulus(1):
            self.take()
        if self.is_at_modulus():
            self.index += 2
            self.typeset = True  # for 2π
            node = Node("call", "mod", (node, self.sum()))
            self.close()
        if self.next.kind != "end":
            self.unexpected()
        return node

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
        while self.next.text in (*_TIMES, "/") or self.starts_a_factor():
            if self.next.text in (*_TIMES, "/"):
                self.check_star()
                operators.append("/" if self.take().text == "/" else "*")
            else:
                self.check_unsigned_product(after_division=operators[-1:] == ["/"])
                operators.append("*")
            operands.append(self.signed())
        return Node("chain", tuple(operators), tuple(operands)) if operators else operands[0]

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
        after = self.tokens[min(self.index + 1, len(self.tokens) - 1)]
        is_e = self.next.text == "e" and (after.text in ("^", "**") or after.kind == "raised")
        if is_e and "e" not in self.words:
            self.take()
            return Node("call", "exp", (self.exponent(of_e=True),))
        node = self.atom()
        if self.next.text not in ("^", "**") and self.next.kind != "raised":
            return node
        exponent = self.exponent(of_e=is_e)
        if is_e and exponent.kind != "number":
            message = (
                "e^... takes the model's own e as its base. For Euler's number write exp(...)."
            )
            warnings.warn(message, JaxdynWarning, stacklevel=2)
        return Node("power", None, (node, exponent))

    def exponent(self, of_e: bool) -> Node:
        """Read raised digits, or a power's sign and what follows it."""
        if self.next.kind == "raised":
            digits = self.next.text.translate(_LOWER)
            if not re.fullmatch(r"[-+]?\d+", digits):
                self.fail("unreadable superscript", "Write the power with ^.")
            self.take()
            return parse(digits, ())
        self.take()
        has_sign = self.next.text in ("+", "-")
        node = self.signed()
        last = self.tokens[self.index - 1]
        # In e^-2y the y may or may not have been raised, but in x^2 y it was not. Word raises all
        # that follows without a space.
        may_go_on = has_sign or of_e or (self.from_word and not self.gap())
        is_open = last.kind == "name" or (last.kind == "number" and may_go_on)
        if is_open and self.starts_a_factor() and self.next.kind != "number":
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
        if token.text == "√":
            return self.root()
        if token.text not in OPENING:
            if token.kind == "other":
                self.unexpected()
            self.fail("missing value", "Put a number or a name there.")
        return self.bracketed()

    def root(self) -> Node:
        self.take()
        if self.next.text in OPENING:
            return Node("call", "sqrt", (self.bracketed(),))
        inner = self.atom() if self.next.kind in ("name", "number") else None
        if inner is None or self.next.text not in ("", "+", "-", ",", *CLOSING):
            self.fail("a root with no clear end", "Put all that stands under it in brackets.")
        return Node("call", "sqrt", (inner,))

    def bracketed(self) -> Node:
        self.take()
        node = self.comparison()
        self.close()
        return node

    def named(self) -> Node:
        text = self.take().text
        words = self.words
        bracket = self.next.text
        function = words.function(text)
        if function and bracket in OPENING:
            self.check_is_function(text)
            return self.call(function)
        if function and not words.knows(text):
            if self.next.kind == "raised" or bracket in ("^", "**"):
                return self.power_of_function(function)
            raise InputError(f"{text} is a function. Write {function}(...).")
        if bracket == STEP[0]:
            return self.at_subscript(text)
        if bracket not in OPENING or self.is_at_modulus():
            return words.value(text)
        if not words.knows(text):
            raise words.unknown_function(text)
        if words.is_list(text):
            return words.entry(text, self.bracketed())
        inside = ""
        for length, token in enumerate(self.tokens[self.index + 1 : self.index + 5], start=2):
            if token.text in CLOSING and (node := words.at_step(text, bracket, inside)):
                self.index += length
                return node
            inside += token.text
        words.refuse_arguments(text, "".join(t.text for t in self.tokens[self.index :][:8]))
        return words.value(text)

    def power_of_function(self, function: str) -> Node:
        """Read sin^2(x). With the power -1, it could be the inverse function."""
        raised = self.take()
        texts = "".join(token.text for token in self.tokens[self.index :][:3])
        digit = re.match(r"\(([2-9])\)|([2-9])(?![\d.])", texts)
        if raised.kind == "raised":
            power = raised.text.translate(_LOWER)
        elif digit:
            power = digit[1] or digit[2]
            self.index += len(digit[0])
        if (
            not (raised.kind == "raised" or digit)
            or not power.isdigit()
            or self.next.text not in OPENING
        ):
            mend = f"Put the power after the argument, as in {function}(x)^2."
            self.fail(f"a power of the function {function}", mend)
        return Node("power", None, (self.call(function), Node("number", float(power))))

    def at_subscript(self, text: str) -> Node:
        """Read x_{n-1}, or a list's entry."""
        self.take()
        inside = ""
        while self.next.text not in (STEP[1], ""):
            inside += self.take().text
        self.index += self.next.kind != "end"
        if self.words.is_list(text):
            return self.words.entry(text, parse(inside, self.words))
        if node := self.words.at_step(text, STEP[0], inside):
            return node
        self.words.value(text)  # which fails if the name is unknown
        self.words.refuse_arguments(text, f"[{inside}]")
        raise InputError(
            f"{text}_{{{inside}}} is no step of a variable. Use the time that the left side names, "
            "with a whole number, as in x_{n-1}."
        )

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
        wanted = ARITY.get(function, 2 if function == "power" else 1)
        if len(arguments) != (wanted or max(2, len(arguments))):
            raise InputError(
                f"{function} takes {wanted or 'two or more'} argument(s), not {len(arguments)}. "
                "Check the commas: a decimal comma must be a point."
            )
        if function == "power":
            return Node("power", None, tuple(arguments))
        return Node("call", function, tuple(arguments))
