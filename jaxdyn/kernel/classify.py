"""The regime of an orbit that reached no cycle, judged against its own finite-time error."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdyn.kernel.codes import Reason, Regime
from jaxdyn.kernel.cycle_detection import Cycle
from jaxdyn.kernel.state import Leg, Record, Setup
from jaxdyn.numerics.control_flow import Count, over_rows, row, with_row

_SHORTEST = 100  # steps; below this the scatter of the segments says nothing
_ERRORS = 3  # standard errors by which an exponent must differ from zero
_BEYOND_SHEAR = 16  # a stretch by e^16 more than shear is what no regular orbit shows
# Leaving an unstable cycle from the last bit stretches by e^37, and rounding can delay the start.
_ONE_DEPARTURE = 50
_SLOW_RETURN = 0.02  # the gap times the period, below which an orbit may still be leaving a cycle
_PART_OF_A_TURN = 0.1  # an orbit that drifts less in its whole run has not shown a closed curve
_STILL = 1e-6  # a change below this share of a variable's size is none


class Judgement(NamedTuple):
    regime: Array
    reason: Array
    errors: Array  # of each direction's exponent


def _spread(record: Record, leg: Leg) -> Array:
    """Return the standard error of each direction's total stretch, by batch means."""
    growth = record.growth
    variance = jnp.maximum(growth.squares * leg.steps - growth.total**2, 0) / (leg.segments - 1)
    return jnp.where(growth.total == -np.inf, 0, jnp.sqrt(variance))


def _expanding(record: Record, spread: Array, shear: Array) -> Array:
    """Tell which directions grow exponentially, and still did so in the last quarter."""
    total, recent = record.growth.total, record.growth.recent
    steady = (total > _ERRORS * spread) & (total > shear) & (recent > total / 16)
    # Where volume is preserved chaos does not die away, but it can pause for long beside an island.
    return steady | ((abs(total.sum()) < 1e-6) & (total > shear + _BEYOND_SHEAR))


def _is_growing(record: Record) -> Array:
    """A tiny population on its way up, or an orbit on its way out, has not converged."""
    early, late = record.top - record.bottom
    return ((late > 30 * early) & (early > 0)).any()


def _may_be_a_cycles_stretch(record: Record, leg: Leg, cycle: Cycle, reach: Array) -> Array:
    """An orbit that rests on an unstable cycle, or slowly leaves it, is stretched without chaos."""
    total = record.growth.total.max()
    # Chaos passes close to unstable cycles too, but ranges widely, and at a rate of its own.
    rests = cycle.lingers & (
        (reach < 1e-3) | (abs(cycle.exponents[0] * leg.steps / total - 1) < 0.25)
    )
    return rests | ((total < _ONE_DEPARTURE) & (cycle.gap * cycle.period < _SLOW_RETURN))


def _across_axis(setup: Setup, record: Record, expanding: Array) -> Array:
    """Return how many expanding directions may point out of an invariant axis that holds the orbit.

    Growth across the axis is no chaos. A vector that grows within it loses its other components.
    """
    frozen = setup.dynamics.space.independent_part(record.top[1] == record.bottom[1])

    def look(j: Count, leaves: Array) -> Array:
        return with_row(leaves, j, (frozen & (abs(row(record.frame, j)) > 1e-30)).any())

    leaves = over_rows(setup.vectors, record.frame, look, jnp.ones(setup.exponents, bool))
    return jnp.minimum((expanding & leaves).sum(), frozen.sum())


def _is_torus(setup: Setup, record: Record, leg: Leg, shear: Array) -> Array:
    """On a torus the stretch swings within bounds, and the orbit's range stands still."""
    growth = record.growth
    leading = jnp.arange(setup.exponents) == jnp.argmax(growth.total)
    first, squares, swing = (
        jnp.where(leading, each, 0).sum()
        for each in (growth.total, growth.squares, growth.highest - growth.lowest)
    )
    second = jnp.where(leading, -np.inf, growth.total).max()
    rounding = 100 * leg.steps * float(np.finfo(setup.dtype).eps)
    allowed = 4.5 * jnp.sqrt(squares * leg.steps) / leg.segments + rounding
    # Where volume is preserved, neighbouring tori turn at other rates, and shear the vectors.
    preserved = (abs(first + second) <= allowed) | (abs(growth.total.sum()) <= allowed)
    allowed += jnp.where(preserved & (setup.exponents > 1), shear, 0)
    bounded = jnp.isfinite(allowed) & (swing <= jnp.minimum(allowed, shear + 3))
    if setup.dynamics.aperiodic:  # the drive is the torus's neutral direction
        bounded |= first < -shear
    # The range must be strictly still where it could be a slow spiral, with two equal exponents.
    spiral = (first - second < 3 * allowed) | (setup.exponents == 1)
    slack = jnp.where(spiral, 0.05, 0.3) * (record.top - record.bottom)[1] + _STILL * record.size
    moved = jnp.maximum(*(abs(ends[1] - ends[0]) for ends in (record.top, record.bottom)))
    angles = setup.dynamics.space.angle_periods > 0
    return bounded & ((moved <= slack) | angles | ~setup.dynamics.recurrent).all()


def judge(setup: Setup, record: Record, leg: Leg, cycle: Cycle) -> Judgement:
    # Shear stretches a vector in proportion to time, so growth must beat that to be exponential.
    spread, shear = _spread(record, leg), jnp.log(leg.steps)
    expanding = _expanding(record, spread, shear) & ~record.growth.hidden
    across = _across_axis(setup, record, expanding)
    within, growing = expanding.sum() - across, _is_growing(record)
    reach = setup.dynamics.space.independent_part(
        (record.top - record.bottom)[1] / (record.size + 1e-300)
    ).max()
    chaotic = (within > 0) & ~growing & ~_may_be_a_cycles_stretch(record, leg, cycle, reach)
    # Right at a bifurcation, a cycle's zero exponent looks like that of a torus.
    stays = cycle.gap * leg.steps < _PART_OF_A_TURN * reach
    beside = (cycle.lingers | cycle.creeps | stays) & (not setup.dynamics.aperiodic)
    torus = _is_torus(setup, record, leg, shear) & ~beside & (reach > 10 * _STILL)
    contracts = (record.growth.total < -_ERRORS * spread).all()
    cases = [
        (leg.steps < _SHORTEST, Regime.undecided, Reason.short),
        (jnp.isnan(record.growth.total[0]), Regime.undecided, Reason.no_derivative),
        (torus, Regime.quasiperiodic, Reason.none),
        (chaotic & (within > 1), Regime.hyperchaotic, Reason.none),
        (chaotic, Regime.chaotic, Reason.none),
        (growing, Regime.undecided, Reason.growing),
        (across > 0, Regime.undecided, Reason.across),
        (contracts, Regime.undecided, Reason.approaching),
        (beside, Regime.undecided, Reason.lingering),
    ]
    regime, reason = jnp.array(float(Regime.undecided)), jnp.array(float(Reason.weak))
    for holds, its_regime, its_reason in reversed(cases):
        regime = jnp.where(holds, float(its_regime), regime)
        reason = jnp.where(holds, float(its_reason), reason)
    # The axis repels, so how did an orbit from outside come to lie in it?
    emptied = (across > 0) & ((record.top[1] == 0) & (record.bottom[1] == 0)).any()
    reason = jnp.where(emptied & may_be_rounding(setup, record), float(Reason.suspect), reason)
    return Judgement(regime, reason, spread / leg.steps)


def may_be_rounding(setup: Setup, record: Record) -> Array:
    """Tell whether neither the start nor a clip explains why the orbit is on an unstable set."""
    from_start = setup.dynamics.space.independent_part(
        (record.start == 0) & (record.state == 0)
    ).any()
    return ~from_start & ~(record.flattened & bool(setup.dynamics.program.corners))
