"""The space in which a map's states lie: which variables are angles, and which move freely."""

import dataclasses
import functools
import math
from types import ModuleType
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxdyn.numerics.arrays import Numbers

_LONG = 16  # variables


def modulo(value: Numbers, period: Numbers, xp: ModuleType = jnp) -> Numbers:
    """Return value mod period, in [0, period). It takes fewer operations than `jnp.mod`."""
    rest = value - period * xp.floor(value / period)
    # Rounding can leave the remainder just outside the interval, on either side.
    rest = xp.where(rest * period < 0, rest + period, rest)
    return xp.where(xp.abs(rest) >= xp.abs(period), rest - period, rest)


class Angle(NamedTuple):
    """A variable that lies on a circle, in [origin, origin + period)."""

    period: float
    origin: float = 0.0
    # A declared angle is reduced after each step. The equations reduce any other by themselves.
    declared: bool = True


@dataclasses.dataclass(frozen=True)
class StateSpace:
    """A conserved total or a clock makes one variable depend on the others.

    Arrays of states have the variables along their last axis.
    """

    angles: tuple[Angle | None, ...]  # one entry for each variable
    dependent: tuple[int, ...] = ()
    # For each dependent variable, how much it changes with each independent one.
    couplings: tuple[tuple[float, ...], ...] = ()
    clock: int | None = None  # the dependent variable that counts the steps, if there is one

    @functools.cached_property
    def independent(self) -> tuple[int, ...]:
        return tuple(i for i in range(len(self.angles)) if i not in self.dependent)

    @property
    def basis(self) -> np.ndarray:
        """The directions in which a state can move, as columns: (variables, independent ones)."""
        basis = np.eye(len(self.angles))[:, self.independent]
        for i, row in zip(self.dependent, self.couplings):
            basis[i] = row
        return basis

    @functools.cached_property
    def angle_periods(self) -> np.ndarray:
        """The period of each variable, or 0 where it is no angle."""
        return np.array([angle.period if angle else 0.0 for angle in self.angles])

    @functools.cached_property
    def origins(self) -> np.ndarray:
        return np.array([angle.origin if angle else 0.0 for angle in self.angles])

    def with_auxiliary(self, angle: Angle | None = None) -> "StateSpace":
        """Return the space with one more variable, in which no tangent vector has a component."""
        return dataclasses.replace(
            self,
            angles=(*self.angles, angle),
            dependent=(*self.dependent, len(self.angles)),
            couplings=(*self.couplings, (0.0,) * len(self.independent)),
        )

    def scaled(self, scale: np.ndarray) -> "StateSpace":
        """Return the space of the independent variables, each divided by its entry of `scale`."""
        angles = [self.angles[i] for i in self.independent]
        return StateSpace(
            tuple(a and Angle(a.period / size, a.origin / size) for a, size in zip(angles, scale))
        )

    @property
    def _only_appends(self) -> bool:
        """Tell whether a long state merely has an auxiliary variable at its end."""
        is_last = self.dependent == (len(self.angles) - 1,)
        return is_last and len(self.angles) > _LONG and not any(self.couplings[0])

    def independent_part(self, x: Numbers) -> Numbers:
        """Return the independent variables of one JAX vector."""
        if self._only_appends:
            return x[:-1]
        return jnp.stack([x[i] for i in self.independent]) if self.dependent else x

    def full_change(self, change: Numbers) -> Numbers:
        """Return how all variables change when the independent ones change by one JAX vector."""
        if not self.dependent:
            return change
        if self._only_appends:
            return jnp.append(change, jnp.zeros((), change.dtype))
        rows = [[c * part for c, part in zip(row, change) if c] for row in self.basis.tolist()]
        return jnp.stack(
            [sum(row[1:], row[0]) if row else jnp.zeros_like(change[0]) for row in rows]
        )

    def own_multipliers(self, values: np.ndarray) -> np.ndarray:
        """Drop the zero that each dependent variable adds, from multipliers in falling order."""
        return values[: len(self.independent)]

    def wrapped(self, x: Numbers, xp: ModuleType = np) -> Numbers:
        """Bring each angle into its interval."""
        if not any(self.angles):
            return x
        periods = self.angle_periods.astype(x.dtype)
        if not self.origins.any():
            return xp.where(periods > 0, modulo(x, periods + (periods == 0), xp), x)
        origins = self.origins.astype(x.dtype)
        outside = (periods > 0) & ((x < origins) | (x >= origins + periods))
        return xp.where(outside, origins + modulo(x - origins, periods + (periods == 0), xp), x)

    def difference(self, a: Numbers, b: Numbers, xp: ModuleType = np) -> Numbers:
        """Return a - b, going the short way round each angle."""
        gap = a - b
        if not any(self.angles):
            return gap
        periods = self.angle_periods
        return gap - periods * xp.round(gap / (periods + (periods == 0)))

    def embedded(self, x: np.ndarray, scale: np.ndarray | float = 1.0) -> np.ndarray:
        """Return scaled states with each angle on a circle, so that plain distances hold."""
        if not any(self.angles):
            return x / scale
        is_angle = self.angle_periods > 0
        phases = x[..., is_angle] / self.angle_periods[is_angle] * math.tau
        radii = (self.angle_periods / scale)[is_angle] / math.tau
        plain = (x / scale)[..., ~is_angle]
        return np.concatenate([plain, radii * np.cos(phases), radii * np.sin(phases)], axis=-1)

    def snapped(self, orbit: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Make exact what is zero, or an angle's origin, but for rounding."""
        is_angle = self.angle_periods > 0
        at_origin = is_angle & (np.abs(self.difference(orbit, self.origins)) < 1e-14 * scale)
        at_zero = np.abs(orbit) < 1e-14 * scale
        # Along a cycle a population may really dip this low, so all its points must agree.
        at_zero &= np.atleast_2d(at_zero).all(axis=0) | is_angle
        return np.where(at_origin, self.origins, np.where(at_zero, 0.0, orbit))
