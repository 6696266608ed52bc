"""What every back end does: it keeps many items as rows, and applies a kernel to them."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

import jax
import numpy as np

from jaxdyn.cancellation import checker
from jaxdyn.compiler.rows import Columns, RowLayout, Tree

if TYPE_CHECKING:
    from jax.extend.core import ClosedJaxpr

BACKENDS = ("auto", "native", "xla")
SCALAR = 0  # in place of a number of registers: one item at a time
UNOPTIMISED = -1  # and unoptimised
ALONG_ARRAYS = -2  # one item at a time, with vectors along its long arrays
Function = Callable[..., Tree]
Static = tuple[Hashable, ...]


class Kernel(NamedTuple):
    """JAX functions of one item, which are applied one after the other.

    Each is called as `function(*static, item, *shared)`, where all items share the last values.
    """

    functions: tuple[Function, ...]
    static: Static
    item: RowLayout
    shared: RowLayout
    registers: int = 1  # on a CPU, the vector registers that a group of items fills

    def traced(self) -> tuple[list[ClosedJaxpr], RowLayout]:
        """Return the program of each function, and the layout of the last one's result."""
        found = [
            _traced(function, self.static, self.item, self.shared) for function in self.functions
        ]
        return [program for program, _ in found], found[-1][1]


@functools.lru_cache(maxsize=8)  # so that a GPU and the CPU that checks it share one trace
def _traced(
    function: Function, static: Static, item: RowLayout, shared: RowLayout
) -> tuple[ClosedJaxpr, RowLayout]:
    program, result = jax.make_jaxpr(
        lambda one, common: function(*static, one, *common), return_shape=True
    )(item.example, shared.example)
    return program, RowLayout.of(result)


class Pace(NamedTuple):
    """How work is cut up, so that it can be stopped. Work is counted in operations."""

    item_work: int  # the most that one call should do for one item
    first_work: int  # of a first call, for all its items; it shows how fast the device is
    seconds: float  # that each later call should last


CPU_PACE = Pace(item_work=2**27, first_work=2**27, seconds=0.1)
# A card that drives a screen kills a launch after about 2 s, and the slowest of them do some
# 2^35 operations on doubles in a second.
GPU_PACE = Pace(item_work=2**19, first_work=2**34, seconds=0.25)


class Field(NamedTuple):
    """Columns to read, from `start` up to `stop`, and the type that they are wanted in."""

    start: int
    stop: int
    dtype: type = np.float64


class Records(Protocol):
    """Items that stay where they are computed. At first all of them are chosen."""

    width: int  # items that run together

    def choose(self, column: int, value: float) -> int:
        """Choose the items that have this value in this column, and return their number."""

    def apply(self, first: int, last: int, shared: Tree) -> None:
        """Run the kernel on the chosen items from `first` up to `last`, and wait for it."""

    def read(self, fields: Sequence[Field]) -> list[np.ndarray]:
        """Return an array of (items, columns) for each field. It may be read-only."""


class Backend(Protocol):
    """A compiler together with the device that it compiles for."""

    @property
    def pace(self) -> Pace: ...

    def records(self, kernel: Kernel, columns: Columns) -> Records:
        """Compile the kernel, and return items that begin with `columns`. The rest is unset.

        They last until the same thread asks for others.
        """


def apply_in_portions(
    records: Records,
    count: int,
    shared: Tree,
    *,
    pace: Pace,
    item_work: int,
    report: Callable[[int], None],
) -> None:
    """Run the `count` chosen items in short calls, and `report` the items of each."""
    check = checker()
    done = 0
    portion = pace.first_work / item_work
    while done < count:
        check()
        portion = max(1, int(portion / records.width)) * records.width
        begin = time.perf_counter()
        last = min(count, done + portion)
        records.apply(done, last, shared)
        report(last - done)
        done = last
        portion *= min(64.0, pace.seconds / (time.perf_counter() - begin + 1e-6))
