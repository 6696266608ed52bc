"""The native back end: a jaxpr as a machine function that takes a vector of rows at a time."""

import ctypes
from collections.abc import Sequence

import numpy as np
from jax.extend import core

from jaxdyn.compiler import arrays, machine
from jaxdyn.compiler.arrays import Array
from jaxdyn.compiler.ir import FLOAT, INT, Code, Memory, Scalar, where
from jaxdyn.compiler.lowering import Lowering
from jaxdyn.compiler.ordering import reordered
from jaxdyn.compiler.rows import RowLayout

_ARGUMENTS = "ptr %source, ptr %target, ptr %index, i64 %count, ptr %shared, ptr %tables"
_SIGNATURE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3, ctypes.c_int64, *[ctypes.c_void_p] * 3)
# Without these, LLVM splits a 512-bit vector in two on most Intel processors.
_ATTRIBUTES = 'nounwind "prefer-vector-width"="512" "min-legal-vector-width"="512"'


def module(
    traced: core.ClosedJaxpr, layouts: Sequence[RowLayout], lanes: int, triple: str
) -> tuple[str, Code]:
    """Return LLVM text for `run`. The layouts are an item's, the shared values' and a result's."""
    code, (item, shared, result) = Code(lanes), layouts
    restore = _flush_subnormals(code, triple)
    count = Scalar(code, "%count", INT, False)
    with code.count((count + (lanes - 1)) / lanes) as group:
        fields = _leaves(code, item, True)
        _transfer(code, group, count, fields, item, "%source")
        common = _leaves(code, shared, False, at="%shared")
        inputs = [
            _converted(code, memory, dtype)
            for memory, dtype in zip(fields + common, item.dtypes + shared.dtypes)
        ]
        outputs, targets = Lowering(code).run(traced, inputs), _leaves(code, result, True)
        for output, target, dtype in zip(outputs, targets, result.dtypes):
            if dtype != FLOAT:
                output = arrays.elementwise(code, _as_double, [output], output.shape, FLOAT)
            arrays.copy(output, target)
        _transfer(code, group, count, targets, result, "%target")
    lines = [
        f"define void @run({_ARGUMENTS}, ptr noalias %scratch) {_ATTRIBUTES} {{",
        *(
            *code.entry,
            *reordered(code.lines, code.places),
            *restore,
            "ret void",
            "}",
            *sorted(code.declarations),
        ),
    ]
    return "\n".join(lines), code


def _as_double(value: Scalar) -> Scalar:
    return value.astype(FLOAT)


def _leaves(code: Code, layout: RowLayout, varying: bool, at: str = "") -> list[Memory]:
    """Return memory for each leaf, side by side as in a row."""
    block = Memory(code, (max(layout.size, Memory.SMALL + 1),), FLOAT, varying, at)
    return [block.part(start, shape, varying) for start, shape in zip(layout.starts, layout.shapes)]


def _converted(code: Code, memory: Memory, dtype: np.dtype) -> Array:
    memory.holders = int(not memory.varying)  # shared values serve the next group too
    if dtype != FLOAT:
        return arrays.elementwise(code, lambda x: x.astype(dtype), [memory], memory.shape, dtype)
    return arrays.scalars(memory) if memory.size <= Memory.SMALL else memory


def _transfer(
    code: Code, group: Scalar, count: Scalar, leaves: list[Memory], layout: RowLayout, rows: str
) -> None:
    """Copy between the group's rows and its vectors. Spare lanes repeat the last row."""
    if not leaves:
        return
    numbers, vectors = Memory(code, (), FLOAT, False, at=rows), leaves[0].part(0, (), False)
    with code.count(code.lanes) as lane:
        position = group * code.lanes + lane
        position = where(position < count, position, count - 1)
        first = Memory(code, (), INT, False, at="%index").load(position) * layout.size
        with code.count(layout.size) as i:
            if rows == "%source":
                vectors.store(i * code.lanes + lane, numbers.load(first + i))
            else:
                numbers.store(first + i, vectors.load(i * code.lanes + lane))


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


class NativeCode:
    """Calls go through ctypes, which lets other threads run meanwhile."""

    def __init__(self, traced: core.ClosedJaxpr, layouts: Sequence[RowLayout], lanes: int) -> None:
        text, code = module(traced, layouts, lanes, machine.host()[0])
        self._engine, address = machine.load(text, code.library)
        self._run, self._tables, self._scratch = (
            _SIGNATURE(address),
            bytes(code.tables),
            code.scratch,
        )

    def __call__(
        self, source: np.ndarray, target: np.ndarray, index: np.ndarray, shared: np.ndarray
    ) -> None:
        """Read the rows of `source` at `index`, and write those of `target`, which may be it."""
        assert source.flags.c_contiguous and target.flags.c_contiguous
        index, scratch = np.ascontiguousarray(index, np.int64), np.empty(self._scratch + 64, "u1")
        aligned = -(-scratch.ctypes.data // 64) * 64
        pointers = source.ctypes.data, target.ctypes.data, index.ctypes.data
        self._run(*pointers, len(index), shared.ctypes.data, self._tables, aligned)
