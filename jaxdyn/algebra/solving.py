"""Solving as a person would: factor, take one factor of each equation, and eliminate."""

import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import sympy as sp

from jaxdyn.algebra.polynomials import Ring, coefficients, factored, factors
from jaxdyn.algebra.powers import denested, is_fractional
from jaxdyn.algebra.simplify import Values, short, size, value_of

_MOST_CASES = 64


class Solution(NamedTuple):
    """`state` gives each variable by the `core` ones, which solve the `equations` = 0.

    On a line or a surface of solutions, the `free` variables can have any value.
    """

    state: dict[sp.Symbol, sp.Expr]
    core: tuple[sp.Symbol, ...] = ()
    equations: tuple[sp.Expr, ...] = ()
    free: tuple[sp.Symbol, ...] = ()


def inserted(
    e: sp.Expr, state: dict[sp.Symbol, sp.Expr], values: Values, unknowns: Collection[sp.Symbol]
) -> sp.Expr:
    """Substitute, and let exponents cancel where they can."""
    e = e.xreplace(state).replace(sp.exp, lambda u: sp.exp(min(u, factored(u), key=size)))
    return e.replace(is_fractional, lambda power: denested(power, values, unknowns))


def vanishing_factors(e: sp.Expr, unknowns: Sequence[sp.Symbol]) -> list[sp.Expr]:
    """Return the factors of which one is zero where e is, with exp(u) = c turned into u = log c."""
    found = []
    for factor, power in factors(e)[1]:
        if power > 0 and factor.has(*unknowns) and not isinstance(factor, sp.exp):
            inner = _unwrapped(factor, unknowns)
            found += [factor] if inner is None else vanishing_factors(inner, unknowns)
    return list(dict.fromkeys(found))


def _unwrapped(e: sp.Expr, unknowns: Sequence[sp.Symbol]) -> sp.Expr | None:
    """Undo the one function through which the unknowns enter, if there is just one."""
    atom, *others = sorted((a for a in Ring(e).atoms if a.has(*unknowns)), key=size, reverse=True)
    if is_fractional(atom) and others == [atom.base] and not atom.exp.is_number:
        # u^p = c u, which is u^(p - 1) = c away from zero
        line = coefficients(e, atom) or []
        ratio = factored(-line[1] / line[0] / atom.base) if len(line) == 2 else atom
        return None if ratio.has(*unknowns) else atom.base - ratio ** (1 / (atom.exp - 1))
    if others or len(line := coefficients(e, atom) or []) != 2:
        return None
    value = factored(-line[1] / line[0])
    if isinstance(atom, sp.exp):
        return sp.Integer(1) if value.is_nonpositive else atom.args[0] - sp.log(value)
    if isinstance(atom, sp.log):
        return atom.args[0] - sp.exp(value)
    if atom.is_Pow and not atom.exp.has(*unknowns):
        return atom.base - (value ** (1 / atom.exp) if value != 0 else 0)
    return None


def roots(e: sp.Expr, unknown: sp.Symbol, values: Values) -> list[sp.Expr] | None:
    """Return the roots of a polynomial of degree 1 or 2, or of a pure power; else None."""
    match coefficients(e, unknown):
        case [a, b]:
            return [short(-b / a, values)]
        case [a, *between, c] if not any(between):
            root = _root(short(-c / a, values), len(between) + 1)
            return [root, -root] if len(between) % 2 else [root]
        case [a, b, c]:
            number, found = factors(b * b - 4 * a * c)
            outside = sp.Mul(*(factor ** (power // 2) for factor, power in found))
            if number % 4 == 0:
                number = number / 4
                outside = 2 * outside
            rest = number * sp.Mul(*(factor for factor, power in found if power % 2))
            inside = min(short(rest, values), _over(b, a, c, outside, values), key=size)
            middle = short(-b / outside, values)
            share = short(outside / (2 * a), values)
            if share.as_coeff_Mul()[0] < 0:
                middle = short(b / outside, values)
                share = -share
            return [short((middle + sign * _root(inside, 2)) * share, values) for sign in (1, -1)]
    return None


def _over(b: sp.Expr, a: sp.Expr, c: sp.Expr, outside: sp.Expr, values: Values) -> sp.Expr:
    """Return the discriminant in its schoolbook form, which is often the shortest."""
    middle = min(
        (short(sign * b / outside, values) for sign in (1, -1)), key=lambda e: str(e).count("-")
    )
    return middle**2 - 4 * short(a * c / outside**2, values)


def _root(e: sp.Expr, degree: int) -> sp.Expr:
    return e ** sp.Rational(1, degree)


def fixed_points(
    images: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol], values: Values
) -> Iterator[Solution]:
    """Take each invariant face in turn, since a root at zero need not show as a factor."""
    for count in range(len(unknowns) if len(unknowns) <= 7 else 0, -1, -1):
        for absent in itertools.combinations(unknowns, count):
            zeros = dict.fromkeys(absent, sp.Integer(0))
            equations = {
                u: inserted(image, zeros, values, unknowns) - zeros.get(u, u)
                for u, image in zip(unknowns, images)
            }
            if all(factored(equations.pop(u)) == 0 for u in absent):
                for found in _solutions(list(equations.values()), list(equations), values):
                    yield found._replace(state=found.state | zeros)


def _solutions(
    equations: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol], values: Values
) -> Iterator[Solution]:
    """Yield the solutions, for parameters in general position."""
    equations = [e for e in equations if factored(e) != 0]
    if not equations or not unknowns:
        if not equations:
            yield Solution({u: u for u in unknowns}, free=tuple(unknowns))
        return
    choices = [vanishing_factors(e, unknowns) for e in equations]
    for chosen in itertools.islice(itertools.product(*choices), _MOST_CASES):
        yield from _solved(list(dict.fromkeys(chosen)), unknowns, values)


def _solved(
    chosen: list[sp.Expr], unknowns: Sequence[sp.Symbol], values: Values
) -> Iterator[Solution]:
    steps = []
    for e, unknown in itertools.product(chosen, unknowns):
        found = coefficients(e, unknown) if e.has(unknown) else None
        others = len(e.free_symbols & {*unknowns}) - 1
        if found and (len(found) == 2 or (len(found) == 3 and not others and len(chosen) > 1)):
            # Dividing by an unknown would lose the solutions at which it is zero.
            rank = (
                len(found),
                bool(others),
                found[0].has(*unknowns),
                -unknowns.index(unknown),
                size(e),
            )
            steps.append((rank, e, unknown))
    if not steps:
        alone = len(chosen) == len(unknowns) == 1
        if alone and (closed := _without_roots(chosen[0], unknowns[0], values)) is not None:
            yield from closed
        elif len(chosen) == len(unknowns):
            yield Solution({u: u for u in unknowns}, tuple(unknowns), tuple(chosen))
        return
    _, e, unknown = min(steps, key=lambda step: step[0])
    for root in roots(e, unknown, values) or ():
        rest = [
            inserted(other, {unknown: root}, values, unknowns) for other in chosen if other is not e
        ]
        if not any(each.has(sp.nan, sp.zoo) for each in rest):
            for part in _solutions(rest, [u for u in unknowns if u != unknown], values):
                value = inserted(root, part.state, values, unknowns)
                yield part._replace(state=part.state | {unknown: value})


def _without_roots(e: sp.Expr, unknown: sp.Symbol, values: Values) -> list[Solution] | None:
    """Solve an equation by raising its roots away, if that leaves closed forms."""
    raised = e
    while atoms := [a for a in Ring(raised).atoms if a.has(unknown) and a != unknown]:
        outer = max(atoms, key=size)
        line = coefficients(raised, outer) if outer.is_Pow and outer.exp.is_Rational else None
        if not line or len(line) != 2:
            return None
        power = outer.exp.q
        raised = sp.numer(factored(outer.base * line[0] ** power - (-line[1]) ** power))
        if raised.has(outer):
            return None
    found = [roots(each, unknown, values) for each in vanishing_factors(raised, [unknown])]
    if raised is e or None in found:
        return None

    def solves(root: sp.Expr) -> bool:  # raising to a power adds false solutions
        terms = [value_of(each.xreplace({unknown: root}), values) for each in sp.Add.make_args(e)]
        return abs(sum(terms)) <= 1e-9 * sum(map(abs, terms))

    return [Solution({unknown: root}) for each in found for root in each or () if solves(root)]
