"""Maps that read the time, turned into maps that do not.

With a forcing period T, the stroboscopic map is f(., T - 1) o ... o f(., 0). Any forced map can
also be made autonomous by a clock, a last variable that counts the steps:
(x, n) -> (f(x, n), n + 1).
"""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.maps.space import Angle
from jaxdyn.numerics.arrays import Numbers
from jaxdyn.tracing.trace import State

_LONGEST_WRITTEN_OUT = 600  # operations in a forcing period
_Carry = tuple[list[jax.Array], jax.Array]  # the state's components, and the lowest population


def repeated(
    dynamics: Dynamics, x: State, theta_at: Callable[[Numbers], Sequence[Numbers]], times: int
) -> tuple[State, jax.Array]:
    """Return the state after some steps, each with its parameters, and the lowest population."""
    written_out = times * dynamics.program.graph.cost <= _LONGEST_WRITTEN_OUT

    def step(n: Numbers, carry: _Carry) -> _Carry:
        # Written out, the steps become one graph, which is rewritten as a whole.
        apply = dynamics.as_written if written_out else dynamics.components_at
        components = apply(theta_at(n))(carry[0])
        values = list(components[0]) if dynamics.array_name else components
        return components, _lowest(carry[1], *(values[i] for i in dynamics.positive))

    carry = [x] if dynamics.array_name else list(x), jnp.zeros(())
    if not written_out:
        carry = jax.lax.fori_loop(0, times, step, carry)
    for n in range(times if written_out else 0):
        carry = step(n, carry)
    return carry[0][0] if dynamics.array_name else tuple(carry[0]), carry[1]


@jax.custom_jvp
def _lowest(*values: Numbers) -> Numbers:
    """A record of the orbit, and so no corner of the map."""
    return jnp.stack(values).min()


_lowest.defjvp(lambda primals, _: (_lowest(*primals), np.zeros(())))


def _with_last(state: State, last: jax.Array) -> State:
    return (*state, last) if isinstance(state, tuple) else jnp.append(state, last)


@dataclasses.dataclass(frozen=True)
class StroboscopicRule:
    """With `track_minimum`, a last variable is the lowest population within the period."""

    step: Dynamics  # its last parameter is the time
    period: int
    track_minimum: bool = False

    def __call__(self, state: State, parameters: Mapping[str, jax.Array]) -> State:
        theta = [parameters[name] for name in self.step.parameters[:-1]]
        x = state[:-1] if self.track_minimum else state
        image, lowest = repeated(self.step, x, lambda n: [*theta, n], self.period)
        return _with_last(image, lowest) if self.track_minimum else image


@dataclasses.dataclass(frozen=True)
class ClockedRule:
    step: Dynamics

    def __call__(self, state: State, parameters: Mapping[str, jax.Array]) -> State:
        theta = [*(parameters[name] for name in self.step.parameters[:-1]), state[-1]]
        image, _ = repeated(self.step, state[:-1], lambda _: theta, 1)
        return _with_last(image, state[-1] + 1)


@functools.lru_cache(maxsize=64)
def stroboscopic(step: Dynamics, period: int) -> Dynamics:
    """Return the map over one forcing period. The last parameter of `step` is the time."""
    rule = StroboscopicRule(step, period)
    return dataclasses.replace(
        step, rule=rule, parameters=step.parameters[:-1], composed=period > 1
    )


@functools.lru_cache(maxsize=64)
def clocked(step: Dynamics, period: int | None) -> Dynamics:
    """Return single steps, with the time as a last variable."""
    angles = (*step.space.angles, Angle(float(period)) if period else None)
    return dataclasses.replace(
        step,
        rule=ClockedRule(step),
        variables=(*step.variables, step.parameters[-1]),
        parameters=step.parameters[:-1],
        space=dataclasses.replace(step.space, angles=angles),
    )


@functools.lru_cache(maxsize=64)
def tracking_minimum(dynamics: Dynamics) -> Dynamics:
    """Give a stroboscopic map a last variable: the lowest population within the period."""
    assert isinstance(dynamics.rule, StroboscopicRule)
    return dataclasses.replace(
        dynamics,
        rule=dataclasses.replace(dynamics.rule, track_minimum=True),
        variables=(*dynamics.variables, "lowest population"),
        space=dynamics.space.with_auxiliary(),
        positive=(dynamics.size,),
    )
