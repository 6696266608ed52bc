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
    """The numbers of an orbit. L is the logarithm of a direction's stretch since averaging began."""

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
    escaped: Any
    unsafe: Any  # the block was too long for this orbit


def _shapes(program: Program) -> Record:
    n, k = program.dynamics.size, (program.columns + uses_determinant(program),)
    return Record((n,), (program.columns, n), k, k, k, k, k, (2, n), (2, n), (), (), ())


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
    program: Program, stepper: Stepper, numbers: jax.Array, plan: jax.Array, count: Any, block: Any
) -> jax.Array:
    """Run the first `count` segments of `plan`, whose rows are (steps, what they count towards)."""

    def segment(i: jax.Array, old: Record) -> Record:
        steps, role = plan[i]
        new = run_segment(program, stepper, old.state, old.frame, old.low, steps, block)
        growth = jnp.where(role == TRANSIENT, 0, new.growth)
        total = old.total + growth
        bound = escape_bound(program.dtype)
        bounded = ((new.top < bound) & (new.bottom > -bound)).all()
        # A direction that has already vanished has nothing more to lose.
        alive = (role != TRANSIENT) & jnp.isfinite(old.total)
        lost = alive & ~jnp.isfinite(growth)
        unsafe = jnp.isnan(new.growth).any() | lost.any() | (new.collapsed & alive[-1])
        half = jnp.stack([role == EARLY, role >= LATE])[:, None]
        return Record(
            state=new.state,
            frame=_off_axes(program, new.frame),
            total=total,
            squares=old.squares + growth**2 / steps.astype(program.dtype),
            highest=jnp.maximum(old.highest, total),
            lowest=jnp.minimum(old.lowest, total),
            recent=old.recent + jnp.where(role == LAST, growth, 0),
            top=jnp.where(half, jnp.maximum(old.top, new.top), old.top),
            bottom=jnp.where(half, jnp.minimum(old.bottom, new.bottom), old.bottom),
            low=new.low,
            escaped=jnp.where(bounded, old.escaped, 1),
            unsafe=jnp.where(unsafe, 1, old.unsafe),
        )

    record = lax.fori_loop(0, count, segment, unpack(program, numbers))
    return jnp.concatenate([field.ravel() for field in record])


def _off_axes(program: Program, frame: jax.Array) -> jax.Array:
    """Keep a partial frame from being trapped in an invariant axis by underflow."""
    if program.columns + uses_determinant(program) == program.dynamics.size:
        return frame
    tiny = float(jnp.finfo(program.dtype).tiny) ** 0.8
    return jnp.where(frame == 0, (tiny * generic_frame(*frame.shape)).astype(frame.dtype), frame)
