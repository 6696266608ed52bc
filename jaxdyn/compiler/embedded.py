"""Native code within a JAX program, which may be under `jit`, `vmap` and `grad`."""

import functools

import jax
import numpy as np
from jax import Array

from jaxdyn.compiler.backend import Function, Kernel, Static
from jaxdyn.compiler.cpu import is_large, native_if
from jaxdyn.compiler.rows import RowLayout, Tree


def natively_where_possible(function: Function, static: Static, item: Tree) -> Array:
    """Return the array `function(*static, item)`. XLA computes it on a GPU, and for derivatives."""
    plain = functools.partial(function, *static)
    layout = RowLayout.of(item)
    kernel = Kernel((function,), static, layout, RowLayout.of(()))
    if (native := native_if(not is_large(static), kernel)) is None:
        return plain(item)

    def on_the_host(given: Array) -> np.ndarray:
        source = np.asfortranarray(np.asarray(given).reshape(-1, layout.size))
        rows = np.empty((len(source), native.result.size), order="F")
        native.code(source, rows, np.arange(len(rows)), np.empty(0))
        return np.asarray(native.result.unpack(rows.reshape(*given.shape[:-1], rows.shape[1])))

    def on_a_cpu(item: Tree) -> Array:
        row = layout.pack(item, xp=jax.numpy)
        return jax.pure_callback(on_the_host, native.result.example, row, vmap_method="expand_dims")

    @jax.custom_jvp
    def either(item: Tree) -> Array:
        return jax.lax.platform_dependent(item, cpu=on_a_cpu, default=plain)

    either.defjvp(functools.partial(jax.jvp, plain))
    return either(item)
