"""The map in the coordinates that every global search works in."""

import copy
from collections.abc import Mapping

import numpy as np
from jax import Array

from jaxdyn.compiler.cpu import LARGEST_NATIVE, map_batch
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.maps.map import parameter_index
from jaxdyn.system.derivatives import first_order
from jaxdyn.system.scales import Region
from jaxdyn.system.system import System
from jaxdyn.system.trajectory import images, trajectories
from jaxdyn.system.units import Units

Ranges = Mapping[str, tuple[float, float]]
Times = int | np.ndarray  # steps: for all rows, or for each


def _linear(
    dynamics: Dynamics, independent: tuple[int, ...], row: tuple[Array, Array], theta: Array
) -> Array:
    return first_order(dynamics, independent, row[0], theta, row[1])


def _later(dynamics: Dynamics, row: tuple[Array, Array], theta: Array) -> Array:
    return dynamics.iterate(row[0], theta, row[1])


class ScaledSystem:
    """A point y holds the independent variables, each divided by its size.

    Rows of points are taken at once. The varied parameters are c, each of which runs from 0 to 1
    over its range. There is one c for all rows, or one for each.
    """

    def __init__(self, system: System, ranges: Ranges | None = None) -> None:
        self.system = system.reduced()
        self.dynamics = self.system.dynamics
        self.x0 = self.system.x0
        self._vary(ranges or {})
        self.region = Region.of(self.at(self.own))
        self.independent = list(self.dynamics.independent)
        self.scale = self._sizes()[self.independent]
        self.size = len(self.independent)
        self.space = self.system.space.scaled(self.scale)
        self.basis = self.dynamics.space.basis
        self.start = self.points(self.x0)

    def _sizes(self) -> np.ndarray:
        """A start at a saddle can hold a variable at zero. An orbit from beside it shows more."""
        own = self.at(self.own)
        scale = self.region.scale
        held = ~trajectories(self.dynamics, self.x0[None], self.theta(self.own), 8)[0].any(axis=0)
        if not held.any():
            return scale
        beside = own.replace(**self.dynamics.named(self.x0 + 1e-3 * scale * held))
        return np.where(held, np.maximum(scale, Region.of(beside).scale), scale)

    def _vary(self, ranges: Ranges) -> None:
        self.ranges = dict(ranges)
        self._own_theta = self.system.theta
        self.varied = tuple(parameter_index(self.system.model, name) for name in ranges)
        self.units = Units.of_ranges(ranges.values())
        self.span = self.units.unit
        self.own = np.clip(self.shares(self.system.parameters), 0, 1)

    def varying(self, ranges: Ranges, **fixed: float) -> "ScaledSystem":
        """Return the scaled system with the same points, and other parameters varied or fixed."""
        other = copy.copy(self)
        other.system = self.system.replace(**fixed)
        other._vary(ranges)
        return other

    def resized(self, scale: np.ndarray) -> "ScaledSystem":
        """Return the scaled system with other sizes of the variables."""
        other = copy.copy(self)
        other.scale = scale
        other.space = self.system.space.scaled(scale)
        other.start = other.points(self.x0)
        return other

    def shares(self, values: Mapping[str, float]) -> np.ndarray:
        return self.units.scaled(np.array([values[name] for name in self.ranges]))

    def values(self, c: np.ndarray) -> dict[str, float]:
        return dict(zip(self.ranges, self.units.real(c).tolist()))

    def theta(self, c: np.ndarray) -> np.ndarray:
        theta = np.full((*c.shape[:-1], len(self._own_theta)), self._own_theta)
        theta[..., list(self.varied)] = self.units.real(c)
        return theta

    def at(self, c: np.ndarray, y: np.ndarray | None = None) -> System:
        return self.system.replace(**self.values(c), **({} if y is None else self.named(y)))

    def points(self, states: np.ndarray) -> np.ndarray:
        is_whole = not self.dynamics.space.dependent
        return (states if is_whole else states[..., self.independent]) / self.scale

    def states(self, y: np.ndarray) -> np.ndarray:
        if not self.dynamics.space.dependent:
            return y * self.scale
        return (self.x0 - self.basis @ self.x0[self.independent]) + (y * self.scale) @ self.basis.T

    def named(self, y: np.ndarray) -> dict[str, float]:
        return self.dynamics.named(
            self.dynamics.space.wrapped(self.states(np.where(abs(y) < 1e-14, 0, y)))
        )

    def distance(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        gap = self.space.difference(a, b)
        return np.sqrt(np.einsum("...i,...i", gap, gap))

    def images(self, y: np.ndarray, c: np.ndarray, times: Times = 1) -> np.ndarray:
        rows = self.states(y), np.broadcast_to(np.asarray(times, np.int64), len(y))
        return self.points(map_batch(_later, (self.dynamics,), rows, self.theta(c)))

    def ends(self, y: np.ndarray, c: np.ndarray, steps: int) -> np.ndarray:
        """As `images`, and quicker for many long orbits. Each may have its own c."""
        theta = np.broadcast_to(self.theta(c), (len(y), len(self.dynamics.parameters)))
        return self.points(images(self.dynamics, self.states(y), theta, steps, registers=4))

    def linear(
        self, y: np.ndarray, c: np.ndarray, times: Times = 1
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the images, their derivatives in y, and those in c."""
        n = self.dynamics.size
        u = np.empty((len(y), n + len(self.varied)))
        u[:, :n] = self.states(y)
        u[:, n:] = self.units.real(c)
        rows = u, np.broadcast_to(np.asarray(times, np.int64), len(y))
        static = self.dynamics, self.varied
        both = map_batch(_linear, static, rows, self._own_theta, small=n <= LARGEST_NATIVE)
        both = both[:, self.independent] / self.scale[:, None]
        slopes = both[..., 1 : n + 1]
        if self.dynamics.space.dependent:
            slopes = slopes @ self.basis
        return both[..., 0], slopes * self.scale, both[..., n + 1 :] * self.span

    def paths(self, y: np.ndarray, c: np.ndarray, count: int) -> np.ndarray:
        """Return the first `count` points from each row; NaN from an escape on."""
        return self.points(trajectories(self.dynamics, self.states(y), self.theta(c), count))
