"""What can be measured: a variable, a definition or, in a network, a mean over the nodes."""

import dataclasses
import inspect
import math
from collections.abc import Callable, Sequence

import jax.numpy as jnp
from jax import Array

from jaxdyn.language.expression import Node, evaluate, names_in
from jaxdyn.language.printer import definitions_of
from jaxdyn.maps.draws import at_zero
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.maps.kinds import draws_of
from jaxdyn.maps.network import NetworkRule, coupled
from jaxdyn.system.noisy import NoisyRule
from jaxdyn.system.system import System

SYNC_ERROR = "sync error"  # no user can declare this name, nor the two below
COSINE = "cosine of "
SINE = "sine of "


def names_of(system: System) -> list[str]:
    dynamics = system.model._dynamics
    fields = dynamics.rule.fields if isinstance(dynamics.rule, NetworkRule) else ()
    return [*fields, *(k for k in definitions_of(dynamics) if k.isidentifier()), *system.variables]


def angles_of(system: System) -> dict[str, tuple[float, float]]:
    """Return the range of each quantity that is an angle."""
    rule = system.model._dynamics.rule
    ranges = system.angle_ranges
    fields = rule.fields if isinstance(rule, NetworkRule) else ()
    return ranges | {name: ranges[f"{name}_0"] for name in fields if f"{name}_0" in ranges}


@dataclasses.dataclass(frozen=True)
class Quantities:
    """An `Observer` of the states of `system.stepwise`."""

    written: Dynamics  # one step, as the user wrote it
    names: tuple[str, ...]
    angle_periods: tuple[tuple[str, float], ...]
    noise: NoisyRule | None = None
    formula: Node | Callable[..., Array] | None = None  # of the one name that the model lacks

    @classmethod
    def of(cls, system: System, names: Sequence[str]) -> "Quantities":
        periods = tuple((k, high - low) for k, (low, high) in angles_of(system).items())
        noise = rule if isinstance(rule := system.stepwise.rule, NoisyRule) else None
        return cls(system.model._dynamics, tuple(names), periods, noise)

    def __len__(self) -> int:
        return len(self.names)

    def __call__(self, x: Array, theta: Array) -> Array:
        return jnp.stack([self._value(name, x, theta).astype(x.dtype) for name in self.names])

    def _scope(self, x: Array, theta: Array) -> dict[str, Array]:
        """Return the parameters, the time and the draws."""
        written, noise = self.written, self.noise
        # An orbit whose noise has size 0 is run as an ordinary one, without a seed.
        if noise and len(theta) == len(noise.parameters):
            return noise.scope(dict(zip(noise.parameters, theta)), x[-1])
        # Under forcing the time follows the variables in x, and is the last parameter.
        values = [*theta[: len(written.parameters)].astype(x.dtype), x[-1]]
        return at_zero(draws_of(written.rule), dict(zip(written.parameters, values)))

    def _value(self, name: str, x: Array, theta: Array) -> Array:
        written = self.written
        for prefix, function in ((COSINE, jnp.cos), (SINE, jnp.sin)):
            if (angle := name.removeprefix(prefix)) != name:
                turns = self._value(angle, x, theta) / dict(self.angle_periods)[angle]
                return function(math.tau * turns)
        if name in written.variables:
            return x[written.variables.index(name)]
        scope = self._scope(x, theta)
        rule = written.rule
        if not isinstance(rule, NetworkRule):
            return self._defined(name, scope | dict(zip(written.variables, x[: written.size])))
        fields = rule.by_field(x[: written.size])
        for i, period in enumerate(map(dict(self.angle_periods).get, rule.fields)):
            if period:  # each node's angle is taken the short way round from the first one's
                fields[i] -= period * jnp.round((fields[i] - fields[i][0]) / period)
        if name == SYNC_ERROR:
            return jnp.sqrt(sum(((each - each.mean()) ** 2).mean() for each in fields))
        with coupled(rule.graph.coupling):
            scope |= dict(zip(rule.fields, fields)) | rule.numbering()
            if self.formula:
                scope |= {k: x[i] for i, k in enumerate(written.variables) if k in self._read}
            return jnp.mean(self._defined(name, scope))

    @property
    def _read(self) -> list[str]:
        """The names that the formula reads."""
        if isinstance(self.formula, Node):
            return list(names_in(self.formula))
        return list(inspect.signature(self.formula).parameters) if self.formula else []

    def _defined(self, name: str, scope: dict[str, Array]) -> Array:
        for defined, node in definitions_of(self.written).items():
            if name not in scope:
                scope[defined] = evaluate(node, scope)
        if name in scope or not self.formula:
            return scope[name]
        if isinstance(self.formula, Node):
            return jnp.asarray(evaluate(self.formula, scope))
        return jnp.asarray(self.formula(**{k: scope[k] for k in self._read}))
