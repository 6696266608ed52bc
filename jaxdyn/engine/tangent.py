"""The hot loop: one orbit and its tangent vectors through one segment of steps."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxdyn.engine.stepper import Stepper, dot, repeat, split_power
from jaxdyn.engine.tiles import Program


class Segment(NamedTuple):
    state: Any
    frame: Any  # orthonormal rows
    growth: Any  # logarithm of the stretch along each direction
    top: Any  # of each variable, over the ends of the blocks
    bottom: Any
    low: Any  # of all populations, over every step
    collapsed: Any  # a vector fell so close to the others that digits were lost


@functools.cache
def generic_frame(columns: int, size: int) -> np.ndarray:
    """Return fixed orthonormal rows that lie in no invariant axis or diagonal."""
    return np.linalg.qr(np.random.default_rng(2718).normal(size=(size, columns)))[0].T


def uses_determinant(program: Program) -> bool:
    """With n - 1 vectors, the determinant gives the last exponent."""
    return program.written_out and program.columns == program.dynamics.size - 1


def run_segment(
    program: Program, stepper: Stepper, state: Any, frame: Any, low: Any, steps: Any, block: Any
) -> Segment:
    """Advance `steps` steps, rescaling the tangent vectors once every `block` steps."""
    one, with_volume = jnp.ones((), program.dtype), uses_determinant(program)
    scaling = _WrittenOut(program, stepper) if program.written_out else _Factorised(program)

    def step(carry: Any, single: bool) -> Any:
        x, vectors, volume, low = carry
        # A Jacobian that is always singular shows that in the occasional single step.
        image, vectors, determinant = stepper.advance(x, vectors, exact=single)
        volume = tuple(each * determinant for each in volume)
        if low is not None:
            low = stepper.lowest(x, low)
        return stepper.fuse((image, vectors, volume, low))

    def run_block(carry: Any) -> Any:
        left, number, moving, ledger, top, bottom = carry
        # Every fourth block is a step short, so that the ends visit all phases of a cycle.
        length = jnp.clip(block - (number & 3 == 3), 1, left)
        x, vectors, volume, low = repeat(length, step, moving, unroll)
        vectors, volume, ledger = scaling.rescale(vectors, volume, ledger)
        top, bottom = jax.tree.map(jnp.maximum, top, x), jax.tree.map(jnp.minimum, bottom, x)
        vectors, volume, ledger, top, bottom = stepper.fuse((vectors, volume, ledger, top, bottom))
        return left - length, number + 1, (x, vectors, volume, low), ledger, top, bottom

    unroll = program.tuning.unroll if program.written_out else 1
    tracked = low if program.dynamics.positive else None
    moving = state, frame, (one,) * with_volume, tracked
    start = steps, jnp.zeros_like(steps), moving, scaling.ledger(), state, state
    *_, moving, ledger, top, bottom = lax.while_loop(lambda carry: carry[0] > 0, run_block, start)
    x, vectors, volume, tracked = moving
    frame, growth, collapsed = scaling.close(vectors, volume, ledger)
    low = low if tracked is None else stepper.lowest(x, tracked)
    return Segment(x, frame, growth, top, bottom, low, collapsed)


class _WrittenOut:
    """Gram-Schmidt in scalars, scaled by powers of two so that no root or logarithm is taken.

    A LAPACK call here would stop XLA from compiling the loop as one kernel. The ledger holds the
    powers taken out of each direction, its faults (-inf once it vanished, NaN once it overflowed),
    and the most bits that a projection cancelled.
    """

    def __init__(self, program: Program, stepper: Stepper) -> None:
        self.program, self.stepper = program, stepper
        self.seeds = generic_frame(program.columns, program.dynamics.size).tolist()

    def ledger(self) -> Any:
        count = self.program.columns + uses_determinant(self.program)
        no_bits, no_fault = jnp.zeros((), jnp.int64), jnp.zeros((), self.program.dtype)
        return (no_bits,) * count, (no_fault,) * count, no_bits

    def shrink(self, vector: Any, seed: Any) -> tuple[Any, Any, Any]:
        """Scale a vector to about 1. One that vanished or overflowed starts again from `seed`."""
        size = self.stepper.magnitude(vector)
        scale, power = split_power(size)
        sound = (size > 0) & (size < float(jnp.finfo(size.dtype).max) / 4)
        fault = jnp.where(sound, 0, jnp.where(size == 0, -jnp.inf, jnp.nan)).astype(size.dtype)
        return tuple(jnp.where(sound, v * scale, s) for v, s in zip(vector, seed)), power, fault

    def rescale(self, vectors: Any, volume: Any, ledger: Any) -> Any:
        powers, faults, cancelled = ledger
        done: list[Any] = []
        entries = []
        for vector, seed in zip(vectors, self.seeds):
            vector, power, fault = self.shrink(vector, seed)
            if done:
                for earlier in done:
                    share = dot(vector, earlier) / dot(earlier, earlier)
                    vector = tuple(v - share * e for v, e in zip(vector, earlier))
                vector, lost, second_fault = self.shrink(vector, seed)
                power, fault = power + lost, fault + second_fault
                cancelled = jnp.minimum(cancelled, lost)
            done.append(vector)
            entries.append((power, fault))
        if volume:
            volume, *entry = self.shrink(volume, [1.0])
            entries.append(tuple(entry))
        powers = tuple(old + new for old, (new, _) in zip(powers, entries))
        faults = tuple(old + new for old, (_, new) in zip(faults, entries))
        return tuple(done), volume, (powers, faults, cancelled)

    def close(self, vectors: Any, volume: Any, ledger: Any) -> tuple[Any, Any, Any]:
        powers, faults, cancelled = ledger
        dtype = self.program.dtype
        lengths = [jnp.sqrt(dot(vector, vector)) for vector in vectors]
        growth = [
            jnp.log(length) + power.astype(dtype) * math.log(2) + fault
            for length, power, fault in zip([*lengths, *map(jnp.abs, volume)], powers, faults)
        ]
        if volume and vectors:
            others = sum(growth[:-1])
            growth[-1] = jnp.where(others == -jnp.inf, others, growth[-1] - others)
        frame = tuple(tuple(v / size for v in vector) for vector, size in zip(vectors, lengths))
        return frame, tuple(growth), cancelled < -(jnp.finfo(dtype).nmant // 2)


class _Factorised:
    """A QR factorisation for each block, for systems too large to write out."""

    def __init__(self, program: Program) -> None:
        self.program = program

    def ledger(self) -> Any:
        return jnp.zeros(self.program.columns, self.program.dtype), jnp.asarray(False)

    def rescale(self, vectors: Any, volume: Any, ledger: Any) -> Any:
        growth, collapsed = ledger
        q, r = jnp.linalg.qr(vectors.T)
        stretch = jnp.abs(jnp.diagonal(r))
        floor = math.sqrt(jnp.finfo(r.dtype).eps) * jnp.abs(r).max(axis=0)
        sound = jnp.isfinite(r).all() & jnp.isfinite(q).all()
        vectors = jnp.where(sound, q.T, generic_frame(*vectors.shape).astype(r.dtype))
        growth += jnp.where(sound, jnp.log(stretch), jnp.nan)
        return vectors, volume, (growth, collapsed | (stretch < floor).any())

    def close(self, vectors: Any, volume: Any, ledger: Any) -> tuple[Any, Any, Any]:
        return vectors, *ledger
