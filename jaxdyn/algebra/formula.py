"""One formula: as a SymPy object, as text in the model-file syntax, and typeset."""

import dataclasses
from collections.abc import Collection

import sympy as sp

from jaxdyn.language import typeset
from jaxdyn.language.expression import ARITY, Node
from jaxdyn.language.printer import text_of


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Formula:
    """`sympy` and `text` are in the parameters alone, wherever the fixed point has a closed form.

    `short` and `latex` are the form to print, in which a variable stands for its value at the fixed
    point. `where` has the abbreviations that it uses.
    """

    sympy: sp.Expr
    short: sp.Expr
    where: dict[sp.Symbol, sp.Expr]
    variables: tuple[str, ...]

    @property
    def text(self) -> str:
        return text_of(node_of(self.sympy))

    @property
    def node(self) -> Node:
        return node_of(self.short, starred=self.variables)

    @property
    def latex(self) -> str:
        return r",\quad ".join(
            [typeset.markup(self.node).latex, *(e.latex for e in self.abbreviations)]
        )

    @property
    def abbreviations(self) -> list[typeset.Markup]:
        nodes = {name.name: node_of(e, self.variables) for name, e in self.where.items()}
        return [typeset.equation("define", name, node) for name, node in nodes.items()]

    def printed(self, after: str = "") -> str:
        where = ", ".join(f"{name} = {text_of(node_of(e))}" for name, e in self.where.items())
        return text_of(node_of(self.short)) + after + (where and f", where {where}")

    def __repr__(self) -> str:
        return self.printed()

    def _repr_latex_(self) -> str:
        return f"${self.latex}$"

    def _sympy_(self) -> sp.Expr:
        return self.sympy

    def __json__(self) -> str:
        return self.text


def _product(factors: list[Node]) -> Node:
    return (
        factors[0]
        if len(factors) == 1
        else Node("chain", ("*",) * (len(factors) - 1), tuple(factors))
    )


def _is_negative(e: sp.Expr) -> bool:
    return bool(e.as_coeff_Mul()[0].is_negative)


def node_of(e: sp.Expr, starred: Collection[str] = ()) -> Node:
    def node(e: sp.Expr) -> Node:
        return node_of(e, starred)

    if e.is_Symbol:
        return Node("name", e.name + typeset.STAR * (e.name in starred))
    if e.is_Add:
        first, *rest = sorted(
            e.as_ordered_terms(), key=lambda t: (_is_negative(t), not t.is_number)
        )
        signs = tuple("-" if _is_negative(term) else "+" for term in rest)
        return Node(
            "chain", signs, (node(first), *(node(-t if _is_negative(t) else t) for t in rest))
        )
    if _is_negative(e):
        number, others = e.as_coeff_mul()
        return Node("negate", None, (_fraction(-number, others, starred),))
    if e.is_Integer:
        return Node("number", float(e))
    if e.is_Rational or e.is_Mul or (e.is_Pow and _is_negative(e.exp)):
        number, others = e.as_coeff_mul()
        return _fraction(number, others, starred)
    if e.is_Pow:
        root = Node("call", "sqrt", (node(e.base),))
        return root if e.exp == sp.S.Half else Node("power", None, (node(e.base), node(e.exp)))
    if e in (sp.pi, sp.E):
        return Node("name", "pi") if e == sp.pi else Node("call", "exp", (Node("number", 1.0),))
    if isinstance(e, sp.Max):
        return Node("call", "max", tuple(map(node, e.args)))
    if e.is_Function and e.func.__name__ in ARITY:
        return Node("call", e.func.__name__, tuple(map(node, e.args)))
    return Node("number", float("nan"))  # which no check lets through


def _fraction(number: sp.Rational, others: tuple[sp.Expr, ...], starred: Collection[str]) -> Node:
    above, below = ([Node("number", float(k))] * (k != 1) for k in (number.p, number.q))
    for factor in sorted(
        others, key=lambda f: (not f.as_base_exp()[0].is_Atom, sp.default_sort_key(f))
    ):
        if factor.is_Pow and _is_negative(factor.exp):
            below.append(node_of(factor.base**-factor.exp, starred))
        else:
            above.append(node_of(factor, starred))
    top = _product(above or [Node("number", 1.0)])
    if not below:
        return top
    signs, operands = (top.value, top.operands) if len(above) > 1 else ((), (top,))
    return Node("chain", (*signs, "/"), (*operands, _product(below)))
