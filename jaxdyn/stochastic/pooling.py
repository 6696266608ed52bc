"""The averages of many paths, pooled chunk by chunk so that no path need be kept."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxdyn.stochastic.paths import Path

_TIMES = 200  # at which the share of paths that have fallen is kept


class Scatter(NamedTuple):
    """Of vectors: their number, their mean, and the sum of the products of their deviations."""

    number: int
    mean: np.ndarray
    products: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray) -> "Scatter":
        mean = rows.sum(axis=0) / max(1, len(rows))
        # A matrix product could round differently with the number of threads.
        return cls(len(rows), mean, np.einsum("pi,pj->ij", rows - mean, rows - mean))

    def merged(self, other: "Scatter") -> "Scatter":
        number = self.number + other.number
        gap = other.mean - self.mean
        share = other.number / max(1, number)
        products = self.products + other.products + np.outer(gap, gap) * self.number * share
        return Scatter(number, self.mean + gap * share, products)

    @property
    def covariance(self) -> np.ndarray:
        return self.products / (self.number - 1 if self.number > 1 else np.nan)

    @property
    def errors(self) -> np.ndarray:
        """The standard error of each mean."""
        return np.sqrt(self.covariance.diagonal() / max(1, self.number))


@dataclasses.dataclass(frozen=True)
class Pooled:
    """All but `times` and `fallen` cover the paths that stayed bounded."""

    means: Scatter  # of each path's own mean over time
    squares: Scatter  # of each path's mean squares about the chunk's mean, for their errors
    exponents: Scatter
    last: Scatter
    times: Scatter  # of the first fall
    within: np.ndarray  # the sum of the paths' own covariances over time
    fallen: np.ndarray  # paths, by each of `times_of`

    @classmethod
    def of(cls, paths: Path, steps: int) -> "Pooled":
        kept = Path(*(each[paths.bounded] for each in paths))
        offsets = kept.first / kept.weight[:, None]
        own = kept.second / kept.weight[:, None, None] - offsets[:, None] * offsets[..., None]
        means = Scatter.of(kept.shift + offsets)
        squares = own.diagonal(0, 1, 2) + (kept.shift + offsets - means.mean) ** 2
        fell = np.sort(paths.fell[paths.fell > 0])
        return cls(
            means=means,
            within=own.sum(axis=0),
            squares=Scatter.of(squares),
            exponents=Scatter.of((kept.growth / kept.weight)[:, None]),
            last=Scatter.of(kept.state[:, :-1]),
            times=Scatter.of(fell[:, None]),
            fallen=np.searchsorted(fell, times_of(steps), "right"),
        )

    def merged(self, other: "Pooled") -> "Pooled":
        return Pooled(
            means=self.means.merged(other.means),
            squares=self.squares.merged(other.squares),
            exponents=self.exponents.merged(other.exponents),
            last=self.last.merged(other.last),
            times=self.times.merged(other.times),
            within=self.within + other.within,
            fallen=self.fallen + other.fallen,
        )

    @property
    def covariance(self) -> np.ndarray:
        """Over paths and time: the mean of the paths' own, and that of their means."""
        return np.asarray((self.within + self.means.products) / (self.means.number or np.nan))


def times_of(steps: int) -> np.ndarray:
    return np.unique(np.linspace(0, steps, _TIMES + 1).round().astype(int))
