"""Time in the equations, as a transformation to ordinary maps.

With a period, the model's dynamics are the map over one whole season. The single steps are a second
map, `clocked`, whose last variable counts them.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxdyn.errors import count
from jaxdyn.maps.dynamics import Dynamics, Levels, Time
from jaxdyn.maps.map import Map
from jaxdyn.tracing.trace import State

MAX_SEASON = 2000  # steps
_LONGEST_WRITTEN_OUT = 600  # operations in a season


def repeated(
    dynamics: Dynamics, x: Any, theta_at: Callable[[Any], Sequence[Any]], times: int
) -> tuple[Any, Any]:
    """Return the state after some steps, each with its parameters, and the lowest population."""
    written_out = times * dynamics.program.graph.cost <= _LONGEST_WRITTEN_OUT

    def step(n: Any, carry: Any) -> Any:
        # Written out, the steps become one graph, which is cared for as a whole.
        apply = dynamics.as_written if written_out else dynamics.components_at
        parts = apply(theta_at(n))(carry[0])
        values = list(parts[0]) if dynamics.array_name else parts
        return parts, _lowest(carry[1], *(values[i] for i in dynamics.positive))

    carry = [x] if dynamics.array_name else list(x), jnp.zeros(())
    if not written_out:
        carry = jax.lax.fori_loop(0, times, step, carry)
    for n in range(times if written_out else 0):
        carry = step(n, carry)
    return carry[0][0] if dynamics.array_name else tuple(carry[0]), carry[1]


@jax.custom_jvp
def _lowest(*values: Any) -> Any:
    """A record of the orbit, and so no corner of the map."""
    return jnp.stack(values).min()


_lowest.defjvp(lambda primals, _: (_lowest(*primals), np.zeros(())))


def _with_last(state: State, last: Any) -> State:
    return (*state, last) if isinstance(state, tuple) else jnp.append(state, last)


@dataclasses.dataclass(frozen=True)
class SeasonRule:
    """With `watched`, a last variable is the lowest population within the season."""

    step: Dynamics  # its last parameter is the time
    period: int
    watched: bool = False

    def __call__(self, state: State, parameters: Mapping[str, Any]) -> State:
        theta = [parameters[name] for name in self.step.parameters[:-1]]
        x = state[:-1] if self.watched else state
        image, lowest = repeated(self.step, x, lambda n: [*theta, n], self.period)
        return _with_last(image, lowest) if self.watched else image


@dataclasses.dataclass(frozen=True)
class ClockedRule:
    step: Dynamics

    def __call__(self, state: State, parameters: Mapping[str, Any]) -> State:
        theta = [*(parameters[name] for name in self.step.parameters[:-1]), state[-1]]
        image, _ = repeated(self.step, state[:-1], lambda _: theta, 1)
        return _with_last(image, state[-1] + 1)


def timed(model: Map, period: Any) -> Map:
    """Return the map in which the model's last parameter counts the steps, from 0."""
    step = model._dynamics
    period = 0 if period is None else count("period", period, 1, MAX_SEASON)
    *parameters, name = step.parameters
    plain = dataclasses.replace(step, parameters=tuple(parameters))
    clocked = dataclasses.replace(
        plain,
        rule=ClockedRule(step),
        variables=(*step.variables, name),
        periods=(*step.periods, float(period)),
    )
    stride = max(1, period)
    time = Time(step, clocked, period)
    seasons = dataclasses.replace(plain, rule=SeasonRule(step, stride), time=time, stride=stride)
    return dataclasses.replace(model, _dynamics=seasons, _values=model._values[:-1])


def for_the_kernel(dynamics: Dynamics) -> Dynamics:
    """Return the dynamics, with a last variable of their own if the kernel needs one."""
    time, levels = dynamics.time, dynamics.levels or Levels.none(dynamics.size)
    if time is None or (time.period and not dynamics.positive) or dynamics.pinned:
        return dynamics
    basis = (*levels.basis, (0.0,) * len(levels.free))
    longer = levels._replace(basis=basis, endless=levels.endless or not time.period)
    if not time.period:
        return time.clocked.with_levels(longer)
    rule, positive = SeasonRule(time.step, time.period, watched=True), (dynamics.size,)
    periods = (*dynamics.periods, 0.0)
    return dataclasses.replace(
        time.clocked,
        rule=rule,
        periods=periods,
        positive=positive,
        levels=longer,
        stride=time.period,
    )
