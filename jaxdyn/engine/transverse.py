"""The exponents across and within an invariant subspace that holds an orbit.

Let P project on the subspace. The Jacobian maps the subspace to itself, so v -> (I - P) Df v gives
the transverse exponent, and v -> P Df v those of the motion within. If the transverse exponent is
positive, the subspace repels its neighbours: the orbit is trapped, and lies on no attractor.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdyn.compiler.cpu import LARGEST_NATIVE
from jaxdyn.compiler.rows import Columns
from jaxdyn.compiler.xla import Xla, cpu_devices
from jaxdyn.engine.run import ExecutionContext, Outcome
from jaxdyn.engine.second_pass import second_pass
from jaxdyn.kernel.codes import Reason, Regime
from jaxdyn.kernel.stepper import Stepper
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.numerics.arrays import Numbers
from jaxdyn.numerics.control_flow import Count, fast_max
from jaxdyn.system.subspaces import projector

_MOST_VARIABLES = 300  # the projector is a full matrix
_BLOCKS = 16
_ERRORS = 3  # standard errors by which an exponent must differ from zero
_LONGER = 16  # times, for an orbit whose transverse exponent is too near to zero


class _Probe(NamedTuple):
    theta: Numbers
    state: Numbers
    growth: Numbers  # (block, vector); the first block only lets the vectors settle
    leak: Numbers  # how far a step takes the state from the subspace, for its size
    dimension: Numbers


class SplitExponents(NamedTuple):
    """A row for each orbit: the transverse exponent, then the leading two within the subspace."""

    values: np.ndarray  # NaN if the subspace is not invariant
    errors: np.ndarray


def _grown(dynamics: Dynamics, probe: _Probe, steps: Count) -> _Probe:
    space = dynamics.space
    step = Stepper(dynamics, probe.theta, float).step
    origin = space.independent_part(probe.state)
    matrix = projector(origin, jnp)
    group = abs(matrix).argmax(axis=1)  # the first variable of the same size
    Carry = tuple[Array, list[Array], Array, Array]

    def within(v: Array) -> Array:
        if dynamics.size <= LARGEST_NATIVE:
            return (matrix * v).sum(axis=1)
        # The same in n operations: the mean over each group of variables that are alike.
        sums = jax.ops.segment_sum(jnp.sign(origin) * v, group, len(v))
        return jnp.sign(origin) * matrix.diagonal() * sums[group]

    def unit(v: Array) -> tuple[Array, Array]:
        length = jnp.sqrt((v * v).sum()) + 1e-150
        return v / length, jnp.log(length)

    def advance(_: Count, carry: Carry) -> Carry:
        x, vectors, growth, leak = carry
        x, slope = jax.linearize(step, x)
        a, b, c = (space.independent_part(slope(space.full_change(v))) for v in vectors)
        across = unit(a - within(a))
        first = unit(within(b))
        second = unit(within(c) - (within(c) * first[0]).sum() * first[0])
        free = space.independent_part(x)
        gap = within(free) - free
        leak = fast_max(leak, abs(gap).max() / (abs(free).max() + 1e-300))
        vectors, logs = zip(across, first, second)  # type: ignore[assignment]
        return x + space.full_change(gap), list(vectors), growth + jnp.stack(logs), leak

    def block(carry: Carry, _: None) -> tuple[Carry, Array]:
        carry = jax.lax.fori_loop(0, steps, advance, (*carry[:2], jnp.zeros(3), carry[3]))
        return carry, carry[2]

    vectors = list(jnp.asarray(np.random.default_rng(0).normal(size=(3, len(matrix)))))
    start = probe.state, vectors, jnp.zeros(3), jnp.zeros(())
    end, growth = jax.lax.scan(block, start, length=_BLOCKS + 1)
    dimension = (matrix * matrix).sum()
    return probe._replace(growth=growth, leak=end[3], dimension=dimension)


def split_exponents(
    dynamics: Dynamics, theta: np.ndarray, states: np.ndarray, steps: int, context: ExecutionContext
) -> SplitExponents:
    """Return the exponents of the orbit from each row of `states`, by the zeros and equalities."""
    if dynamics.size > _MOST_VARIABLES:
        return SplitExponents(*np.full((2, len(states), 3), np.nan))
    if dynamics.size > LARGEST_NATIVE:  # native code would write out each entry of the projector
        context = context._replace(backend=Xla(cpu_devices()[0], width=1))
    blank = _Probe(theta[0], states[0], np.zeros((_BLOCKS + 1, 3)), 0.0, 0.0)
    length = max(64, steps // _BLOCKS)
    own = theta, states
    found = second_pass(_grown, (dynamics,), blank, own, length, context, sweeps=3 * _BLOCKS)
    rates = found.growth[:, 1:] / length
    values = rates.mean(axis=1)
    values[found.dimension < 1.5, 2] = -np.inf
    values[~(found.leak < 1e-9)] = np.nan
    # Shear alone stretches a vector in proportion to time.
    shear = np.log(_BLOCKS * length) / (_BLOCKS * length) / _ERRORS
    return SplitExponents(values, np.maximum(rates.std(axis=1, ddof=1) / np.sqrt(_BLOCKS), shear))


def with_trapped_orbits(
    dynamics: Dynamics, theta: Columns, outcome: Outcome, steps: int, context: ExecutionContext
) -> Outcome:
    """Look again at the chaotic orbits that ended on an axis or a diagonal."""
    if not (confined := np.flatnonzero(outcome.reason == Reason.confined.value)).size:
        return outcome
    rows, states = theta.rows(confined), outcome.last.T[confined]
    # Most subspaces plainly attract, and a short run shows it.
    values, errors = split_exponents(dynamics, rows, states, steps // _LONGER, context)
    is_open = ~(values[:, 0] < -2 * _ERRORS * errors[:, 0])
    for length in (steps, _LONGER * steps):
        if is_open.any():
            again = split_exponents(dynamics, rows[is_open], states[is_open], length, context)
            values[is_open], errors[is_open] = again
        is_open = abs(values[:, 0]) < _ERRORS * errors[:, 0]
    positive = values > _ERRORS * errors
    is_trapped = positive[:, 0]
    regimes = np.array([Regime.undecided, Regime.chaotic, Regime.hyperchaotic])
    regime = outcome.regime.copy()
    reason = outcome.reason.copy()
    reason[confined] = np.where(is_trapped, Reason.trapped, Reason.none)
    within = regimes[positive[is_trapped, 1:].sum(axis=1)]
    if len(outcome.exponents) == 1:  # one exponent never shows hyperchaos
        within = np.minimum(within, Regime.chaotic, where=within != Regime.undecided, out=within)
    regime[confined[is_trapped]] = within
    return dataclasses.replace(outcome, regime=regime, reason=reason)
