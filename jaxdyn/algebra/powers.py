"""Roots and powers, for parameters that keep the signs that they have now."""

from collections.abc import Collection

import sympy as sp

from jaxdyn.algebra.polynomials import factors
from jaxdyn.algebra.simplify import Values, value_of


def is_fractional(e: sp.Expr) -> bool:
    return bool(e.is_Pow and not e.exp.is_Integer)


def is_positive(e: sp.Expr, values: Values, unknowns: Collection[sp.Symbol]) -> bool:
    """Tell whether the signs of the parameters alone make e positive."""
    if e.is_Add or e.is_Mul:
        return all(is_positive(each, values, unknowns) for each in e.args)
    if e.is_Pow:
        return not e.exp.is_odd or is_positive(e.base, values, unknowns)
    return isinstance(e, sp.exp) or bool(e not in unknowns and values.get(e, e).is_positive)


def _whole_and_rest(exponent: sp.Expr) -> tuple[sp.Expr, ...]:
    """Write b/(b - 1) as 1 + 1/(b - 1), so that it cancels against the latter."""
    above, below = sp.fraction(exponent)
    whole, rest = sp.div(above, below) if below.is_Add else (exponent, 0)
    return (whole, rest / below) if whole.is_Integer else (exponent,)


def denested(power: sp.Pow, values: Values, unknowns: Collection[sp.Symbol]) -> sp.Expr:
    """Let a power undo another, as in sqrt(d^2/c^2) or (r^(1/b))^b."""
    if power.base == 0:
        return power.base if value_of(power.exp, values).real > 0 else sp.nan
    number, found = factors(power.base)
    outside = []
    inside = [number]
    for factor, count in found:
        base, own = factor.as_base_exp()
        exponent = own * count * power.exp
        # A lone reciprocal moves into the exponent, so that (1/r)^b and r^b are seen to be kin.
        lone = len(found) == 1 and number == 1 and (count < 0 or is_fractional(factor))
        positive = is_fractional(factor) or is_positive(base, values, unknowns)
        if (exponent.is_Integer or lone) and positive:
            outside += [base**part for part in _whole_and_rest(exponent)]
        else:
            inside.append(factor**count)
    return sp.Mul(*outside, sp.Mul(*inside) ** power.exp) if outside else power
