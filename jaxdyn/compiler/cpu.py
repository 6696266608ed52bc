"""The CPU: native code where that can be, and otherwise XLA.

A function takes its static arguments first, then one item, then the values that all items share.
"""

import contextlib
import dataclasses
import threading
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxdyn.compiler import xla
from jaxdyn.compiler.backend import (
    ALONG_ARRAYS,
    CPU_PACE,
    UNOPTIMISED,
    Field,
    Function,
    Kernel,
    Records,
    Static,
)
from jaxdyn.compiler.compiling import compiled_once
from jaxdyn.compiler.llvm import jit
from jaxdyn.compiler.llvm.ir import UnsupportedError
from jaxdyn.compiler.llvm.vector_loop import NativeCode
from jaxdyn.compiler.rows import Columns, RowLayout, Tree
from jaxdyn.errors import InputError, JaxdynWarning

_THREAD = threading.local()


class _Native(NamedTuple):
    code: NativeCode
    result: RowLayout
    lanes: int


@compiled_once
def native_code(kernel: Kernel) -> _Native:
    lanes = max(1, kernel.registers * jit.register_lanes())
    programs, result = kernel.traced()
    layouts = kernel.item, kernel.shared, result
    if kernel.registers == ALONG_ARRAYS:
        code = NativeCode(programs, layouts, 2 * jit.register_lanes(), is_long=True)
        return _Native(code, result, 1)
    code = NativeCode(programs, layouts, lanes, unoptimised=kernel.registers == UNOPTIMISED)
    return _Native(code, result, lanes)


def native_if_suited(kernel: Kernel, small: bool = True) -> _Native | None:
    with contextlib.suppress(UnsupportedError):
        return native_code(kernel) if small and not _is_large(kernel.static) else None
    return None


def map_batch(
    function: Function,
    static: Static,
    items: Tree,
    *shared: Tree,
    wide: bool = True,
    small: bool = True,
    registers: int = 1,
) -> Tree:
    """Return NumPy results for the items along the first axis, computed on the CPU.

    Code that is not `wide` takes one item at a time. A function that is not `small` goes to XLA.
    Several `registers` of items at a time suit a long loop whose steps wait for each other.
    """
    item = RowLayout.of(items, batched=True)
    common = RowLayout.of(shared)
    count = len(jax.tree.leaves(items)[0])
    native = native_if_suited(Kernel((function,), static, item, common, wide * registers), small)
    if native is None:
        return xla.on_the_cpu(function, static, items, shared)
    rows = np.empty((count, native.result.size), order="F")
    source = np.asfortranarray(item.pack(items, (count,)))
    native.code(source, rows, np.arange(count), common.pack(shared))
    return native.result.unpack(rows)


def _is_large(static: Static) -> bool:
    """Native code grows with the state. XLA's does not, and a long array fills its vectors."""
    return any(getattr(each, "is_large", False) for each in static)


def _alone(function: Function, static: Static, _: Tree, *arguments: Tree) -> Tree:
    return function(*static, *arguments)


def call_once(function: Function, static: Static, *arguments: Tree, small: bool = True) -> Tree:
    """Return `function(*static, *arguments)` in NumPy arrays, computed on the CPU."""
    common = RowLayout.of(arguments)
    kernel = Kernel((_alone,), (function, static), _NOTHING, common, UNOPTIMISED)
    native = native_if_suited(kernel, small and not _is_large(static))
    if native is None:
        results = xla.on_the_cpu(_alone, (function, static), np.zeros(1), arguments)
        return jax.tree.map(lambda leaf: leaf[0], results)
    row = np.empty((1, native.result.size))
    native.code(row, row, _FIRST, common.pack(arguments))
    return native.result.unpack(row[0])


_NOTHING = RowLayout.of(())
_FIRST = np.zeros(1, np.int64)


class NativeRecords:
    def __init__(self, kernel: Kernel, columns: Columns) -> None:
        self.code, result, self.width = native_code(kernel)
        assert result.size == kernel.item.size
        self.shared = kernel.shared
        self.rows = _workspace(len(columns) * result.size).reshape(result.size, len(columns)).T
        columns.write_into(self.rows)
        self.chosen = np.arange(len(columns))

    def choose(self, column: int, value: float) -> int:
        self.chosen = np.flatnonzero(self.rows[:, column] == value)
        return len(self.chosen)

    def apply(self, first: int, last: int, shared: Tree) -> None:
        self.code(self.rows, self.rows, self.chosen[first:last], self.shared.pack(shared))

    def read(self, fields: Sequence[Field]) -> list[np.ndarray]:
        return [self.rows[:, start:stop].astype(dtype) for start, stop, dtype in fields]


def _workspace(size: int) -> np.ndarray:
    """Return this thread's memory for records. Fresh pages would cost more than filling them."""
    if len(getattr(_THREAD, "numbers", ())) < size:
        _THREAD.numbers = np.empty(size)
    return _THREAD.numbers[:size]


@dataclasses.dataclass(frozen=True)
class NativeCpu:
    """Vector code, with one item to a lane."""

    falls_back: bool = True  # to XLA, with a warning, where there can be no native code
    pace = CPU_PACE

    def records(self, kernel: Kernel, columns: Columns) -> Records:
        large = _is_large(kernel.static)
        kernel = kernel._replace(registers=ALONG_ARRAYS) if large else kernel
        try:
            return NativeRecords(kernel, columns)
        except UnsupportedError as error:
            reason = str(error)
        if not self.falls_back:
            raise InputError(f"The native back end cannot run this map: {reason}. Choose auto.")
        message = f"This map runs on XLA, which is slower than the native back end: {reason}."
        if not large:  # there XLA does well enough
            warnings.warn(message, JaxdynWarning, stacklevel=1)
        return xla.Xla(xla.cpu_devices()[0]).records(kernel, columns)


LARGEST_NATIVE = 12  # variables; a larger Jacobian is quicker to compile as arrays, by XLA
