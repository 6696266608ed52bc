"""The kernel: segments of steps, and the running record that each orbit carries between them."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxdyn.engine.stepper import Stepper
from jaxdyn.engine.tangent import generic_frame, run_segment, uses_determinant
from jaxdyn.engine.tiles import Program

SEGMENTS = 16  # of the averaging run; their scatter is the finite-time error
# What a segment counts towards.
TRANSIENT, EARLY, LATE, LAST = range(4)


class Record(NamedTuple):
    """The numbers of an orbit. L is the log of a direction's stretch since averaging began."""

    state: Any
    frame: Any
    total: Any  # L now
    squares: Any  # sum over segments of (change of L)^2 / steps
    highest: Any  # of L
    lowest: Any
    recent: Any  # change of L over the last quarter
    top: Any  # of each variable, over the first half and over the second
    bottom: Any
    low: Any  # of all populations
    latest: Any  # the leading direction's stretch over the last segment, transient or not
    escaped: Any
    unsafe: Any  # the block was too long for this orbit


def _shapes(program: Program) -> Record:
    n, k = program.dynamics.size, (program.columns + uses_determinant(program),)
    return Record((n,), (program.columns, n), k, k, k, k, k, (2, n), (2, n), (), (), (), ())


def unpack(program: Program, rows: Any) -> Record:
    """View rows of numbers as a Record. Axes after the first are kept."""
    fields, start = [], 0
    for shape in _shapes(program):
        fields.append(rows[start : start + math.prod(shape)].reshape(shape + rows.shape[1:]))
        start += math.prod(shape)
    return Record(*fields)


def record_size(program: Program) -> int:
    return sum(math.prod(shape) for shape in _shapes(program))


def first_rows(program: Program, starts: np.ndarray) -> np.ndarray:
    rows = np.zeros((record_size(program), starts.shape[1]), program.dtype)
    record = unpack(program, rows)
    record.state[:] = starts
    record.frame[:] = generic_frame(program.columns, len(starts))[..., None]
    record.top[:], record.bottom[:] = -np.inf, np.inf
    return rows


def escape_bound(dtype: Any) -> float:
    """Past this size a square overflows."""
    return math.sqrt(np.finfo(dtype).max)


def advance(
    program: Program, stepper: Stepper, numbers: Any, plan: jax.Array, count: Any, block: Any
) -> Record:
    """Run the first `count` segments of `plan`, whose rows are (steps, what they count towards)."""
    each, every, bound = jax.tree.map, stepper.every, escape_bound(program.dtype)

    def segment(i: jax.Array, old: Record) -> Record:
        steps, role = plan[i]
        new = run_segment(program, stepper, old.state, old.frame, old.low, steps, block)
        growth = each(lambda g: jnp.where(role == TRANSIENT, 0, g), new.growth)
        total = each(jnp.add, old.total, growth)
        bounded = every(each(lambda a, b: (a < bound) & (b > -bound), new.top, new.bottom))

        def sound(before: Any, change: Any) -> Any:
            # A direction that has already vanished has nothing more to lose.
            forgiven = (role == TRANSIENT) | ~jnp.isfinite(before)
            return jnp.where(forgiven, ~jnp.isnan(change), jnp.isfinite(change))

        counts = (role != TRANSIENT) & jnp.isfinite(old.total[-1])
        safe = every(each(sound, old.total, new.growth)) & ~(new.collapsed & counts)

        def extremes(wider: Any, halves: Any, ends: Any) -> Any:
            def widen(now: Any, half: Any) -> Any:
                return each(lambda a, b: jnp.where(now, wider(a, b), a), half, ends)

            both = widen(role == EARLY, halves[0]), widen(role >= LATE, halves[1])
            return both if program.written_out else jnp.stack(both)

        weight = 1 / steps.astype(program.dtype)
        return Record(
            state=new.state,
            frame=_off_axes(program, stepper, new.frame),
            total=total,
            squares=each(lambda s, g: s + g * g * weight, old.squares, growth),
            highest=each(jnp.maximum, old.highest, total),
            lowest=each(jnp.minimum, old.lowest, total),
            recent=each(lambda r, g: r + jnp.where(role == LAST, g, 0), old.recent, growth),
            top=extremes(jnp.maximum, old.top, new.top),
            bottom=extremes(jnp.minimum, old.bottom, new.bottom),
            low=new.low,
            latest=new.growth[0],
            escaped=jnp.where(bounded, old.escaped, 1),
            unsafe=jnp.where(safe, old.unsafe, 1),
        )

    return lax.fori_loop(0, count, segment, Record(*map(stepper.unpack, unpack(program, numbers))))


def _off_axes(program: Program, stepper: Stepper, frame: Any) -> Any:
    """Keep a partial frame from being trapped in an invariant axis by underflow."""
    if program.columns + uses_determinant(program) == program.dynamics.size:
        return frame
    tiny = float(jnp.finfo(program.dtype).tiny) ** 0.8
    seeds = (tiny * generic_frame(program.columns, program.dynamics.size)).astype(program.dtype)
    return jax.tree.map(lambda v, seed: jnp.where(v == 0, seed, v), frame, stepper.unpack(seeds))
