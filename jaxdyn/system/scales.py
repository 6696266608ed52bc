"""Where to look for invariant sets, and how large each variable typically is.

Each variable is measured by itself alone, so that no result depends on the units of another.
"""

import dataclasses
import functools

import numpy as np

from jaxdyn.errors import choice, interval
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.maps.map import Box
from jaxdyn.system.system import System
from jaxdyn.system.trajectory import images, trajectories

_STEPS = 200
_LONG_RUN = 10_000
_LADDER = 10 ** np.arange(-15, 15.1, 0.25)
_MOST_PROBED = 30  # variables; a larger model is a lattice, whose variables are alike


def _orbit_sizes(path: np.ndarray) -> np.ndarray:
    """Return the largest value of each variable, unless it is on its way out."""
    early = np.nan_to_num(path[: 2 + min(path.shape[1], 10)])
    first = early[(early > 0).argmax(axis=0), range(path.shape[1])]
    first = np.maximum(first, early[:2].max(axis=0))
    if np.isnan(path[-1, 0]):
        return first
    largest = path.max(axis=0)
    leaving = path.argmax(axis=0) > 0.9 * _STEPS
    return np.where(leaving, np.minimum(largest, 100 * early.max(axis=0)), largest)


def _natural_size(dynamics: Dynamics, theta: np.ndarray, size: np.ndarray, i: int) -> float:
    """Return the size at which variable i bends its own equation, or else upsets another.

    A population that starts small and dies out shows nothing of its size in the orbit.
    """
    levels = _LADDER * (size[i] or 1)
    states = np.tile(size, (3, len(levels), 1))
    states[..., i] = np.outer([1, 2, 3], levels)
    once, twice, thrice = images(dynamics, states.reshape(-1, len(size)), theta).reshape(
        states.shape
    )
    bend = np.abs(thrice - 2 * twice + once)[:, i]
    rise = np.abs(twice - once)[:, i]
    bends = bend > 0.1 * np.maximum(levels, rise) + 1e-13 * np.abs(once[:, i])
    change = np.delete(np.abs(once - once[0]) - 0.5 * np.where(size > 0, size, np.inf), i, axis=1)
    for signs in (bends, (change > 0).any(axis=1)):
        if signs.any() and not signs[:4].any():
            return float(levels[signs.argmax()])
    return 0.0


def _reach(
    dynamics: Dynamics, start: tuple[float, ...], theta: np.ndarray, steps: int
) -> np.ndarray:
    """Return the size at which each variable settles, as a slow one does late; NaN if it grows."""
    path = np.abs(trajectories(dynamics, np.array([start]), theta, steps)[0])
    early = path[: steps // 2].max(axis=0)
    late = path[steps // 2 :].max(axis=0)
    return np.where(late < 1.5 * early, late, np.nan)


@functools.lru_cache(maxsize=256)
def _sizes(
    dynamics: Dynamics, start: tuple[float, ...], values: tuple[float, ...], long_run: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the size of each variable in the orbit from `start`, and the size that it can have."""
    theta = np.array(values)
    path = np.abs(trajectories(dynamics, np.array([start]), theta, _STEPS)[0])
    size = _orbit_sizes(path)
    if dynamics.size > _MOST_PROBED:
        size = np.where(size > 1e-6 * size.max(), size, size.max() or 1.0)
        return size, size
    # Where the other variables keep one going, the orbit does show its size.
    alone = images(dynamics, size * (1 - np.eye(len(size))), theta).diagonal()
    driven = (alone != 0) & (path[-_STEPS // 4 :].max(axis=0) > 0.01 * size)
    natural = size
    with np.errstate(all="ignore"):
        for _ in range(2):  # a variable that acts through another is sized by that one
            guess = np.maximum(size, natural / 100)
            found = [_natural_size(dynamics, theta, guess, i) for i in range(len(size))]
            natural = np.maximum(size, np.where(driven, np.minimum(found, 30 * size), found))
        # A compartment that only collects from others can hold what they pass on in one step.
        inflow = np.abs(images(dynamics, natural * (1 - np.eye(len(size))), theta).diagonal())
        natural = np.where(
            (np.array(found) == 0) & np.isfinite(inflow), np.fmax(natural, inflow), natural
        )
    natural = np.fmax(
        np.where(natural > 0, natural, 1.0), _reach(dynamics, start, theta, long_run) / 5
    )
    return np.where(size > 0, np.maximum(size, natural / 100), natural), natural


@dataclasses.dataclass(frozen=True)
class Region:
    variables: tuple[str, ...]
    low: np.ndarray
    high: np.ndarray
    scale: np.ndarray  # the unit in which tolerances on each variable are stated

    @classmethod
    def of(cls, system: System, box: Box | None = None, reach: float = 10) -> "Region":
        """Use `box`, then the model's box and angles, then `reach` times each variable's size."""
        dynamics = system.dynamics
        model = system.model
        long_run = max(_STEPS, _LONG_RUN // system.steps_per_iterate)
        sizes = _sizes(dynamics, tuple(system.x0), tuple(system.theta), long_run)
        scale, natural = map(np.copy, sizes)
        high = reach * (natural if reach > 2 else scale)
        low = -high
        low[list(dynamics.positive)] = 0
        given = system.angle_ranges
        for name, ends in {**given, **model.box, **(box or {})}.items():
            i = model.variables.index(choice("variable", name, model.variables))
            low[i], high[i] = interval(name, ends)
            side = high[i] - low[i]
            scale[i] = side if name in given else np.clip(scale[i], side / 100, side)
        return cls(model.variables, low, high, scale)

    @property
    def box(self) -> dict[str, tuple[float, float]]:
        return {v: (float(a), float(b)) for v, a, b in zip(self.variables, self.low, self.high)}

    def contains(self, x: np.ndarray, periods: np.ndarray) -> np.ndarray:
        slack = 1e-9 * self.scale
        offset = x - self.low + slack
        for i in np.flatnonzero(periods):
            offset[..., i] %= periods[i]
        return ((offset >= 0) & (offset <= self.high - self.low + 2 * slack)).all(axis=-1)

    def sample(self, count: int, random: np.random.Generator) -> np.ndarray:
        return self.low + (self.high - self.low) * random.random((count, len(self.low)))

    def seeds(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Return starts for Newton: even, crowded towards zero, and on the faces where it lies."""
        points = self.sample(count, random)
        zero = np.clip(0, self.low, self.high)
        shrink = 10 ** (-3 * random.random(points.shape) ** 2)
        shrink[::2] = 1
        shrink[1::8] *= random.random(shrink[1::8].shape) < 0.5
        return zero + (points - zero) * shrink
