"""Measures that need the values of a quantity in order: the window after the transient."""

import dataclasses
from collections.abc import Callable

import jax
import numpy as np
from jax import Array

from jaxdyn.compiler.cpu import map_batch
from jaxdyn.engine.batch import Batch
from jaxdyn.kernel.moments import Observer
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.measures.quantities import Quantities

_PIECE = 250  # values that one call records
_MOST_NUMBERS = 2**19  # that are held at once
_STILL = 1e-12  # of its size; a series that varies less holds only rounding errors


def _recorded(
    dynamics: Dynamics, observer: Observer, row: tuple[Array, Array]
) -> tuple[Array, Array]:
    state, theta = row
    step = dynamics.at(theta)
    return jax.lax.scan(lambda x, _: (step(x), observer(x, theta)[0]), state, length=_PIECE)


@dataclasses.dataclass(frozen=True)
class SeriesMeasure:
    """A `Measure`. It is 0 on a fixed point."""

    function: Callable[[np.ndarray, int], float]
    quantity: Quantities
    window: int

    def __call__(self, batch: Batch) -> np.ndarray:
        outcome = batch.outcome
        found = np.where(outcome.diverged, np.nan, 0.0)
        moving = np.flatnonzero(~outcome.diverged & (outcome.period != 1))
        groups = max(1, -(-len(moving) * self.window // _MOST_NUMBERS))
        for members in np.array_split(moving, groups) if moving.size else ():
            for i, series in zip(members, self._windows(batch, members)):
                found[i] = self._of(series, int(outcome.period[i]))
            batch.context.report(0)
        return found

    def _windows(self, batch: Batch, members: np.ndarray) -> np.ndarray:
        theta = batch.theta.rows(members)
        states = batch.after_transient(members)
        windows = np.empty((len(members), self.window))
        static = batch.system.stepwise, self.quantity
        for time in range(0, self.window, _PIECE):
            states, values = map_batch(_recorded, static, (states, theta))
            windows[:, time : time + _PIECE] = values[:, : self.window - time]
        return windows

    def _of(self, series: np.ndarray, period: int) -> float:
        low, high = series.min(), series.max()
        if not np.isfinite(high - low):
            return np.nan
        if high - low <= _STILL * max(-low, high):
            return 0.0
        is_settled = 0 < period < len(series) and (
            abs(series[period:] - series[:-period]).max() < 1e-9 * (high - low)
        )
        if is_settled:  # so that rounding errors decide no ties
            series = series[np.arange(len(series)) % period]
        return self.function(series, period if is_settled else 0)
