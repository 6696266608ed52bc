"""A map with memory as an ordinary map, whose state holds the running sums of the past.

With w(k) = sum_m c_m t_m^k (`numerics/caputo_weights.py`), each variable has the sums
s_m -> t_m s_m + g(u), and its next value is u(0) + sum_m c_m s_m. The weights c depend on the
order, and follow the model's own parameters.
"""

import dataclasses
import functools
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdyn.errors import NotApplicableError
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.maps.kinds import DifferenceRule, orders_of
from jaxdyn.maps.map import Map
from jaxdyn.maps.network import NetworkRule
from jaxdyn.maps.space import StateSpace
from jaxdyn.numerics.arrays import Numbers
from jaxdyn.numerics.caputo_weights import Exponentials, exponentials
from jaxdyn.system.skeleton import orders_at
from jaxdyn.system.system import System
from jaxdyn.tracing.trace import State

_MOST_VARIABLES = 16


@dataclasses.dataclass(frozen=True)
class MemoryRule:
    """The state is u, then u(0), then the sums (term, variable). The weights are in that order."""

    difference: Dynamics  # g
    decays: tuple[float, ...]

    @property
    def weight_names(self) -> tuple[str, ...]:
        return tuple(f"weight {i}" for i in range(len(self.decays) * self.difference.size))

    def __call__(self, state: State, parameters: Mapping[str, Array]) -> State:
        g = self.difference
        n = g.size
        theta = [parameters[name] for name in g.parameters]
        change = g.joined(g.as_written(theta)(g.split(state[:n])))
        weights = jnp.stack([parameters[name] for name in self.weight_names]).reshape(-1, n)
        start = state[n : 2 * n]
        sums = np.array(self.decays)[:, None] * state[2 * n :].reshape(-1, n) + change
        return jnp.concatenate([start + (weights * sums).sum(axis=0), start, sums.ravel()])


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class MemorySystem(System):
    """An orbit cannot be taken up again from a visible state: each run begins at step 0."""

    exponentials: Exponentials

    def hidden_parameters(self, theta: Numbers, numbers: np.ndarray) -> np.ndarray:
        orders = orders_at(self.model, theta)
        distinct, which = np.unique(orders, return_inverse=True)
        weights = np.array([self.exponentials.weights(order) for order in distinct])
        return weights[which.reshape(orders.shape)].transpose(0, 2, 1).reshape(len(theta), -1)

    def in_jax(self) -> tuple[Array, Array]:
        values = self.model.parameters
        orders = orders_of(self.model._dynamics.rule)
        orders = tuple(values[each] if isinstance(each, str) else each for each in orders)
        weights = jax.vmap(lambda order: self.exponentials.weights(order, jnp))(jnp.array(orders))
        theta = jnp.append(jnp.asarray(self.model._values, float), weights.T)
        return jnp.asarray(self.model._start, float), theta

    def is_ordinary(self, theta: np.ndarray) -> np.ndarray:
        return np.asarray((orders_at(self.model, theta) == 1).all(axis=1))

    def with_time(self, states: Numbers, step: Numbers) -> Numbers:
        xp = np if isinstance(states, np.ndarray) else jnp
        sums = self.stepwise.size - 2 * self.dynamics.size
        return xp.hstack([states, states, np.zeros((len(states), sums))])


@functools.lru_cache(maxsize=64)
def difference_of(step: Dynamics) -> Dynamics:
    """Return g. Taking u from u + g would lose the digits of a small difference."""
    rule = step.rule
    node = rule.node if isinstance(rule, NetworkRule) else rule
    assert isinstance(node, DifferenceRule)
    field = (
        dataclasses.replace(rule, node=node.field) if isinstance(rule, NetworkRule) else node.field
    )
    return dataclasses.replace(step, rule=field)


@functools.lru_cache(maxsize=64)
def _with_sums(step: Dynamics, decays: tuple[float, ...]) -> Dynamics:
    rule = MemoryRule(difference_of(step), decays)
    hidden = tuple(f"sum {i}" for i in range((len(decays) + 1) * step.size))
    variables = (*step.variables, *hidden)
    parameters = (*step.parameters, *rule.weight_names)
    space = StateSpace((None,) * len(variables))
    return Dynamics(rule, variables, parameters, space, step.positive, "the past", aperiodic=True)


def memory_system(model: Map, plain: System, steps: int) -> MemorySystem:
    """Return the system for runs of up to so many steps. `plain` is that of the order 1."""
    if len(model.variables) > _MOST_VARIABLES:
        raise NotApplicableError(
            f"{model.name} has {len(model.variables)} variables, and a map with memory can have "
            f"up to {_MOST_VARIABLES}."
        )
    rule = exponentials(steps)
    summed = _with_sums(model._dynamics, tuple(rule.decays.tolist()))
    return MemorySystem(
        model=model,
        dynamics=model._dynamics,
        extended=summed,
        stepwise=summed,
        clock_period=None,
        ordinary=plain,
        exponentials=rule,
    )
