"""The XLA back end: `vmap` and `jit` over items, on any device that JAX has."""

import dataclasses
import functools
import threading

import jax
import jax.numpy as jnp
import numpy as np

from jaxdyn.compiler.backend import CPU_PACE, GPU_PACE, Function, Kernel, Pace, Records, Static
from jaxdyn.compiler.resident import ResidentRecords, errors_of, height_for
from jaxdyn.compiler.rows import Columns, Tree
from jaxdyn.errors import InputError

# Each width of a call is compiled apart, so there are few.
_CPU_WIDTH = 256
_FEW_ITEMS = 24  # of a single call; they go one by one, since padding would cost more
_GPU_WIDTHS = (256, 4096, 65536)
_LARGE_ITEM = 2000  # numbers; one such item has work enough for a call, and many fill the memory
# A batch of factorisations runs on one of XLA's threads, and waits for the others to share the
# work. As many batches as there are threads would wait for each other for ever.
_ONE_AT_A_TIME = threading.RLock()


def cpu_devices() -> list[jax.Device]:
    try:
        return jax.local_devices(backend="cpu")
    except RuntimeError:
        raise InputError(
            "JAX has been told not to use the CPU, which this work needs. Add it to the variable "
            "JAX_PLATFORMS, as in JAX_PLATFORMS=cuda,cpu."
        ) from None


def _cpu_width(count: int, size: int = 0) -> int:
    """A CPU pays little for idle lanes, and much for each call."""
    return 1 if count < 2 or size > _LARGE_ITEM else _CPU_WIDTH


def _gpu_width(count: int, size: int) -> int:
    widths = _GPU_WIDTHS[: 1 if size > _LARGE_ITEM else None]
    return next((width for width in widths if width >= count), widths[-1])


@functools.partial(jax.jit, static_argnums=(0, 1))
def each(function: Function, static: Static, items: Tree, shared: Tree) -> Tree:
    if len(jax.tree.leaves(items)[0]) == 1:
        # Without a vmap, a branch that is not taken costs nothing.
        result = function(*static, jax.tree.map(lambda leaf: leaf[0], items), *shared)
        return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], result)
    return jax.vmap(lambda item: function(*static, item, *shared))(items)


def on_the_cpu(function: Function, static: Static, items: Tree, shared: Tree) -> Tree:
    """Return NumPy results for the items along the first axis."""
    count = len(jax.tree.leaves(items)[0])
    items = jax.tree.map(lambda a: a if count else np.zeros((1, *a.shape[1:]), a.dtype), items)
    width = _cpu_width(count) if count > _FEW_ITEMS else 1
    pieces = []
    with _ONE_AT_A_TIME, jax.default_device(cpu_devices()[0]):
        for first in range(0, max(1, count), width):
            index = np.minimum(first + np.arange(width), max(0, count - 1))
            piece = jax.tree.map(lambda leaf, index=index: leaf[index], items)
            pieces.append(each(function, static, piece, shared))
        jax.block_until_ready(pieces)
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *pieces)


@functools.partial(jax.jit, static_argnums=(0, 1), donate_argnums=2)
def _updated(
    kernel: Kernel,
    width: int,
    numbers: jax.Array,
    chosen: jax.Array,
    first: int,
    last: int,
    shared: Tree,
) -> jax.Array:
    """Run `width` items from `first` on. Lanes past `last` repeat the item before it."""
    index = chosen[jnp.minimum(first + jnp.arange(width), last - 1)]
    items = kernel.item.unpack(numbers[:, index].T)
    for function in kernel.functions:
        items = each(function, kernel.static, items, shared)
    return numbers.at[:, index].set(kernel.item.pack(items, (width,), jnp).T)


class XlaRecords(ResidentRecords):
    def __init__(self, device: jax.Device, kernel: Kernel, columns: Columns, width: int) -> None:
        count = len(columns)
        size = kernel.item.size
        super().__init__(device, columns, size, 1 if count == 1 else height_for(count, size))
        self.kernel = kernel._replace(registers=1)
        self.width = width

    def apply(self, first: int, last: int, shared: Tree) -> None:
        with errors_of(self.device):
            for start in range(first, last, self.width):
                self.numbers = _updated(
                    self.kernel, self.width, self.numbers, self.chosen, start, last, shared
                )
            self.numbers.block_until_ready()  # work left in XLA's queue could not be stopped


@dataclasses.dataclass(frozen=True)
class Xla:
    """On a GPU it is slow: each step is several launches, and each loop waits for the host."""

    device: jax.Device
    width: int | None = None  # items in a call, for work on so few that padding would cost most

    @property
    def pace(self) -> Pace:
        return CPU_PACE if self.device.platform == "cpu" else GPU_PACE

    def records(self, kernel: Kernel, columns: Columns) -> Records:
        width_for = _cpu_width if self.device.platform == "cpu" else _gpu_width
        width = self.width or width_for(len(columns), kernel.item.size)
        return XlaRecords(self.device, kernel, columns, width)
