"""From a traced map to SymPy. A piecewise map is read on the piece that holds a given state."""

import math
import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import sympy as sp

from jaxdyn.algebra.simplify import Values, value_of
from jaxdyn.algebra.worker import Piece
from jaxdyn.compiler.jaxpr import REARRANGING
from jaxdyn.errors import NotApplicableError
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.tracing.graph import Term

_LONGEST = 1500  # operations in an equation that is written out
_UNARY = "exp log sqrt sin cos tan sinh cosh tanh asin acos atan erf"
_SMOOTH: dict[str, Callable[..., Any]] = {
    **{name: getattr(sp, name) for name in _UNARY.split()},
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "pow")},
    "div": operator.truediv,
    "square": lambda x: x * x,
    "expm1": lambda x: sp.exp(x) - 1,
    "log1p": lambda x: sp.log(1 + x),
    "logistic": lambda x: 1 / (1 + sp.exp(-x)),
    "lgamma": lambda x: sp.log(sp.gamma(x)),
    "atan2": sp.atan2,
    **dict.fromkeys(("convert_element_type", "copy", "copy_p"), lambda x: x),
}
_COMPARISONS = {name: getattr(operator, name) for name in ("lt", "le", "gt", "ge", "eq", "ne")}


def exact(value: float) -> sp.Expr:
    """Return the number that was probably meant: a decimal, a fraction, or a multiple of pi."""
    if not math.isfinite(value):
        return sp.nan
    if len(repr(value)) > 12:
        for unit, size in ((sp.Integer(1), 1), (sp.pi, math.pi), (1 / sp.pi, 1 / math.pi)):
            ratio = Fraction(value / size).limit_denominator(1000)
            if math.isclose(ratio * size, value, rel_tol=1e-15):
                return sp.Rational(ratio.numerator, ratio.denominator) * unit
    return sp.Rational(repr(value))


class _Reader:
    """Each term becomes an array of expressions, when an equation turns out to need it."""

    def __init__(self, inputs: dict[Term, np.ndarray], values: Values) -> None:
        self.arrays: dict[Term, Any] = dict(inputs)
        self.values = values
        self.within = list[sp.Expr]()

    def sign(self, e: sp.Expr) -> int:
        """Return the sign at the given state, which is a condition of this piece."""
        sign = -1 if value_of(e, self.values).real < 0 else 1
        self.within += [sign * e] if e.free_symbols else []
        return sign

    def compare(self, name: str, a: sp.Expr, b: sp.Expr) -> sp.Expr:
        if not (a - b).free_symbols or name in ("eq", "ne"):
            return sp.Integer(bool(_COMPARISONS[name](value_of(a - b, self.values).real, 0)))
        return sp.Integer(_COMPARISONS[name](self.sign(a - b), 0))

    def rule(self, term: Term) -> Callable[..., Any] | None:
        rules: dict[str, Callable[..., Any]] = {
            "integer_pow": lambda x: x ** term.equation.params["y"],
            "abs": lambda x: self.sign(x) * x,
            "sign": lambda x: sp.Integer(self.sign(x)),
            "max": lambda a, b: a if self.sign(a - b) > 0 else b,
            "min": lambda a, b: b if self.sign(a - b) > 0 else a,
            "select_n": lambda which, *cases: cases[int(which)],
            "and": operator.mul,
            "or": sp.Max,
            "not": lambda x: 1 - x,
        }
        if term.name in _COMPARISONS:
            return lambda a, b: self.compare(term.name, a, b)
        return _SMOOTH.get(term.name) or rules.get(term.name)

    def read(self, term: Term) -> Any:
        if term not in self.arrays:
            self.arrays[term] = self._read(term)
        return self.arrays[term]

    def _read(self, term: Term) -> Any:
        name = term.name
        if name == "constant":
            return np.vectorize(lambda v: exact(float(v)), [object])(term.value)
        if name == "result":
            return self.read(term.operands[0])[term.value]
        bound = term.operands[-1].value if name == "lt" else None
        if isinstance(bound, np.ndarray) and (0 < bound < 1e-80).all():
            return np.array(sp.Integer(0), object)  # only a guard against 0/0
        operands = [self.read(each) for each in term.operands]
        params = term.equation.params
        if rule := self.rule(term):
            return np.vectorize(rule, [object])(*operands)
        if name in REARRANGING:
            return REARRANGING[name](operands[0], params, term.equation.outvars[0].aval.shape)
        if name in ("stack", "concatenate"):
            return getattr(np, name)(operands, params.get("axis", params.get("dimension")))
        if name == "unstack":
            return [np.array(row, object) for row in np.moveaxis(operands[0], params["axis"], 0)]
        if name == "reduce_sum":
            return np.array(operands[0].sum(axis=tuple(params["axes"])), object)
        if name == "dot_general" and not params["dimension_numbers"][1][0]:
            return np.tensordot(operands[0], operands[1], params["dimension_numbers"][0])
        raise NotApplicableError(f"The map uses the operation {name!r}, which has no algebra here.")


def check_length(dynamics: Dynamics) -> None:
    lengths: dict[Term, int] = {}
    for term in dynamics.program.graph.terms:
        lengths[term] = 1 + sum(lengths[each] for each in term.operands)
    if max(lengths.values()) > _LONGEST or dynamics.size > 12:
        whole = " over a whole season" if dynamics.composed else ""
        raise NotApplicableError(
            f"The map{whole} is too long for closed forms that anyone could use."
        )


def piece_at(
    dynamics: Dynamics, state: Sequence[sp.Symbol], parameters: Sequence[sp.Expr], values: Values
) -> Piece:
    graph = dynamics.program.graph
    inputs = [*([state] if dynamics.array_name else state), *parameters]
    reader = _Reader({t: np.array(e, object) for t, e in zip(graph.inputs, inputs)}, values)
    images = np.concatenate([np.ravel(reader.read(term)) for term in graph.outputs])
    # A scheme's x exp(f / x) must lose the x below the line before x is set to zero.
    independent = (images[i].replace(sp.exp, _cancelled_exponential) for i in dynamics.independent)
    return Piece(tuple(independent), tuple(dict.fromkeys(reader.within)))


def _cancelled_exponential(u: sp.Expr) -> sp.Expr:
    return sp.exp(sp.factor_terms(u) if u.is_Mul and sp.denom(u).free_symbols else u)
