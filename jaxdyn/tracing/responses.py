"""Computing a saturating response once for all the equations that have it.

A predator-prey map has b*x*y/(x + H) in one equation and c*x/(x + H) in the other. Each is taken as
x/(x + H) times the other factors, so the two share that quotient and its derivative. The result
differs from the written one in its last bit, so only the kernel computes it this way.
"""

from collections.abc import Container
from typing import NamedTuple

from jaxdyn.tracing.graph import Term

_MOST_FACTORS = 8


class Response(NamedTuple):
    """The product of `outside`, times that of `inside` over the term's denominator."""

    inside: list[Term]
    outside: list[Term]


def response_of(term: Term, kept_whole: Container[Term]) -> Response | None:
    """Split a product over a sum. The factors inside read no variable that the sum does not."""
    if term.name != "div" or term.operands[1].name != "add":
        return None
    numerator, denominator = term.operands
    factors: list[Term] = []
    waiting = [numerator]
    while waiting:
        each = waiting.pop()
        is_product = each.name == "mul" and each.state_dependencies and each not in kept_whole
        if is_product and len(factors) + len(waiting) < _MOST_FACTORS:
            waiting += reversed(each.operands)
        else:
            factors.append(each)
    read = denominator.state_dependencies
    inside = [f for f in factors if f.state_dependencies and f.state_dependencies <= read]
    outside = [each for each in factors if each not in inside]
    return Response(inside, outside) if inside and outside else None
