"""The hot loop: Lyapunov exponents by Benettin's method, through one interval of the run.

The frame Q has k tangent vectors as rows, of shape (k, n) for n independent variables. After each
block of steps, Gram-Schmidt factors the product of Jacobians, J_m ... J_1 Q^T = Q'^T R. Exponent i
is the sum of log R_ii over all blocks, divided by the number of steps. With a full spectrum in up
to three variables, the last one comes from the sum of log |det J| instead.

The vectors are scaled only by powers of two. That is exact, and needs no root or logarithm until
the interval ends.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdyn.kernel.moments import SummedSteps, Sums
from jaxdyn.kernel.state import KernelConfig, generic_frame
from jaxdyn.kernel.stepper import Stepper
from jaxdyn.numerics.control_flow import (
    Count,
    fast_max,
    fast_min,
    map_rows,
    over_rows,
    row,
    select,
    with_row,
)

_MOST_NAMED = 16  # populations; more are taken as one array, or the code would grow with them
_DRIFT = 256  # roundings by which a conserved total may move in a block


class Interval(NamedTuple):
    state: Array  # the last that was bounded, among those at the ends of blocks
    taken: Array  # steps up to that state
    bounded: Array
    frame: Array
    expansion: Array  # the logarithm of each direction's stretch; NaN where a block overflowed
    cancelled: Array  # for each vector, the most bits that a projection took from it
    x_max: Array  # of each variable, over the ends of the blocks
    x_min: Array
    min_population: Array  # of all populations, over every step
    sums: Sums | None = None  # of the observed quantities, about their values at the start


# Steps left, the state, the product of determinants with its bits, and the interval so far.
_Running = tuple[Array, Array, Array, Array, Interval]
# The state, the vectors, the product of determinants, and the least population.
_Moving = tuple[Array, Array, Array, Array]


def binary_exponent(size: Array) -> Array:
    """Return the whole number e with 1 <= size / 2^e < 2."""
    info = jnp.finfo(size.dtype)
    bits = lax.bitcast_convert_type(lax.stop_gradient(size), np.dtype(f"int{info.bits}"))
    return (bits >> info.nmant) - (info.maxexp - 1)


def power_of_two(exponent: Array, dtype: np.dtype | str | type[float]) -> Array:
    info = jnp.finfo(dtype)
    return lax.bitcast_convert_type((exponent + (info.maxexp - 1)) << info.nmant, dtype)


def weights_for(size: Array, dtype: np.dtype | str | type[float]) -> Array:
    """Return about 1 / size, in steps of 256, so that variables of ordinary size have weight 1."""
    most = 192 if np.dtype(dtype) == np.float64 else 48
    exponent = jnp.clip((binary_exponent(size) + 4) & -8, -most, most)
    return jnp.where(size > 0, power_of_two(-exponent, size.dtype), 1)


def rescale(vector: Array, seed: Array | float) -> tuple[Array, Array]:
    """Return the vector scaled to about 1, and the bits taken out.

    One that has vanished (-inf bits) or overflowed (NaN) starts again from `seed`.
    """
    size = abs(vector).sum()
    exponent = binary_exponent(size)
    info = jnp.finfo(size.dtype)
    is_usable = (size >= info.tiny) & (size < float(info.max) / 4)
    fault = jnp.where(size < info.tiny, -np.inf, np.nan).astype(size.dtype)
    bits = jnp.where(is_usable, exponent.astype(np.int32).astype(size.dtype), fault)
    return jnp.where(is_usable, vector * power_of_two(-exponent, size.dtype), seed), bits


def _orthogonalised(frame: Array, weights: Array, for_gradient: bool) -> tuple[Array, Array, Array]:
    """Gram-Schmidt in weighted variables. Return the frame, the bits taken out, and those lost."""
    seeds = jnp.asarray(generic_frame(*frame.shape).astype(frame.dtype))

    def treat(j: Count, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        frame, inverses, bits, lost = carry

        def project(i: Count, vector: Array) -> Array:
            # Reading the row twice is quicker than keeping a long one in registers.
            return vector - (vector * row(frame, i)).sum() * row(inverses, i) * row(frame, i)

        before = row(frame, j) * weights
        if for_gradient and not isinstance(j, int):
            # `jax.grad` cannot go back through a loop whose length is computed.
            vector = lax.fori_loop(
                0, len(frame), lambda i, v: select(i < j, project(i, v), v), before
            )
        else:
            vector = over_rows(j, frame, project, before)
        vector, taken = rescale(vector, row(seeds, j))
        if not (isinstance(j, int) and j == 0):
            lost = with_row(lost, j, binary_exponent(abs(before).sum()).astype(np.int32) - taken)
        inverses = with_row(inverses, j, 1 / (vector * vector).sum())
        return with_row(frame, j, vector), inverses, with_row(bits, j, taken), lost

    zeros = jnp.zeros(len(frame), frame.dtype)
    start: tuple[Array, ...] = frame, zeros, zeros, zeros
    frame, _, bits, lost = over_rows(len(frame), frame, treat, start)
    return frame, bits, lost


def run_interval(
    config: KernelConfig,
    stepper: Stepper,
    state: Array,
    frame: Array,
    weights: Array,
    steps: Count,
    block: Count,
    averaged: Array | bool = True,
) -> Interval:
    """Advance by `steps`, in blocks of at most `block`. Frames are in weighted variables.

    The sums of observed quantities mean something only in an interval that is `averaged`.
    If `steps` is a Python integer and `block` is 1, `jax.grad` can go back through the run.
    """
    for_gradient = isinstance(block, int) and block == 1
    state, frame, weights = (each.astype(config.dtype) for each in (state, frame, weights))
    units = 1 / weights
    one = jnp.ones((), config.dtype)
    constant = stepper.constant_determinant(state) if config.uses_determinant else None
    multiplied = config.uses_determinant and constant is None

    is_population = np.isin(range(len(state)), config.dynamics.positive)
    observe = config.observer
    shift = observe(state, stepper.theta) if observe else one

    def lowest(x: Array, min_population: Array) -> Array:
        if len(config.dynamics.positive) > _MOST_NAMED:
            return fast_min(min_population, jnp.where(is_population, x, np.inf).min())
        for i in config.dynamics.positive:
            min_population = fast_min(min_population, x[i])
        return min_population

    def run_block(number: Count, carry: _Running) -> _Running:
        left, x, volume, volume_bits, old = carry
        totals = stepper.totals(x)

        def step(_: Count, moving: _Moving) -> _Moving:
            x, vectors, volume, min_population = moving
            image, vectors, determinant = stepper.advance(x, vectors, totals)
            volume = volume * determinant if multiplied else volume
            return image, vectors, volume, lowest(image, min_population)

        # Every fourth block is a step short, so that their ends visit all phases of a cycle.
        length = jnp.minimum(block - ((number & 3 == 3) & (block > 1)), left)
        vectors = map_rows(lambda vector: vector * units, old.frame)
        count = 1 if for_gradient else length.astype(np.int32)
        moving, sums = (x, vectors, volume, old.min_population), old.sums
        if observe and sums:
            summed = SummedSteps(step, lambda now: observe(now[0], stepper.theta), shift)
            if config.has_short_step:
                moving, sums = summed.in_pairs(count, moving, sums, averaged)
            else:
                moving, sums = lax.fori_loop(0, count, summed.one, (moving, sums))
        else:
            moving = lax.fori_loop(0, count, step, moving)
        x, vectors, volume, min_population = moving
        frame, bits, lost = _orthogonalised(vectors, weights, for_gradient)
        volume, more = rescale(volume, one) if multiplied else (volume, 0)
        for held, now in zip(totals, stepper.totals(x)):
            # Holding a total fixed can let rounding errors grow. Then the block was too long.
            drifted = (abs(now - held) > _DRIFT * np.finfo(x.dtype).eps * abs(held)) & (block > 1)
            bits, more = (jnp.where(drifted, np.nan, each) for each in (bits, more))
        bounded = old.bounded & (abs(x) < config.bound).all()
        new = Interval(
            state=jnp.where(bounded, x, old.state),
            taken=old.taken + jnp.where(bounded, length, 0),
            bounded=bounded,
            frame=frame,
            expansion=old.expansion + bits,
            cancelled=fast_max(old.cancelled, lost),
            x_max=fast_max(old.x_max, x),
            x_min=fast_min(old.x_min, x),
            min_population=min_population,
            sums=sums,
        )
        return left - length, x, volume, volume_bits + more, new

    # Nothing in the loop is a double unless the run is: most GPUs are slow at those.
    zeros = jnp.zeros(config.vectors, config.dtype)
    infinite = jnp.full_like(state, np.inf)
    interval = Interval(
        state,
        jnp.zeros((), int),
        jnp.array(True),
        frame,
        zeros,
        zeros,
        -infinite,
        infinite,
        0 * one,
        Sums.about(shift) if observe else None,
    )
    start = jnp.asarray(steps), state, one, 0 * one, interval
    *_, volume, volume_bits, interval = lax.fori_loop(
        0, count_blocks(steps, block), run_block, start
    )
    frame, expansion = _normalised(interval.frame, interval.expansion.astype(float))
    volume_bits = volume_bits.astype(float)
    if config.uses_determinant:
        if constant is None:
            whole = jnp.log(abs(volume)) + volume_bits * math.log(2)
        else:
            whole = jnp.log(abs(constant).astype(float)) * steps + volume_bits
        others = expansion.sum()
        expansion = jnp.append(expansion, jnp.where(others == -np.inf, others, whole - others))
    return interval._replace(
        frame=frame, expansion=expansion, min_population=lowest(state, interval.min_population)
    )


def unresolved(config: KernelConfig, interval: Interval) -> Array:
    """Tell which directions lost all digits in one step, or are measured against one that did."""
    lost = (interval.cancelled > np.finfo(config.dtype).nmant - 6) & (interval.cancelled < np.inf)
    return jnp.cumsum(jnp.pad(lost, (0, config.exponents - config.vectors))) > 0


def count_blocks(steps: Count, block: Count) -> Count:
    """Return how many blocks cover `steps`, when every fourth is a step short."""
    four = 4 * block - (block > 1)
    return 4 * (steps // four) + (steps % four + block - 1) // block


def _normalised(frame: Array, bits: Array) -> tuple[Array, Array]:
    def treat(j: Count, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        frame, lengths = carry
        length = jnp.sqrt((row(frame, j) ** 2).sum())
        return with_row(frame, j, row(frame, j) * (1 / length)), with_row(lengths, j, length)

    start = frame, jnp.ones(len(frame), frame.dtype)
    frame, lengths = over_rows(len(frame), frame, treat, start)
    return frame, jnp.log(lengths.astype(float)) + bits * math.log(2)
