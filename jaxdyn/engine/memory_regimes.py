"""The regime of an orbit with memory, from the segments of its run.

Such an orbit nears a fixed point or a cycle only as a power of the time n, and its exponents then
tend to 0. So neither an exact return nor a negative exponent can show that it has settled. If a
return after p steps misses by the gap d, the orbit still drifts by about d n / p while n grows by
the factor e. It counts as settled where that is a small share of its extent.
"""

from typing import NamedTuple

import numpy as np

from jaxdyn.kernel.codes import Reason, Regime
from jaxdyn.kernel.memory import Summary

_SHORTEST = 100  # steps
_ERRORS = 3  # standard errors by which an exponent must differ from zero
_DRIFT = 0.1
_LAPS = 3  # times its extent, by which an orbit on a closed curve must drift
_STEADY = 0.25  # the most that the logarithm of a stretch grows in the last quarter, near a cycle


class Verdict(NamedTuple):
    """The orbits lie along the first axis."""

    regime: np.ndarray
    reason: np.ndarray
    period: np.ndarray
    exponents: np.ndarray  # descending
    errors: np.ndarray


def classified(before: np.ndarray, seen: list[Summary], lengths: np.ndarray) -> Verdict:
    """`before` is the growth up to the first segment. Each later one has its summary and length."""
    end = seen[-1]
    steps = lengths.sum()
    stretches = np.diff([before, *(each.growth for each in seen)], axis=0)
    total = stretches.sum(axis=0)
    squares = (stretches**2 / lengths[:, None, None]).sum(axis=0)
    spread = np.sqrt(np.maximum(squares * steps - total**2, 0) / max(1, len(seen) - 1))
    recent = stretches[-4:].sum(axis=0)
    # Shear stretches a vector in proportion to time, and a slow drift can add as much again.
    shear = 2 * np.log(steps)
    expanding = ((total > _ERRORS * spread) & (total > shear) & (recent > total / 16)).sum(axis=1)

    lowest = np.array([each.segment.lowest for each in seen])
    highest = np.array([each.segment.highest for each in seen])
    quarters = [slice(-8, -4), slice(-4, None)] if len(seen) >= 8 else [slice(None)] * 2
    earlier, widths = (highest[cut].max(axis=0) - lowest[cut].min(axis=0) for cut in quarters)
    earlier, width = ((each / (end.size + 1e-300)).max(axis=1) for each in (earlier, widths))
    first = ((highest - lowest)[:4].max(axis=0) / (end.size + 1e-300)).max(axis=1)
    periods, scores, first_gaps = (
        np.array([getattr(each.segment, name) for each in seen[-4:]])
        for name in ("period", "score", "first_gap")
    )
    drift = (scores / periods**3).max(axis=0) * end.steps_taken
    is_steady = (recent[:, 0] < _STEADY) & (recent.max(axis=1) < 8 * _STEADY)
    rests = first_gaps.max(axis=0) * end.steps_taken < _DRIFT
    returns = (periods == periods[-1]).all(axis=0) & (periods[-1] > 1) & (drift < _DRIFT * width)
    growing = (width > 30 * first) & (first > 0)
    is_level = abs(width - earlier) < 0.1 * width
    slips = (scores / periods**3).min(axis=0) * end.steps_taken > _LAPS * width
    turns = is_level & (width > 1e-5) & slips

    cases = [
        (~end.bounded & end.undefined, Regime.escaped, Reason.undefined),
        (~end.bounded, Regime.escaped, Reason.none),
        (np.full(len(total), steps < _SHORTEST), Regime.undecided, Reason.short),
        (np.isnan(total).any(axis=1), Regime.undecided, Reason.no_derivative),
        ((width == 0) & (expanding > 0), Regime.fixed, Reason.unstable),
        (growing, Regime.undecided, Reason.growing),
        (rests & is_steady, Regime.fixed, Reason.none),
        (returns & is_steady, Regime.periodic, Reason.none),
        ((expanding > 0) & (widths == 0).any(axis=1), Regime.undecided, Reason.across),
        ((rests | returns) & (expanding > 0), Regime.undecided, Reason.lingering),
        (rests | returns, Regime.undecided, Reason.drifting),
        ((expanding > 0) & (width > 2 * earlier), Regime.undecided, Reason.growing),
        (expanding > 1, Regime.hyperchaotic, Reason.none),
        (expanding > 0, Regime.chaotic, Reason.none),
        (turns & (abs(total.max(axis=1)) < shear), Regime.quasiperiodic, Reason.none),
        (total.max(axis=1) > shear, Regime.undecided, Reason.weak),
    ]
    holds, regimes, reasons = zip(*cases)
    regime = np.select(holds, regimes, Regime.undecided).astype(np.int8)
    reason = np.select(holds, reasons, Reason.drifting).astype(np.int8)
    period = np.select([regime == Regime.fixed, regime == Regime.periodic], [1, periods[-1]], 0)
    order = np.argsort(-total, axis=1)
    exponents, errors = (
        np.where(end.bounded[:, None], np.take_along_axis(each, order, 1) / steps, np.nan)
        for each in (total, spread)
    )
    return Verdict(regime, reason, period.astype(np.int16), exponents, errors)
