"""The closed loop as a rule: the map, its target, and the input."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.numerics.arrays import Numbers
from jaxdyn.periodic.newton import follow_parameters, implicit_root, residual
from jaxdyn.tracing.trace import State


@dataclasses.dataclass(frozen=True)
class Target:
    """A cycle. With an `origin`, the parameters it was found at, it follows them as they change."""

    points: tuple[tuple[float, ...], ...]
    origin: tuple[float, ...] | None = None
    scale: tuple[float, ...] = ()

    def at(self, plant: Dynamics, theta: list[Array]) -> list[Numbers]:
        """Return the cycle's points, which are NaN where it has ceased to exist."""
        if not self.origin:
            return [np.array(point) for point in self.points]
        period = len(self.points)
        values = jnp.array(theta, float)
        anchor = jnp.array(self.points[0]), jnp.array(self.origin)
        x = follow_parameters(
            plant, *anchor, lax.stop_gradient(values), period, np.array(self.scale)
        )
        points = [implicit_root(lambda y: residual(plant, y, values, period), x)]
        for _ in range(period - 1):
            points.append(plant.step(points[-1], values))
        return points


@dataclasses.dataclass(frozen=True)
class ControlRule:
    """`gains`, `bound` and `radius` name parameters; `clock` names a last, extra variable."""

    plant: Dynamics
    method: str
    via: str | None
    period: int
    target: Target | None
    gains: tuple[str, ...]
    bound: str | None
    radius: str | None
    clock: str | None

    def __call__(self, state: State, parameters: Mapping[str, Array]) -> State:
        return self.close(state, parameters)[0]

    def close(self, state: State, parameters: Mapping[str, Array]) -> tuple[State, list[Array]]:
        """Return the next state, and the input: one number, or one a variable under `hybrid`."""
        plant = self.plant
        x = list(state)[: self.plant.size]
        theta = [parameters[name] for name in plant.parameters]
        gains = [parameters[name] for name in self.gains]
        on: Any = state[-1] < 0.5 if self.clock else True
        if self.target:
            signal, distance = self._nearest(x, self.target.at(plant, theta), gains)
            # Comparisons with NaN fail, so a target that is gone switches the law off.
            on &= distance <= (parameters[self.radius] ** 2 if self.radius else jnp.inf)
        if self.method == "hybrid":
            image = x
            for _ in range(self.period):
                image = list(plant.step_components(image, theta))
            inputs = [(1 - gains[0]) * gap for gap in self._gaps(x, image)]
        else:
            inputs = [signal]
        if self.bound:
            bound = parameters[self.bound]
            if self.method == "ogy":
                on &= jnp.abs(signal) <= bound
            inputs = [jnp.clip(u, -bound, bound) for u in inputs]
        inputs = [jnp.where(on, u, 0) for u in inputs]

        if self.method == "hybrid":
            image = [value + u for value, u in zip(image, inputs)]
        elif self.method == "ogy":
            theta[plant.parameters.index(str(self.via))] += inputs[0]
            image = list(plant.step_components(x, theta))
        else:
            image = list(plant.step_components(x, theta))
            image[plant.variables.index(str(self.via))] += inputs[0]
        if self.clock:
            image.append(jnp.maximum(jnp.round(state[-1]) - 1, 0))
        return tuple(image) if isinstance(state, tuple) else jnp.stack(image), inputs

    def _gaps(self, a: Iterable[Array], b: Iterable[Array]) -> list[Array]:
        gaps = [u - jnp.asarray(v, u.dtype) for u, v in zip(a, b)]
        return [
            g - p * jnp.round(g / p) if p else g
            for g, p in zip(gaps, self.plant.space.angle_periods)
        ]

    def _nearest(
        self, x: list[Array], points: list[Array], gains: list[Array]
    ) -> tuple[Array, Array]:
        """Return -gains . (x - point) and the squared distance, for the cycle's nearest point."""
        signal: Any = None
        distance: Any = None
        for phase, point in enumerate(points):
            gaps = self._gaps(x, point)
            new = sum(gap * gap for gap in gaps)
            push = -sum(k * gap for k, gap in zip(gains[phase * len(x) :], gaps))
            signal = push if phase == 0 else jnp.where(new < distance, push, signal)
            distance = new if phase == 0 else jnp.minimum(new, distance)
        return signal, distance
