"""One orbit of a map with memory, with its tangent vectors (`system/memory.py` has the sums).

A tangent vector v obeys the same Caputo sum as the state, with Dg(u) v in place of g(u). So it has
a past of its own, which is rescaled with it. The exponents are those of Benettin's method on the
present values of the vectors: the first is the rate of growth of |v|.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdyn.kernel.moments import Moments, Observer, Sums, merged
from jaxdyn.kernel.state import generic_frame
from jaxdyn.kernel.stepper import Stepper
from jaxdyn.numerics.arrays import Numbers
from jaxdyn.numerics.control_flow import Count, cond, fast_max, fast_min, row, select, with_row
from jaxdyn.system.memory import MemoryRule
from jaxdyn.system.trajectory import escape_bound

_BLOCK = 8  # steps between two orthogonalisations


@dataclasses.dataclass(frozen=True)
class MemoryConfig:
    rule: MemoryRule
    exponents: int
    observer: Observer | None


class Segment(NamedTuple):
    """What is seen of the orbit since a segment of the run began. Gaps are shares of the sizes."""

    anchor: Numbers  # the state at its start
    time: Numbers
    first_gap: Numbers  # from the anchor, after one step
    period: Numbers  # the time of the most promising return to the anchor
    score: Numbers  # its gap times the square of that time
    lowest: Numbers  # of each variable
    highest: Numbers


class Summary(NamedTuple):
    """What the host reads after each segment."""

    bounded: Numbers
    undefined: Numbers  # the step after `last` gave no number
    steps_taken: Numbers
    last: Numbers  # the last state that was bounded
    size: Numbers  # the largest that each variable has been
    min_population: Numbers
    growth: Numbers  # the logarithm of each vector's stretch, since step 0
    segment: Segment
    moments: Moments | None


class MemoryOrbit(NamedTuple):
    """Before the first stage, only the first three fields are set."""

    theta: Numbers
    weights: Numbers  # (term, variable)
    state: Numbers
    vectors: Numbers
    origins: Numbers  # the values at step 0, of the state and then of each vector
    sums: Numbers  # (term, as in `origins`)
    summary: Summary


class MemoryStage(NamedTuple):
    steps: Numbers
    first: Numbers
    opens: Numbers  # a segment begins here
    averaged: Numbers
    max_period: Numbers


def blank_orbit(config: MemoryConfig) -> MemoryOrbit:
    g = config.rule.difference
    n, k, terms = g.size, config.exponents, len(config.rule.decays)
    state = np.zeros(n)
    moments = Moments.empty(len(config.observer)) if config.observer else None
    segment = Segment(state, 0.0, 0.0, 0.0, np.inf, state, state)
    return MemoryOrbit(
        theta=np.zeros(len(g.parameters)),
        weights=np.zeros((terms, n)),
        state=state,
        vectors=np.eye(n) if k == n else generic_frame(k, n),
        origins=np.zeros((k + 1) * n),
        sums=np.zeros((terms, (k + 1) * n)),
        summary=Summary(True, False, 0.0, state, state, 0.0, np.zeros(k), segment, moments),
    )


def advance(config: MemoryConfig, orbit: MemoryOrbit, stage: MemoryStage) -> MemoryOrbit:
    """Take the stage's steps."""
    stepper = Stepper(config.rule.difference, orbit.theta, float)
    theta, weights = orbit.theta, orbit.weights
    observe = config.observer

    def begin(given: MemoryOrbit) -> MemoryOrbit:
        blank = jax.tree.map(jnp.asarray, blank_orbit(config))
        x = given.state
        summary = blank.summary._replace(last=x, size=abs(x))
        origins = jnp.append(x, blank.vectors)
        return blank._replace(
            theta=theta, weights=weights, state=x, origins=origins, summary=summary
        )

    orbit = cond(stage.first, begin, orbit)
    x = orbit.state
    opened = Segment(x, jnp.zeros(()), jnp.zeros(()), jnp.zeros(()), jnp.array(np.inf), x, x)
    summary = orbit.summary._replace(segment=select(stage.opens, opened, orbit.summary.segment))
    shift = observe(x, theta) if observe else jnp.zeros(0)
    Carry = tuple[Array, Array, Array, Array, Summary, Sums | None]

    def step(_: Count, carry: Carry) -> Carry:
        x, vectors, origins, sums, summary, seen = carry
        seen = seen.added(observe(x, theta), shift) if observe and seen else None
        change, pushed, _ = stepper.advance(x, vectors)
        sums, values = _summed(config, weights, sums, origins, jnp.append(change, pushed))
        x, vectors = values[: len(x)], values[len(x) :].reshape(vectors.shape)
        return x, vectors, origins, sums, _noted(config, summary, x, stage), seen

    def block(number: Count, carry: Carry) -> Carry:
        length = jnp.minimum(_BLOCK, stage.steps - number * _BLOCK)
        x, vectors, origins, sums, summary, seen = lax.fori_loop(0, length, step, carry)
        vectors, change, logs = _orthonormalised(vectors)

        def changed(values: Array) -> Array:
            return jnp.append(values[: len(x)], change @ values[len(x) :].reshape(vectors.shape))

        sums = lax.fori_loop(0, len(sums), lambda m, s: with_row(s, m, changed(row(s, m))), sums)
        summary = summary._replace(growth=summary.growth + logs)
        return x, vectors, changed(origins), sums, summary, seen

    start = x, orbit.vectors, orbit.origins, orbit.sums, summary, observe and Sums.about(shift)
    x, vectors, origins, sums, summary, seen = lax.fori_loop(
        0, (stage.steps + _BLOCK - 1) // _BLOCK, block, start
    )
    if summary.moments and seen:
        more = merged(summary.moments, seen.moments(shift, stage.steps))
        summary = summary._replace(moments=select(stage.averaged, more, summary.moments))
    return MemoryOrbit(theta, weights, x, vectors, origins, sums, summary)


def _summed(
    config: MemoryConfig, weights: Array, sums: Array, origins: Array, changes: Array
) -> tuple[Array, Array]:
    """Add the changes to the running sums. Return those, and the next values."""
    decays = jnp.asarray(config.rule.decays)

    def add(m: Count, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        new = row(decays, m) * row(carry[0], m) + changes
        weighted = jnp.concatenate([row(weights, m)] * (config.exponents + 1)) * new
        return with_row(carry[0], m, new), carry[1] + weighted

    return lax.fori_loop(0, len(decays), add, (sums, origins))


def _orthonormalised(vectors: Array) -> tuple[Array, Array, Array]:
    """Gram-Schmidt. Return the new vectors, the matrix that makes them, and the log lengths."""
    done: list[tuple[Array, Array]] = []
    logs = []
    for vector, recipe in zip(vectors, jnp.eye(len(vectors))):
        for other, its_recipe in done:
            along = (vector * other).sum()
            vector, recipe = vector - along * other, recipe - along * its_recipe
        length = jnp.sqrt((vector * vector).sum())
        length = jnp.where(length > 1e-150, length, 1)  # a vector that is 0 now still has its past
        done.append((vector / length, recipe / length))
        logs.append(jnp.log(length))
    vectors, change = map(jnp.stack, zip(*done))
    return vectors, change, jnp.stack(logs)


def _noted(config: MemoryConfig, old: Summary, x: Array, stage: MemoryStage) -> Summary:
    bounded = old.bounded & (abs(x) < escape_bound()).all()
    size = fast_max(old.size, abs(x))
    segment = old.segment
    time = segment.time + 1
    gap = (abs(x - segment.anchor) / (size + 1e-300)).max()
    score = (gap + 1e-14) * time * time
    is_better = (score < segment.score) & (time <= stage.max_period)
    lowest = old.min_population
    for i in config.rule.difference.positive:
        lowest = fast_min(lowest, x[i])
    return old._replace(
        bounded=bounded,
        undefined=old.undefined | (old.bounded & jnp.isnan(x).any()),
        steps_taken=old.steps_taken + bounded,
        last=jnp.where(bounded, x, old.last),
        size=size,
        min_population=lowest,
        segment=Segment(
            anchor=segment.anchor,
            time=time,
            first_gap=jnp.where(time == 1, gap, segment.first_gap),
            period=jnp.where(is_better, time, segment.period),
            score=jnp.where(is_better, score, segment.score),
            lowest=fast_min(segment.lowest, x),
            highest=fast_max(segment.highest, x),
        ),
    )
