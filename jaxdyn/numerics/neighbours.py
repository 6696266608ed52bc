"""Which points lie near which. A few are compared directly: SciPy takes half a second to load."""

import functools
from typing import Any

import numpy as np

_FEW = 1100  # points; a first round of Newton's starts is within this


class Neighbours:
    def __init__(self, points: np.ndarray) -> None:
        self.points = points

    @functools.cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.points)

    def _distances(self, others: np.ndarray) -> np.ndarray:
        return np.linalg.norm(others[:, None] - self.points, axis=2)

    def _are_few(self, others: np.ndarray) -> bool:
        return len(self.points) <= _FEW and len(self.points) * others.size <= 2**17

    def nearest(self, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return, for each of the others, the distance to the nearest point and its number."""
        if self._are_few(others):
            distances = self._distances(others)
            return distances.min(axis=1), distances.argmin(axis=1)
        return self._tree.query(others)

    def within(self, others: np.ndarray, reach: float) -> set[int]:
        """Return the numbers of the points that are within `reach` of any of the others."""
        if self._are_few(others):
            return set(np.flatnonzero((self._distances(others) <= reach).any(axis=0)).tolist())
        return {i for near in self._tree.query_ball_point(others, reach) for i in near}
