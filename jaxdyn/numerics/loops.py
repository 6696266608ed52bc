"""Loops and branches for one orbit.

On a CPU a loop runs as often as it must. A GPU would wait for the host at each turn of such a loop,
so there it is given a fixed length, `most`, and the turns that are not needed change nothing.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

Carry = TypeVar("Carry")
Count = int | Array


def select(condition: Any, yes: Carry, no: Carry) -> Carry:
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), yes, no)


def larger(old: Array, new: Array) -> Array:
    """As `jnp.maximum` in one instruction, where that takes six to pass a NaN on."""
    return jnp.where(new > old, new, old)


def smaller(old: Array, new: Array) -> Array:
    return jnp.where(new < old, new, old)


def when(condition: Any, change: Callable[[Carry], Carry], carry: Carry) -> Carry:
    if isinstance(condition, bool):
        return change(carry) if condition else carry
    return lax.cond(condition, change, lambda same: same, carry)


def repeat(
    count: Count, most: int | None, body: Callable[[Any, Carry], Carry], carry: Carry
) -> Carry:
    """Apply body(i, carry) for each i below `count`."""
    if most is None or isinstance(count, int):
        return lax.fori_loop(0, count, body, carry)
    return lax.fori_loop(0, most, lambda i, old: select(i < count, body(i, old), old), carry)


def as_long_as(
    holds: Callable[[Carry], Array], most: int | None, body: Callable[[Carry], Carry], carry: Carry
) -> Carry:
    if most is None:
        return lax.while_loop(holds, body, carry)
    return lax.fori_loop(0, most, lambda _, old: select(holds(old), body(old), old), carry)


def over_rows(
    count: Count, matrix: Array, fixed: bool, body: Callable[[Any, Carry], Carry], carry: Carry
) -> Carry:
    """As `repeat`, for work on the rows of a matrix. For a small matrix it is written out."""
    if isinstance(count, int) and matrix.size <= 64:
        for i in range(count):
            carry = body(i, carry)
        return carry
    return repeat(count, len(matrix) if fixed else None, body, carry)


def row(array: Array, i: Count) -> Array:
    return lax.dynamic_index_in_dim(array, i, keepdims=False, allow_negative_indices=False)


def with_row(array: Array, i: Count, new: Array) -> Array:
    return lax.dynamic_update_index_in_dim(array, new, i, 0, allow_negative_indices=False)


def map_rows(function: Callable[[Array], Array], matrix: Array) -> Array:
    def change(i: Count, rows: Array) -> Array:
        return with_row(rows, i, function(row(rows, i)))

    return over_rows(len(matrix), matrix, False, change, matrix)
