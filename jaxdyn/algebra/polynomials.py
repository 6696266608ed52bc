"""Formulas as ratios of polynomials in FLINT, which factors a hundred times faster than SymPy.

Each function and each root counts as one more variable.
"""

import functools
from collections.abc import Iterator

import flint
import sympy as sp

Polynomial = flint.fmpz_mpoly


def _as_power(e: sp.Expr) -> tuple[sp.Expr, int] | None:
    """Return e as a whole power of something that cannot be taken apart, if it is one."""
    if isinstance(e, sp.exp):
        power, rest = e.args[0].as_coeff_Mul()
        return (sp.exp(rest), int(power)) if power.is_Integer else (e, 1)
    if e.is_Pow and not e.exp.is_Integer:
        power = e.exp.as_coeff_Mul(rational=True)[0].p
        return e.base ** (e.exp / power), power
    return None if e.is_Add or e.is_Mul or e.is_Pow or e.is_Rational else (e, 1)


def _atoms(e: sp.Expr) -> Iterator[sp.Expr]:
    if power := _as_power(e):
        yield power[0]
    else:
        for argument in e.args:
            yield from _atoms(argument)


class Ring:
    """The polynomials in whatever some formulas are made of."""

    def __init__(self, *formulas: sp.Expr) -> None:
        self.atoms = sorted({atom for e in formulas for atom in _atoms(e)}, key=_name)
        self.context = flint.fmpz_mpoly_ctx.get(("x", max(1, len(self.atoms))), "lex")
        self.variables = dict(zip(self.atoms, self.context.gens()))

    def ratio(self, e: sp.Expr) -> tuple[Polynomial, Polynomial]:
        """Return the numerator and the denominator, in lowest terms."""
        one = self.context.constant(1)
        if e.is_Rational:
            return one * e.p, one * e.q
        if (power := _as_power(e)) or e.is_Pow:
            pair, k = (
                ((self.variables[power[0]], one), power[1])
                if power
                else (self.ratio(e.base), e.exp)
            )
            above, below = pair if k > 0 else pair[::-1]
            return above ** abs(int(k)), below ** abs(int(k))
        above = one * int(e.is_Mul)
        below = one
        for a, b in map(self.ratio, e.args):
            above = above * a if e.is_Mul else above * b + a * below
            below = below * b
            common = above.gcd(below)
            above, below = above / common, below / common
        return above, below

    def formula(self, p: Polynomial) -> sp.Expr:
        terms = (
            sp.Mul(int(number), *(atom ** int(k) for atom, k in zip(self.atoms, powers) if k))
            for powers, number in p.terms()
        )
        return sp.Add(*terms)

    def by_power(self, p: Polynomial, i: int) -> dict[int, Polynomial]:
        """Return the coefficient of each power of variable i that occurs."""
        found: dict[int, dict[tuple[int, ...], flint.fmpz]] = {}
        for powers, number in p.terms():
            found.setdefault(int(powers[i]), {})[(*powers[:i], 0, *powers[i + 1 :])] = number
        return {power: self.context.from_dict(terms) for power, terms in found.items()}

    def remainder(
        self, p: Polynomial, modulus: Polynomial, i: int
    ) -> tuple[Polynomial, Polynomial]:
        """Return p where the modulus is zero, as a ratio with a lower degree in variable i."""
        degree = modulus.degrees()[i]
        below = self.context.constant(1)
        lead = self.by_power(modulus, i)[degree]
        x = self.context.gen(i)
        while (own := p.degrees()[i]) >= degree:
            p = p * lead - modulus * self.by_power(p, i)[own] * x ** (own - degree)
            below = below * lead
        return p, below

    def factors(
        self, above: Polynomial, below: Polynomial
    ) -> tuple[sp.Expr, list[tuple[Polynomial, int]]]:
        """Return a number and the factors with their powers, which are negative below the line."""
        if above.is_zero() or below.is_zero():
            return sp.nan if below.is_zero() else sp.Integer(0), []
        common = above.gcd(below)
        a, upper = (above / common).factor()
        b, lower = (below / common).factor()
        return sp.Rational(int(a), int(b)), [(f, int(k)) for f, k in upper] + [
            (f, -int(k)) for f, k in lower
        ]


@functools.lru_cache(maxsize=4096)
def _name(atom: sp.Expr) -> str:
    return atom.name if atom.is_Symbol else sp.srepr(atom)


@functools.lru_cache(maxsize=4096)
def factors(e: sp.Expr) -> tuple[sp.Expr, list[tuple[sp.Expr, int]]]:
    ring = Ring(e)
    number, found = ring.factors(*ring.ratio(e))
    return number, [(ring.formula(factor), power) for factor, power in found]


def factored(e: sp.Expr) -> sp.Expr:
    number, found = factors(e)
    return sp.Mul(number, *(factor**power for factor, power in found))


def coefficients(e: sp.Expr, unknown: sp.Expr) -> list[sp.Expr] | None:
    """Return those of a polynomial, from the highest power down; None if it is none."""
    ring = Ring(e, unknown)
    above, below = ring.ratio(e)
    i = ring.atoms.index(unknown)
    if below.degrees()[i] or any(atom != unknown and atom.has(unknown) for atom in ring.atoms):
        return None
    found = ring.by_power(above, i)
    divisor = ring.formula(below)
    powers = range(max(found, default=0), -1, -1)
    return [ring.formula(found[k]) / divisor if k in found else sp.Integer(0) for k in powers]


def reduced(e: sp.Expr, equation: sp.Expr, unknown: sp.Symbol) -> sp.Expr:
    """Return e with the powers of the unknown lowered by an equation that it solves."""
    ring = Ring(e, equation)
    modulus = ring.ratio(equation)[0]
    i = ring.atoms.index(unknown)
    (a, b), (c, d) = (ring.remainder(each, modulus, i) for each in ring.ratio(e))
    number, found = ring.factors(a * d, b * c)
    return sp.Mul(number, *(ring.formula(factor) ** power for factor, power in found))


def eliminated(e: sp.Expr, equation: sp.Expr, unknown: sp.Symbol) -> sp.Expr:
    """Return what vanishes where both do for some value of the unknown."""
    ring = Ring(e, equation)
    first, second = ring.ratio(e)[0], ring.ratio(equation)[0]
    return ring.formula(first.resultant(second, ring.atoms.index(unknown)))
