"""A tree of arrays as one row of doubles, which is how the back ends take and give items."""

import dataclasses
import functools
import itertools
import math
from types import ModuleType
from typing import Any

import jax
import numpy as np

Tree = Any  # any pytree of arrays


@dataclasses.dataclass(frozen=True)
class RowLayout:
    """Flags and integers are held as doubles too, which is exact up to 2^53."""

    tree: Any
    shapes: tuple[tuple[int, ...], ...]
    dtypes: tuple[np.dtype, ...]

    @classmethod
    def of(cls, example: Tree, batched: bool = False) -> "RowLayout":
        """Return the layout of `example` or, if `batched`, of one item along its first axis."""
        leaves, tree = jax.tree.flatten(example)
        leaves = [leaf if hasattr(leaf, "dtype") else np.asarray(leaf) for leaf in leaves]
        shapes = tuple(leaf.shape[batched:] for leaf in leaves)
        return cls(tree, shapes, tuple(leaf.dtype for leaf in leaves))

    @functools.cached_property
    def starts(self) -> list[int]:
        return [0, *itertools.accumulate(map(math.prod, self.shapes))]

    @property
    def size(self) -> int:
        return self.starts[-1]

    @property
    def example(self) -> Tree:
        return self.tree.unflatten(map(jax.ShapeDtypeStruct, self.shapes, self.dtypes))

    @functools.cached_property
    def columns(self) -> Tree:
        """Return the tree with, in place of each leaf, the slice of a row that holds it."""
        return self.tree.unflatten(map(slice, self.starts, self.starts[1:]))

    def pack(self, items: Tree, batch: tuple[int, ...] = (), xp: ModuleType = np) -> Tree:
        """Return the rows of items whose leading axes have the shape `batch`."""
        if xp is np and not batch:  # a call's shared values: this is most of its cost
            return np.concatenate([(), *self.tree.flatten_up_to(items)], axis=None, dtype=float)
        leaves = zip(self.tree.flatten_up_to(items), self.shapes)
        columns = [xp.asarray(a, float).reshape(*batch, math.prod(shape)) for a, shape in leaves]
        return xp.concatenate(columns or [xp.zeros((*batch, 0))], axis=-1)

    def unpack(self, rows: Tree) -> Tree:
        fields = zip(self.starts, self.starts[1:], self.shapes, self.dtypes)
        return self.tree.unflatten(
            rows[..., start:stop].reshape(rows.shape[:-1] + shape).astype(dtype, copy=False)
            for start, stop, shape, dtype in fields
        )


@dataclasses.dataclass(frozen=True)
class Columns:
    """A table with a row for each point of a grid, in C order, which is never written out.

    Each column has as many axes as `shape`, and varies along one of them at most.
    """

    shape: tuple[int, ...]
    values: tuple[np.ndarray, ...]

    @classmethod
    def of(cls, *tables: np.ndarray) -> "Columns":
        """Return the columns of two-dimensional arrays, side by side."""
        values = tuple(column for table in tables for column in np.asarray(table, float).T)
        return cls((len(tables[0]),), values)

    def __len__(self) -> int:
        return math.prod(self.shape)

    def __add__(self, other: "Columns") -> "Columns":
        return Columns(self.shape, self.values + other.values)

    def with_zeros(self, count: int) -> "Columns":
        return self + Columns(self.shape, (np.zeros([1] * len(self.shape)),) * count)

    def rows(self, index: np.ndarray | None = None) -> np.ndarray:
        """Return the rows with these numbers, or all rows, as a two-dimensional array."""
        rows = np.empty((len(self if index is None else index), len(self.values)), order="F")
        if index is None:
            self.write_into(rows)
            return rows
        points = np.unravel_index(index, self.shape)
        for column, values in zip(rows.T, self.values):
            is_fixed = values.size == 1
            column[:] = values.item() if is_fixed else np.broadcast_to(values, self.shape)[points]
        return rows

    def write_into(self, rows: np.ndarray) -> None:
        """Fill the first columns of an array in Fortran order."""
        for column, values in zip(rows.T, self.values):
            column.reshape(self.shape)[...] = values
