"""Deciding whether an orbit has reached a cycle.

A near return only proposes a period. Newton's method then finds the cycle, its least period is read
off the cycle itself, and its multipliers decide whether it attracts the orbit.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxdyn.engine import matrices
from jaxdyn.engine.stepper import Stepper, repeat, split_power
from jaxdyn.engine.tiles import TILE_AXIS, Family, Program

NEUTRAL = 1e-9  # a log-multiplier this small is taken as zero
_SAME_POINT = 1e-8
_SOLVED, _MOST_LAPS = 1e-14, 7


@dataclasses.dataclass
class Cycles:
    """What was found for the orbits at `index`: those that came close to returning."""

    index: np.ndarray
    period: np.ndarray
    state: np.ndarray  # a point of the cycle
    exponents: np.ndarray  # from the multipliers; NaN where rounding hides them
    attracts: np.ndarray  # the cycle is stable, and the orbit is within its linear range
    held: np.ndarray  # the cycle is not stable, but the orbit is on it to the last bits
    lingers: np.ndarray  # the orbit rests beside a cycle that does not attract it
    creeps: np.ndarray  # it moves slowly along a real, nearly neutral direction of the cycle


def _probe(program: Program, stepper: Stepper, numbers: Any, longest: Any) -> Any:
    """Return the most promising period up to `longest`, and its score: gap times period squared."""
    origin, weights = map(stepper.unpack, numbers.reshape(2, -1))

    def step(carry: Any, single: bool) -> Any:
        time, x, best, score = carry
        x = stepper.step(x)
        # The floor makes the shortest of several returns at rounding level win.
        new = (stepper.gap(x, origin, weights) + 1e-12) * (time * time)
        better = new < score
        return time + 1, *stepper.fuse(
            (x, jnp.where(better, time, best), jnp.where(better, new, score))
        )

    start = jnp.ones(()), origin, jnp.ones(()), jnp.full((), jnp.inf)
    return repeat(longest, step, start, program.tuning.unroll)[2:]


class _Lap(NamedTuple):
    """One period from one point. The monodromy matrix is `matrix` times 2^`power`."""

    drift: Any  # from the point to its image
    matrix: Any
    power: Any
    volume: Any  # the product of determinants, over 2^`volume_power`
    volume_power: Any
    first_return: Any


def _go_round(program: Program, stepper: Stepper, origin: Any, weights: Any, period: Any) -> _Lap:
    def step(i: jax.Array, old: Any) -> Any:
        x, matrix, power, volume, volume_power, back = old
        x, matrix, determinant = stepper.advance(x, matrix, exact=True)
        scale, more = split_power(stepper.magnitude(matrix))
        volume_scale, volume_more = split_power(jnp.abs(volume * determinant))
        time = (i + 1).astype(float)
        returned = (back == 0) & (stepper.gap(x, origin, weights) < _SAME_POINT)
        new = (
            x,
            jax.tree.map(lambda entry: entry * scale, matrix),
            power + more,
            volume * determinant * volume_scale,
            volume_power + volume_more,
            jnp.where(returned, time, back),
        )
        return stepper.fuse(_select(time <= period, new, old))

    zero = jnp.zeros((), jnp.int64)
    start = (
        origin,
        stepper.unpack(jnp.eye(program.columns)),
        zero,
        jnp.ones(()),
        zero,
        jnp.zeros(()),
    )
    x, *rest = lax.fori_loop(0, lax.pmax(period, TILE_AXIS).astype(int), step, start)
    return _Lap(stepper.difference(x, origin), *rest)


def _select(condition: Any, new: Any, old: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), new, old)


class _Search(NamedTuple):
    period: Any
    point: Any
    laps: Any  # at this period
    residual: Any
    running: Any
    at_orbit: _Lap
    at_point: _Lap


def _converge(program: Program, stepper: Stepper, numbers: Any) -> Any:
    """Run Newton's method on the proposed cycle, and again on a shorter one if it contains one."""
    origin, weights = map(stepper.unpack, numbers[:-1].reshape(2, -1))

    def iterate(old: _Search) -> _Search:
        lap = _go_round(program, stepper, old.point, weights, jnp.where(old.running, old.period, 0))
        residual = stepper.gap(lap.drift, jax.tree.map(jnp.zeros_like, origin), weights)
        closer = (residual < old.residual) | (old.laps == 0)
        unsolved = (residual > _SOLVED) & closer & (old.laps < _MOST_LAPS)
        # 2^power, saturating where the matrix is beyond any use.
        size = lax.bitcast_convert_type((jnp.clip(lap.power, -1000, 1000) + 1023) << 52, float)
        move = stepper.solve_shifted(jax.tree.map(lambda m: m * size, lap.matrix), lap.drift)
        point = _select(unsolved, jax.tree.map(jnp.subtract, old.point, move), old.point)
        shorter = (lap.first_return > 0) & (lap.first_return < old.period)
        new = _Search(
            jnp.where(shorter, lap.first_return, old.period),
            _select(shorter, origin, point),
            jnp.where(shorter, 0, old.laps + 1),
            residual,
            unsolved | shorter,
            _select(old.laps == 0, lap, old.at_orbit),
            lap,
        )
        return _select(old.running, new, old)

    zero, none = jnp.zeros(()), jnp.zeros((), jnp.int64)
    blank = _Lap(origin, stepper.unpack(jnp.eye(program.columns)), none, zero, none, zero)
    start = _Search(numbers[-1], origin, none, zero, jnp.asarray(True), blank, blank)
    end = lax.while_loop(lambda s: lax.pmax(s.running.astype(float), TILE_AXIS) > 0, iterate, start)
    laps = [(lap.drift, lap.matrix, [lap.power, lap.volume, lap.volume_power]) for lap in end[-2:]]
    return end.period, end.residual, end.point, laps


def _spectrum(rows: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the monodromy matrix, transposed, and its log-multipliers, from the rows of a lap."""
    mantissa, (power, volume, volume_power) = rows[n:-3].reshape(n, n, -1), rows[-3:]
    log_volume = np.log(np.abs(volume)) + volume_power * math.log(2)
    return mantissa * np.exp2(power), matrices.log_moduli(mantissa, power * math.log(2), log_volume)


def state_weights(x: np.ndarray, starts: np.ndarray, periods: tuple[float, ...]) -> np.ndarray:
    """Return one over the size of each variable, so that tolerances do not depend on units."""
    size = np.maximum(np.abs(x), np.abs(starts))
    size = np.maximum(size, 1e-3 * np.abs(x).max(axis=0) + 1e-150)
    for i in np.flatnonzero(periods):
        size[i] = periods[i]
    return 1 / size


def find_cycles(
    family: Family, state: np.ndarray, starts: np.ndarray, longest: int, reach: float
) -> Cycles | None:
    """Look for a cycle of period up to `longest` within about `reach` of each state."""
    x = state.astype(float)
    weights = state_weights(x, starts, family.dynamics.periods)
    period, score = family.launch(_probe, 0, np.concatenate([x, weights]), np.int64(longest))
    index = np.flatnonzero(score < reach * period)
    if not index.size:
        return None
    # A tile takes as many steps as its longest period, so equal periods go together.
    index = index[np.argsort(period[index].astype(np.int16), kind="stable")]
    n, eps = len(x), float(np.finfo(state.dtype).eps)
    found = []
    for part in np.array_split(index, -(-index.size * n * n // 2**21)):
        if part.size:
            inputs = x.take(part, axis=1), weights.take(part, axis=1), period[part]
            found.append(_examine(family.take(part), *inputs, reach, eps))
    return Cycles(index, *(np.concatenate(field, axis=-1) for field in zip(*found)))


def _examine(
    family: Family, x: np.ndarray, weights: np.ndarray, period: np.ndarray, reach: float, eps: float
) -> list[np.ndarray]:
    """Return the fields of `Cycles` after `index`, for orbits with a proposed period."""
    n = len(x)
    rows = family.launch(_converge, n, np.concatenate([x, weights, period[None]]))
    (period, residual), cycle, (first, last) = rows[:2], rows[2 : 2 + n], np.split(rows[2 + n :], 2)
    matrix, logs = _spectrum(last, n)
    drift = np.abs(first[:n])
    near, margin = (drift * weights).sum(axis=0), -np.expm1(logs[0])
    at_orbit = first[n:-3].reshape(n, n, -1) * np.exp2(first[-3])
    linear = matrices.spectral_change(at_orbit, matrix) <= margin / 2
    distance = (np.abs(cycle - x) * weights).sum(axis=0)
    attracts = (residual < 1e-10) & (margin > NEUTRAL) & linear & (distance <= 5 * reach)

    held = np.zeros_like(attracts)
    if (on := np.flatnonzero(~attracts & (near <= 64 * eps * period))).size:
        own = _spectrum(first[:, on], n)[1]
        # Relative in each variable: a tiny population that still grows is not on the cycle.
        exactly = (drift[:, on] <= 16 * eps * np.abs(x[:, on])).all(axis=0)
        held[on] = (np.abs(own[0]) <= NEUTRAL) | ((own[0] > NEUTRAL) & exactly)
        logs[:, on], cycle[:, on] = own, x[:, on]
    loose = ~attracts & ~held
    creeps = loose & (residual < 1e-2 * near) & (np.abs(margin) < 0.05) & (distance <= 25 * reach)
    creeps[creeps] = matrices.eigenvalues(matrix[..., creeps])[0].imag == 0
    return [period, cycle, logs / period, attracts, held, loose & (near < 1e-8), creeps]
