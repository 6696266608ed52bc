"""Factoring formulas to a size that a person would print."""

import functools
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import sympy as sp

from jaxdyn.algebra.polynomials import Polynomial, Ring

Values = Mapping[sp.Symbol, sp.Float]
LONG = 36  # names and numbers; a formula with more is given in parts, if it can be
_MOST_TERMS = 120  # of a sum that is worth regrouping


@functools.lru_cache(maxsize=2**14)
def size(e: sp.Expr) -> int:
    """Return about how many names and numbers a formula prints."""
    if e.is_Pow and e.exp == -1:
        return size(e.base)
    if e.is_Mul and e.args[0] == -1:
        return sum(map(size, e.args[1:]))
    return sum(map(size, e.args)) + (not e.args or e.is_Function)


def value_of(e: sp.Expr, values: Values) -> complex:
    try:
        return complex(e.xreplace(values))
    except (TypeError, ZeroDivisionError):
        return complex("nan")


class _Sum(NamedTuple):
    """A way to write a polynomial: as it is, or as terms that are products of such sums."""

    size: int
    whole: Polynomial
    terms: tuple[tuple[int, tuple[tuple["_Sum", int], ...]], ...] = ()


class _Writer:
    def __init__(self, e: sp.Expr, values: Values) -> None:
        self.ring = Ring(e)
        self.known = dict[tuple[str, int], _Sum]()
        self.values = [value_of(atom, values).real for atom in self.ring.atoms]

    def plan(self, p: Polynomial, depth: int) -> _Sum:
        """Gather a sum by the powers of whichever variable shortens it most."""
        if (key := (str(p), depth)) in self.known:
            return self.known[key]
        terms = list(p.terms())
        signs = (sum(min(k, 2) for k in ks) + (abs(c) != 1 or not any(ks)) for ks, c in terms)
        options = [_Sum(int(sum(signs)), p)]
        uses = [sum(bool(ks[i]) for ks, _ in terms) for i in range(len(self.ring.atoms))]
        common = sorted((i for i, n in enumerate(uses) if n > 1), key=lambda i: -uses[i])
        for i in common[: 2 * depth + 1] if depth and 2 < len(terms) <= _MOST_TERMS else ():
            groups = []
            for power, part in self.ring.by_power(p, i).items():
                number, found = (part * self.ring.context.gen(i) ** power).factor()
                groups.append(
                    (int(number), tuple((self.plan(f, depth - 1), int(k)) for f, k in found))
                )
            signs = (
                sum(f.size + (k > 1) for f, k in fs) + (abs(c) != 1 or not fs) for c, fs in groups
            )
            options.append(_Sum(sum(signs), p, tuple(groups)))
        return self.known.setdefault(key, min(options, key=lambda each: each.size))

    def is_negative(self, p: Polynomial) -> bool:
        terms = (int(c) * math.prod(map(pow, self.values, map(int, ks))) for ks, c in p.terms())
        return len(p) > 1 and sum(terms) < 0

    def product(self, number: sp.Expr | int, factors: tuple[tuple[_Sum, int], ...]) -> sp.Expr:
        """Each bracket is written to be positive at the model's own values."""
        parts = []
        for plan, power in factors:
            sign = -1 if self.is_negative(plan.whole) else 1
            terms = [self.product(sign * c, inner) for c, inner in plan.terms]
            parts.append(
                (sp.Add(*terms) if terms else self.ring.formula(sign * plan.whole)) ** power
            )
            number *= sign ** abs(power)
        return sp.Mul(number, *parts)

    def written(self, above: Polynomial, below: Polynomial) -> sp.Expr:
        number, found = self.ring.factors(above, below)
        plans = tuple((self.plan(factor, 3), power) for factor, power in found)
        return self.product(number, plans)


def short(e: sp.Expr, values: Values) -> sp.Expr:
    """Return the shortest form found."""
    if size(e) <= 2 or e.has(sp.nan, sp.zoo):
        return e
    writer = _Writer(e, values)
    above, below = writer.ring.ratio(e)
    # The entries of a Jacobian are often 1 + something, and the Jury conditions 2 or 4 more.
    shifts = (k for k in (1, 2, 4) if len(above - k * below) < len(above))
    options = [k + writer.written(above - k * below, below) for k in shifts]
    return min([*options, writer.written(above, below), e], key=size)


def abbreviated(e: sp.Expr, names: Iterator[sp.Symbol]) -> tuple[sp.Expr, dict[sp.Symbol, sp.Expr]]:
    """Return a long formula with a name for each large sum that it repeats, and those sums."""
    where: dict[sp.Symbol, sp.Expr] = {}
    while size(e) > LONG:
        counts = Counter(part for part in sp.preorder_traversal(e) if part.is_Add)
        savings = {part: (count - 1) * (size(part) - 1) - 2 for part, count in counts.items()}
        best = max(savings, key=savings.__getitem__, default=None)
        if best is None or savings[best] < 2:
            break
        where[name := next(names)] = best
        e = e.xreplace({best: name})
    return e, where
