"""A map with noise as an ordinary map.

Its state gains a clock, and its parameters gain the seed and the number of the orbit. The draws are
a function of those three, so tangent vectors see the same draws as the orbit.
"""

import dataclasses
import functools
from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdyn.maps.draws import drawn
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.maps.kinds import draws_of
from jaxdyn.maps.map import Forcing, Map
from jaxdyn.maps.network import NetworkRule
from jaxdyn.maps.space import StateSpace, modulo
from jaxdyn.numerics.arrays import Numbers
from jaxdyn.system.skeleton import Varied, extremes, is_silent
from jaxdyn.system.system import System
from jaxdyn.system.trajectory import images
from jaxdyn.tracing.trace import State

# No user can declare these names.
_CLOCK = "the step"
_SEED = "the seed"
_ORBIT = "the orbit"


@dataclasses.dataclass(frozen=True)
class NoisyRule:
    step: Dynamics  # as written
    forcing: Forcing | None

    @property
    def parameters(self) -> tuple[str, ...]:
        own = self.step.parameters[:-1] if self.forcing else self.step.parameters
        return *own, _SEED, _ORBIT

    @property
    def nodes(self) -> int | None:
        return self.step.rule.graph.nodes if isinstance(self.step.rule, NetworkRule) else None

    def scope(self, parameters: Mapping[str, Array], clock: Array) -> dict[str, Numbers]:
        """Return the parameters, with the draws and the time of a step."""
        keys = parameters[_SEED], parameters[_ORBIT], clock
        scope = {**parameters, **drawn(draws_of(self.step.rule), self.nodes, *keys)}
        if self.forcing:
            name, period = self.forcing
            scope[name] = modulo(clock, float(period)) if period else clock
        return scope

    def __call__(self, state: State, parameters: Mapping[str, Array]) -> State:
        clock = state[-1]
        image = self.step.rule(state[:-1], self.scope(parameters, clock))
        return (*image, clock + 1) if isinstance(state, tuple) else jnp.append(image, clock + 1)


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class NoisySystem(System):
    """An iterate is one step. `dynamics` only names the variables, and says which are free."""

    seed: int

    def hidden_parameters(self, theta: Numbers, numbers: np.ndarray) -> np.ndarray:
        return np.column_stack([np.full(len(numbers), float(self.seed)), numbers])

    def is_ordinary(self, theta: np.ndarray) -> np.ndarray:
        return is_silent(self.model, theta)

    @property
    def description(self) -> dict[str, int]:
        return {"seed": self.seed}


@functools.lru_cache(maxsize=64)
def _with_draws(step: Dynamics, forcing: Forcing | None, space: StateSpace) -> Dynamics:
    rule = NoisyRule(step, forcing)
    return dataclasses.replace(
        step,
        rule=rule,
        variables=(*step.variables, _CLOCK),
        parameters=rule.parameters,
        space=space.with_auxiliary(),
        aperiodic=True,
    )


def noisy_system(model: Map, quiet: System, varied: Varied, seed: int) -> NoisySystem:
    """`quiet` is the skeleton's system. Its totals hold here too, unless the noise moves them."""
    space = quiet.space
    if space.dependent and not _keeps_totals(model, space, varied):
        space = StateSpace(space.angles)
    noisy = _with_draws(model._dynamics, model._forcing, space)
    return NoisySystem(
        model=model,
        dynamics=quiet.dynamics.in_space(space, aperiodic=True),
        extended=noisy,
        stepwise=noisy,
        conserved_names=quiet.conserved_names if space.dependent else (),
        clock_period=None,
        ordinary=quiet,
        seed=seed,
    )


def _keeps_totals(model: Map, space: StateSpace, varied: Varied) -> bool:
    """Tell whether a step with other draws leads to the same totals."""
    noisy = _with_draws(model._dynamics, model._forcing, StateSpace(space.angles))
    theta = np.repeat(extremes(model, varied), 4, axis=0)
    theta = np.column_stack([theta, np.zeros(len(theta)), np.arange(len(theta))])
    starts = np.tile([*model._start, 0.0], (len(theta), 1))
    states = images(noisy, starts, theta, 3)[:, :-1]
    levels = (states - states[:, space.independent] @ space.basis.T).reshape(3, 4, -1)
    return not (np.ptp(levels, axis=1) > 1e-11 * np.nanmax(abs(states), initial=0)).any()


def draws_along(system: System, theta: np.ndarray, time: np.ndarray) -> dict[str, np.ndarray]:
    """Return the draws at the steps `time`, whose rows go with those of `theta`."""
    rule = system.stepwise.rule
    if not isinstance(rule, NoisyRule) or rule.nodes:
        return {}
    seed, orbit = theta[..., -2:-1], theta[..., -1:]
    keys = (jnp.asarray(each, float) for each in (seed, orbit, time))
    return {k: np.asarray(v) for k, v in drawn(draws_of(rule.step.rule), None, *keys).items()}
