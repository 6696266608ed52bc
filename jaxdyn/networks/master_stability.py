"""The master stability function: how fast each mode grows along the synchronous orbit."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdyn.engine.batch import run_points
from jaxdyn.engine.grid import Grid
from jaxdyn.engine.pool import Pool
from jaxdyn.engine.run import ExecutionContext, Outcome
from jaxdyn.engine.schedule import Settings
from jaxdyn.engine.second_pass import second_pass
from jaxdyn.kernel.stepper import Stepper
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.maps.map import Map
from jaxdyn.maps.network import NetworkRule
from jaxdyn.networks.modes import Mode, mode_map
from jaxdyn.numerics.arrays import Numbers
from jaxdyn.numerics.control_flow import Count
from jaxdyn.system.prepare import prepare
from jaxdyn.system.trajectory import trajectories

_BLOCK = 4  # steps between two rescalings
_ALIGNMENT = 64  # blocks that only let the deviation settle
_MOST_AT_ONCE = 2**26  # steps of all orbits, so that Ctrl-C is heard


class Growth(NamedTuple):
    """There is a row for each set of parameter values, and a column for each mode."""

    node: Outcome  # the synchronous orbit
    exponents: np.ndarray
    multipliers: np.ndarray  # the leading one over a whole cycle; NaN off cycles


class _Probe(NamedTuple):
    theta: Numbers
    state: Numbers  # of one node
    growth: Numbers


def _pushed(step: Stepper, x: Array, deviation: Array) -> tuple[Array, Array]:
    """Take one step of the node's state, and of the other nodes' deviations from it."""
    copies = jnp.concatenate([x] * (step.dynamics.size // len(x)))
    image, change = jax.jvp(step.step, (copies,), (jnp.concatenate([0 * x, deviation]),))
    return image[: len(x)], change[len(x) :]


def _grown(dynamics: Dynamics, probe: _Probe, blocks: Count) -> _Probe:
    stepper = Stepper(dynamics, probe.theta, float)

    def block(i: Count, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, deviation, total = carry
        for _ in range(_BLOCK):
            x, deviation = _pushed(stepper, x, deviation)
        length = abs(deviation).sum()
        # A deviation that a zero slope has wiped out stays so, and its exponent is minus infinity.
        unit = jnp.where(length > 0, deviation / length, deviation)
        return x, unit, total + jnp.where(i >= _ALIGNMENT, jnp.log(length), 0)

    deviation = jnp.asarray(np.sqrt(np.arange(2.0, dynamics.size - len(probe.state) + 2)))
    start = probe.state, deviation, jnp.zeros(())
    return probe._replace(growth=jax.lax.fori_loop(0, blocks + _ALIGNMENT, block, start)[2])


@functools.partial(jax.jit, static_argnums=0)
def _jacobians(dynamics: Dynamics, thetas: Array, x: Array) -> Array:
    """Return each mode's Jacobian at a state of the node."""

    def of_mode(theta: Array) -> Array:
        stepper = Stepper(dynamics, theta, float)
        return jax.vmap(lambda v: _pushed(stepper, x, v)[1], out_axes=1)(
            jnp.eye(dynamics.size - len(x))
        )

    return jax.vmap(of_mode)(thetas)


class MasterStability:
    def __init__(
        self,
        network: Map,
        rule: NetworkRule,
        modes: list[Mode],
        varied: Mapping[str, tuple[float, float]],
    ) -> None:
        self.node = prepare(mode_map(network, rule, 0), varied)
        self.dynamics = prepare(
            mode_map(network, rule, len(modes[0].matrices[0])), detect=False
        ).dynamics
        self.entries = np.array([mode.matrices.ravel() for mode in modes])

    def at(self, values: Mapping[str, np.ndarray], transient: int, steps: int) -> Growth:
        """Return the growth at paired values of some parameters."""
        node = self.node
        points = Grid(dict(values) or {node.variables[0]: node.x0[:1]}, paired=True)
        settings = Settings.checked(len(node.variables), transient, steps, 1)
        outcome = run_points(node, points, settings, Pool("cpu"))
        thetas = points.orbits(node)[0].rows()
        exponents = np.full((points.size, len(self.entries)), np.nan)
        multipliers = exponents.astype(complex)
        for i in np.flatnonzero(outcome.period):
            laps = node.iterates(int(outcome.period[i]))
            exponents[i], multipliers[i] = self._on_cycle(thetas[i], outcome.last[:, i], laps)
        wandering = np.flatnonzero((outcome.period == 0) & ~outcome.diverged & ~outcome.underflowed)
        blocks = max(1, node.iterates(steps) // _BLOCK)
        groups = -(-len(wandering) * len(self.entries) * steps // _MOST_AT_ONCE)
        for rows in np.array_split(wandering, min(groups, len(wandering))) if groups else ():
            theta = np.vstack([self._with_modes(each) for each in thetas[rows]])
            states = np.repeat(outcome.last.T[rows], len(self.entries), axis=0)
            blank = _Probe(theta[0], states[0], 0.0)
            found = second_pass(
                _grown, (self.dynamics,), blank, (theta, states), blocks, ExecutionContext(), _BLOCK
            )
            exponents[rows] = found.growth.reshape(len(rows), -1) / (blocks * _BLOCK)
        return Growth(outcome, node.per_step(exponents), multipliers)

    def _with_modes(self, theta: np.ndarray) -> np.ndarray:
        return np.hstack([self.entries, np.tile(theta, (len(self.entries), 1))])

    def _on_cycle(
        self, theta: np.ndarray, x: np.ndarray, laps: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each mode's exact exponent, and its leading multiplier."""
        thetas = self._with_modes(theta)
        product = np.eye(self.dynamics.size - len(x))
        for state in trajectories(self.node.dynamics, x[None], theta, laps)[0]:
            product = np.asarray(_jacobians(self.dynamics, thetas, state)) @ product
        values = np.linalg.eigvals(np.nan_to_num(product))
        leading = values[range(len(values)), abs(values).argmax(axis=1)]
        leading = np.where(np.isfinite(product).all(axis=(1, 2)), leading, np.nan)
        return np.log(abs(leading)) / laps, leading
