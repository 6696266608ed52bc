"""Native code within a JAX program, which may be under `jit`, `vmap` and `grad`.

It runs by a callback to the host. Only when the program is lowered is it known whether that suits:
not on a GPU, and not in a program that is exported. So a primitive makes the choice there.
"""

import functools
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from jaxdyn.compiler.backend import Function, Kernel, Static
from jaxdyn.compiler.cpu import native_code, native_if_suited
from jaxdyn.compiler.rows import RowLayout, Tree
from jaxdyn.processes import cores

_VECTORS_FOR_A_THREAD = 8  # of items; fewer are not worth starting one
_ON_ROWS = Primitive("jaxdyn_on_rows")  # from items to results, each along the last axis


def natively_where_possible(function: Function, static: Static, item: Tree) -> Tree:
    """Return `function(*static, item)`. XLA computes it on a GPU, and for derivatives."""
    plain = functools.partial(function, *static)
    kernel = Kernel((function,), static, RowLayout.of(item), RowLayout.of(()))
    if (native := native_if_suited(kernel)) is None:
        return plain(item)

    @jax.custom_jvp
    def either(item: Tree) -> Tree:
        return native.result.unpack(_ON_ROWS.bind(kernel.item.pack(item, xp=jnp), kernel=kernel))

    either.defjvp(functools.partial(jax.jvp, plain))
    return either(item)


def _shape(rows: Array | ShapedArray, *, kernel: Kernel) -> ShapedArray:
    return ShapedArray((*rows.shape[:-1], native_code(kernel).result.size), np.dtype(float))


def _by_callback(rows: Array, *, kernel: Kernel) -> Array:
    code, result, lanes = native_code(kernel)

    def on_the_host(given: Array) -> np.ndarray:
        source = np.asfortranarray(np.asarray(given).reshape(-1, kernel.item.size))
        target = np.empty((len(source), result.size), order="F")
        run = functools.partial(code, source, target, shared=np.empty(0))
        threads = min(cores(), len(source) // (_VECTORS_FOR_A_THREAD * lanes))
        if threads < 2:
            run(np.arange(len(source)))
        else:
            with ThreadPoolExecutor(threads) as executor:
                list(executor.map(run, np.array_split(np.arange(len(source)), threads)))
        return target.reshape(*given.shape[:-1], result.size)

    shape = jax.ShapeDtypeStruct(_shape(rows, kernel=kernel).shape, float)
    return jax.pure_callback(on_the_host, shape, rows)


def _by_xla(rows: Array, *, kernel: Kernel) -> Array:
    def on_one(row: Array) -> Array:
        found = kernel.functions[0](*kernel.static, kernel.item.unpack(row))
        return native_code(kernel).result.pack(found, xp=jnp)

    return jnp.vectorize(on_one, signature="(i)->(j)")(rows)


def _lowered(context: mlir.LoweringRuleContext, rows: Any, *, kernel: Kernel) -> Any:
    module = context.module_context
    is_here = tuple(module.platforms) == ("cpu",) and not module.lowering_parameters.for_export
    is_whole = getattr(module.axis_context, "num_devices", 1) == 1  # a callback would gather shards
    way = _by_callback if is_here and is_whole else _by_xla
    return mlir.lower_fun(way, multiple_results=False)(context, rows, kernel=kernel)


def _batched(
    operands: Sequence[Array], axes: Sequence[int], *, kernel: Kernel
) -> tuple[Array, int]:
    return _ON_ROWS.bind(jnp.moveaxis(operands[0], axes[0], 0), kernel=kernel), 0


_ON_ROWS.def_impl(_by_xla)
_ON_ROWS.def_abstract_eval(_shape)
mlir.register_lowering(_ON_ROWS, _lowered)
batching.primitive_batchers[_ON_ROWS] = _batched
