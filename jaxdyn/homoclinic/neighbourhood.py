"""The points that are near a cloud of points, in one or two variables."""

import numpy as np
from scipy.spatial import KDTree

from jaxdyn.maps.space import StateSpace

_MOST_CELLS = 2048  # along a side
_CELLS = 2  # in the distance that counts as near


def is_bounded(points: np.ndarray) -> np.ndarray:
    # NumPy's own reduction is slow along so short an axis.
    return np.asarray(np.maximum(abs(points[..., 0]), abs(points[..., -1])) < 1e6)


class Neighbourhood:
    """Near is within three of the cloud's wider gaps. A grid of flags makes that quick to ask."""

    def __init__(self, space: StateSpace, cloud: np.ndarray) -> None:
        self.space = space
        self.cloud = space.wrapped(cloud)
        self.tree = KDTree(np.unique(space.embedded(cloud).round(5), axis=0))
        gaps = self.tree.query(self.tree.data[::4], [2], distance_upper_bound=0.01)[0]
        self.reach = max(0.01, 3 * np.quantile(gaps.clip(0, 0.01), 0.99))
        self._cell = np.maximum(self.reach / _CELLS, np.ptp(self.cloud, axis=0) / _MOST_CELLS)
        # The outermost cells stay empty, and stand for all that lies beyond.
        self._origin = self.cloud.min(axis=0) - (_CELLS + 1.5) * self._cell
        cells = ((self.cloud - self._origin) / self._cell).astype(int)
        self._flags = np.zeros(cells.max(axis=0) + _CELLS + 2, bool)
        for offset in np.ndindex(*[2 * _CELLS + 1] * cloud.shape[1]):
            if np.linalg.norm(shift := np.subtract(offset, _CELLS)) < _CELLS + 0.3:
                self._flags[tuple((cells + shift).T)] = True

    def contains(self, points: np.ndarray) -> np.ndarray:
        places = np.moveaxis(self.space.wrapped(points), -1, 0)
        cells = (
            np.fmin(np.fmax((along - origin) / cell, 0), side - 1).astype(int)
            for along, origin, cell, side in zip(
                places, self._origin, self._cell, self._flags.shape
            )
        )
        return np.asarray(self._flags[tuple(cells)])

    def distance(self, points: np.ndarray) -> np.ndarray:
        """Return how far points are from the cloud: infinite beyond a tenth of its size."""
        bounded = is_bounded(points)
        places = self.space.embedded(np.where(bounded[..., None], points, 0))
        return np.where(bounded, self.tree.query(places, distance_upper_bound=0.1)[0], np.inf)
