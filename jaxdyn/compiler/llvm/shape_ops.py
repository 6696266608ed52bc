"""The primitives that only move numbers about. Most of them write no code at all."""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.core import ShapedArray

from jaxdyn.compiler.jaxpr import REARRANGING, Params
from jaxdyn.compiler.llvm import arithmetic_ops, arrays
from jaxdyn.compiler.llvm.arrays import Array, held, only, pick, positions_of, scalars
from jaxdyn.compiler.llvm.ir import INT, Code, Memory, Scalar, UnsupportedError, where

_LONGEST_LOOKUP = 4096  # elements to choose among, where lanes index a table differently


_SCATTERS: dict[str, Callable[[Scalar, Scalar], Scalar]] = {
    "scatter": lambda _, new: new,
    "scatter-add": operator.add,
    "scatter-sub": operator.sub,
    "scatter-mul": operator.mul,
    "scatter-min": arithmetic_ops.minimum,
    "scatter-max": arithmetic_ops.maximum,
}


def moved(
    code: Code, name: str, operands: list[Array], params: Params, result: ShapedArray
) -> list[Array]:
    """Carry out a primitive. `result` has the shape and the dtype of its first result."""
    if name == "iota":
        steps = np.indices(result.shape)[params["dimension"]]
        return [arrays.constants(code, steps, result.dtype)]
    if name in ("copy", "copy_p", "stop_gradient", "optimization_barrier", "device_put"):
        return operands
    x, *rest = operands or [np.empty(0)]
    if name in REARRANGING:
        return [pick(x, REARRANGING[name](positions_of(x), params, result.shape))]
    if name == "stack" and all(map(arrays.is_large, operands)):
        return [_stacked(code, operands, params["axis"], result)]
    if name in ("concatenate", "stack"):
        axis = params["axis" if name == "stack" else "dimension"]
        return [getattr(np, name)([scalars(each) for each in operands], axis)]
    if name == "split":
        return list(np.split(scalars(x), np.cumsum(params["sizes"])[:-1], params["axis"]))
    if name == "unstack":
        rows = np.moveaxis(positions_of(x), params["axis"], 0)
        if arrays.is_large(x) and rows[0].size > code.small:
            return [arrays.picked_by_loop(x, row) for row in rows]
        return [pick(x, rows[i, ...]) for i in range(len(rows))]
    if name == "pad":
        return [_padded(scalars(x), only(rest[0]), params["padding_config"], result.shape)]
    if name == "dynamic_slice":
        return [window(x, [only(start) for start in rest], result.shape)]
    if name == "dynamic_update_slice":
        return [updated(x, rest[0], [only(start) for start in rest[1:]])]
    if name == "gather":
        return [_gathered(code, x, _known_indices(rest[0]), params, result.dtype)]
    if name in _SCATTERS:
        return [_scattered(_SCATTERS[name], x, _known_indices(rest[0]), rest[1], params)]
    raise UnsupportedError(f"it uses the operation {name!r}")


def _stacked(code: Code, parts: list[Any], axis: int, result: ShapedArray) -> Memory:
    whole = Memory(code, result.shape, result.dtype, any(map(arrays.is_varying, parts)))
    for part, positions in zip(parts, np.moveaxis(positions_of(whole), axis, 0)):
        arrays.placed_by_loop(part, whole, positions)
    return whole


def _padded(
    x: np.ndarray, fill: Scalar, config: Sequence[tuple[int, int, int]], shape: tuple[int, ...]
) -> np.ndarray:
    result = held([fill] * math.prod(shape), shape)
    for index in np.ndindex(x.shape):
        place = tuple(low + i * (gap + 1) for i, (low, _, gap) in zip(index, config))
        if all(0 <= i < size for i, size in zip(place, shape)):
            result[place] = x[index]
    return result


def _place(x: Array, starts: Sequence[Scalar], sizes: Sequence[int]) -> tuple[Scalar, np.ndarray]:
    """Return the flat position of a window's corner, and its elements' offsets from there."""
    corner = starts[0].code.constant(0)
    for start, length, size in zip(starts, x.shape, sizes):
        start = arithmetic_ops.maximum(start.astype(INT), corner.like(0))
        inside = arithmetic_ops.minimum(start, corner.like(length - size))
        corner = corner * length + (inside if length > size else 0)
    return corner, positions_of(x)[tuple(map(slice, sizes))]


def _corners(x: Array, offsets: np.ndarray) -> list[int]:
    """Return every position at which the window can stand."""
    room = [length - size + 1 for length, size in zip(x.shape, offsets.shape)]
    if math.prod(room) * offsets.size > _LONGEST_LOOKUP:
        raise UnsupportedError("it looks values up in a large table")
    return positions_of(x)[tuple(map(slice, room))].ravel().tolist()


def window(x: Array, starts: Sequence[Scalar], sizes: Sequence[int]) -> Array:
    if not starts:
        return x
    corner, offsets = _place(x, starts, sizes)
    if corner.value is not None:
        return pick(x, offsets + corner.value)
    if not corner.varying:
        whole = arrays.in_memory(x)
        there = whole.part(corner, whole.shape, whole.varying)
        # One row is likely to be worked on in a hot loop, and is worth its registers.
        is_block = offsets.size > max(corner.code.small, *sizes)
        return arrays.picked_by_loop(there, offsets) if is_block else pick(there, offsets)
    chosen = list(pick(x, offsets).flat)
    for place in _corners(x, offsets)[1:]:
        others = pick(x, offsets + place).flat
        chosen = [where(corner.equals(place), new, old) for new, old in zip(others, chosen)]
    return held(chosen, sizes)


def updated(x: Array, update: Array, starts: Sequence[Scalar]) -> Array:
    """Write a window: in place, if `x` is in memory and nothing else needs its old contents."""
    if not starts:
        return update
    corner, offsets = _place(x, starts, update.shape)
    if corner.varying or (corner.value is not None and not isinstance(x, Memory)):
        flat = scalars(x).flatten()
        pairs = list(zip(offsets.flat, scalars(update).flat))
        for place in _corners(x, offsets) if corner.varying else [int(corner.value)]:
            for offset, new in pairs:
                flat[place + offset] = where(corner.equals(place), new, flat[place + offset])
        return flat.reshape(x.shape)
    varying = arrays.is_varying(x) or arrays.is_varying(update)
    if not isinstance(x, Memory) or x.refcount or x.varying != varying:
        x = arrays.copied(corner.code, x, arrays.dtype_of(x), varying)
    there = x.part(corner, x.shape, x.varying)
    if arrays.is_large(update):
        arrays.placed_by_loop(update, there, offsets)
    else:
        for offset, new in zip(offsets.ravel().tolist(), scalars(update).flat):
            there.store(offset, new)
    return x


def _known_indices(indices: Array) -> np.ndarray:
    values = arrays.known_values(indices)
    if values is None:
        raise UnsupportedError("it indexes an array by an array that is computed")
    return values.astype(np.int64)


def _gathered(code: Code, x: Array, indices: np.ndarray, params: Params, dtype: np.dtype) -> Array:
    """JAX gathers the elements' positions, which then pick the elements."""
    with jax.ensure_compile_time_eval():
        found = lax.gather_p.bind(positions_of(x), indices, **(params | {"fill_value": -1}))
    result = pick(x, np.maximum(np.asarray(found), 0))
    if (outside := np.asarray(found) < 0).any():
        result[outside] = code.constant(params["fill_value"], dtype)
    return result


def _scattered(
    combine: Callable[..., Scalar], x: Array, indices: np.ndarray, updates: Array, params: Params
) -> Array:
    """The transpose of a scattered addition tells where each update goes."""

    def added(values: jax.Array) -> jax.Array:
        numbers = params["dimension_numbers"]
        return lax.scatter_add(np.zeros(x.shape), indices, values, numbers, mode=params["mode"])

    with jax.ensure_compile_time_eval():
        [targets] = jax.vjp(added, np.zeros(updates.shape))[1](positions_of(x) + 1.0)
    flat = scalars(x).flatten()
    for target, new in zip(np.asarray(targets).astype(int).flat, scalars(updates).flat):
        if target:
            flat[target - 1] = combine(flat[target - 1], new)
    return flat.reshape(x.shape)
