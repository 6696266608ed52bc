"""The kernel's outcome in the model's own terms: by steps, with an exponent for each variable."""

import dataclasses
import functools

import numpy as np

from jaxdyn.compiler.rows import Columns
from jaxdyn.engine.phase_sensitivity import drives, with_strange_attractors
from jaxdyn.engine.run import Outcome, Place, run_orbits
from jaxdyn.engine.schedule import MAX_PERIOD, Settings
from jaxdyn.kernel.codes import Regime
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.maps.forcing import for_the_kernel

_SEASONS = 16  # periods of this many seasons are sought, whatever `max_period` is
_kernel_dynamics = functools.lru_cache(maxsize=64)(for_the_kernel)


def _judged(
    dynamics: Dynamics,
    theta: Columns,
    starts: Columns,
    settings: Settings,
    place: Place,
    brief: bool,
) -> Outcome:
    outcome = run_orbits(dynamics, theta, starts, settings, place, brief and not drives(dynamics))
    return with_strange_attractors(dynamics, theta, outcome, settings.steps, place)


def follow_orbits(
    dynamics: Dynamics,
    theta: Columns,
    starts: Columns,
    settings: Settings,
    place: Place,
    brief: bool = False,
) -> Outcome:
    """Compute the spectrum, period and regime for each row of `theta` and `starts`."""
    if not (dynamics.levels or dynamics.time):
        return _judged(dynamics, theta, starts, settings, place, brief)
    inner, stride, orbits, n = (
        _kernel_dynamics(dynamics),
        dynamics.stride,
        len(starts),
        dynamics.size,
    )
    season = dynamics.season
    longest = max(settings.max_period, min(_SEASONS * season, MAX_PERIOD) if season > 1 else 1)
    by_seasons = dataclasses.replace(
        settings,
        transient=-(-settings.transient // stride),
        steps=-(-settings.steps // stride),
        exponents=min(settings.exponents, len(dynamics.free)),
        max_period=longest // stride,
    )
    outcome = _judged(inner, theta, starts.with_zeros(inner.size - n), by_seasons, place, brief)
    exponents, error = outcome.exponents / stride, outcome.error / stride
    if neutral := n - len(dynamics.free):
        # A total or a clock neither grows nor shrinks: its exponent is exactly zero.
        zeros = np.where(outcome.lost, np.nan, np.zeros((neutral, orbits)))
        exponents, error = np.vstack([zeros, exponents]), np.vstack([zeros, error])
        order = np.argsort(-exponents, axis=0, kind="stable")[: settings.exponents]
        exponents, error = (np.take_along_axis(a, order, axis=0) for a in (exponents, error))
    seasonal = (outcome.regime == Regime.fixed) & (stride > 1)
    return dataclasses.replace(
        outcome,
        exponents=exponents,
        error=error,
        regime=np.where(seasonal, np.int8(Regime.periodic), outcome.regime),
        period=outcome.period * np.int16(stride),
        age=outcome.age * stride,
        last=outcome.last[:n],
    )
