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

    function: Callable[[np.ndarray, int], np.ndarray]
    quantity: Quantities
    window: int

    def __call__(self, batch: Batch) -> np.ndarray:
        outcome = batch.outcome
        found = np.where(outcome.diverged, np.nan, 0.0)
        moving = np.flatnonzero(~outcome.diverged & (outcome.period != 1))
        moving = moving[np.argsort(outcome.period[moving], kind="stable")]
        groups = min(len(moving), -(-len(moving) * self.window // _MOST_NUMBERS))
        for members in np.array_split(moving, groups) if moving.size else ():
            periods, firsts = np.unique(outcome.period[members], return_index=True)
            alike = np.split(self._windows(batch, members), firsts[1:])
            found[members] = np.concatenate([*map(self._of, alike, periods.tolist())])
            batch.context.report(0)
        return found

    def _windows(self, batch: Batch, members: np.ndarray) -> np.ndarray:
        theta = batch.theta.rows(members)
        states = batch.after_transient(members)
        windows = np.empty((len(members), self.window))
        static = batch.system.stepwise, self.quantity
        for time in range(0, self.window, _PIECE):
            states, values = map_batch(_recorded, static, (states, theta), registers=2)
            windows[:, time : time + _PIECE] = values[:, : self.window - time]
        return windows

    def _of(self, series: np.ndarray, period: int) -> np.ndarray:
        """The rows are of orbits with one period, which they may not have reached yet."""
        low, high = series.min(axis=1), series.max(axis=1)
        found = np.where(np.isfinite(high - low), 0.0, np.nan)
        varies = high - low > _STILL * np.maximum(-low, high)
        is_settled = varies & (0 < period < self.window)
        if is_settled.any():
            change = series[:, period:] - series[:, :-period]
            is_settled &= np.abs(change, out=change).max(axis=1) < 1e-9 * (high - low)
        if is_settled.any():  # so that rounding errors decide no ties
            repeated = np.tile(series[is_settled, :period], -(-self.window // period))
            found[is_settled] = self.function(repeated[:, : self.window], period)
        if (others := varies & ~is_settled).any():
            found[others] = self.function(series if others.all() else series[others], 0)
        return found
