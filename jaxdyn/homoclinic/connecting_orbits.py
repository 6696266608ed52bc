"""Orbits that connect saddles of a planar map, and the folds at which they are tangencies.

The whole orbit is unknown, since shooting would lose a digit every few steps. It starts in the
unstable space of its source and ends in the stable space of its target, so near to both that the
error, the square of that distance, is below rounding. In place of a source, it can start on the
critical curve det J = 0, whose images bound the attractors of a map that folds.
"""

import dataclasses
import math

import numpy as np

from jaxdyn.numerics import continuation
from jaxdyn.numerics.continuation import Arc, ContinuationPoint
from jaxdyn.numerics.linalg import solve
from jaxdyn.periodic.saddles import Saddle, eigen
from jaxdyn.system.scaled import ScaledSystem

# Of an end from its saddle: when made, and when it must be made anew.
_NEAR = 1e-6
_TOO_FAR = 1e-3
_MOST_NODES = 120
_STRETCH = 1.5  # the logarithm of the most that the steps between two nodes should stretch
_LONGEST_GAP = 16  # steps between two nodes
_MOST_LAPS = 5000
_MOST_RESTARTS = 20
_SHORT = "An end of the orbit drifted from its saddle"


def determinants(scaled: ScaledSystem, y: np.ndarray, c: np.ndarray) -> np.ndarray:
    (a, b), (d, e) = np.nan_to_num(scaled.linear(y, c)[1]).transpose(1, 2, 0)
    return np.asarray(a * e - b * d)


@dataclasses.dataclass(frozen=True, eq=False)
class Connection:
    orbit: np.ndarray
    source: Saddle | None  # None for the critical curve
    target: Saddle

    @property
    def c(self) -> np.ndarray:
        return self.target.c

    @property
    def kind(self) -> str:
        if self.source is None:
            return "critical curve"
        return "homoclinic" if self.source.is_same(self.target) else "heteroclinic"

    @property
    def excursion(self) -> np.ndarray:
        """The distance of each point from the saddles."""
        ends = np.vstack([each.cycle for each in (self.source, self.target) if each])
        return self.target.scaled.distance(self.orbit[:, None], ends).min(axis=1)

    def lengthened(self) -> "Connection":
        """Return the orbit with more laps of each saddle, by their linear parts."""
        head = _laps(self.source, self.orbit[0], False) if self.source else self.orbit[:0]
        tail = _laps(self.target, self.orbit[-1], True)
        return dataclasses.replace(self, orbit=np.vstack([head, self.orbit[:-1], tail]))

    def on(self, scaled: ScaledSystem) -> "Connection":
        """Return the same orbit in a scaled system that varies other parameters."""
        old = self.target.scaled
        c = scaled.shares({**old.system.parameters, **old.values(self.c)})
        source = self.source and dataclasses.replace(self.source, scaled=scaled, c=c)
        return Connection(self.orbit, source, dataclasses.replace(self.target, scaled=scaled, c=c))


def _laps(saddle: Saddle, end: np.ndarray, forwards: bool) -> np.ndarray:
    """Return the points that come after `end` with it, or those that come before it."""
    scaled = saddle.scaled
    value = saddle.stable[0] if forwards else 1 / saddle.unstable[0]
    offset = scaled.space.difference(end, saddle.point)
    directions = [saddle.unstable[1], saddle.stable[1]]
    size = solve(np.transpose(directions), offset)[int(forwards)]
    needed = math.log(_NEAR / (np.linalg.norm(offset) + 1e-300)) / math.log(abs(value) + 1e-30)
    if (laps := min(_MOST_LAPS, math.ceil(np.nan_to_num(needed)))) <= 0:
        return end[None][: int(forwards)]
    powers = np.arange(laps + 1) if forwards else np.arange(laps, 0, -1)
    starts = saddle.point + np.outer(size * value**powers, directions[forwards])
    points = scaled.paths(starts, saddle.c, saddle.period).reshape(-1, scaled.size)
    return np.vstack([end, points[1 : len(points) - saddle.period + 1]]) if forwards else points


def _node_times(scaled: ScaledSystem, orbit: np.ndarray, c: np.ndarray) -> np.ndarray:
    """Return the steps whose points are unknowns. Few are needed where errors grow slowly."""
    slopes = np.nan_to_num(scaled.linear(orbit[:-1], c)[1]).clip(-1e9, 1e9)
    stretches = np.log(np.maximum(np.linalg.norm(slopes, 2, axis=(1, 2)), 1))
    total = np.append(0, np.cumsum(np.clip(stretches / _STRETCH, 1 / _LONGEST_GAP, 1)))
    marks = np.linspace(0, total[-1], min(_MOST_NODES, math.ceil(total[-1]) + 1))
    return np.unique(np.interp(marks, total, np.arange(len(orbit))).round().astype(int))


class ConnectionEquations:
    """The unknowns are some points of the orbit, then the source, the target and the parameters."""

    def __init__(self, guess: Connection) -> None:
        self.guess = guess.lengthened()
        self.scaled = guess.target.scaled
        orbit = self.guess.orbit
        self.saddles = [s for s in (guess.source, guess.target) if s]
        times = _node_times(self.scaled, orbit, guess.c)
        self.nodes = len(times)
        self.steps = np.diff(times)
        self.times = np.r_[self.steps, 0, [each.period for each in self.saddles]]
        points = np.vstack([orbit[times], *(each.point for each in self.saddles)])
        self.size = points.size
        self.first = np.append(points, guess.c)

    def connection(self, u: np.ndarray) -> Connection:
        points = u[: self.size].reshape(-1, 2)
        c = u[self.size :]
        paths = self.scaled.paths(points[: self.nodes - 1], c, self.steps.max())
        orbit = np.vstack([*(p[:k] for p, k in zip(paths, self.steps)), points[self.nodes - 1]])
        ends = [
            Saddle(self.scaled, y, c, s.period) for y, s in zip(points[self.nodes :], self.saddles)
        ]
        return Connection(orbit, ends[0] if self.guess.source else None, ends[-1])

    def evaluate(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scaled = self.scaled
        last = self.nodes - 1
        size = self.size
        points = u[:size].reshape(-1, 2)
        c = u[size:]
        images, slopes, pushes = scaled.linear(points, c, self.times)
        rows = np.arange(len(points))
        following = np.where(rows < last, rows + 1, rows)
        G = np.zeros((len(points), 2, len(points), 2))
        G[rows, :, rows] = slopes
        G[rows, :, following] -= np.eye(2)
        G = np.column_stack([G.reshape(size, size), pushes.reshape(size, -1)])
        r = scaled.space.difference(images, points[following]).ravel()
        # The last node has no image to match, so its two rows take the two end conditions.
        G[2 * last : 2 * last + 2] = 0
        ends = [(2 * last + 1, last, len(points) - 1, self.guess.target.stable[1], -1)]
        if self.guess.source:
            ends.append((2 * last, 0, last + 1, self.guess.source.unstable[1], 0))
        else:
            r[2 * last], G[2 * last, :2], G[2 * last, size:] = self._critical(points[0], c)
        for row, node, saddle, usual, which in ends:
            values, vectors = eigen(slopes[saddle])
            x, y = vectors[which].real * (1 if vectors[which].real @ usual >= 0 else -1)
            normal = np.array([-y, x]) * (1 if abs(values[0]) > 1 > abs(values[1]) else np.nan)
            r[row] = normal @ scaled.space.difference(points[node], points[saddle])
            G[row, 2 * node : 2 * node + 2] = normal
            G[row, 2 * saddle : 2 * saddle + 2] = -normal
        return r, G

    def _critical(self, y: np.ndarray, c: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return det J and its derivatives, by differences of the fourth order in y."""
        h = 1e-4
        shifts = np.kron([[1], [-1], [2], [-2]], h * np.eye(2))
        here, *beside = determinants(self.scaled, np.vstack([y, y + shifts]), c)
        pushed = [determinants(self.scaled, y[None], c + 1e-7 * e)[0] for e in np.eye(len(c))]
        slope = np.array([8, -8, -1, 1]) @ np.reshape(beside, (4, 2)) / (12 * h)
        return here, slope, (np.array(pushed) - here) / 1e-7

    def sample(
        self, u: np.ndarray, tangent: np.ndarray, G: np.ndarray, near: ContinuationPoint | None
    ) -> ContinuationPoint:
        return ContinuationPoint(u, tangent, {}, None)

    def offset(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return a - b

    def margin(self, u: np.ndarray) -> float:
        c = u[self.size :]
        return float(np.minimum(c, 1 - c).min()) + 1e-9

    def border_ahead(
        self, last: ContinuationPoint, length: float
    ) -> tuple[list[ContinuationPoint], float]:
        return [], length

    def drift(self, u: np.ndarray) -> float:
        points = u[: self.size].reshape(-1, 2)
        pairs = [(self.nodes - 1, -1), (0, -2)][: len(self.saddles)]
        return max(float(self.scaled.distance(points[i], points[j])) for i, j in pairs)

    def ends(self, last: ContinuationPoint, new: ContinuationPoint) -> str | None:
        if last.tangent[-1] * new.tangent[-1] < 0:
            return "fold"
        return _SHORT if self.drift(new.u) > _TOO_FAR else None


class TangencyEquations(ConnectionEquations):
    """One more equation, g = 0 with [H b; w 0] [v; g] = [0; 1], makes the connection fold."""

    def __init__(self, guess: Connection) -> None:
        super().__init__(guess)
        matrix = np.nan_to_num(super().evaluate(self.first)[1][:, : self.size])
        left, _, right = np.linalg.svd(matrix)
        self.borders = self.newest = left[:, -1], right[-1]

    def evaluate(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        r, G = super().evaluate(u)
        b, w = self.borders
        bordered = np.block([[G[:, : self.size], b[:, None]], [w, 0]])
        last = np.eye(len(w) + 1)[-1]
        *v, g = solve(bordered, last)
        left = solve(bordered.T, last)[:-1]
        self.newest = left / np.linalg.norm(left), np.array(v) / np.linalg.norm(v)
        # A difference is good enough for the gradient, which only steers Newton's method.
        shift = np.append(v, np.zeros(len(u) - self.size))
        gradient = -left @ (super().evaluate(u + 1e-7 * shift)[1] - G) / 1e-7
        return np.append(r, g), np.vstack([G, gradient])

    def ends(self, last: ContinuationPoint, new: ContinuationPoint) -> str | None:
        self.borders = self.newest
        return _SHORT if self.drift(new.u) > _TOO_FAR else None


def solved(guess: Connection) -> Connection | None:
    """Return the connection near a guess, at the same parameter."""
    equations = ConnectionEquations(guess)
    solution = continuation.correct(equations, equations.first, np.eye(len(equations.first))[-1])
    if solution is None or equations.drift(solution[0]) > _TOO_FAR:
        return None
    found = equations.connection(solution[0])
    # An orbit that never leaves the saddle solves the equations too.
    return found if found.excursion.max() > 0.3 * guess.excursion.max() else None


def _round_corner(equations: ConnectionEquations, u: np.ndarray, way: float) -> Connection | None:
    u = u + 1e-8 * way * np.eye(len(u))[-1]
    for _ in range(8):
        r, G = equations.evaluate(u)
        u[:-1] -= solve(G[:, :-1], r)
    return equations.connection(u) if abs(equations.evaluate(u)[0]).max() < 1e-13 else None


def followed_to_fold(connection: Connection, way: float) -> tuple[Connection, bool]:
    """Follow a connection up or down its parameter. Return where it ends, and if that is a fold."""
    for _ in range(_MOST_RESTARTS):
        equations = ConnectionEquations(connection)
        first = continuation.start(
            equations, equations.first, way * np.eye(len(equations.first))[-1]
        )
        if first is None:
            break
        samples, reason = continuation.follow(equations, first)
        connection = equations.connection(samples[-1].u)
        if reason == "fold":
            arc = Arc(equations, *samples[-2:])
            try:
                fold = arc.at(arc.root(lambda sample: sample.tangent[-1], tolerance=1e-10))
            except continuation.StalledError:
                break
            connection = equations.connection(fold.u)
            touching = TangencyEquations(equations.connection(fold.u))
            exact = continuation.correct(touching, touching.first, None)
            return touching.connection(exact[0]) if exact else connection, True
        if reason != _SHORT:
            if not (reason and equations.scaled.dynamics.borders):
                break
            # A piecewise map's manifolds have corners, where a connection goes on or turns back.
            if (beyond := _round_corner(equations, samples[-1].u, way)) is None:
                return connection, True
            connection = beyond
    return connection, False


def tangency_curve(tangency: Connection) -> tuple[list[Connection], list[tuple[str, Connection]]]:
    """Return tangencies in order along their curve in two parameters, and where that failed."""
    halves = []
    failures = []
    equations = TangencyEquations(tangency)
    middle = continuation.start(equations, equations.first)
    for sign in (-1, 1) if middle else ():
        assert middle is not None
        path = [tangency]
        heading = sign * middle.tangent[-2:]
        reason = _SHORT
        for _ in range(_MOST_RESTARTS):
            equations = TangencyEquations(path[-1])
            along = np.append(np.zeros(equations.size), heading / np.linalg.norm(heading))
            if reason != _SHORT or not (
                first := continuation.start(equations, equations.first, along)
            ):
                break
            samples, reason = continuation.follow(equations, first)
            path += [equations.connection(sample.u) for sample in samples[1:]]
            heading = samples[-1].tangent[-2:]
        halves.append(path)
        if reason not in ("", "loop"):
            failures.append((reason, path[-1]))
    if not halves:
        return [tangency], [("Newton's method could not start the curve", tangency)]
    return halves[0][:0:-1] + halves[1], failures
