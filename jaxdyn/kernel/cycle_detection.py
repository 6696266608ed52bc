"""Deciding whether an orbit has reached a cycle.

A near return only proposes a period. Newton's method then finds the cycle, its least period is read
off the cycle itself, and its multipliers decide whether it attracts the orbit.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdyn.kernel.state import Record, Setup
from jaxdyn.kernel.stepper import Stepper
from jaxdyn.kernel.tangent import binary_exponent, power_of_two, shrunk
from jaxdyn.numerics import linalg
from jaxdyn.numerics.control_flow import Count, map_rows, select, when
from jaxdyn.numerics.determinants import LARGEST_DETERMINANT
from jaxdyn.numerics.newton import Trial, newton
from jaxdyn.tracing.safe_derivatives import INFINITE

NEUTRAL = 1e-9  # a log-multiplier this small is taken as zero
# Distances, as shares of the variables' sizes.
_SAME_POINT, _ON_CYCLE, _SOLVED = 1e-8, 1e-10, 1e-14
_ROUNDING = 64 * float(np.finfo(float).eps)  # in each step of a cycle that an orbit is on
_FLOOR = 1e-12  # added to a gap, so that the shortest of several returns at rounding level wins
_MOST_LAPS, _STRIDE = 10, 32


class Cycle(NamedTuple):
    period: Array
    state: Array
    exponents: Array  # from the multipliers; NaN where rounding hides them
    attracts: Array  # the cycle is stable, and the orbit is within its linear range
    held: Array  # the cycle is not stable, but the orbit is on it to the last bits
    lingers: Array  # the orbit rests beside a cycle that does not attract it
    creeps: Array  # it moves slowly along a real, nearly neutral direction of the cycle
    gap: Array  # of its most promising return, whether or not that led to a cycle


def no_cycle(setup: Setup, state: Array) -> Cycle:
    no, far = jnp.array(False), jnp.array(np.inf)
    return Cycle(jnp.zeros(()), state, jnp.zeros(setup.exponents), no, no, no, no, far)


class _Probe(NamedTuple):
    state: Array
    time: Array
    period: Array
    score: Array


def _propose(
    stepper: Stepper, origin: Array, weights: Array, longest: Count
) -> tuple[Array, Array]:
    """Return the most promising period up to `longest`, and its score: gap times period squared."""

    def step(_: Count, old: _Probe) -> _Probe:
        x, time = stepper.step(old.state), old.time + 1
        score = (stepper.gap(x, origin, weights) + _FLOOR) * (time * time)
        better = (score < old.score) & (time <= longest)
        return _Probe(
            x, time, jnp.where(better, time, old.period), jnp.where(better, score, old.score)
        )

    def can_improve(probe: _Probe) -> Array:
        return (probe.time < longest) & (_FLOOR * probe.time**2 < probe.score)

    start = _Probe(origin, jnp.zeros(()), jnp.ones(()), jnp.array(np.inf))
    end = lax.while_loop(can_improve, lambda probe: lax.fori_loop(0, _STRIDE, step, probe), start)
    return end.period, end.score


class _Lap(NamedTuple):
    """One period from one point. In weighted variables, the monodromy is matrix.T * 2^bits."""

    end: Array
    matrix: Array
    bits: Array
    volume: Array  # the product of determinants, over 2^volume_bits
    volume_bits: Array
    first_return: Array  # or 0


def _go_round(
    stepper: Stepper, record: Record, origin: Array, weights: Array, period: Array
) -> _Lap:
    def step(carry: tuple[Array, _Lap]) -> tuple[Array, _Lap]:
        time, old = carry[0] + 1, carry[1]
        x, matrix, determinant = stepper.advance(old.end, old.matrix)
        more = binary_exponent(abs(matrix).sum())
        if 1 < len(matrix) <= LARGEST_DETERMINANT:
            determinant = jnp.where(stepper.is_singular(old.end), 0, determinant)
            determinant *= np.nan if stepper.dynamics.composed else 1
        volume, volume_more = shrunk(old.volume * determinant, 1.0)
        returned = (old.first_return == 0) & (stepper.gap(x, origin, weights) < _SAME_POINT)
        return time, _Lap(
            end=x,
            matrix=matrix * power_of_two(-more, float),
            bits=old.bits + more,
            volume=volume,
            volume_bits=old.volume_bits + volume_more,
            first_return=jnp.where(returned, time, old.first_return),
        )

    zero = jnp.zeros(())
    axes = map_rows(lambda axis: axis / record.weights, jnp.asarray(np.eye(len(record.weights))))
    start = _Lap(origin, axes, zero.astype(int), zero + 1, zero, zero)
    _, lap = lax.while_loop(lambda carry: carry[0] < period, step, (zero, start))
    matrix = map_rows(lambda column: column * record.weights, lap.matrix)
    more = binary_exponent(abs(matrix).sum())
    return lap._replace(matrix=matrix * power_of_two(-more, float), bits=lap.bits + more)


class _Guess(NamedTuple):
    period: Array
    point: Array
    own: Array  # the point is the orbit's own state


class _Seen(NamedTuple):
    lap: _Lap  # from the guess
    drift: Array  # of the orbit's own state, over one period
    traces: Array  # of its own monodromy


def _converge(stepper: Stepper, record: Record, weights: Array, period: Array) -> Trial:
    """Run Newton's method on the proposed cycle, and again on a shorter one if it contains one."""
    dynamics, origin, n = stepper.dynamics, record.state, len(record.weights)

    def evaluate(guess: _Guess, seen: _Seen) -> tuple[Array, _Seen, _Guess]:
        lap = _go_round(stepper, record, guess.point, weights, guess.period)
        drift, matrix = dynamics.space.difference(lap.end, guess.point, jnp), _monodromy(lap)
        move = linalg.combination(
            matrix - np.eye(n), dynamics.space.independent_part(drift) * record.weights
        )
        point = guess.point - dynamics.space.full_change(move / record.weights)
        # A step just past zero would land on the far side of a clip.
        point = jnp.where((point * origin <= 0) & (abs(point) < 1e-9 * record.unit), 0, point)
        shorter = (lap.first_return > 0) & (lap.first_return < guess.period)
        own = select(guess.own, (abs(drift), linalg.traces(matrix)), seen[1:])
        following = select(shorter, (lap.first_return, origin), (guess.period, point))
        residual = jnp.where(shorter, np.inf, (abs(drift) * weights).sum())
        return residual, _Seen(lap, *own), _Guess(*following, shorter)

    def goes_on(trial: Trial) -> Array:
        enough = jnp.where(trial.point.own, _ROUNDING * trial.point.period, _SOLVED)
        return trial.following.own | ((trial.error > enough) & (trial.error < trial.previous))

    zero = jnp.zeros(())
    lap = _Lap(origin, jnp.zeros((n, n)), zero.astype(int), zero, zero, zero)
    start, blank = _Guess(period, origin, jnp.array(True)), _Seen(lap, origin, jnp.zeros(2))
    return newton(evaluate, start, goes_on, _MOST_LAPS, blank=blank)


def _monodromy(lap: _Lap) -> Array:
    """The size saturates where the matrix is beyond any use."""
    return lap.matrix * power_of_two(jnp.clip(lap.bits, -1000, 1000), float)


def find_cycle(
    setup: Setup, stepper: Stepper, record: Record, longest: Count, reach: Array
) -> Cycle:
    """Look for a cycle of period up to `longest`, within about `reach` of the orbit's state."""
    x, eps, periods = (
        record.state,
        float(np.finfo(setup.dtype).eps),
        setup.dynamics.space.angle_periods,
    )
    recurrent = setup.dynamics.recurrent
    weights = recurrent / jnp.where(periods > 0, periods, record.unit + 1e-300)
    proposed, score = _propose(stepper, x, weights, longest)
    promising, gap = score < reach * proposed, score / (proposed * proposed)

    def examine(_: Cycle) -> Cycle:
        trial = _converge(stepper, record, weights, proposed)
        (period, point, _), (lap, drift, traces), residual = trial.point, trial.detail, trial.error
        log_volume = jnp.log(abs(lap.volume)) + lap.volume_bits * math.log(2)
        logs, real = linalg.log_moduli(lap.matrix, lap.bits * math.log(2), log_volume)
        change = abs(linalg.traces(_monodromy(lap)) - traces)[: len(logs)].sum()
        near, margin = (drift * weights).sum(), -jnp.expm1(logs[0])
        distance, on_it = stepper.gap(point, x, weights), near <= 64 * eps * period
        solved = (residual < _ON_CYCLE) | (on_it & (residual < np.inf))
        if setup.dynamics.aperiodic:  # under a drive, only the orbit's own lasting return counts
            still = ((record.top - record.bottom)[1] * weights).max() < 1e-6
            held = (near < _ON_CYCLE) & (still | (period > 1))
            return no_cycle(setup, x)._replace(period=period, held=held)
        attracts = solved & (margin > NEUTRAL) & (change <= margin / 2) & (distance <= 5 * reach)
        # Relative in each variable: a tiny population that still grows is not on the cycle.
        exactly = ((drift <= 16 * eps * abs(x)) | ~recurrent).all()
        held = solved & on_it & ((abs(logs[0]) <= NEUTRAL) | ((logs[0] > NEUTRAL) & exactly))
        loose = ~attracts & ~held
        slow = (residual < 1e-2 * near) & (abs(margin) < 0.05) & (distance <= 25 * reach)
        exponents = logs[: setup.exponents] / period
        exponents = jnp.where(exponents > math.log(INFINITE), np.inf, exponents)
        lingers = loose & (near < _SAME_POINT)
        return Cycle(period, point, exponents, attracts, held, lingers, loose & slow & real, gap)

    return when(promising, examine, no_cycle(setup, x)._replace(period=proposed, gap=gap))
