"""The XLA back end: `vmap` and `jit` over rows, which stay on their device."""

import functools
from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxdyn.compiler.rows import RowLayout, Tree

# Each width of launch is compiled apart, so there are few. A GPU wants them wide.
WIDTHS = {"cpu": (1, 256), "gpu": (2, 16, 256, 4096, 65536)}
_LARGE_ITEM = 2000  # numbers; one such item has work enough for a launch, and many fill the memory


def is_gpu(device: Any) -> bool:
    return bool(device.platform != "cpu")


def launches(index: np.ndarray, gpu: bool, item_size: int = 0) -> np.ndarray:
    """Cut `index` into launches of one width, the last filled up with its final entry."""
    widths = WIDTHS["gpu" if gpu else "cpu"]
    if item_size > _LARGE_ITEM:
        widths = widths[: 3 if gpu else 1]
    # A CPU pays little for idle lanes, and much for each launch.
    enough = len(index) * (1 if gpu else widths[-1] / 2)
    width = max((each for each in widths if each <= enough), default=widths[0])
    return np.pad(index, (0, -len(index) % width), mode="edge").reshape(-1, width)


@functools.partial(jax.jit, static_argnums=(0, 1))
def each(
    function: Callable[..., Tree], static: tuple[Hashable, ...], items: Tree, shared: Tree
) -> Tree:
    if len(jax.tree.leaves(items)[0]) == 1:
        # Without a vmap, a branch that is not taken costs nothing.
        result = function(*static, jax.tree.map(lambda leaf: leaf[0], items), *shared)
        return jax.tree.map(lambda leaf: jnp.asarray(leaf)[None], result)
    return jax.vmap(lambda item: function(*static, item, *shared))(items)


@functools.partial(jax.jit, static_argnums=(0, 1, 2), donate_argnums=3)
def update(
    function: Callable[..., Tree],
    static: tuple[Hashable, ...],
    layout: RowLayout,
    rows: jax.Array,
    index: jax.Array,
    shared: Tree,
) -> jax.Array:
    """Replace the rows at `index` by what `function` makes of them."""
    new = each(function, static, layout.unpack(rows[index]), shared)
    return rows.at[index].set(layout.pack(new, index.shape, jnp))


@functools.partial(jax.jit, static_argnums=1)
def widened(rows: Any, size: int) -> jax.Array:
    return jnp.pad(rows, [(0, 0), (0, size - rows.shape[1])])
