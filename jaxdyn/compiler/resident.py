"""Items that live in the memory of a JAX device. Only inputs and results cross to and from it."""

import contextlib
import functools
import math
from collections.abc import Iterator, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxdyn.compiler.backend import Field
from jaxdyn.compiler.rows import Columns
from jaxdyn.errors import DeviceError

_LEAST_HEIGHT = 2048
_MOST_PADDED = 2**26  # numbers; a larger array is rounded up less generously


def height_for(count: int, size: int) -> int:
    """Round up a number of items of `size` numbers. XLA compiles for each shape, so few occur."""
    height = _LEAST_HEIGHT
    while height < count:
        height *= 4
    return height if height * size <= _MOST_PADDED else 1 << (count - 1).bit_length()


@contextlib.contextmanager
def errors_of(device: jax.Device) -> Iterator[None]:
    """Report a failure of XLA or of the driver as one of this device."""
    try:
        yield
    except jax.errors.JaxRuntimeError as error:
        cause = str(error).partition("\n")[0].rstrip(". ")
        raise DeviceError(f"XLA reported of {device}: {cause}") from error


class ResidentRecords:
    """The part of `Records` that needs no kernel. Item i is `numbers[:, i]`.

    So items that are neighbours have neighbouring addresses, which a GPU reads at once.
    """

    def __init__(self, device: jax.Device, columns: Columns, size: int, height: int) -> None:
        self.device = device
        self.count = len(columns)
        values, patterns = _in_brief(columns)
        with errors_of(device):
            given = jax.device_put((values, patterns), device)
            self.numbers, self.chosen = written_out(*given, size=size, height=height)

    def choose(self, column: int, value: float) -> int:
        with errors_of(self.device):
            flags, found = matching(self.numbers, column, value, self.count)
            if count := int(found):
                self.chosen = positions(flags)
            return count

    def read(self, fields: Sequence[Field]) -> list[np.ndarray]:
        with errors_of(self.device):
            arrays = jax.device_get(converted(self.numbers, tuple(fields)))
        return [array[: self.count] for array in arrays]


def _in_brief(columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's distinct values, end to end, and a (start, repeats, length) for each.

    Item i has the value at start + (i // repeats) % length. So a plane travels as its two axes.
    """
    patterns = []
    start = 0
    for values in columns.values:
        axis = np.argmax(values.shape)
        patterns.append((start, math.prod(columns.shape[axis + 1 :]), values.size))
        start += values.size
    padding = np.zeros(height_for(start, 1) - start)
    return np.concatenate([*columns.values, padding], axis=None), np.array(patterns, np.int32)


@functools.partial(jax.jit, static_argnames=("size", "height"))
def written_out(
    values: jax.Array, patterns: jax.Array, *, size: int, height: int
) -> tuple[jax.Array, jax.Array]:
    """Return the numbers of all items, and their positions."""
    start, repeats, length = patterns.T[..., None]
    items = jnp.arange(height, dtype=np.int32)
    given = values[start + (items // repeats) % length]
    return jnp.pad(given, [(0, size - len(given)), (0, 0)]), items


@jax.jit
def matching(
    numbers: jax.Array, column: int, value: float, count: int
) -> tuple[jax.Array, jax.Array]:
    flags = (numbers[column] == value) & (jnp.arange(numbers.shape[1]) < count)
    return flags, flags.sum()


@jax.jit
def positions(flags: jax.Array) -> jax.Array:
    """Return the positions of the set flags, in order, and then zeros."""
    items = jnp.arange(len(flags), dtype=np.int32)
    targets = jnp.where(flags, jnp.cumsum(flags, dtype=np.int32) - 1, len(flags))
    return jnp.zeros_like(items).at[targets].set(items, mode="drop")


@functools.partial(jax.jit, static_argnums=1)
def converted(numbers: jax.Array, fields: tuple[Field, ...]) -> list[jax.Array]:
    return [numbers[start:stop].T.astype(dtype) for start, stop, dtype in fields]
