"""What happens to one orbit, as plain JAX functions. The back ends run them for many orbits.

A run is cut into stages, so that it can be watched and stopped, and so that finished orbits make
room for others. In each stage, `advance` takes the steps, interval by interval (`tangent.py`).
Then `conclude` checks for a cycle (`cycle_detection.py`) and classifies the orbit (`classify.py`).
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdyn.compiler.hints import in_any_lane
from jaxdyn.kernel.classify import classify, may_be_rounding
from jaxdyn.kernel.codes import Reason, Regime
from jaxdyn.kernel.cycle_detection import NEUTRAL, DetectedCycle, find_cycle, find_return, no_cycle
from jaxdyn.kernel.divergence import cause_of_divergence
from jaxdyn.kernel.moments import merged
from jaxdyn.kernel.state import (
    Classification,
    KernelConfig,
    LogExpansion,
    OrbitState,
    Phase,
    Stage,
    Status,
    initial_orbit_state,
)
from jaxdyn.kernel.stepper import Stepper
from jaxdyn.kernel.tangent import Interval, run_interval, unresolved, weights_for
from jaxdyn.numerics.control_flow import (
    Count,
    cond,
    fast_max,
    fast_min,
    map_rows,
    row,
    select,
    with_row,
)
from jaxdyn.numerics.linalg import descending

# Retiring early asks for a closer approach to a cycle than the final classification does.
_EARLY_REACH = 1e-4
_FINAL_REACH = 2e-3
_MAX_LOG_EXPANSION = 3  # over the last interval, of an orbit that may be near a stable cycle
_TROUGH = 1e-4  # of its size; a population that is this low, and was not lately, will be back


def advance(config: KernelConfig, orbit: OrbitState, stage: Stage) -> OrbitState:
    """Take the stage's steps. If its blocks were too long, change only the status, to `repeat`."""
    stepper = Stepper(config.dynamics, orbit.theta, config.dtype)

    def begin(given: OrbitState) -> OrbitState:
        blank = jax.tree.map(jnp.asarray, initial_orbit_state(config))
        return blank._replace(theta=given.theta, state=given.state, start=given.state)

    def next_interval(i: Count, carry: tuple[OrbitState, Array]) -> tuple[OrbitState, Array]:
        def run(carry: tuple[OrbitState, Array]) -> tuple[OrbitState, Array]:
            plan = row(stage.intervals, i)
            new, well_conditioned = _add_interval(config, stepper, carry[0], plan, stage.block)
            return new, carry[1] & well_conditioned

        return cond(in_any_lane(carry[1] & (carry[0].bounded | ~stage.shortcut)), run, carry)

    orbit = cond(stage.first, begin, orbit)
    new, well_conditioned = lax.fori_loop(0, stage.count, next_interval, (orbit, jnp.array(True)))
    orbit = select(well_conditioned, new, orbit)
    status = jnp.where(well_conditioned, float(Status.running), float(Status.repeat))
    return orbit._replace(result=orbit.result._replace(status=status))


def conclude(config: KernelConfig, orbit: OrbitState, stage: Stage) -> OrbitState:
    """Look for a cycle if that is due, and give the classification so far."""
    exact = Stepper(config.dynamics, orbit.theta, "float64")
    fast = (
        exact if config.dtype == "float64" else Stepper(config.dynamics, orbit.theta, config.dtype)
    )

    def check_for_cycle(_: DetectedCycle) -> DetectedCycle:
        if config.is_large:
            return find_return(exact, orbit, stage)
        reach = jnp.where(stage.final, _FINAL_REACH, _EARLY_REACH)
        return find_cycle(config, exact, orbit, stage.max_period, reach)

    well_conditioned = orbit.result.status != Status.repeat.value
    # An orbit that still expands strongly is not near a stable cycle. Under aperiodic forcing it
    # may leave one later, so there only the last stage checks.
    weakly_expanding = orbit.last_log_expansion < _MAX_LOG_EXPANSION
    weakly_expanding &= not config.dynamics.aperiodic
    may_have_converged = (
        well_conditioned & orbit.bounded & (stage.max_period > 0) & (stage.final | weakly_expanding)
    )
    cycle = cond(may_have_converged, check_for_cycle, no_cycle(config, orbit.state))
    result = _classification(config, exact, orbit, stage, cycle)
    diverged = ~orbit.bounded & (stage.final | stage.shortcut)
    result = cond(diverged, lambda old: _locate_divergence(config, fast, orbit, old, stage), result)
    return orbit._replace(result=select(well_conditioned, result, orbit.result))


# A GPU runs each as a kernel of its own, so that the hot loop does not pay for the registers that
# the search for cycles needs.
KERNEL_FUNCTIONS = (advance, conclude)


def _add_interval(
    config: KernelConfig, stepper: Stepper, old: OrbitState, plan: Array, block: Array
) -> tuple[OrbitState, Array]:
    """Run one interval and add it to the orbit. Tell too whether its blocks were short enough."""
    steps, phase, segment_steps = plan.astype(int)
    averaged = phase >= Phase.early.value
    alignment = phase == Phase.alignment.value
    size = fast_max(old.size, abs(old.state))
    weights = jnp.where(
        averaged,
        old.weights,
        weights_for(config.dynamics.space.independent_part(size), config.dtype),
    )
    interval = run_interval(config, stepper, old.state, old.frame, weights, steps, block, averaged)
    state, x_max, x_min = (
        each.astype(float) for each in (interval.state, interval.x_max, interval.x_min)
    )
    size = fast_max(size, fast_max(x_max, -x_min))
    in_trough = (x_min > 0) & (state < _TROUGH * size) & (x_max > 10 * _TROUGH * size)
    half = jnp.stack([phase == Phase.early.value, phase >= Phase.late.value])[:, None]
    steps_taken = jnp.where(
        alignment & interval.bounded, 0, old.result.steps_taken + old.bounded * interval.taken
    )
    new = old._replace(
        state=jnp.where(
            old.bounded, jnp.where(alignment & interval.bounded, old.start, state), old.state
        ),
        size=jnp.where(old.bounded & interval.bounded, size, old.size),
        unit=jnp.where(in_trough, state, size),
        weights=weights,
        frame=_off_axes(config, interval.frame.astype(float)),
        expansion=select(
            averaged,
            _expanded(config, old.expansion, interval, phase, segment_steps),
            old.expansion,
        ),
        x_max=jnp.where(half, fast_max(old.x_max, x_max), old.x_max),
        x_min=jnp.where(half, fast_min(old.x_min, x_min), old.x_min),
        min_population=fast_min(old.min_population, interval.min_population),
        last_log_expansion=interval.expansion[0],
        hit_zero_derivative=old.hit_zero_derivative | (interval.expansion == -np.inf).any(),
        bounded=old.bounded & interval.bounded,
        result=old.result._replace(steps_taken=steps_taken),
    )
    if config.observer and old.moments and interval.sums:
        shift = config.observer(old.state.astype(config.dtype), old.theta)
        more = merged(old.moments, interval.sums.moments(shift, steps))
        new = new._replace(moments=select(averaged, more, old.moments))
    well_conditioned = _is_well_conditioned(config, old.expansion, interval, averaged)
    return new, well_conditioned | ~new.bounded | (block == 1)


def _is_well_conditioned(
    config: KernelConfig, expansion: LogExpansion, interval: Interval, averaged: Array
) -> Array:
    """A block is too long if a vector overflows, vanishes, or loses most digits to the others."""
    # A direction that has already vanished, or is unresolved, has nothing more to lose.
    counts = averaged & jnp.isfinite(expansion.total) & ~expansion.unresolved
    finite = jnp.where(
        counts,
        jnp.isfinite(interval.expansion),
        ~jnp.isnan(interval.expansion) | expansion.unresolved,
    )
    collapsed = interval.cancelled > 0.8 * np.finfo(config.dtype).nmant
    return finite.all() & ~(collapsed & counts[: config.vectors]).any()


def _expanded(
    config: KernelConfig, old: LogExpansion, interval: Interval, phase: Array, segment_steps: Array
) -> LogExpansion:
    total = old.total + interval.expansion
    segment = old.segment + interval.expansion
    ends = segment_steps > 0
    return LogExpansion(
        total=total,
        segment=jnp.where(ends, 0, segment),
        squares=old.squares + jnp.where(ends, segment * segment * (1 / segment_steps), 0),
        highest=jnp.where(ends & (total > old.highest), total, old.highest),
        lowest=jnp.where(ends & (total < old.lowest), total, old.lowest),
        recent=old.recent + jnp.where(phase == Phase.last.value, interval.expansion, 0),
        unresolved=old.unresolved | unresolved(config, interval),
    )


def _off_axes(config: KernelConfig, frame: Array) -> Array:
    """Keep a partial frame from being trapped in an invariant axis by underflow."""
    if config.exponents == frame.shape[1]:
        return frame
    tiny = float(np.finfo(config.dtype).tiny)
    seed = tiny**0.7 * np.sqrt(np.arange(2.0, frame.shape[1] + 2))
    return map_rows(lambda vector: jnp.where(abs(vector) < tiny, seed, vector), frame)


def _classification(
    config: KernelConfig, stepper: Stepper, orbit: OrbitState, stage: Stage, cycle: DetectedCycle
) -> Classification:
    """Classify a bounded orbit. The result stands if the run is over, or a cycle attracts."""
    decision = classify(config, orbit, stage, cycle)
    expansion = orbit.expansion
    averages = jnp.where(expansion.unresolved, -np.inf, expansion.total / stage.steps)
    if config.uses_determinant and config.vectors:
        singular = stepper.is_singular(orbit.state)
        averages = with_row(averages, config.vectors, jnp.where(singular, -np.inf, averages[-1]))
    averages, errors = descending(
        averages, jnp.where(expansion.unresolved, np.nan, decision.errors)
    )
    averages = jnp.where(jnp.isnan(errors) & expansion.unresolved.any(), np.nan, averages)

    if config.dynamics.aperiodic:  # no period is like the next, so only the averages mean anything
        cycle = cycle._replace(exponents=averages)
    on_cycle = cycle.attracts | cycle.on_unstable_cycle
    known = ~jnp.isnan(cycle.exponents)
    unstable = cycle.exponents[0] * cycle.period > NEUTRAL
    doubt = jnp.where(may_be_rounding(config, orbit), Reason.suspect.value, Reason.unstable.value)
    periodic = jnp.where(cycle.period == 1, Regime.fixed.value, Regime.periodic.value)
    finished = orbit.bounded & (stage.final | (cycle.attracts & known.all()))
    return Classification(
        status=jnp.where(finished, float(Status.finished), float(Status.running)),
        regime=jnp.where(on_cycle, periodic, decision.regime),
        reason=jnp.where(on_cycle, unstable * doubt, decision.reason),
        period=on_cycle * cycle.period,
        feasible=orbit.min_population >= 0,
        steps_taken=orbit.result.steps_taken,
        exponents=jnp.where(on_cycle & known, cycle.exponents, averages),
        errors=errors if config.dynamics.aperiodic else jnp.where(on_cycle & known, 0, errors),
        state=jnp.where(on_cycle, config.dynamics.space.wrapped(cycle.state, jnp), orbit.state),
    )


def _locate_divergence(
    config: KernelConfig, stepper: Stepper, orbit: OrbitState, result: Classification, stage: Stage
) -> Classification:
    """Replay the fatal block, to find the last state and why it is the last."""

    def goes_on(carry: tuple[Array, Array, Array]) -> Array:
        return (abs(carry[2]) < config.bound).all() & (carry[0] <= stage.block)

    def step(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        return carry[0] + 1, carry[2], stepper.step(carry[2])

    start = orbit.state.astype(config.dtype)
    steps, last, beyond = lax.while_loop(goes_on, step, (jnp.zeros(()), start, start))
    regime, reason = cause_of_divergence(stepper.step, last, beyond)
    return Classification(
        status=jnp.array(float(Status.finished)),
        regime=regime,
        reason=reason,
        period=jnp.zeros(()),
        feasible=jnp.array(False),
        steps_taken=result.steps_taken + jnp.maximum(steps - 1, 0),
        exponents=jnp.full(config.exponents, np.nan),
        errors=jnp.full(config.exponents, np.nan),
        state=last.astype(float),
    )
