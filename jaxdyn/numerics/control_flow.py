"""Loops and branches for one orbit."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

Carry = TypeVar("Carry")
Count = int | Array
LONG_ROW = 100  # entries; past this, native code can run with its vectors along the rows


def select(condition: Array | bool, yes: Carry, no: Carry) -> Carry:
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), yes, no)


def fast_max(old: Array, new: Array) -> Array:
    """As `jnp.maximum` in one instruction, where that takes six to pass a NaN on."""
    return jnp.where(new > old, new, old)


def fast_min(old: Array, new: Array) -> Array:
    return jnp.where(new < old, new, old)


def cond(condition: Array | bool, change: Callable[[Carry], Carry], carry: Carry) -> Carry:
    if isinstance(condition, bool):
        return change(carry) if condition else carry
    return lax.cond(condition, change, lambda same: same, carry)


def over_rows(
    count: Count, matrix: Array, body: Callable[[Count, Carry], Carry], carry: Carry
) -> Carry:
    """Apply body(i, carry) for each i below `count`.

    The loop is written out for a small matrix, and for a few rows that are too long for registers.
    """
    is_few = len(matrix) <= 4 and matrix.shape[-1] > LONG_ROW
    if isinstance(count, int) and (matrix.size <= 64 or is_few):
        for i in range(count):
            carry = body(i, carry)
        return carry
    return lax.fori_loop(0, count, body, carry)


def row(array: Array, i: Count) -> Array:
    return lax.dynamic_index_in_dim(array, i, keepdims=False, allow_negative_indices=False)


def with_row(array: Array, i: Count, new: Array) -> Array:
    return lax.dynamic_update_index_in_dim(array, new, i, 0, allow_negative_indices=False)


def map_rows(function: Callable[[Array], Array], matrix: Array) -> Array:
    def change(i: Count, rows: Array) -> Array:
        return with_row(rows, i, function(row(rows, i)))

    return over_rows(len(matrix), matrix, change, matrix)
