"""The curves whose images make up the edge of an attractor in the plane.

They are the unstable manifolds of its saddles and, where the map folds, the critical curve
det J = 0. Each is given in short pieces, at any share c of the parameter's range.
"""

from typing import Protocol

import numpy as np
from numpy.polynomial import chebyshev
from scipy.spatial import KDTree

from jaxdyn.homoclinic.connecting_orbits import determinants
from jaxdyn.homoclinic.crisis_ensemble import Ensemble
from jaxdyn.homoclinic.planar_roots import onto_critical_curve
from jaxdyn.periodic.saddles import Saddle
from jaxdyn.system.scaled import ScaledSystem

_NODES = 7  # values of the parameter at which a saddle is solved for
_MOST_PIECES = 1024
_PIECE = 2e-3  # half the length of a piece of the critical curve
_BEYOND = 25  # how far it may be followed, in such lengths
_LEADS = (4, 8, 12)  # logarithms of how much a strand is stretched on its way out
_FOLDED = 3  # logarithm of how much a strand shrinks where it folds over


class Edge(Protocol):
    source: Saddle | None  # whose unstable manifold it is, if any
    pieces: int
    run_up: int  # steps after which a piece lies on the edge

    def points(self, piece: np.ndarray, s: np.ndarray, c: np.ndarray) -> np.ndarray:
        """Return a point for each row. A piece runs from s = -1 to 1, and the curve goes on."""


class UnstableEdge:
    """A piece for each unstable branch, whose images make up the whole branch."""

    run_up = 0

    def __init__(self, saddles: list[Saddle], signs: list[int]) -> None:
        """The saddles are one cycle at several shares, between which it is interpolated."""
        self.source: Saddle | None = saddles[0]
        self.pieces = len(signs)
        self._signs = np.array(signs)
        value, usual = saddles[0].unstable
        self._growth = max(2.0, value**2 if value < 0 and len(signs) == 1 else abs(value))
        shares = np.array([each.c[0] for each in saddles])
        self._middle, self._reach = shares.mean(), np.ptp(shares)
        rows = [
            [*each.point, *(each.unstable[1] * np.sign(each.unstable[1] @ usual))]
            for each in saddles
        ]
        self._series = chebyshev.chebfit(self._within(shares), rows, len(saddles) - 1)

    def _within(self, c: np.ndarray) -> np.ndarray:
        return np.asarray(2 * (c - self._middle) / self._reach)

    def points(self, piece: np.ndarray, s: np.ndarray, c: np.ndarray) -> np.ndarray:
        both = chebyshev.chebvander(self._within(c), len(self._series) - 1) @ self._series
        distance = 1e-6 * self._signs[piece] * self._growth ** ((s.clip(-3, 2) - 1) / 2)
        return np.asarray(both[:, :2] + distance[:, None] * both[:, 2:])


def followed_saddle(saddle: Saddle, first: float, last: float) -> list[Saddle]:
    """Return a saddle from one share to another; or to where it is lost, if that is sooner."""
    for reach in (last - first) / 4.0 ** np.arange(4):
        found = [saddle]
        for share in first + reach * (1 + chebyshev.chebpts2(_NODES)) / 2:
            if not ((there := found[-1].moved(np.array([share]))) and there.is_saddle):
                break
            found.append(there)
        else:
            return found[1:]
    return []


class CriticalEdge:
    """Short pieces of the critical curve, one after another, about points of the attractor."""

    source: Saddle | None = None
    run_up = 0

    def __init__(self, scaled: ScaledSystem, middles: np.ndarray, c: np.ndarray) -> None:
        self._scaled = scaled
        self._middles = middles
        self.pieces = len(middles)
        value = determinants(scaled, middles, c)
        slopes = [determinants(scaled, middles + 1e-6 * e, c) - value for e in np.eye(2)]
        gradient = np.transpose(slopes) / 1e-6
        self._slope = np.linalg.norm(gradient, axis=1)
        self._normal = gradient / self._slope[:, None]

    @classmethod
    def of(cls, attractor: Ensemble) -> "CriticalEdge | None":
        """The pieces lie between neighbours in the attractor whose determinants differ in sign."""
        scaled, cloud = attractor.scaled, attractor.cloud
        values = determinants(scaled, cloud, attractor.c)
        above, below = cloud[values > 0], cloud[values < 0]
        if not (len(above) and len(below)):
            return None
        distance, nearest = KDTree(below).query(above, distance_upper_bound=0.05)
        close = np.argsort(distance)[: min(_MOST_PIECES, np.isfinite(distance).sum())]
        if not close.size:
            return None
        a, b = above[close], below[nearest[close]]
        for _ in range(12):
            middle = (a + b) / 2
            like_a = (determinants(scaled, middle, attractor.c) > 0)[:, None]
            a, b = np.where(like_a, middle, a), np.where(like_a, b, middle)
        return cls(scaled, a, attractor.c)

    def points(self, piece: np.ndarray, s: np.ndarray, c: np.ndarray) -> np.ndarray:
        normal = self._normal[piece]
        along = _PIECE * s.clip(-_BEYOND, _BEYOND)[:, None] * normal[:, ::-1] * [1, -1]
        points = self._middles[piece] + along
        return onto_critical_curve(self._scaled, points, normal, self._slope[piece], c[:, None])


class StrandEdge:
    """Short pieces of the attractor's own strands, about orbits that were seen to leave."""

    source: Saddle | None = None
    run_up = 25

    def __init__(self, attractor: Ensemble, ways_out: list[tuple[float, np.ndarray]]) -> None:
        """Each way out is a share, and an orbit up to its last step in the attractor."""
        scaled = attractor.scaled
        growth = np.log(most_stretched(scaled, attractor.points, attractor.c, 50)[1].clip(2))
        leads = self.run_up + (50 * np.array(_LEADS) / np.median(growth)).astype(int).clip(0, 200)
        starts = []
        for c, way in ways_out:
            # A piece beside the boundary could slip across it, where the attractor does not.
            safe = np.flatnonzero(attractor.shelters(way[::-1][: 2 * leads[-1]]))
            chosen = {int(each[0]) for k in leads if len(each := safe[safe >= k])}
            starts += [(c, way[-1 - k]) for k in sorted(chosen)]
        self._scaled = scaled
        self.pieces = len(starts)
        self.shares = np.array([c for c, _ in starts])  # at which each piece's middle leaves
        self._middles = np.reshape([point for _, point in starts], (-1, 2))
        self._spans = 1e-4 * most_stretched(scaled, self._middles, attractor.c, 10)[0]

    def points(self, piece: np.ndarray, s: np.ndarray, c: np.ndarray) -> np.ndarray:
        return np.asarray(self._middles[piece] + s.clip(-100, 100)[:, None] * self._spans[piece])

    def error(self, piece: int, s: float, c: float, orbit: np.ndarray) -> float:
        """Return the share by which a closing may be off, as its piece is beside the attractor.

        That offset shrinks along the orbit, but only until the piece first folds over.
        """
        span = self._spans[piece]
        tangent = span / np.linalg.norm(span)
        shrinking = [0.0]  # logarithms
        for slopes in self._scaled.linear(orbit, np.array([c]))[1]:
            tangent = slopes @ tangent
            stretch = np.linalg.norm(tangent)
            shrinking.append(shrinking[-1] + np.log(stretch / abs(np.linalg.det(slopes))))
            tangent /= stretch
            if not shrinking[-1] > max(shrinking) - _FOLDED:
                break
        offset = abs(s) * np.linalg.norm(span) + abs(c - self.shares[piece])
        return float(offset * np.exp(-np.nanmax(shrinking)))


def most_stretched(
    scaled: ScaledSystem, points: np.ndarray, c: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the direction at each point that some steps stretch most, and by how much."""
    _, stretches, directions = np.linalg.svd(np.nan_to_num(scaled.linear(points, c, steps)[1]))
    return directions[:, 0], stretches[:, 0]
