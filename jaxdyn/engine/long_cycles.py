"""A cycle too long for the kernel, which looks like a closed curve if it barely attracts.

A quasiperiodic orbit comes back no nearer than about 1e-6 in 30,000 steps. A cycle comes back to
rounding. One that does not attract at all is common: a rigid rotation by a rational angle, or a map
that such an angle drives. One that attracts weakly needs a far longer run to settle first, which
only a single orbit gets.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdyn.compiler.rows import Columns
from jaxdyn.engine.phase_sensitivity import forcing_phases
from jaxdyn.engine.run import ExecutionContext, Outcome
from jaxdyn.engine.second_pass import second_pass
from jaxdyn.kernel.codes import Reason, Regime
from jaxdyn.kernel.stepper import Stepper
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.numerics.arrays import Numbers
from jaxdyn.numerics.control_flow import Count, fast_max, fast_min
from jaxdyn.system.trajectory import skip

_MOST_NUMBERS = 2**23  # the steps of a search, times the variables
_SETTLING = 20  # times the longest period
_RETURN = 1e-11  # of each variable's range


class _Probe(NamedTuple):
    theta: Numbers
    state: Numbers
    period: Numbers  # or 0


def _first_return(dynamics: Dynamics, probe: _Probe, steps: Count) -> _Probe:
    step = Stepper(dynamics, probe.theta, float).step
    Carry = tuple[Array, Array, Array, Array]

    def advance(time: Count, carry: Carry) -> Carry:
        x, low, high, period = carry
        x = step(x)
        low, high = fast_min(low, x), fast_max(high, x)
        gap = abs(dynamics.space.difference(x, probe.state, jnp))
        is_back = (gap <= _RETURN * (high - low) + 1e-14 * abs(x)) | ~dynamics.recurrent
        return x, low, high, jnp.where((period == 0) & is_back.all(), time + 1.0, period)

    start = probe.state, probe.state, probe.state, jnp.zeros(())
    return probe._replace(period=jax.lax.fori_loop(0, steps, advance, start)[3])


def with_long_cycles(
    dynamics: Dynamics, theta: Columns, outcome: Outcome, longest: int, context: ExecutionContext
) -> Outcome:
    """Look for an exact return within `longest` steps, in orbits judged quasiperiodic."""
    is_suspect = outcome.reason == Reason.rigid.value
    if context.alone or forcing_phases(dynamics):
        is_suspect = (outcome.regime == Regime.quasiperiodic) & ~outcome.underflowed
    if dynamics.aperiodic or not (suspects := np.flatnonzero(is_suspect)).size:
        return outcome
    longest = min(longest, _MOST_NUMBERS // dynamics.size)
    rows, states = theta.rows(suspects), outcome.last.T[suspects]
    if context.alone:
        states = skip(dynamics, states[0], rows[0], _SETTLING * longest)[None]
    blank = _Probe(rows[0], states[0], 0.0)
    found = second_pass(_first_return, (dynamics,), blank, (rows, states), longest, context)
    has_returned = found.period > 1
    cycles = suspects[has_returned]
    outcome = outcome.copy()
    outcome.regime[cycles] = Regime.periodic
    outcome.reason[cycles] = Reason.long_cycle
    outcome.period[cycles] = found.period[has_returned]
    outcome.last[:, cycles] = states[has_returned].T
    return outcome
