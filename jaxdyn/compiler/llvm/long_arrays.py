"""Lowering for one large item at a time, such as the orbit of a network of many nodes.

An array with a long last axis is a few `Strip`s, and the lanes of a vector run along that axis. So
the code does not grow with the array. Everything else is a scalar, and is lowered as usual.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jax.core import ShapedArray

from jaxdyn.compiler.jaxpr import REARRANGING, Params, scan_counts
from jaxdyn.compiler.llvm import arithmetic_ops, arrays, reassociate, strips
from jaxdyn.compiler.llvm.arrays import held, scalars
from jaxdyn.compiler.llvm.ir import INT, Code, Memory, Scalar, UnsupportedError
from jaxdyn.compiler.llvm.lowering import CALLS, Flags, Lowering
from jaxdyn.compiler.llvm.strips import Strip

if TYPE_CHECKING:
    from jax.extend import core

_LONGEST_SHORT = 32  # elements of an axis
_MOST_STRIPS = 16  # in one array
_UNCHANGED = ("copy", "copy_p", "stop_gradient", "optimization_barrier", "device_put", "name")


@dataclasses.dataclass(frozen=True)
class Long:
    strips: np.ndarray  # with the shape of the leading axes

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.strips.shape, self.strips.flat[0].length


@dataclasses.dataclass(frozen=True)
class Table:
    """A large constant, which may be wanted as numbers or as indices."""

    values: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape


Value = Any  # a `Long`, a `Table`, or an `Array` of scalars


def is_long(shape: Sequence[int]) -> bool:
    return bool(shape) and shape[-1] > _LONGEST_SHORT and 0 not in shape


def _each(function: Callable[..., Any], *grids: np.ndarray) -> np.ndarray:
    spread = np.broadcast_arrays(*grids)
    return held(map(function, *(each.flat for each in spread)), spread[0].shape)


class LongLowering(Lowering):
    def __init__(self, code: Code) -> None:
        super().__init__(code)
        self._rows: dict[Memory, list[Memory]] = {}

    def rows_of(self, memory: Memory) -> list[Memory]:
        if memory not in self._rows:
            *leading, length = memory.shape
            if math.prod(leading) > _MOST_STRIPS:
                raise UnsupportedError("it has a large matrix")
            starts = range(0, memory.size, length)
            self._rows[memory] = [memory.part(start, (length,), False) for start in starts]
        return self._rows[memory]

    def strips_of(self, value: Value, length: int | None = None) -> np.ndarray:
        """Return any array as strips. With a `length`, a scalar is repeated."""
        if isinstance(value, Long):
            return value.strips
        if isinstance(value, Table):
            value = arrays.tabled(self.code, value.values)
        elif length and value.shape[-1:] in ((), (1,)):
            each = scalars(value).reshape(value.shape[:-1])
            return _each(lambda x: Strip.filled(x, length), each)
        else:
            value = arrays.copied(self.code, value, arrays.dtype_of(value), False)
        return held(map(Strip.held_in, self.rows_of(value)), value.shape[:-1])

    def value_of(self, grid: np.ndarray) -> Value:
        if grid.size > _MOST_STRIPS:
            raise UnsupportedError("it has a large matrix")
        return Long(grid)

    def _scalars_if_short(self, value: Value) -> Value:
        """A short piece of a strip stays one until it is read, as reading writes the strip's loop.

        So the ends of a ring, which are only joined on again, let the loops before them be fused.
        """
        if not isinstance(value, Long) or is_long(value.shape):
            return value
        places = range(value.shape[-1])
        found = (strips.element(self.code, strip, i) for strip in value.strips.flat for i in places)
        return held(found, value.shape)

    def run(self, closed: "core.ClosedJaxpr", inputs: Sequence[Value]) -> list[Value]:
        return list(map(self._scalars_if_short, super().run(closed, inputs)))

    def constant(self, value: Any, atom: Any) -> Value:
        if max(atom.aval.shape, default=0) > _LONGEST_SHORT:
            return Table(np.asarray(value, atom.aval.dtype))
        return super().constant(value, atom)

    def loaded(self, slots: Sequence[Memory]) -> list[Value]:
        usual = super().loaded
        return [
            Long(held(map(Strip.held_in, self.rows_of(slot)), slot.shape[:-1]))
            if is_long(slot.shape)
            else usual([slot])[0]
            for slot in slots
        ]

    def slot(self, result: ShapedArray, varies: bool) -> Memory:
        slot = super().slot(result, varies)
        if is_long(slot.shape):
            self.rows_of(slot)  # here, where their addresses serve every branch
        return slot

    def carriers(
        self, starts: list[Value], results: Sequence[ShapedArray], varying: Flags
    ) -> list[Memory]:
        slots = [self.slot(result, False) for result in results]
        self.hand_over(starts, slots)
        return slots

    def hand_over(self, values: list[Value], slots: list[Memory]) -> None:
        long = [(v, slot) for v, slot in zip(values, slots) if is_long(slot.shape)]
        short = [(v, slot) for v, slot in zip(values, slots) if not is_long(slot.shape)]
        strips.write(
            pair for v, slot in long for pair in zip(self.strips_of(v).flat, self.rows_of(slot))
        )
        super().hand_over([v for v, _ in short], [slot for _, slot in short])

    def fill(self, values: list[Value], slots: list[Memory]) -> None:
        self.hand_over(values, slots)

    def apply(self, equation: Any, operands: list[Value]) -> list[Value]:
        name, params = equation.primitive.name, equation.params
        results = [v.aval for v in equation.outvars]
        if name != "concatenate":
            operands = list(map(self._scalars_if_short, operands))
        if name in ("while", "scan", "cond"):
            if name == "scan" and sum(scan_counts(params)) < len(operands):
                raise UnsupportedError("it loops over the rows of an array")
            if name == "scan" and any(is_long(r.shape) for r in results[scan_counts(params)[1] :]):
                raise UnsupportedError("it stacks long arrays")
            self._settle(operands)
            lower = getattr(self, f"lower_{name}")
            return list(lower(params, operands, results, (False,) * len(results)))
        has_long = any(isinstance(each, Long | Table) for each in operands)
        is_call = name in CALLS or name == "call_hi_primitive"
        if is_call or not (has_long or any(is_long(each.shape) for each in results)):
            return super().apply(equation, operands)
        if name in _UNCHANGED:
            return operands
        result = results[0]
        if name in arithmetic_ops.REDUCTIONS and name.startswith("reduce_"):
            return [self._reduced(name, operands[0], params["axes"])]
        if (rule := arithmetic_ops.scalar_rule(name, params, result.dtype)) and is_long(
            result.shape
        ):
            if name == "mul" and result.dtype.kind == "f":
                rule = reassociate.multiply_along
            grids = [self.strips_of(each, result.shape[-1]) for each in operands]
            return [Long(_each(lambda *x: strips.combined(rule, x, result.dtype), *grids))]
        if not (method := getattr(self, f"_{name.replace('-', '_')}", None)):
            raise UnsupportedError(f"it uses the operation {name!r} on a long array")
        found = method(params, result.shape, *operands)
        return found if isinstance(found, list) else [found]

    def _settle(self, values: Iterable[Value]) -> None:
        """What is computed outside a loop or a branch must not be written within it."""
        found = [s for each in values if isinstance(each, Long) for s in each.strips.flat]
        strips.settle([each.stored(self.code) if each.computes else each for each in found])

    def _reduced(self, name: str, value: Value, axes: Sequence[int]) -> Value:
        combine = arithmetic_ops.combiner(name)
        grid = self.strips_of(value)
        last = grid.ndim
        for axis in sorted((a for a in axes if a != last), reverse=True):
            grid = _each(
                lambda *x: strips.combined(lambda *y: functools.reduce(combine, y), x, x[0].dtype),
                *(np.take(grid, [i], axis).squeeze(axis) for i in range(grid.shape[axis])),
            )
        if last in axes:
            return _each(lambda strip: strips.folded(self.code, combine, strip), grid)
        return Long(grid)

    # Each method below is the primitive of its name. `shape` is that of the result.

    def _broadcast_in_dim(self, params: Params, shape: tuple[int, ...], x: Value) -> Value:
        axes = tuple(params["broadcast_dimensions"])
        if len(shape) - 1 not in axes and not isinstance(x, Long | Table):
            x, axes = scalars(x)[..., None], (*axes, len(shape) - 1)
        if axes[-1] != len(shape) - 1:
            raise UnsupportedError("it turns a long row into a column")
        leading = {"broadcast_dimensions": axes[:-1]}
        grid = self.strips_of(x, shape[-1])
        return self.value_of(REARRANGING["broadcast_in_dim"](grid, leading, shape[:-1]))

    def _reshape(self, params: Params, shape: tuple[int, ...], x: Value) -> Value:
        if x.shape[-1:] != shape[-1:] or params.get("permutation") or params.get("dimensions"):
            raise UnsupportedError("it rearranges a long array")
        return self._squeeze(params, shape, x)

    def _squeeze(self, params: Params, shape: tuple[int, ...], x: Value) -> Value:
        if x.shape[-1:] != shape[-1:]:
            raise UnsupportedError("it turns a long column into a row")
        return Long(self.strips_of(x).reshape(shape[:-1]))

    def _window(self, x: Value, starts: Sequence[int], shape: tuple[int, ...]) -> Value:
        *leading, last = (slice(start, start + size) for start, size in zip(starts, shape))
        grid = self.strips_of(x)[None][(slice(None), *leading)].squeeze(0)
        cut = functools.partial(strips.sliced, self.code, start=last.start, stop=last.stop)
        return self.value_of(_each(cut, grid)) if all(shape) else np.empty(shape, object)

    def _slice(self, params: Params, shape: tuple[int, ...], x: Value) -> Value:
        if any(stride != 1 for stride in params["strides"] or ()):
            raise UnsupportedError("it takes a stride through a long array")
        return self._window(x, params["start_indices"], shape)

    def _dynamic_slice(self, _: Params, shape: tuple[int, ...], x: Value, *at: Value) -> Value:
        return self._window(x, _corner(at, x.shape, shape), shape)

    def _dynamic_update_slice(
        self, _: Params, shape: tuple[int, ...], x: Value, new: Value, *at: Value
    ) -> Value:
        if new.shape[-1] != shape[-1]:
            raise UnsupportedError("it changes a part of a long array")
        corner = _corner(at, shape, new.shape)
        grid = self.strips_of(x).copy()
        rows = [slice(start, start + size) for start, size in zip(corner[:-1], new.shape)]
        grid[None][(slice(None), *rows)] = self.strips_of(new)
        return Long(grid)

    def _concatenate(self, params: Params, shape: tuple[int, ...], *parts: Value) -> Value:
        grids = [self.strips_of(each) for each in parts if all(each.shape)]
        if params["dimension"] < len(shape) - 1:
            return self.value_of(np.concatenate(grids, params["dimension"]))
        return self.value_of(_each(lambda *pieces: strips.joined(pieces), *grids))

    def _stack(self, params: Params, shape: tuple[int, ...], *parts: Value) -> Value:
        if params["axis"] == len(shape) - 1:
            raise UnsupportedError("it makes a long array of single numbers")
        return self.value_of(np.stack([self.strips_of(each) for each in parts], params["axis"]))

    def _unstack(self, params: Params, shape: tuple[int, ...], x: Value) -> list[Value]:
        if params["axis"] == len(x.shape) - 1:
            raise UnsupportedError("it takes a long array apart")
        grid = np.moveaxis(self.strips_of(x), params["axis"], 0)
        return [Long(grid[i, ...]) for i in range(len(grid))]

    def _indices(self, indices: Value, length: int) -> Strip:
        if not isinstance(indices, Table) or indices.shape[1:] != (1,):
            raise UnsupportedError("it indexes a long array by an array that is computed")
        if not ((indices.values >= 0) & (indices.values < length)).all():
            raise UnsupportedError("it indexes past the end of an array")
        return self.strips_of(Table(indices.values[:, 0].astype(INT))).item()

    def _gather(self, params: Params, shape: tuple[int, ...], x: Value, indices: Value) -> Value:
        if len(x.shape) != 1 or len(shape) != 1:
            raise UnsupportedError("it indexes a large matrix")
        positions = self._indices(indices, x.shape[0])
        return Long(held([strips.gathered(self.code, self.strips_of(x).item(), positions)], ()))

    def _scatter_add(
        self, params: Params, shape: tuple[int, ...], x: Value, indices: Value, new: Value
    ) -> Value:
        if len(shape) != 1 or len(new.shape) != 1:
            raise UnsupportedError("it indexes a large matrix")
        base, updates = (self.strips_of(each).item() for each in (x, new))
        total = strips.scattered(self.code, base, self._indices(indices, shape[0]), updates)
        return Long(held([total], ()))


def _corner(at: Sequence[Value], whole: Sequence[int], sizes: Sequence[int]) -> list[int]:
    starts: list[Scalar] = [arrays.only(each) for each in at]
    room = np.subtract(whole, sizes)
    if any(start.value is None and space for start, space in zip(starts, room)):
        raise UnsupportedError("it indexes a long array by a number that is computed")
    return [int(np.clip(start.value or 0, 0, space)) for start, space in zip(starts, room)]
