"""Where to look for invariant sets, and how large each variable typically is."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxdyn.engine.trajectory import trajectories
from jaxdyn.errors import choice, interval
from jaxdyn.maps.map import Map, parts


@dataclasses.dataclass(frozen=True)
class Region:
    variables: tuple[str, ...]
    low: np.ndarray
    high: np.ndarray
    scale: np.ndarray  # the unit in which tolerances on each variable are stated

    @classmethod
    def of(cls, model: Map, box: Mapping[str, Any] | None = None, reach: float = 10) -> "Region":
        """Use `box`, then the model's box and angles, then `reach` times the size of its orbit."""
        dynamics, x0, theta = parts(model)
        path = np.abs(trajectories(dynamics, x0[None], theta, 200)[0])
        # An escaping orbit says little beyond its first steps.
        size = np.nanmax(path[:2] if np.isnan(path[-1, 0]) else path, axis=0, initial=0)
        size = np.minimum(size, 100 * np.nanmax(path[:2], initial=0))
        scale = np.where(size > 1e-6 * size.max(), size, size.max() or 1.0)
        high = reach * np.maximum(scale, min(1, scale.max())) if reach > 2 else reach * scale
        low = -high
        low[list(dynamics.positive)] = 0
        given = {name: (0.0, period) for name, period in model.wrap.items()}
        for name, ends in {**given, **model.box, **(box or {})}.items():
            i = model.variables.index(choice("variable", name, model.variables))
            low[i], high[i] = interval(name, ends)
            side = high[i] - low[i]
            scale[i] = side if name in given else np.clip(scale[i], side / 100, side)
        return cls(model.variables, low, high, scale)

    @property
    def box(self) -> dict[str, tuple[float, float]]:
        return {v: (float(a), float(b)) for v, a, b in zip(self.variables, self.low, self.high)}

    def contains(self, x: np.ndarray, periods: tuple[float, ...]) -> np.ndarray:
        slack = 1e-9 * self.scale
        offset = x - self.low + slack
        for i in np.flatnonzero(periods):
            offset[..., i] %= periods[i]
        return ((offset >= 0) & (offset <= self.high - self.low + 2 * slack)).all(axis=-1)

    def sample(self, count: int, random: np.random.Generator) -> np.ndarray:
        return self.low + (self.high - self.low) * random.random((count, len(self.low)))

    def seeds(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Return starts for Newton: even, crowded towards zero, and on the faces where it lies."""
        points, zero = self.sample(count, random), np.clip(0, self.low, self.high)
        shrink = 10 ** (-3 * random.random(points.shape) ** 2)
        shrink[::2] = 1
        shrink[1::8] *= random.random(shrink[1::8].shape) < 0.5
        return zero + (points - zero) * shrink
