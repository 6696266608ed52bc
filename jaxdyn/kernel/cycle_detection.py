"""Deciding whether an orbit has reached a cycle.

A near return only proposes a period: the p with the least p^2 |f^p(x) - x|. Newton's method then
solves f^p(y) = y, and the least period is read off the cycle itself. The monodromy matrix
M = Df^p(y), of shape (n, n), has the multipliers m_i as its eigenvalues. They decide whether the
cycle attracts the orbit, and give its exponents, log |m_i| / p.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdyn.kernel.state import KernelConfig, OrbitState, Stage
from jaxdyn.kernel.stepper import Stepper
from jaxdyn.kernel.tangent import binary_exponent, power_of_two, rescale
from jaxdyn.numerics import linalg
from jaxdyn.numerics.control_flow import Count, cond, map_rows, select
from jaxdyn.numerics.determinants import LARGEST_DETERMINANT
from jaxdyn.numerics.newton import Trial, newton
from jaxdyn.tracing.safe_derivatives import INFINITE

NEUTRAL = 1e-9  # a log-multiplier this small is taken as zero
# Distances, as shares of the variables' sizes.
_SAME_POINT = 1e-8
_ON_CYCLE = 1e-10
_SOLVED = 1e-14
_ROUNDING = 64 * float(np.finfo(float).eps)  # in each step of a cycle that an orbit is on
_FLOOR = 1e-12  # added to a gap, so that the shortest of several returns at rounding level wins
_MOST_NEWTON_STEPS = 10
_STRIDE = 32


class DetectedCycle(NamedTuple):
    period: Array
    state: Array
    exponents: Array  # from the multipliers; NaN where rounding hides them
    attracts: Array  # the cycle is stable, and the orbit is within its linear range
    on_unstable_cycle: (
        Array  # the cycle is unstable or neutral, but the orbit is on it to the last bits
    )
    near_saddle: Array  # the orbit rests beside a cycle that does not attract it
    slow_drift: Array  # it moves slowly along a real, nearly neutral direction of the cycle
    gap: Array  # of its most promising return, whether or not that led to a cycle


def no_cycle(config: KernelConfig, state: Array) -> DetectedCycle:
    no = jnp.array(False)
    far = jnp.array(np.inf)
    return DetectedCycle(jnp.zeros(()), state, jnp.zeros(config.exponents), no, no, no, no, far)


class _Probe(NamedTuple):
    state: Array
    time: Array
    period: Array
    score: Array


def _propose(
    stepper: Stepper, origin: Array, weights: Array, max_period: Count
) -> tuple[Array, Array]:
    """Return the most promising period, and its score, which is the gap times its square."""

    def step(_: Count, old: _Probe) -> _Probe:
        x = stepper.step(old.state)
        time = old.time + 1
        score = (stepper.gap(x, origin, weights) + _FLOOR) * (time * time)
        better = (score < old.score) & (time <= max_period)
        return _Probe(
            x, time, jnp.where(better, time, old.period), jnp.where(better, score, old.score)
        )

    def can_improve(probe: _Probe) -> Array:
        return (probe.time < max_period) & (_FLOOR * probe.time**2 < probe.score)

    start = _Probe(origin, jnp.zeros(()), jnp.ones(()), jnp.array(np.inf))
    end = lax.while_loop(can_improve, lambda probe: lax.fori_loop(0, _STRIDE, step, probe), start)
    return end.period, end.score


def find_return(stepper: Stepper, orbit: OrbitState, stage: Stage) -> DetectedCycle:
    """For a large state, accept a return to rounding level, and keep the averaged exponents."""
    period, score = _propose(stepper, orbit.state, 1 / (orbit.size + 1e-300), stage.max_period)
    gap = score / period**2 / len(orbit.state)
    is_on = stage.final & (gap < _ON_CYCLE)
    exponents, _ = linalg.descending(*[orbit.expansion.total / stage.steps] * 2)
    attracts = exponents[0] < 0
    no = jnp.array(False)
    return DetectedCycle(
        period, orbit.state, exponents, is_on & attracts, is_on & ~attracts, no, no, gap
    )


class _Period(NamedTuple):
    """One period from one point. In weighted variables, the monodromy is matrix.T * 2^bits."""

    end: Array
    matrix: Array
    bits: Array
    volume: Array  # the product of determinants, over 2^volume_bits
    volume_bits: Array
    first_return: Array  # or 0


def _monodromy_of(
    stepper: Stepper, orbit: OrbitState, origin: Array, weights: Array, period: Array
) -> _Period:
    def step(carry: tuple[Array, _Period]) -> tuple[Array, _Period]:
        time = carry[0] + 1
        old = carry[1]
        x, matrix, determinant = stepper.advance(old.end, old.matrix)
        more = binary_exponent(abs(matrix).sum())
        if 1 < len(matrix) <= LARGEST_DETERMINANT:
            determinant = jnp.where(stepper.is_singular(old.end), 0, determinant)
            determinant *= np.nan if stepper.dynamics.composed else 1
        volume, volume_more = rescale(old.volume * determinant, 1.0)
        returned = (old.first_return == 0) & (stepper.gap(x, origin, weights) < _SAME_POINT)
        return time, _Period(
            end=x,
            matrix=matrix * power_of_two(-more, float),
            bits=old.bits + more,
            volume=volume,
            volume_bits=old.volume_bits + volume_more,
            first_return=jnp.where(returned, time, old.first_return),
        )

    zero = jnp.zeros(())
    axes = map_rows(lambda axis: axis / orbit.weights, jnp.asarray(np.eye(len(orbit.weights))))
    start = _Period(origin, axes, zero.astype(int), zero + 1, zero, zero)
    _, one_period = lax.while_loop(lambda carry: carry[0] < period, step, (zero, start))
    matrix = map_rows(lambda column: column * orbit.weights, one_period.matrix)
    more = binary_exponent(abs(matrix).sum())
    return one_period._replace(
        matrix=matrix * power_of_two(-more, float), bits=one_period.bits + more
    )


class _Guess(NamedTuple):
    period: Array
    point: Array
    own: Array  # the point is the orbit's own state


class _Seen(NamedTuple):
    one_period: _Period  # from the guess
    drift: Array  # of the orbit's own state, over one period
    traces: Array  # of its own monodromy


def _converge(stepper: Stepper, orbit: OrbitState, weights: Array, period: Array) -> Trial:
    """Run Newton's method on the proposed cycle, and again on a shorter one if it contains one."""
    dynamics = stepper.dynamics
    origin = orbit.state
    n = len(orbit.weights)

    def evaluate(guess: _Guess, seen: _Seen) -> tuple[Array, _Seen, _Guess]:
        one_period = _monodromy_of(stepper, orbit, guess.point, weights, guess.period)
        drift = dynamics.space.difference(one_period.end, guess.point, jnp)
        matrix = _monodromy(one_period)
        move = linalg.solve_transposed(
            matrix - np.eye(n), dynamics.space.independent_part(drift) * orbit.weights
        )
        point = guess.point - dynamics.space.full_change(move / orbit.weights)
        # A step just past zero would land on the far side of a clip.
        point = jnp.where((point * origin <= 0) & (abs(point) < 1e-9 * orbit.unit), 0, point)
        shorter = (one_period.first_return > 0) & (one_period.first_return < guess.period)
        own = select(guess.own, (abs(drift), linalg.traces(matrix)), seen[1:])
        following = select(shorter, (one_period.first_return, origin), (guess.period, point))
        residual = jnp.where(shorter, np.inf, (abs(drift) * weights).sum())
        return residual, _Seen(one_period, *own), _Guess(*following, shorter)

    def goes_on(trial: Trial) -> Array:
        enough = jnp.where(trial.point.own, _ROUNDING * trial.point.period, _SOLVED)
        return trial.following.own | ((trial.error > enough) & (trial.error < trial.previous))

    zero = jnp.zeros(())
    one_period = _Period(origin, jnp.zeros((n, n)), zero.astype(int), zero, zero, zero)
    start = _Guess(period, origin, jnp.array(True))
    blank = _Seen(one_period, origin, jnp.zeros(2))
    return newton(evaluate, start, goes_on, _MOST_NEWTON_STEPS, blank=blank)


def _monodromy(one_period: _Period) -> Array:
    """The size saturates where the matrix is beyond any use."""
    return one_period.matrix * power_of_two(jnp.clip(one_period.bits, -1000, 1000), float)


def find_cycle(
    config: KernelConfig, stepper: Stepper, orbit: OrbitState, max_period: Count, reach: Array
) -> DetectedCycle:
    """Look for a cycle of period up to `max_period`, within about `reach` of the orbit's state."""
    x = orbit.state
    eps = float(np.finfo(config.dtype).eps)
    periods = config.dynamics.space.angle_periods
    recurrent = config.dynamics.recurrent
    weights = recurrent / jnp.where(periods > 0, periods, orbit.unit + 1e-300)
    proposed, score = _propose(stepper, x, weights, max_period)
    promising = score < reach * proposed
    gap = score / (proposed * proposed)

    def examine(_: DetectedCycle) -> DetectedCycle:
        trial = _converge(stepper, orbit, weights, proposed)
        period, point, _ = trial.point
        one_period, drift, traces = trial.detail
        residual = trial.error
        log_volume = jnp.log(abs(one_period.volume)) + one_period.volume_bits * math.log(2)
        logs, real = linalg.log_moduli(one_period.matrix, one_period.bits * math.log(2), log_volume)
        change = abs(linalg.traces(_monodromy(one_period)) - traces)[: len(logs)].sum()
        near = (drift * weights).sum()
        margin = -jnp.expm1(logs[0])
        distance = stepper.gap(point, x, weights)
        on_it = near <= 64 * eps * period
        solved = (residual < _ON_CYCLE) | (on_it & (residual < np.inf))
        if config.dynamics.aperiodic:  # under a drive, only the orbit's own lasting return counts
            still = ((orbit.x_max - orbit.x_min)[1] * weights).max() < 1e-6
            on_unstable_cycle = (near < _ON_CYCLE) & (still | (period > 1))
            return no_cycle(config, x)._replace(period=period, on_unstable_cycle=on_unstable_cycle)
        attracts = solved & (margin > NEUTRAL) & (change <= margin / 2) & (distance <= 5 * reach)
        # Relative in each variable: a tiny population that still grows is not on the cycle.
        exactly = ((drift <= 16 * eps * abs(x)) | ~recurrent).all()
        on_unstable_cycle = (
            solved & on_it & ((abs(logs[0]) <= NEUTRAL) | ((logs[0] > NEUTRAL) & exactly))
        )
        loose = ~attracts & ~on_unstable_cycle
        slow = (residual < 1e-2 * near) & (abs(margin) < 0.05) & (distance <= 25 * reach)
        exponents = logs[: config.exponents] / period
        exponents = jnp.where(exponents > math.log(INFINITE), np.inf, exponents)
        near_saddle = loose & (near < _SAME_POINT)
        return DetectedCycle(
            period,
            point,
            exponents,
            attracts,
            on_unstable_cycle,
            near_saddle,
            loose & slow & real,
            gap,
        )

    return cond(promising, examine, no_cycle(config, x)._replace(period=proposed, gap=gap))
