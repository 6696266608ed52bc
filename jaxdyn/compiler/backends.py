"""Running a JAX function of one item over many, by native code where that can be, or else by XLA.

A function takes its static arguments first, then one item, then the values that all items share.
"""

import functools
import gc
import threading
import warnings
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple, Protocol

import jax
import numpy as np

from jaxdyn.cancelling import checker
from jaxdyn.compiler import machine, xla
from jaxdyn.compiler.ir import UnsupportedError
from jaxdyn.compiler.native import NativeCode
from jaxdyn.compiler.rows import RowLayout, Tree
from jaxdyn.errors import InputError, JaxdynWarning

BACKENDS = ("auto", "native", "xla")
SCALAR, HASTY = 0, -1  # in place of a number of registers: one item at a time; and unoptimised
Function = Callable[..., Tree]
Static = tuple[Hashable, ...]
_THREAD = threading.local()
_COMPILING = threading.RLock()  # threads that need the same code wait for one of them to make it


class _Native(NamedTuple):
    code: NativeCode
    result: RowLayout


@functools.lru_cache(maxsize=512)
def _compile(
    function: Function, static: Static, item: RowLayout, shared: RowLayout, registers: int
) -> _Native | str:
    """Return the code, `registers` vectors wide; or the reason why there is none."""
    # Tracing makes many objects and frees few, so looking for garbage would add a fifth.
    collecting = gc.isenabled()
    gc.disable()
    try:
        lanes = max(1, registers * machine.register_lanes())
        traced, result = jax.make_jaxpr(
            lambda one, common: function(*static, one, *common), return_shape=True
        )(item.example, shared.example)
        layout = RowLayout.of(result)
        code = NativeCode(traced, (item, shared, layout), lanes, hasty=registers == HASTY)
        return _Native(code, layout)
    except UnsupportedError as error:
        return str(error)
    finally:
        if collecting:
            gc.enable()


def _native(
    function: Function, static: Static, item: RowLayout, shared: RowLayout, registers: int
) -> _Native | str:
    checker()()  # all work comes through here, again and again
    with _COMPILING:
        return _compile(function, static, item, shared, registers)


def cpu() -> Any:
    return jax.local_devices(backend="cpu")[0]


def across(
    function: Function,
    static: Static,
    items: Tree,
    *shared: Tree,
    wide: bool = True,
    small: bool = True,
) -> Tree:
    """Return NumPy results for the items along the first axis, computed on the CPU.

    Code that is not `wide` takes one item at a time. A function that is not `small` goes to XLA.
    """
    item, common = RowLayout.of(items, batched=True), RowLayout.of(shared)
    count = len(jax.tree.leaves(items)[0])
    native = _native(function, static, item, common, int(wide)) if small else "large"
    if isinstance(native, str):
        return _across_by_xla(function, static, items, shared, count)
    rows = np.empty((count, native.result.size), order="F")
    source = np.asfortranarray(item.pack(items, (count,)))
    native.code(source, rows, np.arange(count), common.pack(shared))
    return native.result.unpack(rows)


def _across_by_xla(
    function: Function, static: Static, items: Tree, shared: Tree, count: int
) -> Tree:
    items = jax.tree.map(lambda a: a if count else np.zeros((1, *a.shape[1:]), a.dtype), items)
    pieces = []
    with jax.default_device(cpu()):
        for index in xla.launches(np.arange(max(1, count)), gpu=False):
            piece = jax.tree.map(lambda leaf, index=index: leaf[index], items)
            pieces.append(xla.each(function, static, piece, shared))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *pieces)


def _alone(function: Function, static: Static, _: Tree, *arguments: Tree) -> Tree:
    return function(*static, *arguments)


def once(function: Function, static: Static, *arguments: Tree, small: bool = True) -> Tree:
    """Return `function(*static, *arguments)` in NumPy arrays, computed on the CPU."""
    common = RowLayout.of(arguments)
    native = _native(_alone, (function, static), _NOTHING, common, HASTY) if small else "large"
    if isinstance(native, str):
        results = _across_by_xla(_alone, (function, static), np.zeros(1), arguments, 1)
        return jax.tree.map(lambda leaf: leaf[0], results)
    row = np.empty((1, native.result.size))
    native.code(row, row, _FIRST, common.pack(arguments))
    return native.result.unpack(row[0])


_NOTHING, _FIRST = RowLayout.of(()), np.zeros(1, np.int64)


class Records(Protocol):
    """Items that a function turns into others like them, again and again, where they are."""

    width: int  # items that run together

    def apply(self, static: Static, index: np.ndarray, *shared: Tree) -> None:
        """Start to replace the items at `index`."""

    def read(self, columns: slice, index: np.ndarray | slice) -> np.ndarray:
        """Wait for what was started, and return some columns of some rows."""


class NativeRecords:
    def __init__(self, code: NativeCode, common: RowLayout, rows: np.ndarray, width: int) -> None:
        self.code, self.common, self.rows, self.width = code, common, rows, width

    def apply(self, static: Static, index: np.ndarray, *shared: Tree) -> None:
        """The code is that of the first `static`: only a GPU's loops change their lengths."""
        checker()()
        self.code(self.rows, self.rows, index, self.common.pack(shared))

    def read(self, columns: slice, index: np.ndarray | slice) -> np.ndarray:
        part = self.rows[:, columns]
        return part[index] if isinstance(index, slice) else part.T.take(index, axis=1).T


class XlaRecords:
    def __init__(self, function: Function, layout: RowLayout, rows: jax.Array, count: int) -> None:
        self.function, self.layout, self.rows = function, layout, rows
        self.gpu = xla.is_gpu(*rows.devices())
        self.width = xla.launches(np.arange(count), self.gpu, layout.size).shape[1]

    def apply(self, static: Static, index: np.ndarray, *shared: Tree) -> None:
        for piece in xla.launches(index, self.gpu, self.layout.size):
            self.rows = xla.update(self.function, static, self.layout, self.rows, piece, shared)
        if not self.gpu:
            self.rows.block_until_ready()  # work left in XLA's queue could not be stopped

    def read(self, columns: slice, index: np.ndarray | slice) -> np.ndarray:
        if not self.gpu:
            return np.array(np.asarray(self.rows)[index, columns])
        return np.array(self.rows[:, columns])[index]


def _workspace(size: int) -> np.ndarray:
    """Return this thread's memory for records. Fresh pages would cost more than filling them."""
    if len(getattr(_THREAD, "numbers", ())) < size:
        _THREAD.numbers = np.empty(size)
    return _THREAD.numbers[:size]


def records(
    function: Function,
    static: Static,
    layout: RowLayout,
    own: Sequence[np.ndarray],
    shared: Tree,
    *,
    backend: str,
    device: Any,
    registers: int,
) -> Records:
    """Return rows that begin with the rows of the arrays in `own`. The rest is left unset.

    `static` and `shared` are like those that will be applied, so that the code can be made now.
    The rows last until the same thread asks for others.
    """
    count = len(own[0])
    if backend != "xla" and not xla.is_gpu(device):
        common = RowLayout.of(shared)
        native = _native(function, static, layout, common, registers)
        if not isinstance(native, str):
            assert native.result.size == layout.size
            rows = _workspace(count * layout.size).reshape(layout.size, count).T
            np.concatenate(own, axis=1, out=rows[:, : sum(each.shape[1] for each in own)])
            width = max(1, registers * machine.register_lanes())
            return NativeRecords(native.code, common, rows, width)
        if backend == "native":
            raise InputError(f"The native back end cannot run this map: {native}. Choose auto.")
        message = f"This map runs on XLA, which is slower than the native back end: {native}."
        warnings.warn(message, JaxdynWarning, stacklevel=1)
    # The number of rows is part of XLA's code too, so it is one of few.
    height = 1 if count == 1 else max(4096, 4 ** -(-(count - 1).bit_length() // 2))
    if height * layout.size > 2**24:
        height = 1 << (count - 1).bit_length()
    padded = jax.device_put(np.pad(np.hstack(own), [(0, height - count), (0, 0)]), device)
    return XlaRecords(function, layout, xla.widened(padded, layout.size), count)
