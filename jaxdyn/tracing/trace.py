"""Tracing a rule into a graph, with the mend for whatever JAX cannot follow."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxdyn.errors import InputError
from jaxdyn.tracing.complex_to_real import in_real_parts
from jaxdyn.tracing.graph import Graph

# A state as a rule sees it: a tuple of scalars, or one array for a model that asked for that.
State = Any
Rule = Callable[[State, Mapping[str, Array]], State]
MOST_NAMED = 300  # variables; each has its own code, which past this takes minutes to compile


def trace(rule: Rule, size: int, parameters: Sequence[str], one_array: bool) -> Graph:
    if size > MOST_NAMED and not one_array:
        raise InputError(
            f"The map has {size:,} named variables; the limit is {MOST_NAMED}. "
            "Write so large a model in Python, with the state as one array."
        )
    scalar = jax.ShapeDtypeStruct((), jnp.float64)
    state = [jax.ShapeDtypeStruct((size,), jnp.float64)] if one_array else [scalar] * size

    def image(*values: Array) -> list[Array]:
        x = values[0] if one_array else values[:size]
        leaves = jax.tree.leaves(rule(x, dict(zip(parameters, values[len(state) :]))))
        _check_image([jnp.shape(leaf) for leaf in leaves], [each.shape for each in state], size)
        if any(map(jnp.iscomplexobj, leaves)):
            raise InputError(
                "The map returns complex values. For a complex variable, give a complex `initial`."
            )
        return [jnp.asarray(leaf, jnp.float64) for leaf in leaves]

    try:
        traced = jax.make_jaxpr(image)(*state, *[scalar] * len(parameters))
        return Graph(in_real_parts(traced), len(state))
    except (InputError, NameError):
        raise
    except Exception as error:
        raise InputError(_explain(error)) from error


def _check_image(shapes: list[tuple[int, ...]], wanted: list[tuple[int, ...]], size: int) -> None:
    if shapes != wanted:
        returned = sum(math.prod(shape) for shape in shapes)
        raise InputError(
            f"The map has {size} state variable(s) but returns {returned} value(s), with shapes "
            f"{shapes[:6]}. Return one number for each variable, in the state's order."
        )


def _explain(error: Exception) -> str:
    if isinstance(error, jax.errors.TracerBoolConversionError):
        return (
            "The map uses a Python `if`, `and`, `or`, `min` or `max` on the state or a parameter, "
            "which JAX cannot trace. Use jnp.where(condition, a, b), jnp.minimum or jnp.maximum."
        )
    if isinstance(error, jax.errors.TracerArrayConversionError):
        return (
            "The map calls a NumPy function on the state or a parameter, which JAX cannot trace. "
            "Use jax.numpy instead: jnp.exp for np.exp."
        )
    if isinstance(
        error, jax.errors.ConcretizationTypeError | jax.errors.TracerIntegerConversionError
    ):
        return (
            "The map turns the state or a parameter into a Python number, as math.exp, float() and "
            "range() do. Use jax.numpy functions, and keep sizes and counts out of the parameters."
        )
    first_line = str(error).partition("\n")[0]
    return f"The map fails on one state: {type(error).__name__}: {first_line}"
