"""Determinants of small matrices, written out, with no work spent on entries known to be zero."""

import functools
import operator
from collections.abc import Iterable, Sequence

from jax import Array

LARGEST_DETERMINANT = 3  # rows; up to here a determinant is cheaper than orthogonalising
Entry = Array | None  # None is zero


def sum_of_products(pairs: Iterable[tuple[Entry, Entry]]) -> Entry:
    terms = [a * b for a, b in pairs if a is not None and b is not None]
    return functools.reduce(operator.add, terms) if terms else None


def determinant_terms(matrix: Sequence[Sequence[Entry]]) -> tuple[Entry, Entry]:
    """Return the two sums whose difference is the determinant."""
    if len(matrix) == 1:
        return matrix[0][0], None
    minors = [determinant([[*r[:j], *r[j + 1 :]] for r in matrix[1:]]) for j in range(len(matrix))]
    pairs = list(zip(matrix[0], minors))
    return sum_of_products(pairs[::2]), sum_of_products(pairs[1::2])


def determinant(matrix: Sequence[Sequence[Entry]]) -> Entry:
    plus, minus = determinant_terms(matrix)
    return plus if minus is None else -minus if plus is None else plus - minus
