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
_SOLVED = 1e-13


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


def _probe(program: Program, stepper: Stepper, numbers: jax.Array, longest: Any) -> jax.Array:
    """Return the most promising period up to `longest`, and its score: gap times period squared."""
    origin, weights = map(stepper.unpack, numbers.reshape(2, -1))

    def step(carry: Any) -> Any:
        time, x, best, score = carry
        x = stepper.step(x)
        # The floor makes the shortest of several returns at rounding level win.
        new = (stepper.gap(x, origin, weights) + 1e-12) * (time * time)
        better = new < score
        return time + 1, *stepper.fuse(
            (x, jnp.where(better, time, best), jnp.where(better, new, score))
        )

    start = jnp.ones(()), origin, jnp.ones(()), jnp.full((), jnp.inf)
    return jnp.stack(repeat(longest, step, start, program.tuning.unroll)[2:])


def _go_round(program: Program, stepper: Stepper, numbers: jax.Array) -> jax.Array:
    """Follow one period. Return the numbers of a `_Lap`, with powers of two for its logarithms."""
    origin, weights = map(stepper.unpack, numbers[:-1].reshape(2, -1))
    period = numbers[-1]

    def step(i: jax.Array, old: Any) -> Any:
        x, matrix, power, volume, volume_power, back = old
        x, matrix, determinant = stepper.advance(x, matrix)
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
        return jax.tree.map(lambda a, b: jnp.where(time <= period, a, b), new, old)

    zero = jnp.zeros((), jnp.int64)
    identity = stepper.unpack(jnp.eye(program.columns))
    start = origin, identity, zero, jnp.ones(()), zero, jnp.zeros(())
    x, matrix, *rest = lax.fori_loop(0, lax.pmax(period, TILE_AXIS).astype(int), step, start)
    return jnp.concatenate([jnp.array(rest), stepper.pack(x), stepper.pack(matrix).T.ravel()])


class _Lap(NamedTuple):
    log_scale: np.ndarray
    log_volume: np.ndarray
    first_return: np.ndarray
    image: np.ndarray
    mantissa: np.ndarray  # the monodromy matrix, divided by exp(log_scale)

    @property
    def matrix(self) -> np.ndarray:
        return self.mantissa * np.exp(self.log_scale)


def _lap(family: Family, x: np.ndarray, weights: np.ndarray, period: np.ndarray) -> _Lap:
    n = len(x)
    rows = family.launch(_go_round, n, np.concatenate([x, weights, period[None]]))
    log_volume = np.log(np.abs(rows[1])) + rows[2] * math.log(2)
    mantissa = rows[4 + n :].reshape(n, n, -1)
    return _Lap(rows[0] * math.log(2), log_volume, rows[3], rows[4 : 4 + n], mantissa)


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
    """Look for a cycle of period up to `longest` within a relative distance `reach` of each state."""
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

    def gap(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return family.dynamics.difference(a.T, b.T).T

    lap = _lap(family, x, weights, period)
    drift, at_orbit = np.abs(gap(lap.image, x)), lap.matrix
    logs = matrices.log_moduli(lap.mantissa, lap.log_scale, lap.log_volume)
    near = (drift * weights).sum(axis=0)
    on_neutral = (np.abs(logs[0]) <= NEUTRAL) & (near <= 64 * eps * period)
    # Relative in each variable: a tiny population that still grows is not on the cycle.
    on_unstable = (logs[0] > NEUTRAL) & (drift <= 16 * eps * np.abs(x)).all(axis=0)
    held = on_neutral | on_unstable

    cycle, residual = x.copy(), near.copy()
    todo = np.flatnonzero((near > _SOLVED / 100) & ~held)
    moved = todo
    for _ in range(6):
        if not todo.size:
            break
        y, w = cycle.take(todo, axis=1), weights.take(todo, axis=1)
        matrix = lap.mantissa.take(todo, axis=2) * np.exp(lap.log_scale[todo])
        y -= matrices.solve_shifted(matrix, gap(lap.image.take(todo, axis=1), y))
        again = _lap(family.take(todo), y, w, period[todo])
        for whole, part in zip((cycle, *lap), (y, *again)):
            whole[..., todo] = part
        before, residual[todo] = residual[todo], (np.abs(gap(again.image, y)) * w).sum(axis=0)
        todo = todo[(residual[todo] > _SOLVED) & (residual[todo] < before)]
    if moved.size:
        logs = matrices.log_moduli(lap.mantissa, lap.log_scale, lap.log_volume)

    margin = -np.expm1(logs[0])
    linear = matrices.spectral_change(at_orbit, lap.matrix) <= margin / 2
    close = (np.abs(gap(cycle, x)) * weights).sum(axis=0) <= 5 * reach
    attracts = (residual < 1e-10) & (margin > NEUTRAL) & linear & close
    lingers = (near < 1e-8) & ~attracts & ~held
    fields = [period.copy(), cycle, logs / period, attracts, held, lingers]

    shorter = np.flatnonzero((lap.first_return > 0) & (lap.first_return < period))
    if shorter.size:
        inputs = x[:, shorter], weights[:, shorter], lap.first_return[shorter]
        for whole, part in zip(fields, _examine(family.take(shorter), *inputs, reach, eps)):
            whole[..., shorter] = part
    return fields
