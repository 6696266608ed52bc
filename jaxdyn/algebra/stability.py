"""The Jacobian at a fixed point, the Jury conditions, and the thresholds at which they fail."""

import cmath
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import sympy as sp

from jaxdyn.algebra.polynomials import coefficients, eliminated, factored, factors, reduced
from jaxdyn.algebra.powers import denested, is_fractional, is_positive
from jaxdyn.algebra.simplify import LONG, Values, short, size, value_of
from jaxdyn.algebra.solving import Solution, inserted, roots, vanishing_factors

_LONGEST_FACTORED = 1500  # signs


class Forms(NamedTuple):
    """One quantity in the parameters alone, as far as can be; and at its shortest."""

    explicit: sp.Expr
    short: sp.Expr  # in which a variable stands for its value at the fixed point


class Condition(NamedTuple):
    kind: str  # what happens where it is zero: fold, flip, neimark_sacker, or "" for nothing new
    forms: Forms


class Block(NamedTuple):
    """A factor of the characteristic polynomial: its coefficients after the leading 1."""

    coefficients: tuple[sp.Expr, ...]
    conditions: tuple[Condition, ...]


def jury(tail: Sequence[sp.Expr]) -> list[tuple[str, sp.Expr]]:
    """Return what is positive exactly when all roots of z^n + tail lie inside the unit circle."""
    a = [sp.Integer(1), *tail]
    n = len(tail)
    found = [("fold", sum(a)), ("flip", sum((-1) ** i * each for i, each in enumerate(a)))]
    for k in range(n - 1, 0, -2):
        for sign, kind in ((-1, "neimark_sacker" if k == n - 1 else ""), (1, "")):
            # In the plane, the second of these follows from the other conditions.
            if sign < 0 or n > 2:
                rows = [
                    [
                        (a[j - i] if j >= i else 0)
                        + (sign * a[n - 1 + k - i - j] if i + j >= k - 1 else 0)
                        for j in range(k)
                    ]
                    for i in range(k)
                ]
                found.append((kind, determinant(rows)))
    return found


def determinant(rows: Sequence[Sequence[sp.Expr]]) -> sp.Expr:
    """Expand by minors, and leave all simplifying for later."""
    if len(rows) == 1:
        return rows[0][0]
    terms = (
        (-1) ** j * entry * determinant([[*row[:j], *row[j + 1 :]] for row in rows[1:]])
        for j, entry in enumerate(rows[0])
        if entry != 0
    )
    return sp.Add(*terms)


def characteristic(rows: Sequence[Sequence[sp.Expr]]) -> list[sp.Expr]:
    """Return the coefficients of det(z - A) after the leading 1: the sums of principal minors."""
    found = []
    for k in range(1, len(rows) + 1):
        choices = itertools.combinations(range(len(rows)), k)
        minors = (determinant([[rows[i][j] for j in kept] for i in kept]) for kept in choices)
        found.append((-1) ** k * sp.Add(*minors))
    return found


class SymbolicPoint:
    """A solution, with the closed form of its one core variable if it has one."""

    def __init__(self, solution: Solution, root: sp.Expr | None, values: Values) -> None:
        self.solution = solution
        self.values = values
        self.root = {} if root is None else {solution.core[0]: root}

    def _reduced(self, e: sp.Expr) -> sp.Expr:
        """Return e with the powers of the core variable lowered by its equation, if that helps."""
        core = self.solution.core
        equations = self.solution.equations
        if len(core) != 1 or not e.has(*core) or not coefficients(equations[0], *core):
            return e
        lower = reduced(e, equations[0], *core)
        return e if lower.has(sp.nan) else min(e, lower, key=size)

    def _inserted(self, e: sp.Expr) -> sp.Expr:
        state = self.solution.state
        return factored(inserted(e, state, self.values, state))

    def _power(self, power: sp.Pow) -> sp.Expr:
        return denested(power, self.values, self.solution.state) if power.base == 0 else power

    def _exponential(self, argument: sp.Expr) -> sp.Expr:
        there = sp.exp(self._reduced(self._inserted(argument)))
        return sp.exp(argument) if there.has(*self.solution.state) or there.atoms(sp.log) else there

    def named(self, e: sp.Expr) -> sp.Expr:
        """Return e at the point, with each variable that has no simple value left as its name."""
        simple = {k: v for k, v in self.solution.state.items() if size(v) <= 1}
        e = e.xreplace(simple).replace(is_fractional, self._power)
        return e.replace(sp.exp, self._exponential)

    def worked(self, named: sp.Expr) -> sp.Expr:
        """Return it in the parameters and the core variables."""
        return self._reduced(self._inserted(named))

    def forms(self, named: sp.Expr, worked: sp.Expr | None = None) -> Forms:
        worked = self.worked(named) if worked is None else worked
        worked = short(worked, self.values) if size(worked) < _LONGEST_FACTORED else worked
        explicit = worked.xreplace(self.root)
        if self.root and size(explicit) < 60:
            explicit = min(explicit, short(explicit, self.values), key=size)
        named = short(named, self.values) if size(named) < 60 else named
        other = min(worked, named, key=size)
        return Forms(explicit, explicit if size(explicit) <= 1.3 * size(other) + 3 else other)

    def feasibility(self, positive: Sequence[sp.Expr]) -> list[sp.Expr]:
        """Return what is positive where the point is real, and these quantities are positive."""
        explicit = [self.worked(e).xreplace(self.root) for e in positive]
        coordinates = [e.xreplace(self.root) for e in self.solution.state.values()]
        powers = {p for e in coordinates for p in e.atoms(sp.Pow) if not p.exp.is_Integer}
        found = []
        for e in [*sorted((p.base for p in powers), key=str), *explicit]:
            number, parts = factors(e)
            odd = (f for f, k in parts if k % 2)
            signed = (f for f in odd if not is_positive(f, self.values, self.solution.state))
            if (rest := sp.sign(number) * sp.Mul(*signed)).free_symbols:
                found.append(min(short(rest, self.values), e, key=size))
        return list(dict.fromkeys(found))

    def blocks(self, named: sp.Matrix, entries: sp.Matrix) -> list[Block]:
        """Split the matrix into its diagonal blocks. `entries` has a name for each entry."""
        found = []
        brief = _with_names(named, entries, lambda e: True)
        for members in named.strongly_connected_components():
            tail = _tail(named, members)
            conditions = []
            for (kind, e), (_, other) in zip(jury(tail), jury(_tail(brief, members))):
                conditions.append(Condition(kind, _or_else(self.forms(e), other)))
            found.append(Block(tuple(map(self._explicit, tail)), tuple(conditions)))
        return found

    def _explicit(self, named: sp.Expr) -> sp.Expr:
        return named.xreplace(self.solution.state).xreplace(self.root)

    def thresholds(
        self, named: sp.Matrix, entries: sp.Matrix, parameter: sp.Symbol
    ) -> Iterator[tuple[str, Forms | sp.Expr]]:
        """Yield each kind with a value of the parameter, or with an equation that it solves."""
        core = self.solution.core
        equations = self.solution.equations
        moves_with_parameter = any(e.has(parameter) for e in equations)
        if moves_with_parameter and not (len(core) == 1 and coefficients(equations[0], *core)):
            return
        # An entry that the parameter leaves alone can stand as a name in the answer.
        brief = _with_names(
            named,
            entries,
            lambda e: not self._explicit(e).has(parameter) and not moves_with_parameter,
        )
        numbers = {
            x: e.xreplace(self.root).xreplace(self.values) for x, e in self.solution.state.items()
        }
        values = {**self.values, **numbers}
        values |= {name: e.xreplace(values) for name, e in zip(entries, named)}
        for members in named.strongly_connected_components():
            for (kind, e), (_, other) in zip(*(jury(_tail(m, members)) for m in (named, brief))):
                for found in (
                    self._zeros(self.worked(e), parameter, moves_with_parameter) if kind else ()
                ):
                    if isinstance(found, Forms) and size(found.short) > LONG and other != e:
                        goal = value_of(found.short, values)
                        for each in self._zeros(
                            self.worked(other), parameter, moves_with_parameter
                        ):
                            if isinstance(each, Forms) and cmath.isclose(
                                value_of(each.short, values), goal
                            ):
                                found = _or_else(found, each.short)
                    yield kind, found

    def _zeros(
        self, e: sp.Expr, parameter: sp.Symbol, moves_with_parameter: bool
    ) -> Iterator[Forms | sp.Expr]:
        core = self.solution.core
        equations = self.solution.equations
        for factor in vanishing_factors(
            e, [parameter, *core] if moves_with_parameter else [parameter]
        ):
            if moves_with_parameter and factor.has(*core):
                if coefficients(factor, *core) is None:
                    continue
                factor = eliminated(factor, equations[0], *core)
            for each in vanishing_factors(factor, [parameter]):
                if (found := roots(each, parameter, self.values)) is None:
                    yield gathered(each, parameter, self.values)
                for value in found or ():
                    explicit = value.xreplace(self.root)
                    yield Forms(
                        explicit, explicit if size(explicit) < 1.3 * size(value) + 3 else value
                    )


def gathered(e: sp.Expr, unknown: sp.Symbol, values: Values) -> sp.Expr:
    """Return an equation by the powers of its unknown, if it is a polynomial."""
    if (found := coefficients(e, unknown)) is None:
        return short(e, values)
    return sp.Add(*(short(each, values) * unknown**k for k, each in enumerate(reversed(found))))


def _tail(matrix: sp.Matrix, members: list[int]) -> list[sp.Expr]:
    return characteristic(matrix.extract(members, members).tolist())


def _with_names(named: sp.Matrix, entries: sp.Matrix, may: Callable[[sp.Expr], bool]) -> sp.Matrix:
    chosen = [name if size(e) > 6 and may(e) else e for name, e in zip(entries, named)]
    return sp.Matrix(*named.shape, chosen)


def _or_else(forms: Forms, brief: sp.Expr) -> Forms:
    return (
        forms._replace(short=min(forms.short, brief, key=size))
        if size(forms.short) > LONG
        else forms
    )
