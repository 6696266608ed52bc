"""A traced function as a flat list of operations, for the kernel to tidy and a report to show."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.extend import core

Apply = Callable[[Any, list[Any], dict[str, Any]], list[Any]]


def walk(traced: core.ClosedJaxpr, inputs: Sequence[Any], apply: Apply) -> list[Any]:
    """Feed `inputs` through a jaxpr, calling apply(primitive, operands, params) for each operation.

    Nested jit calls are opened. Constants arrive as arrays or scalars.
    """
    jaxpr = traced.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*traced.consts, *inputs]))

    def read(atom: Any) -> Any:
        return atom.val if isinstance(atom, core.Literal) else values[atom]

    for equation in jaxpr.eqns:
        operands = [read(atom) for atom in equation.invars]
        if equation.primitive.name in ("jit", "pjit"):
            results = walk(equation.params["jaxpr"], operands, apply)
        else:
            results = apply(equation.primitive, operands, equation.params)
        values.update(zip(equation.outvars, results))
    return [read(atom) for atom in jaxpr.outvars]


def bind(primitive: Any, operands: Sequence[Any], params: dict[str, Any]) -> list[Any]:
    """Carry out one operation of a jaxpr."""
    results = primitive.bind(*operands, **primitive.get_bind_params(params))
    return list(results) if primitive.multiple_results else [results]


def is_traced(value: Any) -> bool:
    return isinstance(value, jax.core.Tracer)
