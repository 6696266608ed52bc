"""The primitives that compute: element by element, along axes, and matrix products."""

import functools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import numpy as np
from jax.core import ShapedArray

from jaxdyn.compiler.jaxpr import Params
from jaxdyn.compiler.llvm import arrays, elementary, reassociate, special
from jaxdyn.compiler.llvm.arrays import Array, held, scalars
from jaxdyn.compiler.llvm.c_library import from_library
from jaxdyn.compiler.llvm.ir import (
    BOOL,
    FLOAT,
    INT,
    Code,
    Memory,
    Scalar,
    UnsupportedError,
    call,
    where,
)

FUNCTIONS = elementary.FUNCTIONS | special.FUNCTIONS
# Too seldom used to be written out: these cost a call to the C library in each lane.
_LIBRARY = ("asinh", "acosh", "atanh", "cbrt", "erfc", "exp2", "log2")
_CHAIN = 6  # terms in each partial sum of a long reduction; the processor overlaps these
_LONGEST_PRODUCT = 1024  # multiplications; a larger matrix product is a loop


def _extreme(name: str, beats: Callable[[Scalar, Scalar], Scalar]) -> Callable[..., Scalar]:
    def rule(a: Scalar, b: Scalar) -> Scalar:
        return call(name, a, b) if a.dtype.kind == "f" else where(beats(a, b), a, b)

    return rule


maximum = _extreme("maximum", operator.gt)
minimum = _extreme("minimum", operator.lt)


def _integer_division(sign: str, a: Scalar, b: Scalar) -> Scalar:
    """As in XLA, a / 0 is -1 with the remainder a. The processor would trap there, and at -1."""
    safe = a.code.binary(sign, a, where(b.equals(0) | b.equals(-1), 1, b))
    if sign == "%":
        return where(b.equals(0), a, safe)
    return where(b.equals(0), -1, where(b.equals(-1), -a, safe))


def _integer_power(x: Scalar, y: int) -> Scalar:
    if y < 0:
        return 1 / _integer_power(x, -y)
    if y < 2:
        return x if y else x.like(1)
    half = _integer_power(x * x, y // 2)
    return half * x if y % 2 else half


def _shift(sign: str, a: Scalar, bits: Scalar) -> Scalar:
    width = 8 * a.dtype.itemsize
    beyond = a >> (width - 1) if sign == ">>" else a.like(0)
    return where((bits >= 0) & (bits < width), a.code.binary(sign, a, bits), beyond)


def _select(which: Scalar, *cases: Scalar) -> Scalar:
    if which.dtype == BOOL:
        return where(which, cases[1], cases[0])
    chosen = cases[0]
    for i, case in enumerate(cases[1:], start=1):
        chosen = where(which >= i, case, chosen)
    return chosen


def rounded(x: Scalar) -> Scalar:
    """Keep a product from being fused with a later sum. It costs no instruction."""
    return x if x.value is not None else call("arithmetic.fence", x)


def flushed(x: Scalar) -> Scalar:
    """Return zero in place of a subnormal number. Testing bits takes no floating-point unit."""
    if x.dtype != FLOAT:
        return where(abs(x) < np.finfo(x.dtype).tiny, 0, x)
    return where(((x.view(INT) >> 32).astype(np.int32) & 0x7FF00000).equals(0), 0, x)


def _elementary(name: str, *operands: Scalar) -> Scalar:
    """Apply an elementary function, unless this code has already applied it to these operands."""
    code = operands[0].code
    key = (name, *map(str, operands))
    if key not in code.known:
        dtype = operands[0].dtype
        if own := code.functions.get((name, dtype)):
            code.known[key] = own(*(a.astype(dtype) for a in operands))
        else:
            function = FUNCTIONS.get(name) or functools.partial(from_library, name)
            code.known[key] = function(*(a.astype(FLOAT) for a in operands)).astype(dtype)
    return code.known[key]


_PLAIN: dict[str, Callable[..., Scalar]] = {
    **dict.fromkeys(("add", "add_any"), reassociate.add),
    "sub": reassociate.subtract,
    "mul": reassociate.multiply,
    "neg": reassociate.negate,
    "abs": abs,
    "xor": operator.xor,
    **{name: getattr(operator, name) for name in ("lt", "le", "gt", "ge")},
    "eq": lambda a, b: a.equals(b),
    "ne": lambda a, b: a.differs(b),
    "and": operator.and_,
    "or": operator.or_,
    "not": operator.invert,
    "max": maximum,
    "min": minimum,
    "select_n": _select,
    "clamp": lambda low, x, high: minimum(maximum(x, low), high),
    "div": lambda a, b: a / b if a.dtype.kind == "f" else _integer_division("/", a, b),
    "square": lambda x: reassociate.multiply(x, x),
    "one_minus_square": lambda x: (1 + x) * (1 - x),
    "polynomial": lambda x, *coefficients: elementary.polynomial(x, coefficients),
    "fmuladd": lambda a, b, c: a * b + c,  # which may be fused, but need not
    "fma": functools.partial(call, "fma"),
    "sign": lambda x: where(x > 0, 1, where(x < 0, -1, x)),
    "is_finite": lambda x: abs(x) < math.inf,
    "rsqrt": lambda x: 1 / call("sqrt", x),
    **{name: functools.partial(call, name) for name in ("sqrt", "floor", "ceil")},
    "shift_left": functools.partial(_shift, "<<"),
    "shift_right_arithmetic": functools.partial(_shift, ">>"),
    "shift_right_logical": functools.partial(_shift, ">>>"),
}


def scalar_rule(name: str, params: Params, dtype: np.dtype) -> Callable[..., Scalar] | None:
    """Return what a primitive does to each element, if it is elementwise. It gives a `dtype`."""
    if name in _PLAIN:
        return _PLAIN[name]
    if name == "rem" and dtype.kind == "i":
        return functools.partial(_integer_division, "%")
    if name in FUNCTIONS or name in _LIBRARY:
        return functools.partial(_elementary, name)
    if name == "integer_pow":
        return lambda x: _integer_power(x, params["y"])
    if name == "round":
        return functools.partial(call, "roundeven" if params["rounding_method"] else "round")
    if name == "convert_element_type":
        return lambda x: x.astype(dtype)
    if name == "bitcast_convert_type":
        return lambda x: _same_bits(x, dtype)
    return None


def _same_bits(x: Scalar, dtype: np.dtype) -> Scalar:
    if x.dtype.itemsize != dtype.itemsize:
        raise UnsupportedError("it splits numbers into their bytes")
    return x.view(dtype)


_COMBINERS: dict[str, tuple[Callable[[Scalar, Scalar], Scalar], int | None]] = {
    "sum": (operator.add, 0),
    "prod": (operator.mul, 1),
    "max": (maximum, None),
    "min": (minimum, None),
    "and": (operator.and_, 1),
    "or": (operator.or_, 0),
}
REDUCTIONS = {f"reduce_{name}" for name in _COMBINERS} | {"argmax", "argmin"}
CUMULATIVE = {"cumsum", "cumprod", "cummax", "cummin"}


def combiner(reduction: str) -> Callable[[Scalar, Scalar], Scalar]:
    return _COMBINERS[reduction.removeprefix("reduce_")][0]


def _combined(combine: Callable[[Scalar, Scalar], Scalar], terms: Sequence[Scalar]) -> Scalar:
    if len(terms) > 8:
        chains = [terms[i : i + _CHAIN] for i in range(0, len(terms), _CHAIN)]
        terms = [functools.reduce(combine, chain) for chain in chains]
    return functools.reduce(combine, terms)


def _position(beats: Callable[..., Scalar], dtype: np.dtype, terms: Sequence[Scalar]) -> Scalar:
    best = terms[0]
    position = terms[0].code.constant(0, dtype)
    for i, term in enumerate(terms[1:], start=1):
        better = beats(term, best) | (term.differs(term) & best.equals(best))
        best = where(better, term, best)
        position = where(better, i, position)
    return position


def _folded(code: Code, combine: Callable[[Scalar, Scalar], Scalar], array: Memory) -> Array:
    total = Memory(code, (), array.dtype, array.varying)
    total.store(0, array.load(0))
    with code.count(array.size - 1) as i:
        total.store(0, combine(total.load(0), array.load(i + 1)))
    return scalars(total)


def reduced(code: Code, name: str, array: Array, axes: Sequence[int], result: ShapedArray) -> Array:
    """`result` has the shape and the dtype."""
    large = array.size > arrays.LONGEST_UNROLLED and name.startswith("reduce_")
    if isinstance(array, Memory) and large and not result.shape:
        return _folded(code, combiner(name), array)
    moved = np.moveaxis(scalars(array), axes, range(-len(axes), 0))
    rows = moved.reshape(result.size, math.prod(array.shape[axis] for axis in axes))
    if name.startswith("arg"):
        beats = operator.gt if name == "argmax" else operator.lt
        return held((_position(beats, result.dtype, row) for row in rows), result.shape)
    combine, identity = _COMBINERS[name.removeprefix("reduce_")]
    if not array.size:
        empty = {"reduce_max": -math.inf, "reduce_min": math.inf}.get(name, identity)
        return arrays.constants(code, np.full(result.shape, empty), result.dtype)
    return held((_combined(combine, row) for row in rows), result.shape)


def accumulated(name: str, array: Array, axis: int, reverse: bool) -> Array:
    combine, _ = _COMBINERS[name.removeprefix("cum")]
    result = scalars(array).copy()
    rows: Any = np.moveaxis(np.flip(result, axis) if reverse else result, axis, -1)
    for index in np.ndindex(rows.shape):
        if index[-1]:
            rows[index] = combine(rows[(*index[:-1], index[-1] - 1)], rows[index])
    return result


def product(
    code: Code,
    a: Array,
    b: Array,
    dimension_numbers: jax.lax.DotDimensionNumbers,
    result: ShapedArray,
) -> Array:
    """The primitive dot_general."""
    summed, batch = dimension_numbers
    left, right = (_as_rows(x, batch[side], summed[side]) for side, x in enumerate((a, b)))
    batches, rows, length = left.shape
    columns = right.shape[1]
    if not length:
        return arrays.constants(code, np.zeros(result.shape), result.dtype)

    def dot(us: Iterable[Scalar], vs: Iterable[Scalar]) -> Scalar:
        terms = [u.astype(result.dtype) * v.astype(result.dtype) for u, v in zip(us, vs)]
        return _combined(operator.add, terms)

    if result.size * length <= _LONGEST_PRODUCT:
        pairs = ((u, v) for us, vs in zip(left, right) for u in us for v in vs)
        return held((dot(u, v) for u, v in pairs), result.shape)
    read_left = arrays.reader(left)
    read_right = arrays.reader(right)
    total = Memory(code, result.shape, result.dtype, arrays.is_varying(a) or arrays.is_varying(b))
    with code.count(batches) as h, code.count(rows) as i, code.count(columns) as j:
        us = [read_left((h * rows + i) * length + k) for k in range(length)]
        vs = [read_right((h * columns + j) * length + k) for k in range(length)]
        total.store((h * rows + i) * columns + j, dot(us, vs))
    return total


def _as_rows(array: Array, batch: Sequence[int], summed: Sequence[int]) -> np.ndarray:
    """Arrange as (batch, free axes, summed axes)."""
    free = [axis for axis in range(len(array.shape)) if axis not in (*batch, *summed)]
    sizes = [math.prod(array.shape[axis] for axis in axes) for axes in (batch, free, summed)]
    return scalars(array).transpose(*batch, *free, *summed).reshape(sizes)
