"""Counting the templates of a series that match each one, in far fewer than N^2 comparisons.

Sorting replaces each value by its rank. The values within the radius of one are then a range of
ranks, so only the templates that begin in that range need be looked at. Ranks fit 16 bits, and a
vector register compares many at once.
"""

import ctypes
import functools
from collections.abc import Callable

import numpy as np

from jaxdyn.compiler.llvm import jit
from jaxdyn.compiler.llvm.ir import FLOAT, INT, Code, Memory, Scalar, UnsupportedError, where

_RANK = np.dtype(np.int16)
_LANES = 32
_TIME_BITS = 2**15 - 1  # the lowest bits of a value give way to its time, so one sort finds both
_ARGUMENTS = "i64 %size, double %radius, ptr %values, ptr %work, ptr %counts"
_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_double, *[ctypes.c_void_p] * 3)
_TABLES = 5


def matches(series: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Return how many templates match each one, itself included: for length 2, and for length 3.

    The series are rows of fewer than 2^15 values. `tolerance` is in standard deviations.
    """
    counts = _counts(series, tolerance, each_pair_once=False)
    return counts[:, 0, :-1], counts[:, 1, :-2]


def pairs(series: np.ndarray, tolerance: float) -> np.ndarray:
    """Return how many pairs of templates of length 3 match in two values, and how many in all."""
    return _counts(series, tolerance, each_pair_once=True)[..., :-2].sum(axis=2, dtype=np.int32).T


def _counts(series: np.ndarray, tolerance: float, each_pair_once: bool) -> np.ndarray:
    size = series.shape[1]
    counts = np.zeros((len(series), 2, size), _RANK)
    values = np.empty((len(series), size + 1))
    centred = np.subtract(series, series.mean(axis=1, keepdims=True), out=values[:, :size])
    radii = (tolerance * np.sqrt(np.vecdot(centred, centred) / size)).tolist()
    try:
        run = _compiled(each_pair_once)[1]
    except UnsupportedError:
        return np.array([_plainly(*row, each_pair_once) for row in zip(series, radii)])
    bits = centred.view(INT)
    bits &= ~_TIME_BITS
    bits |= np.arange(size)
    values[:, size] = np.inf
    values.sort(axis=1)
    work = np.empty(_TABLES * (size + _LANES), _RANK)
    source, scratch, target = (each.ctypes.data for each in (values, work, counts))
    for i, radius in enumerate(radii):
        run(size, radius, source + i * values.strides[0], scratch, target + i * counts.strides[0])
    return counts


def _plainly(series: np.ndarray, radius: float, each_pair_once: bool) -> np.ndarray:
    """The same, lag by lag, for a machine without native code."""
    counts = np.full((2, len(series)), not each_pair_once, _RANK)
    for lag in range(1, len(series)):
        near = abs(series[lag:] - series[:-lag]) <= radius
        for row in counts:
            near = near[:-1] & near[1:]
            row[lag : lag + len(near)] += near
            row[: len(near)] += near & (not each_pair_once)
    return counts


@functools.cache
def _compiled(each_pair_once: bool) -> tuple[object, Callable[..., None]]:
    """Return LLVM's engine, which must be kept, and the function for one series."""
    code = Code(_LANES)
    _write(code, each_pair_once)
    lines = [*code.entry, *code.lines, "ret void", "}", *sorted(code.declarations)]
    text = "\n".join([f"define void @run({_ARGUMENTS}) {{", *lines])
    engine, address = jit.load(text, (), jit.Effort.full)
    return engine, _SIGNATURE(address)


def _write(code: Code, each_pair_once: bool) -> None:
    size = Scalar(code, "%size", INT, False)
    radius = Scalar(code, "%radius", FLOAT, False)
    values = Memory(code, (), FLOAT, False, at="%values")  # ascending, with an infinite one last
    counts = Memory(code, (), _RANK, False, at="%counts")
    work = Memory(code, (), _RANK, False, at="%work")
    rank, low, high, second, third = (
        work.part((size + _LANES) * i, (), False) for i in range(_TABLES)
    )

    def time(k: Scalar) -> Scalar:
        return values.load(k).view(INT) & _TIME_BITS

    # The values that are near the one of rank k have the ranks from low[k] up to high[k].
    ahead = Memory(code, (), INT, False)
    ahead.store(0, code.constant(0))
    with code.count(size * 2) as turn:
        j = ahead.load(0)
        k = turn - j
        low.store(j, k.astype(_RANK))
        high.store(k, j.astype(_RANK))
        ahead.store(0, j + (values.load(j) - values.load(k) <= radius).astype(INT))

    # The ranks of the two values that follow each in time. Past the end they are -1.
    with code.count(size) as k:
        rank.store(time(k), k.astype(_RANK))
    for past in (0, 1):
        rank.store(size + past, code.constant(-1, _RANK))
    with code.count(size) as k:
        following, last = (rank.load(time(k) + lag) for lag in (1, 2))
        second.store(k, where(last < 0, -1, following) if each_pair_once else following)
        third.store(k, last)

    lanes = Scalar(code, f"<{', '.join(f'i16 {i}' for i in range(_LANES))}>", _RANK, True)
    totals = [Memory(code, (), _RANK, True) for _ in range(2)]
    with code.count(size) as k:
        first = k + 1 if each_pair_once else low.load(k).astype(INT)
        stop = high.load(k).astype(INT)
        own = [each.load(k).astype(INT) for each in (second, third)]
        ranges = [(low.load(abs(i)), high.load(abs(i))) for i in own]
        for total in totals:
            total.store(0, code.constant(0, _RANK))
        with code.count((stop - first + (_LANES - 1)) >> 5) as i:
            j = first + i * _LANES
            near = lanes < (stop - j).astype(_RANK)
            for later, (least, most), total in zip((second, third), ranges, totals):
                ranks = later.part(j, (), True).load(0)
                near = near & (ranks >= least) & (ranks < most)
                total.store(0, total.load(0) + near.astype(_RANK))
        for row, total in enumerate(totals):
            counts.store(size * row + time(k), _sum(total.load(0)))


def _sum(vector: Scalar) -> Scalar:
    name = f"@llvm.vector.reduce.add.v{_LANES}i16"
    vector.code.declarations.add(f"declare i16 {name}({vector.type})")
    return vector.code.emit(f"call i16 {name}({vector})", _RANK, False)
