"""Counting the templates of a series that match each one, in far fewer than N^2 comparisons.

Sorting replaces each value by its rank. The values within the radius of one are then a range of
ranks, so only the templates that begin in that range need be looked at. Ranks fit 16 bits, and a
vector register compares many at once.
"""

import ctypes
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxdyn.compiler.llvm import jit
from jaxdyn.compiler.llvm.ir import FLOAT, INT, Code, Memory, Scalar, UnsupportedError, where

_RANK = np.dtype(np.int16)
_LEAST = -(2**15)
_COUNT = np.dtype(np.int32)
_LANES = 32
_TIME_BITS = 2**15 - 1  # the lowest bits of a value give way to its time, so one sort finds both
_TOGETHER = 4  # series whose ranges are found in one loop, since each turn waits for the last
_ARGUMENTS = "i64 %rows, i64 %size, ptr %radii, ptr %values, ptr %work, ptr %counts"
_C_TYPES = (ctypes.c_int64,) * 2 + (ctypes.c_void_p,) * 4


class _Tables(NamedTuple):
    """For one series. `rank` has an entry for each time, and the others one for each rank."""

    rank: Memory
    low: Memory  # the values that are near this one have the ranks from `low` up to `high`
    high: Memory
    second: Memory  # the rank of the value that follows this one in time, or -1 past the end
    third: Memory


def matches(series: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Return how many templates match each one, itself included: for length 2, and for length 3.

    The series are rows of fewer than 2^15 values. `tolerance` is in standard deviations.
    """
    counts = _counts(series, tolerance, in_total=False)
    return counts[:, 0, :-1], counts[:, 1, :-2]


def pairs(series: np.ndarray, tolerance: float) -> np.ndarray:
    """Return how many pairs of templates of length 3 match in two values, and how many in all."""
    return _counts(series, tolerance, in_total=True)[..., 0].T


def _counts(series: np.ndarray, tolerance: float, in_total: bool) -> np.ndarray:
    rows, size = series.shape
    values = np.empty((rows, size + 1))
    centred = np.subtract(series, series.mean(axis=1, keepdims=True), out=values[:, :size])
    radii = tolerance * _deviations(centred)
    try:
        # Two threads may each compile, and the cache then drops the engine of one of them.
        run = _compiled(in_total)
    except UnsupportedError:
        return np.array([_plainly(*row, in_total) for row in zip(series, radii)])
    bits = centred.view(INT)
    bits &= ~_TIME_BITS
    bits |= np.arange(size)
    values[:, size] = np.inf
    values.sort(axis=1)
    work = np.empty(_TOGETHER * len(_Tables._fields) * (size + _LANES), _RANK)
    counts = np.empty((rows, 2, 1 if in_total else size), _COUNT)
    run(rows, size, *(each.ctypes.data for each in (radii, values, work, counts)))
    return counts


def _deviations(centred: np.ndarray) -> np.ndarray:
    """Return each row's standard deviation, also where the squares overflow or underflow."""
    with np.errstate(over="ignore"):
        lengths = np.sqrt(np.vecdot(centred, centred))
    is_extreme = (lengths < 1e-140) | np.isinf(lengths)
    lengths[is_extreme] = np.hypot.reduce(centred[is_extreme], axis=1)
    return np.asarray(lengths / np.sqrt(centred.shape[1]))


def _plainly(series: np.ndarray, radius: float, in_total: bool) -> np.ndarray:
    """The same, lag by lag, for a machine without native code."""
    counts = np.full((2, len(series)), not in_total, _COUNT)
    for lag in range(1, len(series)):
        near = abs(series[lag:] - series[:-lag]) <= radius
        for row in counts:
            near = near[:-1] & near[1:]
            row[lag : lag + len(near)] += near
            row[: len(near)] += near & (not in_total)
    return counts[:, :-2].sum(axis=1, keepdims=True) if in_total else counts


@functools.cache
def _compiled(in_total: bool) -> Callable[..., None]:
    code = Code(_LANES)
    _write(code, in_total)
    lines = [*code.entry, *code.lines, "ret void", "}", *sorted(code.declarations)]
    text = "\n".join([f"define void @run({_ARGUMENTS}) {{", *lines])
    return jit.load(text, (), jit.Effort.full, _C_TYPES)


def _write(code: Code, in_total: bool) -> None:
    rows, size = (Scalar(code, name, INT, False) for name in ("%rows", "%size"))
    radii = Memory(code, (), FLOAT, False, at="%radii")
    values = Memory(code, (), FLOAT, False, at="%values")  # rows ascend, and end with infinity
    counts = Memory(code, (), _COUNT, False, at="%counts")
    work = Memory(code, (), _RANK, False, at="%work")

    def row(group: Scalar, member: Scalar | int) -> Scalar:
        number = group * _TOGETHER + member
        return where(number < rows, number, rows - 1)

    def series(number: Scalar) -> Memory:
        return values.part(number * (size + 1), (), False)

    def tables(member: Scalar | int) -> _Tables:
        fields = len(_Tables._fields)
        starts = ((size + _LANES) * (member * fields + i) for i in range(fields))
        return _Tables(*(work.part(start, (), False) for start in starts))

    with code.count((rows + (_TOGETHER - 1)) / _TOGETHER) as group:
        numbers = [row(group, member) for member in range(_TOGETHER)]
        _find_ranges(size, [(series(n), radii.load(n), tables(i)) for i, n in enumerate(numbers)])
        with code.count(numbers[-1] - numbers[0] + 1) as member:
            number = row(group, member)
            own = tables(member)
            _find_successors(size, series(number), own, in_total)
            if in_total:
                _count_pairs(size, own, counts.part(number * 2, (), False))
            else:
                _count_matches(size, series(number), own, counts.part(number * 2 * size, (), False))


def _time(values: Memory, rank: Scalar) -> Scalar:
    return values.load(rank).view(INT) & _TIME_BITS


def _find_ranges(size: Scalar, group: list[tuple[Memory, Scalar, _Tables]]) -> None:
    """Merge each series with itself plus the radius. In a turn, either j or k moves on."""
    code = size.code
    ahead = Memory(code, (len(group),), INT, False)
    for i in range(len(group)):
        ahead.store(i, code.constant(0))
    with code.count(size * 2) as turn:
        for i, (values, radius, tables) in enumerate(group):
            j = ahead.load(i)
            k = turn - j
            ahead.store(i, j + (values.load(j) - values.load(k) <= radius).astype(INT))
            tables.low.store(j, k.astype(_RANK))
            tables.high.store(k, j.astype(_RANK))


def _find_successors(size: Scalar, values: Memory, tables: _Tables, whole_only: bool) -> None:
    code = size.code
    with code.count(size) as k:
        tables.rank.store(_time(values, k), k.astype(_RANK))
    for past in (0, 1):
        tables.rank.store(size + past, code.constant(-1, _RANK))
    with code.count(size) as k:
        second, third = (tables.rank.load(_time(values, k) + lag) for lag in (1, 2))
        tables.second.store(k, where(third < 0, -1, second) if whole_only else second)
        tables.third.store(k, third)


def _add_matches(tables: _Tables, k: Scalar, first: Scalar, totals: list[Memory]) -> None:
    """Count the templates from the rank `first` on that match that of rank k, for each length."""
    code = k.code
    lanes = Scalar(code, f"<{', '.join(f'i16 {i}' for i in range(_LANES))}>", _RANK, True)
    stop = tables.high.load(k).astype(INT)
    later = tables.second, tables.third
    own = [abs(each.load(k).astype(INT)) for each in later]
    # One comparison tests both ends of a range: a rank below it wraps round to a large number.
    lows = [tables.low.load(rank) + _LEAST for rank in own]
    limits = [tables.high.load(rank) - low for rank, low in zip(own, lows)]
    with code.count((stop - first + (_LANES - 1)) >> 5) as i:
        j = first + i * _LANES
        near = lanes < (stop - j).astype(_RANK)
        for table, low, limit, total in zip(later, lows, limits, totals):
            near = near & (table.part(j, (), True).load(0) - low < limit)
            total.store(0, total.load(0) + near.astype(_RANK))


def _totals(code: Code) -> list[Memory]:
    totals = [Memory(code, (), _RANK, True) for _ in range(2)]
    for total in totals:
        total.store(0, code.constant(0, _RANK))
    return totals


def _count_matches(size: Scalar, values: Memory, tables: _Tables, counts: Memory) -> None:
    with size.code.count(size) as k:
        totals = _totals(size.code)
        _add_matches(tables, k, tables.low.load(k).astype(INT), totals)
        for row, total in enumerate(totals):
            counts.store(size * row + _time(values, k), _sum(total.load(0)))


def _count_pairs(size: Scalar, tables: _Tables, counts: Memory) -> None:
    """A lane gains up to 2^10 from a template, so it can hold the counts of 16."""
    code = size.code
    for row in range(2):
        counts.store(row, code.constant(0, _COUNT))
    with code.count((size + 15) >> 4) as run:
        totals = _totals(code)
        left = size - run * 16
        with code.count(where(left < 16, left, 16)) as i:
            k = run * 16 + i
            with code.when(tables.third.load(k) >= 0):
                _add_matches(tables, k, k + 1, totals)
        for row, total in enumerate(totals):
            counts.store(row, counts.load(row) + _sum(total.load(0)))


def _sum(ranks: Scalar) -> Scalar:
    vector = ranks.astype(_COUNT)
    name = f"@llvm.vector.reduce.add.v{_LANES}i32"
    vector.code.declarations.add(f"declare i32 {name}({vector.type})")
    return vector.code.emit(f"call i32 {name}({vector})", _COUNT, False)
