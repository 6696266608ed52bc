"""Measures of the complexity of a series. Logarithms are natural.

A template is a run of consecutive values. Two match if no pair of their values differs by more
than 0.2 standard deviations. Each function takes series as rows, and the period that they all have,
or 0. It returns one number for each.
"""

import math

import numpy as np

from jaxdyn.measures import templates

_TOLERANCE = 0.2  # standard deviations
_SHORT_CYCLE = 48  # steps; on a longer one, sorting is quicker than comparing all pairs
_WEAK = 15  # times the mean power; C0 is the share of the energy in bins that have no more


def _is_short_cycle(series: np.ndarray, period: int) -> bool:
    return 0 < period <= _SHORT_CYCLE and 3 * period < series.shape[1]


def _alike_on_a_cycle(series: np.ndarray, period: int) -> tuple[np.ndarray, np.ndarray]:
    """Tell which templates of one period match: for length 2, and for length 3."""
    values = series[:, : period + 2]
    shares = _repeats(series.shape[1], period) / series.shape[1]
    centred = values[:, :period] - np.vecdot(values[:, :period], shares)[:, None]
    radius = _TOLERANCE * np.sqrt(np.vecdot(centred**2, shares))
    near = abs(values[:, :, None] - values[:, None]) <= radius[:, None, None]
    short = near[:, :-2, :-2] & near[:, 1:-1, 1:-1]
    return short, short & near[:, 2:, 2:]


def _repeats(templates: int, period: int) -> np.ndarray:
    """Return how many of so many templates each one of the first period stands for."""
    return np.bincount(np.arange(templates) % period)


def approximate_entropy(series: np.ndarray, period: int) -> np.ndarray:
    """Return the mean of log(share of templates that match), for length 2 less that for 3."""
    size = series.shape[1]
    if not _is_short_cycle(series, period):
        counts = templates.matches(series, _TOLERANCE)
        short, long = (np.log(each / each.shape[1]).mean(axis=1) for each in counts)
        return np.asarray(short - long)
    shares = (_repeats(total, period) / total for total in (size - 1, size - 2))
    alike = zip(_alike_on_a_cycle(series, period), shares)
    short, long = (np.vecdot(np.log(np.vecdot(each, share)), share) for each, share in alike)
    return np.asarray(short - long)


def sample_entropy(series: np.ndarray, period: int) -> np.ndarray:
    """Return -log of the chance that two different templates of length 2 match for one more."""
    if _is_short_cycle(series, period):
        repeats = _repeats(series.shape[1] - 2, period)
        alike = _alike_on_a_cycle(series, period)
        short, long = (each @ repeats @ repeats - repeats.sum() for each in alike)
    else:
        short, long = templates.pairs(series, _TOLERANCE)
    return np.log(np.where(long > 0, short, np.nan) / np.maximum(long, 1))


def permutation_entropy(series: np.ndarray, period: int, order: int = 3) -> np.ndarray:
    """Return the entropy of the orders in which runs of values come, over log(order!)."""
    runs = np.lib.stride_tricks.sliding_window_view(series, series.shape[1] - order + 1, axis=1)
    # An order is numbered by how many later values lie below each value.
    codes = sum(
        (runs[:, i + 1 :] < runs[:, [i]]).sum(axis=1) * math.factorial(order - 1 - i)
        for i in range(order - 1)
    )
    found = [_entropy(np.bincount(row)) for row in np.asarray(codes)]
    return np.array(found) / math.log(math.factorial(order))


def spectral_entropy(series: np.ndarray, period: int) -> np.ndarray:
    """Return the entropy of the power in the first N/2 Fourier bins, over log(N/2)."""
    size = series.shape[1]
    power = abs(np.fft.rfft(series - series.mean(axis=1, keepdims=True))[:, : size // 2]) ** 2
    # All the power of a 2-cycle is in bin N/2, and the others hold only rounding errors.
    is_empty = power.sum(axis=1) < 1e-20 * size**2 * series.var(axis=1)
    found = [0.0 if empty else _entropy(row) for empty, row in zip(is_empty, power)]
    return np.array(found) / math.log(size // 2)


def c0(series: np.ndarray, period: int) -> np.ndarray:
    """Return the share of the energy that is in the weak Fourier bins."""
    power = abs(np.fft.fft(series)) ** 2
    is_weak = power <= _WEAK * power.mean(axis=1, keepdims=True)
    return np.asarray((power * is_weak).sum(axis=1) / power.sum(axis=1))


def _entropy(weights: np.ndarray) -> float:
    shares = weights[weights > 0] / weights.sum()
    return float(-(shares * np.log(shares)).sum()) + 0.0
