"""The native back end: a jaxpr as a machine function that takes a vector of rows at a time."""

from __future__ import annotations

import ctypes
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxdyn.compiler.llvm import arithmetic_ops, arrays, jit
from jaxdyn.compiler.llvm.arrays import Array
from jaxdyn.compiler.llvm.ir import FLOAT, INT, Code, Memory, Scalar, where
from jaxdyn.compiler.llvm.long_arrays import Long, LongLowering, Value
from jaxdyn.compiler.llvm.lowering import Lowering
from jaxdyn.compiler.llvm.scheduling import reordered
from jaxdyn.compiler.llvm.strips import combined
from jaxdyn.compiler.rows import RowLayout

if TYPE_CHECKING:
    from jax.extend import core

# Source and target are stored column by column, each column `height` long.
_ARGUMENTS = "ptr %source, ptr %target, ptr %index, ptr %shared, ptr %tables, ptr noalias %scratch"
_C_TYPES = (ctypes.c_int64,) * 2 + (ctypes.c_void_p,) * 6
# Without these, LLVM spills across cache lines, and on Intel it splits 512-bit vectors.
_ATTRIBUTES = 'nounwind alignstack(64) "prefer-vector-width"="512" "min-legal-vector-width"="512"'


def module(
    stages: Sequence[core.ClosedJaxpr], layouts: Sequence[RowLayout], lanes: int, triple: str
) -> tuple[str, Code]:
    """Return LLVM text for `run`. The layouts are an item's, the shared values' and a result's."""
    code = Code(lanes)
    item, shared, result = layouts
    restore = _flush_subnormals(code, triple)
    count = Scalar(code, "%count", INT, False)
    with code.count((count + (lanes - 1)) / lanes) as group:
        fields = _leaves(code, item, True)
        index = _rows_of(code, group, count)
        _transfer(code, index, fields, item, "%source")
        common = _leaves(code, shared, False, at="%shared")
        inputs = [
            converted(memory, dtype)
            for memory, dtype in zip(fields + common, item.dtypes + shared.dtypes)
        ]
        outputs = inputs[: len(fields)]
        constants = inputs[len(fields) :]
        for stage in stages:
            outputs = Lowering(code).run(stage, outputs + constants)
        targets = _leaves(code, result, True)
        for output, target, dtype in zip(outputs, targets, result.dtypes):
            if dtype != FLOAT:
                output = arrays.elementwise(code, _as_double, [output], output.shape, FLOAT)
            arrays.copy(output, target)
        _transfer(code, index, targets, result, "%target")
    return _function(code, restore), code


def long_module(
    stages: Sequence[core.ClosedJaxpr], layouts: Sequence[RowLayout], lanes: int, triple: str
) -> tuple[str, Code]:
    """As `module`, for one item at a time, with the lanes along its long arrays."""
    code = Code(lanes)
    lowering = LongLowering(code)
    item, shared, result = layouts
    restore = _flush_subnormals(code, triple)
    height = Scalar(code, "%height", INT, False)

    def cast(value: Value, dtype: np.dtype) -> Value:
        if not isinstance(value, Long):
            values = arrays.scalars(value)
            return arrays.held((each.astype(dtype) for each in values.flat), values.shape)
        found = (combined(lambda x: x.astype(dtype), [s], dtype) for s in value.strips.flat)
        return Long(arrays.held(found, value.strips.shape))

    with code.count(Scalar(code, "%count", INT, False)) as number:
        row = Memory(code, (), INT, False, at="%index").load(number)
        source, target = (Memory(code, (), FLOAT, False, at=at) for at in ("%source", "%target"))
        fields, targets = _leaves(code, item, False), _leaves(code, result, False)
        with code.count(item.size) as i:
            fields[0].store(i, source.load(i * height + row))
        values = list(map(cast, lowering.loaded(fields), item.dtypes))
        constants = list(map(converted, _leaves(code, shared, False, "%shared"), shared.dtypes))
        for stage in stages:
            values = lowering.run(stage, values + constants)
        lowering.fill([cast(value, FLOAT) for value in values], targets)
        with code.count(result.size) as i:
            target.store(i * height + row, targets[0].load(i))
    return _function(code, restore), code


def _function(code: Code, restore: list[str]) -> str:
    lines = [
        f"define void @run(i64 %count, i64 %height, {_ARGUMENTS}) {_ATTRIBUTES} {{",
        *code.entry,
        *reordered(code.lines, code.places),
        *restore,
        "ret void",
        "}",
        *sorted(code.declarations),
    ]
    return "\n".join(lines)


def _as_double(value: Scalar) -> Scalar:
    return value.astype(FLOAT)


def _leaves(code: Code, layout: RowLayout, varying: bool, at: str = "") -> list[Memory]:
    """Return memory for each leaf, side by side as in a row."""
    block = Memory(code, (max(layout.size, code.small + 1),), FLOAT, varying, at)
    return [block.part(start, shape, varying) for start, shape in zip(layout.starts, layout.shapes)]


def converted(memory: Memory, dtype: np.dtype) -> Array:
    """Return an input, which arrives as doubles, in its own type."""
    code = memory.code
    memory.refcount = int(not memory.varying)  # shared values serve the next group too
    if dtype != FLOAT:
        return arrays.elementwise(code, lambda x: x.astype(dtype), [memory], memory.shape, dtype)
    return memory if arrays.is_large(memory) else arrays.scalars(memory)


def _rows_of(code: Code, group: Scalar, count: Scalar) -> Memory:
    """Return the number of each lane's row. Spare lanes repeat the last one."""
    rows = Memory(code, (code.lanes,), INT, False)
    index = Memory(code, (), INT, False, at="%index")
    with code.count(code.lanes) as lane:
        position = group * code.lanes + lane
        rows.store(lane, index.load(where(position < count, position, count - 1)))
    return rows


def _transfer(code: Code, rows: Memory, leaves: list[Memory], layout: RowLayout, side: str) -> None:
    """Copy between the lanes' rows and their vectors."""
    if not leaves:
        return
    numbers = Memory(code, (), FLOAT, False, at=side)
    vectors = leaves[0].part(0, (), False)
    height = Scalar(code, "%height", INT, False)
    first = rows.load(0)
    # The index ascends, and mostly without gaps: then a whole vector is in one piece.
    last = rows.load(code.lanes - 1)
    before = rows.load(max(0, code.lanes - 2))
    adjacent = (last - first).equals(code.lanes - 1) & (last.differs(before) | (code.lanes == 1))

    def move(outer: Memory, inner: Memory, i: Scalar | int, j: Scalar) -> None:
        if side == "%source":
            inner.store(j, outer.load(i))
        else:
            outer.store(i, inner.load(j))

    with code.when(adjacent), code.count(layout.size) as i:
        move(numbers.part(i * height + first, (), True), leaves[0], 0, i)
    with code.when(~adjacent), code.count(layout.size) as i, code.count(code.lanes) as lane:
        move(numbers, vectors, i * height + rows.load(lane), i * code.lanes + lane)


def _flush_subnormals(code: Code, triple: str) -> list[str]:
    """Treat subnormals as zero, as XLA does; they are slow. Return the lines that undo that."""
    if triple.startswith("x86_64"):
        code.declarations |= {f"declare void @llvm.x86.sse.{v}mxcsr(ptr)" for v in ("st", "ld")}
        code.entry += ["%old = alloca i32", "%new = alloca i32"]
        code.lines += [
            "call void @llvm.x86.sse.stmxcsr(ptr %old)",
            "%mode = load i32, ptr %old",
            "%flushing = or i32 %mode, 32832",
            "store i32 %flushing, ptr %new",
            "call void @llvm.x86.sse.ldmxcsr(ptr %new)",
        ]
        return ["call void @llvm.x86.sse.ldmxcsr(ptr %old)"]
    if triple.startswith(("aarch64", "arm64")):
        code.declarations.add("declare i64 @llvm.aarch64.get.fpcr()")
        code.declarations.add("declare void @llvm.aarch64.set.fpcr(i64)")
        code.lines += [
            "%mode = call i64 @llvm.aarch64.get.fpcr()",
            "%flushing = or i64 %mode, 16777216",
            "call void @llvm.aarch64.set.fpcr(i64 %flushing)",
        ]
        return ["call void @llvm.aarch64.set.fpcr(i64 %mode)"]
    return []


def _is_best_in_chains(code: Code) -> bool:
    """Tell whether the hot code is plain arithmetic on several vectors, which lacks registers."""
    is_arithmetic = bool(code.regrouped) and not code.regrouped & set(arithmetic_ops.FUNCTIONS)
    return is_arithmetic and code.lanes > jit.register_lanes()


class NativeCode:
    """Calls go through ctypes, which lets other threads run meanwhile."""

    def __init__(
        self,
        stages: Sequence[core.ClosedJaxpr],
        layouts: Sequence[RowLayout],
        lanes: int,
        unoptimised: bool = False,
        is_long: bool = False,
    ) -> None:
        text, code = (long_module if is_long else module)(stages, layouts, lanes, jit.host()[0])
        effort = jit.Effort.in_chains if _is_best_in_chains(code) else jit.Effort.full
        effort = jit.Effort.unoptimised if unoptimised else effort
        self._run = jit.load(text, code.library, effort, _C_TYPES)
        self._tables = bytes(code.tables)
        self._scratch = code.scratch

    def __call__(
        self, source: np.ndarray, target: np.ndarray, index: np.ndarray, shared: np.ndarray
    ) -> None:
        """Turn the rows of `source` at the strictly ascending `index` into those of `target`."""
        assert (
            source.flags.f_contiguous and target.flags.f_contiguous and len(source) == len(target)
        )
        index = np.ascontiguousarray(index, np.int64)
        scratch = np.empty(self._scratch + 64, "u1")
        pointers = [each.ctypes.data for each in (source, target, index, shared)]
        self._run(
            len(index), len(source), *pointers, self._tables, -(-scratch.ctypes.data // 64) * 64
        )
