"""The mean, standard deviation, minimum and maximum of a quantity along an orbit.

The kernel gathers them beside the exponents. A short second pass gives them over exactly one
period of a cycle, and step by step for a forced map, whose kernel sees only whole seasons.
"""

import dataclasses
import math
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxdyn.engine.batch import Batch
from jaxdyn.engine.second_pass import second_pass
from jaxdyn.kernel.moments import Moments, Observer, Sums
from jaxdyn.kernel.stepper import Stepper
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.measures.quantities import COSINE, SINE, Quantities
from jaxdyn.numerics.arrays import Numbers
from jaxdyn.numerics.control_flow import Count, select
from jaxdyn.system.memory import MemorySystem

STATISTICS = {"mean": "mean", "sd": "standard deviation", "min": "minimum", "max": "maximum"}
_SHORT_CYCLE = 32  # steps; short cycles go apart from long ones, for which they would have to wait


class _Lap(NamedTuple):
    theta: Numbers
    state: Numbers
    steps: Numbers
    moments: Moments


def _gathered(dynamics: Dynamics, observer: Observer, lap: _Lap, most: Count) -> _Lap:
    step = Stepper(dynamics, lap.theta, float).step
    shift = observer(lap.state, lap.theta)

    def add(i: Count, carry: tuple[Array, Sums]) -> tuple[Array, Sums]:
        x, sums = carry
        return step(x), select(i < lap.steps, sums.added(observer(x, lap.theta), shift), sums)

    sums = jax.lax.fori_loop(0, most, add, (lap.state, Sums.about(shift)))[1]
    return lap._replace(moments=sums.moments(shift, lap.steps))


def _moments(batch: Batch, quantities: Quantities) -> Moments:
    """Return the moments of every orbit, with arrays of the shape (orbit, quantity)."""
    system, outcome = batch.system, batch.outcome
    shape = len(Moments._fields), len(quantities), len(outcome.period)
    table = outcome.moments.reshape(shape).copy() if outcome.moments.size else np.zeros(shape)
    is_cycle = (outcome.period > 0) & (not isinstance(system, MemorySystem))  # there none is exact
    is_unseen = ~is_cycle & ~outcome.diverged & (not outcome.moments.size)
    lengths = np.where(is_cycle, outcome.period.astype(int), batch.settings.steps)
    is_short = lengths <= _SHORT_CYCLE
    for group in (is_cycle & is_short, is_cycle & ~is_short, is_unseen):
        if not (members := np.flatnonzero(group)).size:
            continue
        theta = batch.theta.rows(members)
        if group is is_unseen:
            states = batch.after_transient(members)
        else:
            states = system.with_time(outcome.last.T[members], 0)
        blank = _Lap(theta[0], states[0], 0.0, Moments.empty(len(quantities)))
        own = theta, states, lengths[members, None].astype(float)
        static = system.stepwise, quantities
        found = second_pass(
            _gathered, static, blank, own, int(lengths[members].max()), batch.context
        )
        table[..., members] = np.transpose(found.moments, (0, 2, 1))
    table[..., outcome.diverged] = np.nan
    return Moments(*table.transpose(0, 2, 1))


@dataclasses.dataclass(frozen=True)
class Statistic:
    """A `Measure`. All the statistics of a run share one `observer`."""

    statistic: str
    name: str
    observer: Quantities
    angle: tuple[float, float] | None  # its range, if the quantity is one

    def __call__(self, batch: Batch) -> np.ndarray:
        if self.observer not in batch.shared:
            batch.shared[self.observer] = _moments(batch, self.observer)
        moments: Moments = batch.shared[self.observer]
        column = self.observer.names.index
        if self.angle and self.statistic in ("mean", "sd"):
            c, s = (moments.mean[:, column(prefix + self.name)] for prefix in (COSINE, SINE))
            return self._circular(c + 1j * s, *self.angle)
        own = Moments(*(field[:, column(self.name)] for field in moments))
        if self.statistic == "sd":
            found = np.sqrt(np.maximum(own.squares, 0) / own.length)
        else:
            found = {"mean": own.mean, "min": own.lowest, "max": own.highest}[self.statistic]
        # A quantity that is undefined somewhere on the orbit has no statistics.
        return np.where(np.isnan(own.mean), np.nan, found)

    def _circular(self, centre: np.ndarray, low: float, high: float) -> np.ndarray:
        """The mean is the direction of the mean R e^(ia) on the circle; sd is sqrt(-2 log R)."""
        radian = (high - low) / math.tau
        if self.statistic == "mean":
            direction = low + (np.angle(centre) * radian - low) % (high - low)
            return np.where(abs(centre) > 1e-9, direction, np.nan)
        with np.errstate(divide="ignore"):
            return np.sqrt(np.maximum(-2 * np.log(abs(centre)) - 1e-15, 0)) * radian
