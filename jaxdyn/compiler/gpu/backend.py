"""The native back end on an NVIDIA GPU. Our compiler writes PTX, and XLA launches it.

So JAX still owns the memory, the devices and the streams, and the driver assembles the PTX.
"""

import dataclasses
import functools
import json
import re
from typing import NamedTuple

import jax
import numpy as np

from jaxdyn.compiler.backend import GPU_PACE, Kernel, Records
from jaxdyn.compiler.compiling import compiled_once
from jaxdyn.compiler.gpu.module import BLOCK, Module, Window, module_of
from jaxdyn.compiler.llvm import jit
from jaxdyn.compiler.llvm.ir import UnsupportedError
from jaxdyn.compiler.resident import ResidentRecords, errors_of, height_for
from jaxdyn.compiler.rows import Columns, Tree

TARGET = "sm_75"  # a T4. A driver assembles the same PTX for any later card.
_MOST_SCRATCH = 2**25  # numbers of working memory for all the threads of a launch
_LEAST_THREADS = 2048  # fewer would take as long, since most of the card would idle


@compiled_once
def modules(kernel: Kernel) -> tuple[Module, ...]:
    """Return the text of a GPU kernel for each function."""
    programs, _ = kernel.traced()
    found = tuple(
        module_of(f"jaxdyn_{function.__name__.strip('_')}", program, kernel.item, kernel.shared)
        for function, program in zip(kernel.functions, programs)
    )
    if max(each.scratch for each in found) * BLOCK > _MOST_SCRATCH:
        raise UnsupportedError("one orbit needs more memory than a thread of a GPU can have")
    return found


@functools.lru_cache(maxsize=64)
def ptx_of(*compiled: Module) -> str:
    """Return one file of PTX with the kernel of each function."""
    code = jit.ptx([module.text for module in compiled], TARGET)
    for module in compiled:
        # Versions of LLVM differ in how they are told of this directive.
        header = rf"\.entry {module.name}\([^)]*\)"
        code = re.sub(header, rf"\g<0>\n.maxnreg {module.registers}", code)
    return code


class Launch(NamedTuple):
    """All that is fixed when XLA compiles a launch."""

    modules: tuple[Module, ...]
    threads: int


@functools.partial(jax.jit, static_argnums=0, donate_argnums=1)
def launched(launch: Launch, numbers: jax.Array, chosen: jax.Array, shared: jax.Array) -> jax.Array:
    """Run each function in place."""
    for module in launch.modules:
        numbers = call_ptx(module.name, ptx_of(module), launch.threads, numbers, chosen, shared)
    return numbers


def call_ptx(
    name: str, ptx: str, threads: int, numbers: jax.Array, chosen: jax.Array, shared: jax.Array
) -> jax.Array:
    """Launch a kernel that changes `numbers`, by a custom call that is internal to XLA.

    It passes a pointer to each operand, and then one to the result, which here is the first again.
    """
    settings = {
        "name": name,
        "kernel_type": "ptx",
        "kernel_data": ptx,
        "grid_x": threads // BLOCK,
        "block_x": BLOCK,
        **dict.fromkeys(("grid_y", "grid_z", "block_y", "block_z"), 1),
        "shared_mem_bytes": 0,
        "output_indices": [3],
    }
    # XLA reads this as a dictionary of MLIR, whose strings and lists are written as in JSON.
    text = ", ".join(f"{key} = {json.dumps(value)}" for key, value in settings.items())
    call = jax.ffi.ffi_call(
        "__gpu$xla.gpu.ptx",
        jax.ShapeDtypeStruct(numbers.shape, numbers.dtype),
        input_output_aliases={0: 0},
        custom_call_api_version=2,
        legacy_backend_config=f"{{{text}}}",
    )
    return call(numbers, chosen, shared)


@dataclasses.dataclass(frozen=True)
class NativeGpu:
    """One item to a thread, which keeps it in registers for a whole call."""

    device: jax.Device
    pace = GPU_PACE

    def records(self, kernel: Kernel, columns: Columns) -> Records:
        return ThreadRecords(self, kernel._replace(registers=1), columns)

    def launch(
        self, launch: Launch, numbers: jax.Array, chosen: jax.Array, shared: np.ndarray
    ) -> jax.Array:
        return launched(launch, numbers, chosen, shared)


class ThreadRecords(ResidentRecords):
    def __init__(self, backend: NativeGpu, kernel: Kernel, columns: Columns) -> None:
        compiled = modules(kernel)
        scratch = max(each.scratch for each in compiled)
        self.height = height_for(max(BLOCK, len(columns)), kernel.item.size)
        threads = min(self.height, _MOST_SCRATCH // max(1, scratch) // BLOCK * BLOCK)
        self.backend = backend
        self.shared = kernel.shared
        self.launch = Launch(compiled, threads)
        self.width = min(threads, _LEAST_THREADS)
        size = kernel.item.size + -(-threads * scratch // self.height)
        super().__init__(backend.device, columns, size, self.height)

    def apply(self, first: int, last: int, shared: Tree) -> None:
        values = self.shared.pack(shared)
        with errors_of(self.device):
            for start in range(first, last, self.launch.threads):
                given = np.concatenate([Window(start, last, self.height), values])
                self.numbers = self.backend.launch(self.launch, self.numbers, self.chosen, given)
                self.numbers.block_until_ready()
