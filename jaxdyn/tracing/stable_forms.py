"""Keeping the digits of 1 - exp(-u), log(1 + u) and their relatives when u is tiny.

As written, the share of hosts that one infective in 1e10 reaches rounds to zero, and an epidemic
that should recur dies out or turns to noise. Each function here looks at a term of the graph, and
returns either None or a recipe: a function from the values of the earlier terms to a better value.
"""

from collections.abc import Callable, Mapping

import jax.numpy as jnp
from jax import Array, lax

from jaxdyn.tracing.graph import Term

Values = Mapping[Term, Array]
Recipe = Callable[[Values], Array]
_MOST_TERMS = 16
_DEEPEST = 6
_HIGHEST_POWER = 8


def _plain_excess(term: Term) -> Recipe | None:
    """Return u, for a term that is written as 1 + u or 1 - u."""
    if term.name not in ("add", "sub"):
        return None
    terms = _summands(term)
    one = next((each for each in terms if each[0] > 0 and each[1].equals(1)), None)
    if one is None:
        return None
    terms.remove(one)
    return lambda values: _total([(sign, values[each]) for sign, each in terms])


def _excess(term: Term, rational: bool, depth: int = 0) -> Recipe | None:
    """Return term - 1, where that can be had without subtracting."""
    name = term.name
    operands = term.operands
    if name == "exp":
        return lambda values: lax.expm1(values[operands[0]])
    if name == "pow":
        return _power_excess(term)
    if depth > _DEEPEST or not operands:
        return None
    inner = [
        _excess(each, rational, depth + 1) or (_plain_excess(each) if rational else None)
        for each in operands
    ]
    first = inner[0]
    last = inner[-1]
    if name == "div" and operands[0].equals(1) and last:
        return _guarded(term, lambda values: -last(values) * values[term])
    if name == "sqrt" and first:
        return _guarded(term, lambda values: first(values) / (values[term] + 1))
    if name == "mul" and first and last:

        def both(values: Values) -> Array:
            a, b = first(values), last(values)
            return jnp.where(abs(a) + abs(b) < 1, a + b + a * b, values[term] - 1)

        return both
    power = {"square": 2, "integer_pow": term.equation and term.equation.params.get("y")}.get(name)
    if power and first and abs(power) <= _HIGHEST_POWER:

        def geometric(values: Values) -> Array:
            series = sum(values[operands[0]] ** j for j in range(abs(power))) * first(values)
            return series if power > 0 else -series * values[term]

        return _guarded(term, geometric)
    return None


def _power_excess(term: Term) -> Recipe:
    base, exponent = term.operands
    excess = _plain_excess(base)

    def recipe(values: Values) -> Array:
        # Elsewhere the base is replaced, so that no NaN can reach a gradient.
        near = (abs(values[term] - 1) < 0.5) & (values[base] > 0)
        if excess:
            logarithm = jnp.log1p(jnp.where(near, excess(values), 0))
        else:
            logarithm = jnp.log(jnp.where(near, values[base], 1))
        return jnp.where(near, jnp.expm1(values[exponent] * logarithm), values[term] - 1)

    return recipe


def _guarded(term: Term, recipe: Recipe) -> Recipe:
    """Use a recipe only near 1. Further away the subtraction is harmless, and it may not be."""
    return lambda values: jnp.where(abs(values[term] - 1) < 0.5, recipe(values), values[term] - 1)


def _summands(term: Term) -> list[tuple[int, Term]]:
    """Return the terms of a sum with their signs, from left to right."""
    done: list[tuple[int, Term]] = []
    waiting = [(1, term)]
    while waiting:
        sign, each = waiting.pop()
        if each.name == "neg":
            waiting.append((-sign, each.operands[0]))
        elif each.name in ("add", "sub") and len(done) + len(waiting) < _MOST_TERMS:
            left, right = each.operands
            waiting += [(sign if each.name == "add" else -sign, right), (sign, left)]
        else:
            done.append((sign, each))
    return done


def _total(terms: list[tuple[int, Array]]) -> Array:
    total = terms[0][1] if terms[0][0] > 0 else -terms[0][1]
    for sign, value in terms[1:]:
        total = total + value if sign > 0 else total - value
    return total


def _shortfall(whole: Term, part: Term, rational: bool) -> Recipe | None:
    """Return part - whole, where part is whole times something near 1."""
    if whole.equals(1):
        return _excess(part, rational)
    if part.name == "mul" and whole in part.operands:
        factor = part.operands[part.operands[0] is whole]
        if excess := _excess(factor, rational):
            return lambda values: values[whole] * excess(values)
    if part.name == "div" and part.operands[0] is whole:
        below = part.operands[1]
        if inverse := _excess(below, rational) or (_plain_excess(below) if rational else None):

            def recipe(values: Values) -> Array:
                near = abs(values[below] - 1) < 0.5
                return jnp.where(
                    near, -values[part] * inverse(values), values[part] - values[whole]
                )

            return recipe
    return None


def stable_form(term: Term, rational: bool) -> Recipe | None:
    """Return a better way to compute a term. `rational` allows it for mere arithmetic too."""
    if term.name == "log" and (excess := _plain_excess(term.operands[0])):
        return lambda values: lax.log1p(excess(values))
    if term.name not in ("add", "sub") or not _is_real(term):
        return None
    terms = _summands(term)
    recipes = []
    for sign, part in list(terms):
        for other, whole in terms if (sign, part) in terms else ():
            minus_one = other == sign and whole.equals(-1)
            if minus_one:
                found = _excess(part, rational)
            else:
                found = _shortfall(whole, part, rational) if other == -sign else None
            if found:
                terms.remove((sign, part))
                terms.remove((other, whole))
                recipes.append((sign, found))
                break
    if not recipes:
        return None
    shape = term.equation.outvars[0].aval.shape

    def recipe(values: Values) -> Array:
        parts = [(sign, each(values)) for sign, each in recipes]
        return jnp.broadcast_to(_total([(s, values[t]) for s, t in terms] + parts), shape)

    return recipe


def _is_real(term: Term) -> bool:
    return bool(jnp.issubdtype(term.equation.outvars[0].aval.dtype, jnp.floating))
