"""One function of a kernel as the LLVM text of a GPU kernel, in which each thread takes one item.

The kernel's arguments are four buffers. XLA passes its operands first, and then its result.

| Buffer | Holds |
|---|---|
| `source` | The numbers of all items, as (columns, height); then the threads' working memory |
| `chosen` | The positions of the items that are to run, as 32-bit integers |
| `shared` | A `Window`, and then the values that all items share, as doubles |
| `target` | The same memory as `source` |
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxdyn.compiler.gpu import functions, libm
from jaxdyn.compiler.gpu.registers import FunctionText
from jaxdyn.compiler.llvm import arrays
from jaxdyn.compiler.llvm.arrays import Array
from jaxdyn.compiler.llvm.ir import FLOAT, INT, WARP, Code, Memory, Scalar
from jaxdyn.compiler.llvm.lowering import Lowering
from jaxdyn.compiler.llvm.vector_loop import converted
from jaxdyn.compiler.rows import RowLayout

if TYPE_CHECKING:
    from jax.extend.core import ClosedJaxpr

BLOCK = 128  # threads
THREAD_ID = "llvm.nvvm.read.ptx.sreg.tid.x"
BLOCK_ID = "llvm.nvvm.read.ptx.sreg.ctaid.x"
_INT32 = np.dtype(np.int32)


class Window(NamedTuple):
    """Thread t runs the item `chosen[first + t]`, if first + t is below `last`."""

    first: int
    last: int
    height: int


class Module(NamedTuple):
    name: str  # of its kernel
    text: str
    scratch: int  # numbers of working memory for each thread
    registers: int  # the most that a thread may have


def module_of(name: str, program: ClosedJaxpr, item: RowLayout, shared: RowLayout) -> Module:
    code = Code(lanes=1, on_gpu=True)
    code.functions = functions.FUNCTIONS
    thread = (_special(code, BLOCK_ID) * BLOCK + _special(code, THREAD_ID)).astype(INT)
    given = Memory(code, (), FLOAT, False, at="%shared")
    first, last, height = (given.load(i).astype(INT) for i in range(len(Window._fields)))
    with code.when(first + thread < last):
        position = Memory(code, (), _INT32, False, at="%chosen").load(first + thread).astype(INT)
        source, target = (
            Memory(code, (), FLOAT, False, at=buffer).part(position, (), False)
            for buffer in ("%source", "%target")
        )
        inputs = _loaded(source, item, height)
        common = []
        for start, shape, dtype in zip(shared.starts, shared.shapes, shared.dtypes):
            common.append(converted(given.part(len(Window._fields) + start, shape, False), dtype))
        for output, start in zip(Lowering(code).run(program, inputs + common), item.starts):
            _store(output, target.part(height * start, (), False), height)
    text = FunctionText(code)
    body = text.parked()
    tables = ", ".join(f"i8 {byte}" for byte in code.tables)
    lines = [
        f"@constants = internal constant [{len(code.tables)} x i8] [{tables}], align 8",
        f"define ptx_kernel void @{name}(ptr %source, ptr %chosen, ptr %shared, ptr %target) {{",
        "%tables = getelementptr i8, ptr @constants, i64 0",
        *_scratch_pointer(code, item.size),
        *code.entry,
        *body,
        "ret void",
        "}",
        *libm.definitions(code),
    ]
    return Module(name, "\n".join(lines), code.scratch // 8, text.register_limit())


def _special(code: Code, register: str) -> Scalar:
    code.declarations.add(f"declare i32 @{register}()")
    return code.emit(f"call i32 @{register}()", _INT32, False)


def _scratch_pointer(code: Code, size: int) -> list[str]:
    """Each warp has a stretch past the items, in which the numbers of its threads alternate."""
    return [
        f"%block = call i32 @{BLOCK_ID}()",
        f"%within = call i32 @{THREAD_ID}()",
        f"%before = mul i32 %block, {BLOCK}",
        "%thread32 = add i32 %before, %within",
        "%thread = zext i32 %thread32 to i64",
        f"%lane = urem i64 %thread, {WARP}",
        "%leader = sub i64 %thread, %lane",
        f"%height.at = getelementptr double, ptr %shared, i64 {Window._fields.index('height')}",
        "%height.double = load double, ptr %height.at",
        "%height = fptosi double %height.double to i64",
        f"%free = getelementptr [{size} x double], ptr %target, i64 %height",
        f"%warp = getelementptr [{code.scratch} x i8], ptr %free, i64 %leader",
        "%scratch = getelementptr double, ptr %warp, i64 %lane",
    ]


def _loaded(numbers: Memory, layout: RowLayout, stride: Scalar) -> list[Array]:
    """Read each array of a layout, from numbers that are `stride` apart."""
    code = numbers.code
    leaves = list[Array]()
    for start, shape, dtype in zip(layout.starts, layout.shapes, layout.dtypes):
        size = int(np.prod(shape))
        if size <= code.small:
            values = (numbers.load(stride * (start + i)).astype(dtype) for i in range(size))
            leaves.append(arrays.held(values, shape))
            continue
        large = Memory(code, shape, dtype, False)
        with code.count(size) as i:
            large.store(i, numbers.load(stride * (i + start)).astype(dtype))
        leaves.append(large)
    return leaves


def _store(array: Array, numbers: Memory, stride: Scalar) -> None:
    if arrays.is_large(array):
        with numbers.code.count(array.size) as i:
            numbers.store(stride * i, array.load(i).astype(FLOAT))
        return
    for position, value in enumerate(arrays.scalars(array).flat):
        numbers.store(stride * position, value.astype(FLOAT))
