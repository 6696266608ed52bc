"""Scaled coordinates, in which no tolerance depends on the user's units."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np


class Units(NamedTuple):
    """A real value is origin + unit * its scaled value, entry by entry."""

    origin: np.ndarray
    unit: np.ndarray

    @classmethod
    def of_ranges(cls, ranges: Iterable[tuple[float, float]]) -> "Units":
        """Each parameter runs from 0 to 1 over its range."""
        low, high = np.reshape(list(ranges), (-1, 2)).T
        return cls(low, high - low)

    def after_state(self, scale: np.ndarray) -> "Units":
        """Put the variables in front, each in units of its typical size."""
        return Units(np.append(0 * scale, self.origin), np.append(scale, self.unit))

    def real(self, scaled: np.ndarray) -> np.ndarray:
        return np.asarray(self.origin + self.unit * scaled)

    def scaled(self, real: np.ndarray) -> np.ndarray:
        return np.asarray((real - self.origin) / self.unit)
