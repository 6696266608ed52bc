"""A stand-in for a card: the very text that becomes PTX, run on the CPU one thread at a time.

Only the two registers that tell a thread its number are replaced. The buffers, the launches and
the host's code are those of a card, and subnormal numbers are kept, as a card keeps them.
"""

import ctypes
import dataclasses
import functools
from collections.abc import Callable

import jax
import numpy as np

from jaxdyn.compiler.gpu.backend import Launch, NativeGpu
from jaxdyn.compiler.gpu.module import BLOCK, BLOCK_ID, THREAD_ID, Module
from jaxdyn.compiler.llvm import jit
from jaxdyn.errors import DeviceError

_C_TYPES = (ctypes.c_int32,) + (ctypes.c_void_p,) * 4
_GUARD = 4096  # bytes at each end of a buffer
_GUARD_BYTE = 0x7F  # as a position it is far out of range, and as a double huge
_BUFFERS = "ptr %source, ptr %chosen, ptr %shared, ptr %target"
# Threads take their turns from the last to the first, since a card promises no order.
_GRID = """
define void @run(i32 %threads, {buffers}) {{
start:
br label %next
next:
%left = phi i32 [%threads, %start], [%thread, %next]
%thread = sub i32 %left, 1
%block = udiv i32 %thread, {block}
%within = urem i32 %thread, {block}
call void @{name}(i32 %block, i32 %within, {buffers})
%more = icmp ne i32 %thread, 0
br i1 %more, label %next, label %end
end:
ret void
}}"""


@functools.lru_cache(maxsize=256)
def _compiled(module: Module) -> Callable[..., None]:
    """Return a function that runs a grid of threads."""
    text = module.text.replace(
        f"define ptx_kernel void @{module.name}(",
        f"define internal void @{module.name}(i32 %ctaid, i32 %tid, ",
    )
    for register, argument in ((BLOCK_ID, "%ctaid"), (THREAD_ID, "%tid")):
        text = text.replace(f"call i32 @{register}()", f"add i32 {argument}, 0")
    text += _GRID.format(name=module.name, block=BLOCK, buffers=_BUFFERS)
    return jit.load(text, (), jit.Effort.full, _C_TYPES)


def _guarded(array: np.ndarray) -> np.ndarray:
    guard = np.full(_GUARD, _GUARD_BYTE, np.uint8)
    return np.concatenate([guard, array.ravel().view(np.uint8), guard])


@dataclasses.dataclass(frozen=True)
class StandIn(NativeGpu):
    def launch(
        self, launch: Launch, numbers: jax.Array, chosen: jax.Array, shared: np.ndarray
    ) -> jax.Array:
        buffers = [_guarded(np.asarray(each)) for each in (numbers, chosen, shared)]
        pointers = [each.ctypes.data + _GUARD for each in buffers]
        for module in launch.modules:
            _compiled(module)(launch.threads, *pointers, pointers[0])
        if any((np.r_[each[:_GUARD], each[-_GUARD:]] != _GUARD_BYTE).any() for each in buffers):
            raise DeviceError("the kernel wrote past the end of a buffer")
        new = buffers[0][_GUARD:-_GUARD].view(np.float64).reshape(numbers.shape)
        return jax.device_put(new, self.device)
