"""The branches of a one-dimensional stable manifold, without an inverse of the map.

A branch goes on as the curve of points whose images lie on the part that is known: F(y) = C(s).
That is one more problem for continuation, which passes the places where the map folds.
"""

import bisect
import math

import numpy as np

from jaxdyn.homoclinic.unstable_manifold import FAR, TOLERANCE, End, Grown, Ruler
from jaxdyn.numerics import continuation
from jaxdyn.numerics.continuation import ContinuationPoint
from jaxdyn.numerics.linalg import solve
from jaxdyn.periodic.saddles import Saddle

_SEED = 1e-5  # the length of the straight piece from which a branch starts
_WEIGHT = 0.05  # of s among the unknowns, so that steps are measured mostly along the branch
_MOST_KNOTS = 8000


class _Spline:
    """One branch so far: cubics between points at which its direction is known."""

    def __init__(self, point: np.ndarray, direction: np.ndarray) -> None:
        self.along = [0.0]
        self.points = [point]
        self.direction = direction
        self.cubics: list[np.ndarray] = []
        self.length = 0.0  # by the ruler
        self.add(point + _SEED * direction, direction)

    def add(self, point: np.ndarray, direction: np.ndarray) -> None:
        chord = point - self.points[-1]
        size = math.hypot(*chord)
        turn = math.acos(np.clip(direction @ self.direction, -1, 1))
        a, b = (size / math.cos(turn / 4) ** 2 * each for each in (self.direction, direction))
        self.cubics.append(np.array([self.points[-1], a, 3 * chord - 2 * a - b, a + b - 2 * chord]))
        self.along.append(self.along[-1] + size + 1e-15)
        self.points.append(point)
        self.direction = direction

    def at(self, s: float) -> tuple[np.ndarray, np.ndarray]:
        if not s < self.along[-1]:
            return self.points[-1] + (s - self.along[-1]) * self.direction, self.direction
        i = bisect.bisect_right(self.along, s) - 1
        size = self.along[i + 1] - self.along[i]
        t = (s - self.along[i]) / size
        point, slope = [[1, t, t * t, t**3], [0, 1, 2 * t, 3 * t * t]] @ self.cubics[i]
        return point, slope / size

    def polyline(self, ruler: Ruler) -> np.ndarray:
        cubics = np.array(self.cubics)
        bend = np.linalg.norm([cubics[:, 2], cubics[:, 2] + 3 * cubics[:, 3]], axis=2).max(axis=0)
        counts = np.ceil(np.sqrt(bend / 4 / (TOLERANCE * ruler.coarseness(cubics[:, 0]))) + 1e-9)
        pieces = (
            np.vander(np.arange(count) / count, 4, increasing=True) @ cubic
            for count, cubic in zip(counts, cubics)
        )
        return np.vstack([*pieces, self.points[-1]])


class _Preimage:
    """The unknowns are y and the place s of its image, which is negative on the second branch."""

    def __init__(self, saddle: Saddle, ruler: Ruler) -> None:
        self.saddle = saddle
        self.scaled = saddle.scaled
        self.ruler = ruler
        value, direction = saddle.stable
        # Weak contraction would allow only short steps, and strong expansion blurs the image.
        weak = math.ceil(math.log(0.8) / math.log(abs(value) + 1e-300))
        laps = max(1, min(weak, int(math.log(100) / math.log(abs(saddle.unstable[0])))))
        self.laps = laps + (value < -1e-12 and laps % 2)
        self.splines = {sign: _Spline(saddle.point, sign * direction) for sign in (1, -1)}
        self.growing = self.splines[1]

    def evaluate(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        saddle = self.saddle
        sign = 1 if u[-1] >= 0 else -1
        [image], [slope], _ = self.scaled.linear(u[None, :-1], saddle.c, self.laps * saddle.period)
        point, direction = self.splines[sign].at(abs(u[-1]) / _WEIGHT)
        return self.scaled.space.difference(image, point), np.column_stack(
            [slope, -sign * direction / _WEIGHT]
        )

    def sample(
        self, u: np.ndarray, tangent: np.ndarray, G: np.ndarray, near: ContinuationPoint | None
    ) -> ContinuationPoint:
        return ContinuationPoint(u, tangent, {}, None)

    def offset(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return a - b

    def margin(self, u: np.ndarray) -> float:
        return 1.0

    def border_ahead(
        self, last: ContinuationPoint, length: float
    ) -> tuple[list[ContinuationPoint], float]:
        """Keep the image on the part that is known."""
        s, speed = last.u[-1] / _WEIGHT, last.tangent[-1] / _WEIGHT
        sign = 1 if speed >= 0 else -1
        room = 0.9 * (self.splines[sign].along[-1] - sign * s) / (abs(speed) + 1e-300)
        return [], min(length, room, max(self.growing.along[-1], 1e-3)) if room > 1e-7 else 0

    def ends(self, last: ContinuationPoint, new: ContinuationPoint) -> str | None:
        spline = self.growing
        y = new.u[:-1]
        spline.length += self.ruler.steps(np.array([spline.points[-1], y]))[0]
        spline.add(y, new.tangent[:-1] / np.linalg.norm(new.tangent[:-1]))
        if spline.length > self.ruler.length:
            return End.length
        if len(spline.points) > _MOST_KNOTS:
            return End.limit
        return End.escapes if math.dist(y, self.saddle.point) > FAR else None

    def first(self, sign: int) -> ContinuationPoint | None:
        spline = self.splines[sign]
        s = sign * _SEED * self.saddle.stable[0] ** self.laps
        along = np.append(spline.direction, 0)
        return continuation.start(self, np.append(spline.points[-1], _WEIGHT * s), along)

    def round_corner(self, last: ContinuationPoint) -> ContinuationPoint | None:
        """Step in s alone, which goes steadily on where the branch turns sharply."""
        along = np.sign(last.tangent[-1]) * np.eye(len(last.u))[-1]
        for size in (1e-8, 1e-7, 1e-6) if along.any() else ():
            guess = last.u + size * along
            for _ in range(3):  # the first steps find the right side of the corner
                r, G = self.evaluate(guess)
                guess[:-1] -= solve(G[:, :-1], r)
            new = continuation.start(self, guess, along)
            if new and 0 < math.dist(new.u[:-1], last.u[:-1]) < 1e-3:
                return new
        return None

    def grow(self, sign: int, last: ContinuationPoint) -> tuple[ContinuationPoint, End]:
        self.growing = self.splines[sign]
        for _ in range(_MOST_KNOTS):
            samples, reason = continuation.follow(self, last)
            last = samples[-1]
            if isinstance(reason, End) or not reason:
                return last, reason if isinstance(reason, End) else End.converges
            if (new := self.round_corner(last)) is None:
                break
            self.ends(last, new)
            last = new
        return last, End.stalls


def stable_branches(saddle: Saddle, ruler: Ruler) -> list[Grown]:
    equations = _Preimage(saddle, ruler)
    ends = dict.fromkeys((1, -1), End.stalls)
    lasts = {sign: equations.first(sign) for sign in ends}
    # Where the map folds, a branch can map on to the other one, and must wait for it.
    for sign in (1, -1, 1, -1):
        if (last := lasts[sign]) and ends[sign] in (End.stalls, End.converges):
            lasts[sign], ends[sign] = equations.grow(sign, last)
    for sign, last in lasts.items():
        if last and ends[sign] == End.converges and sign * last.u[-1] < 0:
            ends[sign] = ends[-sign] if ends[-sign] == End.converges else End.stalls
    return [Grown(ruler.cut(equations.splines[s].polyline(ruler)), ends[s]) for s in (1, -1)]
