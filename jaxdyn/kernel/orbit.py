"""The life of one orbit, as a plain JAX function: steps, a look for a cycle, and the verdict.

A run is cut into legs, so that it can be watched and stopped, and so that orbits which are finished
make room for others. `advance` and then `conclude` take one orbit through one leg.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdyn.kernel.classify import judge, may_be_rounding
from jaxdyn.kernel.codes import Reason, Regime
from jaxdyn.kernel.cycle_detection import NEUTRAL, Cycle, find_cycle, no_cycle
from jaxdyn.kernel.divergence import cause_of_loss
from jaxdyn.kernel.state import Growth, Leg, Record, Role, Setup, Status, Verdict, first_record
from jaxdyn.kernel.stepper import Stepper
from jaxdyn.kernel.tangent import Piece, drowned, run_piece, weights_for
from jaxdyn.numerics.control_flow import (
    Count,
    larger,
    map_rows,
    row,
    select,
    smaller,
    when,
    with_row,
)
from jaxdyn.numerics.linalg import descending

# Retiring early asks for a closer approach to a cycle than the final verdict does.
_EARLY_REACH, _FINAL_REACH = 1e-4, 2e-3
_CALM = 3  # an orbit whose last piece stretched by more than exp of this is not worth a look
_TROUGH = 1e-4  # of its size; a population that is this low, and was not lately, will be back


def advance(setup: Setup, record: Record, leg: Leg) -> Record:
    """Take the leg's steps. If its blocks were too long, change only the status, to `repeat`."""
    stepper = Stepper(setup.dynamics, record.theta, setup.dtype)

    def begin(given: Record) -> Record:
        blank = jax.tree.map(jnp.asarray, first_record(setup))
        return blank._replace(theta=given.theta, state=given.state, start=given.state)

    def next_piece(i: Count, carry: tuple[Record, Array]) -> tuple[Record, Array]:
        def run(carry: tuple[Record, Array]) -> tuple[Record, Array]:
            return _add_piece(setup, stepper, carry[0], row(leg.pieces, i), leg.block)

        return when(carry[1] & (carry[0].bounded | ~leg.shortcut), run, carry)

    record = when(leg.first, begin, record)
    new, sound = lax.fori_loop(0, leg.count, next_piece, (record, jnp.array(True)))
    record = select(sound, new, record)
    status = jnp.where(sound, float(Status.running), float(Status.repeat))
    return record._replace(verdict=record.verdict._replace(status=status))


def conclude(setup: Setup, record: Record, leg: Leg) -> Record:
    """Look for a cycle if that is due, and give the verdict so far."""
    exact = Stepper(setup.dynamics, record.theta, "float64")
    fast = exact if setup.dtype == "float64" else Stepper(setup.dynamics, record.theta, setup.dtype)

    def look(_: Cycle) -> Cycle:
        reach = jnp.where(leg.final, _FINAL_REACH, _EARLY_REACH)
        return find_cycle(setup, exact, record, leg.longest, reach)

    sound = record.verdict.status != Status.repeat.value
    calm = (record.latest < _CALM) & (not setup.dynamics.aperiodic)  # a drive may yet change
    worth_a_look = sound & record.bounded & (leg.longest > 0) & (leg.final | calm)
    cycle = when(worth_a_look, look, no_cycle(setup, record.state))
    verdict = _verdict(setup, exact, record, leg, cycle)
    lost = ~record.bounded & (leg.final | leg.shortcut)
    verdict = when(lost, lambda old: _post_mortem(setup, fast, record, old, leg), verdict)
    return record._replace(verdict=select(sound, verdict, record.verdict))


# A GPU runs each as a kernel of its own, so that the hot loop does not pay for the registers that
# the search for cycles needs.
STAGES = (advance, conclude)


def _add_piece(
    setup: Setup, stepper: Stepper, old: Record, plan: Array, block: Array
) -> tuple[Record, Array]:
    """Run one piece and add it to the record. Tell too whether the blocks were short enough."""
    steps, role, segment_steps = plan.astype(int)
    averaged, rewound = role >= Role.early.value, role == Role.rewound.value
    size = larger(old.size, abs(old.state))
    weights = jnp.where(
        averaged, old.weights, weights_for(setup.dynamics.space.independent_part(size), setup.dtype)
    )
    piece = run_piece(setup, stepper, old.state, old.frame, weights, steps, block)
    state, top, bottom = (each.astype(float) for each in (piece.state, piece.top, piece.bottom))
    size = larger(size, larger(top, -bottom))
    in_trough = (bottom > 0) & (state < _TROUGH * size) & (top > 10 * _TROUGH * size)
    half = jnp.stack([role == Role.early.value, role >= Role.late.value])[:, None]
    age = jnp.where(rewound & piece.bounded, 0, old.verdict.age + old.bounded * piece.taken)
    new = old._replace(
        state=jnp.where(
            old.bounded, jnp.where(rewound & piece.bounded, old.start, state), old.state
        ),
        size=jnp.where(old.bounded & piece.bounded, size, old.size),
        unit=jnp.where(in_trough, state, size),
        weights=weights,
        frame=_off_axes(setup, piece.frame.astype(float)),
        growth=select(averaged, _grown(setup, old.growth, piece, role, segment_steps), old.growth),
        top=jnp.where(half, larger(old.top, top), old.top),
        bottom=jnp.where(half, smaller(old.bottom, bottom), old.bottom),
        low=smaller(old.low, piece.low),
        latest=piece.growth[0],
        flattened=old.flattened | (piece.growth == -np.inf).any(),
        bounded=old.bounded & piece.bounded,
        verdict=old.verdict._replace(age=age),
    )
    return new, _is_sound(setup, old.growth, piece, averaged) | ~new.bounded | (block == 1)


def _is_sound(setup: Setup, growth: Growth, piece: Piece, averaged: Array) -> Array:
    """A block is too long if a vector overflows, vanishes, or loses most digits to the others."""
    # A direction that has already vanished, or is drowned, has nothing more to lose.
    counts = averaged & jnp.isfinite(growth.total) & ~growth.hidden
    finite = jnp.where(counts, jnp.isfinite(piece.growth), ~jnp.isnan(piece.growth) | growth.hidden)
    collapsed = piece.cancelled > 0.8 * np.finfo(setup.dtype).nmant
    return finite.all() & ~(collapsed & counts[: setup.vectors]).any()


def _grown(setup: Setup, old: Growth, piece: Piece, role: Array, segment_steps: Array) -> Growth:
    total, segment, ends = old.total + piece.growth, old.segment + piece.growth, segment_steps > 0
    return Growth(
        total=total,
        segment=jnp.where(ends, 0, segment),
        squares=old.squares + jnp.where(ends, segment * segment * (1 / segment_steps), 0),
        highest=jnp.where(ends & (total > old.highest), total, old.highest),
        lowest=jnp.where(ends & (total < old.lowest), total, old.lowest),
        recent=old.recent + jnp.where(role == Role.last.value, piece.growth, 0),
        hidden=old.hidden | drowned(setup, piece),
    )


def _off_axes(setup: Setup, frame: Array) -> Array:
    """Keep a partial frame from being trapped in an invariant axis by underflow."""
    if setup.exponents == frame.shape[1]:
        return frame
    tiny = float(np.finfo(setup.dtype).tiny)
    seed = tiny**0.7 * np.sqrt(np.arange(2.0, frame.shape[1] + 2))
    return map_rows(lambda vector: jnp.where(abs(vector) < tiny, seed, vector), frame)


def _verdict(setup: Setup, stepper: Stepper, record: Record, leg: Leg, cycle: Cycle) -> Verdict:
    """Return the verdict on a bounded orbit. It stands if the run is over, or a cycle attracts."""
    judged, growth = judge(setup, record, leg, cycle), record.growth
    averages = jnp.where(growth.hidden, -np.inf, growth.total / leg.steps)
    if setup.uses_determinant and setup.vectors:
        singular = stepper.is_singular(record.state)
        averages = with_row(averages, setup.vectors, jnp.where(singular, -np.inf, averages[-1]))
    averages, errors = descending(averages, jnp.where(growth.hidden, np.nan, judged.errors))
    averages = jnp.where(jnp.isnan(errors) & growth.hidden.any(), np.nan, averages)

    if setup.dynamics.aperiodic:  # no lap is like the next, so only the averages mean anything
        cycle = cycle._replace(exponents=averages)
    on_cycle, known = cycle.attracts | cycle.held, ~jnp.isnan(cycle.exponents)
    unstable = cycle.exponents[0] * cycle.period > NEUTRAL
    doubt = jnp.where(may_be_rounding(setup, record), Reason.suspect.value, Reason.unstable.value)
    periodic = jnp.where(cycle.period == 1, Regime.fixed.value, Regime.periodic.value)
    finished = record.bounded & (leg.final | (cycle.attracts & known.all()))
    return Verdict(
        status=jnp.where(finished, float(Status.finished), float(Status.running)),
        regime=jnp.where(on_cycle, periodic, judged.regime),
        reason=jnp.where(on_cycle, unstable * doubt, judged.reason),
        period=on_cycle * cycle.period,
        feasible=record.low >= 0,
        age=record.verdict.age,
        exponents=jnp.where(on_cycle & known, cycle.exponents, averages),
        errors=errors if setup.dynamics.aperiodic else jnp.where(on_cycle & known, 0, errors),
        state=jnp.where(on_cycle, setup.dynamics.space.wrapped(cycle.state, jnp), record.state),
    )


def _post_mortem(
    setup: Setup, stepper: Stepper, record: Record, verdict: Verdict, leg: Leg
) -> Verdict:
    """Replay the fatal block, to find the last state and why it is the last."""

    def goes_on(carry: Any) -> Array:
        return (abs(carry[2]) < setup.bound).all() & (carry[0] <= leg.block)

    def step(carry: Any) -> Any:
        return carry[0] + 1, carry[2], stepper.step(carry[2])

    start = record.state.astype(setup.dtype)
    steps, last, beyond = lax.while_loop(goes_on, step, (jnp.zeros(()), start, start))
    regime, reason = cause_of_loss(stepper.step, last, beyond)
    return Verdict(
        status=jnp.array(float(Status.finished)),
        regime=regime,
        reason=reason,
        period=jnp.zeros(()),
        feasible=jnp.array(False),
        age=verdict.age + jnp.maximum(steps - 1, 0),
        exponents=jnp.full(setup.exponents, np.nan),
        errors=jnp.full(setup.exponents, np.nan),
        state=last.astype(float),
    )
