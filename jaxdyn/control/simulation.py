"""The nonlinear loop, run from one start or from many."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdyn.compiler.cpu import map_batch
from jaxdyn.control.laws import ControlLimits, closed_loop
from jaxdyn.control.linear import Linearization
from jaxdyn.control.rule import ControlRule, Target
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.maps.map import dynamics_of
from jaxdyn.numerics.arrays import Numbers
from jaxdyn.system.system import System
from jaxdyn.system.trajectory import trajectories

STARTS = 4096  # in each random sample
CAPTURE_DISTANCE = 1e-3  # in units of the variables' scales


@dataclasses.dataclass(frozen=True, eq=False)
class Response:
    """States from step 0 on, the input at each, and the Euclidean distance to the target."""

    states: np.ndarray
    inputs: np.ndarray
    errors: np.ndarray

    def settling(self, tolerance: float, start: int = 0) -> int | None:
        """Return the steps after `start` from which the error stays below `tolerance`."""
        outside = np.flatnonzero(~(self.errors[start:] < tolerance))
        steps = int(outside[-1]) + 1 if outside.size else 0
        # A run that ends just after entering shows no more than a passing visit.
        return steps if steps <= 0.9 * len(self.errors[start:]) else None


class ClosedLoop:
    """A law at fixed parameters, with its gains still open."""

    def __init__(self, system: System, linear: Linearization, limits: ControlLimits) -> None:
        self.linear = linear
        self.limits = limits
        self.x0 = system.x0
        self.plant_theta = system.theta
        target = Target(tuple(map(tuple, linear.points)))
        gains = np.zeros(linear.gain_count)
        always_on = dataclasses.replace(limits, start=0)
        law = closed_loop(
            system, linear.method, linear.via, len(linear.points), target, gains, always_on
        )
        self.system = system
        self.plant = system.dynamics
        self.dynamics = dynamics_of(law)
        self._theta = np.array([*law.parameters.values()])

    def theta(self, gains: Numbers) -> Numbers:
        first = len(self.plant_theta)
        parts = self._theta[:first], gains, self._theta[first + len(gains) :]
        return np.concatenate(parts) if isinstance(gains, np.ndarray) else jnp.concatenate(parts)

    def inputs(self, gains: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Return what the law does at each of the states."""
        return map_batch(_inputs, (self.dynamics,), states, self.theta(gains), wide=False)

    def response(self, gains: np.ndarray, steps: int) -> Response:
        start = self.limits.start
        stride = len(self.linear.points) // len(self.linear.A)
        before = trajectories(self.plant, self.x0[None], self.plant_theta, start * stride + 1)[0]
        before = before[::stride]
        theta = self.theta(gains)
        after = trajectories(self.dynamics, before[-1:], theta, steps + 1)[0]
        inputs = self.inputs(gains, after)
        states = np.concatenate([before[:-1], after])
        gaps = self.plant.space.difference(states[:, None], self.linear.points)
        errors = np.linalg.norm(gaps, axis=2).min(axis=1)
        return Response(states, np.pad(inputs, [(start, 0), (0, 0)]), errors)

    def captured(
        self, gains: np.ndarray, starts: np.ndarray, steps: int, within: float = CAPTURE_DISTANCE
    ) -> np.ndarray:
        """Tell which starts end at the target after `steps`, with no population ever below zero."""
        linear = self.linear
        shared = self.theta(gains), linear.points, linear.scale, steps, within
        return map_batch(_captured, (self.dynamics,), starts, *shared)


def squared_distance(
    dynamics: Dynamics, x: Array, points: Array | np.ndarray, scale: Array | np.ndarray
) -> Array:
    return ((dynamics.space.difference(x, points, jnp) / scale) ** 2).sum(axis=1).min()


def lowest_population(dynamics: Dynamics, x: Array, scale: Array | np.ndarray) -> Array:
    populations = np.isin(np.arange(dynamics.size), dynamics.positive)
    return jnp.where(populations, x / scale, jnp.inf).min()


def _inputs(dynamics: Dynamics, x: Array, theta: Array) -> Array:
    rule = dynamics.rule
    parameters = dict(zip(dynamics.parameters, theta))
    assert isinstance(rule, ControlRule)
    return jnp.stack(rule.close(tuple(x), parameters)[1])


def _captured(
    dynamics: Dynamics,
    x: Array,
    theta: Array,
    points: Array | np.ndarray,
    scale: Array | np.ndarray,
    steps: Array,
    within: Array,
) -> Array:
    advance = dynamics.at(theta)

    def step(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        y = advance(carry[0])
        return y, jnp.minimum(carry[1], lowest_population(dynamics, y, scale))

    y, low = jax.lax.fori_loop(0, steps, step, (x, jnp.zeros(())))
    return (squared_distance(dynamics, y, points, scale) < within**2) & (low > -1e-12)
