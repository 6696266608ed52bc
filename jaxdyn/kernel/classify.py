"""The regime of an orbit that reached no cycle, judged against its own finite-time error.

The error is estimated by the method of batch means. If segment s of the run has n_s steps and the
log expansion L_s, and the whole run has N steps, S segments and the log expansion L, then

    var(L) = (N sum_s L_s^2 / n_s - L^2) / (S - 1).

An exponent L / N counts as positive only if L is several standard errors above zero.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdyn.kernel.codes import Reason, Regime
from jaxdyn.kernel.cycle_detection import DetectedCycle
from jaxdyn.kernel.state import KernelConfig, OrbitState, Stage
from jaxdyn.numerics.control_flow import Count, over_rows, row, with_row

_SHORTEST = 100  # steps; below this the scatter of the segments says nothing
_ERRORS = 3  # standard errors by which an exponent must differ from zero
_BEYOND_SHEAR = 16  # a stretch by e^16 more than shear is what no regular orbit shows
# Leaving an unstable cycle from the last bit stretches by e^37, and rounding can delay the start.
_ONE_DEPARTURE = 50
_SLOW_RETURN = 0.02  # the gap times the period, below which an orbit may still be leaving a cycle
_PART_OF_A_TURN = 0.1  # an orbit that drifts less in its whole run has not shown a closed curve
_FURTHEST_TWINS = 12  # variables apart
_RIGID = 1e-9  # a stretch that swings less than this is only rounding
_STILL = 1e-6  # a change below this share of a variable's size is none


class _Decision(NamedTuple):
    regime: Array
    reason: Array
    errors: Array  # of each direction's exponent


def _spread(orbit: OrbitState, stage: Stage) -> Array:
    """Return the standard error of each direction's total stretch, by batch means."""
    expansion = orbit.expansion
    variance = jnp.maximum(expansion.squares * stage.steps - expansion.total**2, 0) / (
        stage.segments - 1
    )
    return jnp.where(expansion.total == -np.inf, 0, jnp.sqrt(variance))


def _expanding(orbit: OrbitState, spread: Array, shear: Array) -> Array:
    """Tell which directions grow exponentially, and still did so in the last quarter."""
    total = orbit.expansion.total
    recent = orbit.expansion.recent
    steady = (total > _ERRORS * spread) & (total > shear) & (recent > total / 16)
    # Where volume is preserved chaos does not die away, but it can pause for long beside an island.
    return steady | ((abs(total.sum()) < 1e-6) & (total > shear + _BEYOND_SHEAR))


def _is_growing(orbit: OrbitState) -> Array:
    """A tiny population on its way up, or an orbit on its way out, has not converged."""
    early, late = orbit.x_max - orbit.x_min
    is_growing = ((late > 30 * early) & (early > 0)).any()
    if len(early) > 1:
        return is_growing
    # The range is only sampled, and can miss rare outbreaks. But a single variable that is
    # stretched by far more than its range has grown is being folded back.
    return is_growing & (orbit.expansion.total[0] < _ONE_DEPARTURE + 4 * jnp.log(late / early)[0])


def _may_be_a_cycles_stretch(
    orbit: OrbitState, stage: Stage, cycle: DetectedCycle, reach: Array
) -> Array:
    """An orbit that rests on an unstable cycle, or slowly leaves it, is stretched without chaos."""
    total = orbit.expansion.total.max()
    # Chaos passes close to unstable cycles too, but ranges widely, and at a rate of its own.
    rests = cycle.near_saddle & (
        (reach < 1e-3) | (abs(cycle.exponents[0] * stage.steps / total - 1) < 0.25)
    )
    return rests | ((total < _ONE_DEPARTURE) & (cycle.gap * cycle.period < _SLOW_RETURN))


def _across_axis(config: KernelConfig, orbit: OrbitState, expanding: Array) -> Array:
    """Return how many expanding directions may point out of an invariant axis that holds the orbit.

    Growth across the axis is no chaos. A vector that grows within it loses its other components.
    """
    frozen = config.dynamics.space.independent_part(orbit.x_max[1] == orbit.x_min[1])

    def inspect_vector(j: Count, leaves: Array) -> Array:
        return with_row(leaves, j, (frozen & (abs(row(orbit.frame, j)) > 1e-30)).any())

    leaves = over_rows(
        config.vectors, orbit.frame, inspect_vector, jnp.ones(config.exponents, bool)
    )
    return jnp.minimum((expanding & leaves).sum(), frozen.sum())


def _on_diagonal(config: KernelConfig, orbit: OrbitState) -> Array:
    """Tell whether two variables are equal or opposite. In a long state, some pairs are tried."""
    size = abs(config.dynamics.space.independent_part(orbit.state))
    found = jnp.array(False)
    for shift in range(1, min(len(size), _FURTHEST_TWINS + 1)):
        found |= ((size[shift:] == size[:-shift]) & (size[shift:] > 0)).any()
    return found


def _is_torus(config: KernelConfig, orbit: OrbitState, stage: Stage, shear: Array) -> Array:
    """On a torus the stretch swings within bounds, and the orbit's range stands still."""
    expansion = orbit.expansion
    leading = jnp.arange(config.exponents) == jnp.argmax(expansion.total)
    first, squares, swing = (
        jnp.where(leading, each, 0).sum()
        for each in (expansion.total, expansion.squares, expansion.highest - expansion.lowest)
    )
    second = jnp.where(leading, -np.inf, expansion.total).max()
    rounding = 100 * stage.steps * float(np.finfo(config.dtype).eps)
    allowed = 4.5 * jnp.sqrt(squares * stage.steps) / stage.segments + rounding
    # Where volume is preserved, neighbouring tori turn at other rates, and shear the vectors.
    preserved = (abs(first + second) <= allowed) | (abs(expansion.total.sum()) <= allowed)
    allowed += jnp.where(preserved & (config.exponents > 1), shear, 0)
    bounded = jnp.isfinite(allowed) & (swing <= jnp.minimum(allowed, shear + 3))
    if config.dynamics.aperiodic:  # the drive is the torus's neutral direction
        bounded |= first < -shear
    # The range must be strictly still where it could be a slow spiral, with two equal exponents.
    spiral = (first - second < 3 * allowed) | (config.exponents == 1)
    slack = jnp.where(spiral, 0.05, 0.3) * (orbit.x_max - orbit.x_min)[1] + _STILL * orbit.size
    moved = jnp.maximum(*(abs(ends[1] - ends[0]) for ends in (orbit.x_max, orbit.x_min)))
    angles = config.dynamics.space.angle_periods > 0
    return bounded & ((moved <= slack) | angles | ~config.dynamics.recurrent).all()


def classify(
    config: KernelConfig, orbit: OrbitState, stage: Stage, cycle: DetectedCycle
) -> _Decision:
    # Shear stretches a vector in proportion to time, so growth must beat that to be exponential.
    spread = _spread(orbit, stage)
    shear = jnp.log(stage.steps)
    expanding = _expanding(orbit, spread, shear) & ~orbit.expansion.unresolved
    across = _across_axis(config, orbit, expanding)
    within = expanding.sum() - across
    growing = _is_growing(orbit)
    reach = config.dynamics.space.independent_part(
        (orbit.x_max - orbit.x_min)[1] / (orbit.size + 1e-300)
    ).max()
    chaotic = (within > 0) & ~growing & ~_may_be_a_cycles_stretch(orbit, stage, cycle, reach)
    confined = chaotic & ((across > 0) | _on_diagonal(config, orbit))
    # Right at a bifurcation, a cycle's zero exponent looks like that of a torus.
    stays = cycle.gap * stage.steps < _PART_OF_A_TURN * reach
    beside = (cycle.near_saddle | cycle.slow_drift | stays) & (not config.dynamics.aperiodic)
    torus = _is_torus(config, orbit, stage, shear) & ~beside & (reach > 10 * _STILL)
    is_rigid = (orbit.expansion.highest - orbit.expansion.lowest).min() < _RIGID
    contracts = (orbit.expansion.total < -_ERRORS * spread).all()
    cases = [
        (stage.steps < _SHORTEST, Regime.undecided, Reason.short),
        (jnp.isnan(orbit.expansion.total[0]), Regime.undecided, Reason.no_derivative),
        (torus & is_rigid, Regime.quasiperiodic, Reason.rigid),
        (torus, Regime.quasiperiodic, Reason.none),
        (confined & (within > 1), Regime.hyperchaotic, Reason.confined),
        (confined, Regime.chaotic, Reason.confined),
        (chaotic & (within > 1), Regime.hyperchaotic, Reason.none),
        (chaotic, Regime.chaotic, Reason.none),
        (growing, Regime.undecided, Reason.growing),
        (across > 0, Regime.undecided, Reason.across),
        (contracts, Regime.undecided, Reason.approaching),
        (beside, Regime.undecided, Reason.lingering),
    ]
    regime = jnp.array(float(Regime.undecided))
    reason = jnp.array(float(Reason.weak))
    for holds, its_regime, its_reason in reversed(cases):
        regime = jnp.where(holds, float(its_regime), regime)
        reason = jnp.where(holds, float(its_reason), reason)
    # The axis repels, so how did an orbit from outside come to lie in it?
    emptied = (across > 0) & ((orbit.x_max[1] == 0) & (orbit.x_min[1] == 0)).any()
    reason = jnp.where(emptied & may_be_rounding(config, orbit), float(Reason.suspect), reason)
    return _Decision(regime, reason, spread / stage.steps)


def may_be_rounding(config: KernelConfig, orbit: OrbitState) -> Array:
    """Tell whether neither the start nor a clip explains why the orbit is on an unstable set."""
    from_start = config.dynamics.space.independent_part(
        (orbit.start == 0) & (orbit.state == 0)
    ).any()
    return ~from_start & ~(orbit.hit_zero_derivative & bool(config.dynamics.program.corners))
