"""A branch of a one-dimensional unstable manifold, as the images of a short piece of it.

Each point is an image of a point of that piece, so no error of interpolation is carried along.
"""

import dataclasses
import enum
from typing import NamedTuple

import numpy as np

from jaxdyn.periodic.saddles import Saddle

TOLERANCE = 2e-7  # by which a chord may stray from the manifold, in the variables' sizes
FAR = 1e3
_LONGEST_CHORD = 0.02
_MOST_POINTS = 200_000
_MOST_IMAGES = 3000
_FINEST = 1e-11  # share of the piece that rounding still resolves


class End(enum.StrEnum):
    """Why a branch stops."""

    length = "reached its length"
    converges = "converges"
    escapes = "escapes, or leaves the map's domain"
    jumps = "meets a jump of the map, or is too stretched to resolve"
    stalls = "could not be followed further"
    limit = "reached the limit on points"


class Grown(NamedTuple):
    points: np.ndarray
    end: End


@dataclasses.dataclass(frozen=True)
class Ruler:
    """Lengths in the user's units or, by default, in sizes, with far excursions counting little."""

    saddle: Saddle
    length: float
    euclidean: bool

    def coarseness(self, points: np.ndarray) -> np.ndarray:
        return np.maximum(1, self.saddle.scaled.distance(points, self.saddle.point) / 3) ** 2

    def steps(self, points: np.ndarray) -> np.ndarray:
        scaled = self.saddle.scaled
        gaps = scaled.space.difference(points[1:], points[:-1])
        if self.euclidean:
            return np.linalg.norm(gaps * scaled.scale @ scaled.basis.T, axis=1)
        coarseness = self.coarseness(points)
        return np.linalg.norm(gaps, axis=1) / np.maximum(coarseness[1:], coarseness[:-1])

    def cut(self, points: np.ndarray) -> np.ndarray:
        """Return the points up to the length, ending right on it."""
        along = np.append(0, np.cumsum(self.steps(points)))
        if (i := int(np.searchsorted(along, self.length))) == len(points):
            return points
        share = (self.length - along[i - 1]) / (along[i] - along[i - 1])
        last = points[i - 1] + share * self.saddle.scaled.space.difference(points[i], points[i - 1])
        return np.vstack([points[:i], last])


class _Image:
    """The image of the piece after some steps: the shares along the piece, and their points."""

    def __init__(self, saddle: Saddle, sign: int, ruler: Ruler) -> None:
        self.scaled = saddle.scaled
        self.c = saddle.c
        self.ruler = ruler
        self.start, self.span, self.steps_per_image = saddle.fundamental_domain(sign, 1e-5)
        self.shares = np.linspace(0, 1, 5)
        self.steps = 0
        self.points = self.at(self.shares)

    def at(self, shares: np.ndarray) -> np.ndarray:
        points = self.scaled.images(self.start + shares[:, None] * self.span, self.c, self.steps)
        points[~(self.scaled.distance(points, self.start) < FAR)] = np.nan
        return points

    def advance(self) -> None:
        # Every other point is dropped, and comes back if the new image needs it.
        self.shares = np.unique(np.r_[self.shares[::2], np.linspace(0, 1, 5)])
        self.steps += self.steps_per_image
        self.points = self.at(self.shares)

    def _is_coarse(self, a: np.ndarray, middle: np.ndarray, b: np.ndarray) -> np.ndarray:
        chord = self.scaled.space.difference(b, a)
        offset = self.scaled.space.difference(middle, a)
        square = (chord**2).sum(axis=1)
        share = np.clip((offset * chord).sum(axis=1) / (square + 1e-300), 0, 1)
        stray = np.linalg.norm(offset - share[:, None] * chord, axis=1)
        slack = self.ruler.coarseness(a)
        return ~((stray < TOLERANCE * slack) & (np.sqrt(square) < _LONGEST_CHORD * slack))

    def refine(self, room: float, most: int) -> End | None:
        """Halve each chord that strays, as far as `room`. Return why the branch ends here."""
        coarse = np.ones(len(self.shares) - 1, bool)
        end = None
        while coarse.any():
            i = np.flatnonzero(coarse)
            shares = (self.shares[i] + self.shares[i + 1]) / 2
            middles = self.at(shares)
            coarse[i] = self._is_coarse(self.points[i], middles, self.points[i + 1])
            coarse[i] &= self.shares[i + 1] - self.shares[i] > _FINEST
            split = coarse[i]
            self.shares = np.insert(self.shares, i[split] + 1, shares[split])
            self.points = np.insert(self.points, i[split] + 1, middles[split], axis=0)
            coarse = np.insert(coarse, i[split] + 1, True)
            along = np.cumsum(self.ruler.steps(self.points))
            if (beyond := ~(along < room) | (np.arange(len(along)) > most)).any():
                last = int(beyond.argmax())
                end = End.limit if last > most else End.length
                self.shares = self.shares[: last + 2]
                self.points = self.points[: last + 2]
                coarse = coarse[: last + 1]
        gaps = self.scaled.distance(self.points[1:], self.points[:-1])
        torn = ~(gaps < 2 * _LONGEST_CHORD * self.ruler.coarseness(self.points[:-1]))
        if torn.any():
            self.points = self.points[: torn.argmax() + 1]
            return End.escapes if np.isnan(gaps[torn.argmax()]) else End.jumps
        return end


def unstable_branch(saddle: Saddle, sign: int, ruler: Ruler) -> Grown:
    image = _Image(saddle, sign, ruler)
    pieces = [saddle.point[None]]
    room = ruler.length * (1 + 1e-6)
    most = _MOST_POINTS
    longest = 0.0
    for _ in range(_MOST_IMAGES):
        end = image.refine(room, most)
        pieces.append(image.points[1:])
        room = room - ruler.steps(image.points).sum()
        most = most - len(image.points)
        size = saddle.scaled.distance(image.points[1:], image.points[:-1]).sum()
        longest = max(longest, size)
        if end is None and size < min(1e-6, 1e-3 * longest):
            end = End.converges
        if end:
            break
        image.advance()
    return Grown(ruler.cut(np.vstack(pieces)), end or End.limit)
