"""Equations as MathML, which browsers draw without scripts, and as LaTeX."""

import html
import math
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from jaxdyn.language.expression import ARITY, Node
from jaxdyn.language.printer import PRODUCT, leftmost, level, needs_brackets, number_text
from jaxdyn.text.latex import latex_text
from jaxdyn.text.names import GREEK

STAR = "∗"  # ends the name of a variable that is taken at the fixed point
_OPERATORS = {"-": "−", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}
_LATEX_OPERATORS = {
    "<=": r"\le",
    ">=": r"\ge",
    "==": "=",
    "!=": r"\ne",
    "·": r"\cdot",
    "": r"\,",
    ";": r",\qquad",
}
_LETTERS = {name: letter for letter, name in GREEK.items()} | {"pi": "π"}
_PI_TIMES = {math.pi: "", math.tau: "2"}


class Markup(NamedTuple):
    mathml: str
    latex: str


def _row(*parts: Markup) -> Markup:
    mathml, latex = zip(*parts)
    return Markup(f"<mrow>{''.join(mathml)}</mrow>", " ".join(latex))


def _pair(tag: str, pattern: str, a: Markup, b: Markup) -> Markup:
    return Markup(f"<{tag}>{a.mathml}{b.mathml}</{tag}>", pattern % (a.latex, b.latex))


def _operator(sign: str) -> Markup:
    if sign == ";":  # between two equations on one line
        return Markup('<mo>,</mo><mspace width="2em"/>', _LATEX_OPERATORS[sign])
    mathml = f"<mo>{html.escape(_OPERATORS.get(sign, sign))}</mo>"
    return Markup(mathml if sign else '<mspace width="0.14em"/>', _LATEX_OPERATORS.get(sign, sign))


def _fenced(inner: Markup, left: str = "(", right: str = ")") -> Markup:
    # Not every font can stretch a bracket; one that cannot still looks right unstretched.
    mathml = f"<mrow><mo>{left}</mo>{inner.mathml}<mo>{right}</mo></mrow>"
    return Markup(mathml, rf"\left{left} {inner.latex} \right{right}")


def _word(text: str) -> Markup:
    if text.isdigit():
        return Markup(f"<mn>{text}</mn>", unicodedata.normalize("NFKC", text))
    text = _LETTERS.get(text, text)
    latex = rf"\{GREEK[text]}" if text in GREEK else text
    if text not in GREEK and not re.fullmatch("[A-Za-z]", text):
        latex = rf"\textrm{{{latex_text(text)}}}"
    return Markup(f"<mi>{html.escape(text)}</mi>", latex)


def _name(name: str) -> Markup:
    if name.endswith("′"):
        return _pair("msup", "{%s}^{%s}", _name(name[:-1]), Markup("<mo>′</mo>", r"\prime"))
    if name.endswith(STAR):
        return _pair("msup", "{%s}^{%s}", _name(name[:-1]), Markup("<mo>∗</mo>", "*"))
    split = re.fullmatch(r"([^\W_]+?)(?:_(\w+)|(\d+))", name)
    return (
        _pair("msub", "%s_{%s}", _word(split[1]), _word(split[2] or split[3]))
        if split
        else _word(name)
    )


def _needs_dot(before: Node, node: Node, wrapped: bool) -> bool:
    """Side by side, two numbers would read as one, and a word and a bracket as a function."""
    if wrapped:
        return before.kind == "name" and before.value in ARITY
    return leftmost(node).kind == "number"


def _product(operators: list[str], operands: list[Node], parent: Node) -> Markup:
    def side(nodes: list[Node]) -> Markup:
        if len(nodes) == 1:
            return markup(nodes[0])
        parts = []
        for i, node in enumerate(nodes):
            # A product within a product needs no brackets, unless it brings a sign.
            plain = level(node) == PRODUCT and (i == 0 or leftmost(node).kind != "negate")
            wrapped = needs_brackets(node, parent, i) and not plain
            if i > 0:
                parts.append(_operator("·" if _needs_dot(nodes[i - 1], node, wrapped) else ""))
            parts.append(_fenced(markup(node)) if wrapped else markup(node))
        return _row(*parts)

    above, below = ([n for o, n in zip(["*", *operators], operands) if o == op] for op in "*/")
    return _pair("mfrac", r"\frac{%s}{%s}", side(above), side(below)) if below else side(above)


def markup(node: Node) -> Markup:
    if node.kind == "number" and node.value in _PI_TIMES:
        factor = _PI_TIMES[node.value]
        return _row(Markup(f"<mn>{factor}</mn>", factor), _name("pi"))
    if node.kind == "number":
        mantissa, _, power = number_text(node.value).partition("e")
        number = Markup(f"<mn>{mantissa}</mn>", mantissa)
        if not power:
            return number
        exponent = Markup(f"<mn>{int(power)}</mn>".replace("-", "−"), str(int(power)))
        return _fenced(
            _row(number, _operator("·"), _pair("msup", "%s^{%s}", _word("10"), exponent))
        )
    if node.kind == "name":
        return _name(node.value)
    if node.kind == "chain" and node.value[0] in "*/":
        return _product(list(node.value), list(node.operands), node)
    plain = [markup(operand) for operand in node.operands]
    if node.kind == "entry":
        return _row(_name(node.value[0]), _fenced(plain[0], "[", "]"))
    if node.kind == "call":
        if node.value == "sqrt":
            return Markup(f"<msqrt>{plain[0].mathml}</msqrt>", rf"\sqrt{{{plain[0].latex}}}")
        inner = _row(*[part for each in plain for part in (_operator(","), each)][1:])
        return (
            _fenced(inner, "|", "|")
            if node.value == "abs"
            else _row(_word("Γ" if node.value == "gamma" else node.value), _fenced(inner))
        )
    terms = [
        _fenced(term) if needs_brackets(operand, node, i) else term
        for i, (operand, term) in enumerate(zip(node.operands, plain))
    ]
    if node.kind == "power":
        return _pair("msup", "{%s}^{%s}", terms[0], plain[1])
    if node.kind == "negate":
        return _row(_operator("-"), terms[0])
    rest = [part for sign, term in zip(node.value, terms[1:]) for part in (_operator(sign), term)]
    return _row(terms[0], *rest)


def related(*parts: Markup | str) -> Markup:
    """Return the parts in a row. Text stands for a sign."""
    return _row(*(_operator(part) if isinstance(part, str) else part for part in parts))


def matrix(rows: Sequence[Sequence[Markup]]) -> Markup:
    cells = ("".join(f"<mtd>{cell.mathml}</mtd>" for cell in row) for row in rows)
    mathml = (
        '<mtable displaystyle="true">' + "".join(f"<mtr>{c}</mtr>" for c in cells) + "</mtable>"
    )
    lines = (" & ".join(r"\displaystyle " + cell.latex for cell in row) for row in rows)
    body = r" \\[2.6ex] ".join(lines)
    return _fenced(Markup(mathml, rf"\begin{{array}}{{{'c' * len(rows)}}} {body} \end{{array}}"))


def equation(role: str, name: str, right: Node) -> Markup:
    """Typeset a definition, an equation of a map, or one of a flow."""
    left = _name(name)
    sign = Markup("<mo>↦</mo>", r"\mapsto") if role == "map" else _operator("=")
    if role == "flow":
        left = _pair(
            "mfrac", r"\frac{%s}{%s}", _row(_word("d"), left), _row(_word("d"), _word("t"))
        )
    if role == "difference":
        left = _row(Markup('<mi mathvariant="normal">Δ</mi>', r"\Delta "), left)
    return _row(left, sign, markup(right))
