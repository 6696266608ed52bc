"""Measures of the complexity of one series. Logarithms are natural.

A template is a run of consecutive values. Two match if no pair of their values differs by more
than 0.2 standard deviations. Each function takes the series, and its period if it has one, or 0.
"""

import math

import numpy as np

_TOLERANCE = 0.2  # standard deviations
_WORD = 64  # bits
_WEAK = 15  # times the mean power; C0 is the share of the energy in bins that have no more


def _matches(series: np.ndarray, period: int) -> tuple[np.ndarray, np.ndarray]:
    """Return how many templates match each one, itself included: for length 2, and for length 3."""
    radius = _TOLERANCE * series.std()
    if 0 < period <= 128 and 3 * period < len(series):
        return _matches_on_a_cycle(series, period, radius)
    # Row i of `near` is a set of bits: the times at which the series is near its value i. Time t
    # is bit t // words of word t % words, so the next time is in the next word. Two more words
    # repeat the first two, a bit later. Sorting makes each set a difference of two running unions.
    size = len(series)
    words = max(2, -(-size // _WORD))
    order = np.argsort(series)
    unions = np.zeros((size + 1, words + 2), np.uint64)
    unions[np.arange(1, size + 1), order % words] = np.uint64(1) << (order // words).astype(
        np.uint64
    )
    unions[:, words:] = unions[:, :2] >> np.uint64(1)
    np.bitwise_or.accumulate(unions, axis=0, out=unions)
    ascending = series[order]
    first, last = np.empty((2, size), int)
    first[order] = np.searchsorted(ascending, ascending - radius, "left")
    last[order] = np.searchsorted(ascending, ascending + radius, "right")
    near = unions.take(last, axis=0)
    near ^= unions.take(first, axis=0)
    # In the flat array, the next word of the next row is a fixed distance away.
    flat, diagonal = near.ravel(), words + 3
    counts = []
    common = flat.copy()
    for length in (2, 3):
        shift = (length - 1) * diagonal
        common[:-shift] &= flat[shift:]
        bits = np.bitwise_count(common).reshape(near.shape)[: size - length + 1, :words]
        counts.append(np.einsum("ij->i", bits, dtype=np.int32))
    return counts[0], counts[1]


def _matches_on_a_cycle(
    series: np.ndarray, period: int, radius: float
) -> tuple[np.ndarray, np.ndarray]:
    """Only one period's templates differ, and each stands for its repeats."""
    values = series[: period + 2]
    near = abs(values[:, None] - values) <= radius
    pairs = near[:-2, :-2] & near[1:-1, 1:-1]
    phases = np.arange(len(series) - 1) % period
    short = pairs @ np.bincount(phases)
    long = (pairs & near[2:, 2:]) @ np.bincount(phases[:-1])
    return short[phases], long[phases[:-1]]


def approximate_entropy(series: np.ndarray, period: int) -> float:
    """Return the mean of log(share of templates that match), for length 2 less that for 3."""
    short, long = (np.log(counts / len(counts)).mean() for counts in _matches(series, period))
    return float(short - long)


def sample_entropy(series: np.ndarray, period: int) -> float:
    """Return -log of the chance that two different templates of length 2 match for one more."""
    short, long = _matches(series, period)
    # The last short template has no next value, so it and the matches with it are left out.
    pairs = short[:-1].sum() - (short[-1] - 1) - len(long)
    triples = long.sum() - len(long)
    return math.log(pairs / triples) if triples else math.nan


def permutation_entropy(series: np.ndarray, period: int, order: int = 3) -> float:
    """Return the entropy of the orders in which runs of values come, over log(order!)."""
    runs = np.lib.stride_tricks.sliding_window_view(series, order)
    # An order is numbered by how many later values lie below each value.
    codes = sum(
        (runs[:, i + 1 :] < runs[:, [i]]).sum(axis=1) * math.factorial(order - 1 - i)
        for i in range(order - 1)
    )
    return _entropy(np.bincount(codes)) / math.log(math.factorial(order))


def spectral_entropy(series: np.ndarray, period: int) -> float:
    """Return the entropy of the power in the first N/2 Fourier bins, over log(N/2)."""
    half = len(series) // 2
    power = abs(np.fft.rfft(series - series.mean())[:half]) ** 2
    # All the power of a 2-cycle is in bin N/2, and the others hold only rounding errors.
    is_empty = power.sum() < 1e-20 * len(series) ** 2 * series.var()
    return 0.0 if is_empty else _entropy(power) / math.log(half)


def c0(series: np.ndarray, period: int) -> float:
    """Return the share of the energy that is in the weak Fourier bins."""
    power = abs(np.fft.fft(series)) ** 2
    return float(power[power <= _WEAK * power.mean()].sum() / power.sum())


def _entropy(weights: np.ndarray) -> float:
    shares = weights[weights > 0] / weights.sum()
    return float(-(shares * np.log(shares)).sum()) + 0.0
