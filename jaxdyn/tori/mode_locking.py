"""Along one parameter: where orbits turn at a given rate, and where a locked cycle folds.

Bisection on the rotation number closes in on the ratio p/q, until Newton's method solves
f^q(x) = x. That cycle is then continued, and the ends of the tongue are its folds.
"""

import itertools
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from jax import Array

from jaxdyn.bifurcation import border_collisions, coverage
from jaxdyn.bifurcation.branch_equations import BranchEquations
from jaxdyn.compiler.cpu import map_batch
from jaxdyn.engine.rotation_number import RotationState, rotating_variables, turn
from jaxdyn.engine.run import ExecutionContext
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.numerics import continuation, zero_detection
from jaxdyn.numerics.continuation import ContinuationPoint
from jaxdyn.system.derivatives import Problem
from jaxdyn.system.lift import RotatingAngle
from jaxdyn.system.scaled import ScaledSystem
from jaxdyn.system.trajectory import images

_SAMPLES = 256
_MOST_BRACKETS = 6
_NARROWEST = 1e-13  # share of the range


def _settled(dynamics: Dynamics, row: tuple[Array, Array], steps: Array) -> Array:
    return dynamics.iterate(row[0], row[1], steps)


class Line:
    """The attractors of the initial state along the scaled system's one parameter."""

    def __init__(self, scaled: ScaledSystem, start: np.ndarray | None = None) -> None:
        self.scaled = scaled
        self.rotating = rotating_variables(scaled.system)
        self.start = scaled.x0 if start is None else start

    def turning(self, shares: np.ndarray, steps: int, transient: int = 4000) -> RotationState:
        scaled = self.scaled
        thetas = np.array([scaled.theta(np.array([share])) for share in shares])
        starts = np.tile(self.start, (len(shares), 1))
        states = map_batch(_settled, (scaled.dynamics,), (starts, thetas), transient)
        periods = np.zeros(len(shares))
        found = turn(
            scaled.dynamics, self.rotating, thetas, states, periods, steps, ExecutionContext()
        )
        if isinstance(self.rotating, RotatingAngle):
            return found
        # On a fixed point only the last bits go round, at any rate at all.
        moves = abs(images(scaled.dynamics, found.state, thetas) - found.state)
        is_still = (moves < 1e-11 * scaled.region.scale).all(axis=1)
        return found._replace(rotation=np.where(is_still, np.nan, found.rotation))

    def excess(self, rotation: np.ndarray, target: float) -> np.ndarray:
        """Only a lift tells whole turns apart."""
        lifted = isinstance(self.rotating, RotatingAngle) and self.rotating.lift is not None
        return rotation - target - (0 if lifted else np.round(rotation - target))

    def of_cycle(self, state: np.ndarray, theta: np.ndarray, period: int) -> float:
        rows = theta[None], state[None], np.array([period])
        return float(
            turn(self.scaled.dynamics, self.rotating, *rows, period, ExecutionContext()).rotation[0]
        )

    def survey(self) -> tuple[np.ndarray, np.ndarray]:
        shares = np.linspace(0, 1, _SAMPLES)
        return shares, self.turning(shares, 2000).rotation

    def brackets(self, target: float) -> list[tuple[float, float]]:
        """Return stretches that hold the rotation number, nearest the model's own value first."""
        shares, rotation = self.survey()
        excess = self.excess(rotation, target)
        on = np.pad(abs(excess) < 1e-7, 1)
        first, last = np.flatnonzero(np.diff(on)).reshape(-1, 2).T
        found = [(share, share) for share in shares[(first + last - 1) // 2]]
        off = np.flatnonzero(np.isfinite(excess) & ~on[1:-1]).tolist()
        for i, j in itertools.pairwise(off):
            passes = excess[i] * excess[j] < 0 and abs(excess[i] - excess[j]) < 0.25
            if passes and not on[i + 1 : j + 2].any():
                found.append((shares[max(0, i - 1)], shares[min(j + 1, _SAMPLES - 1)]))
        return sorted(found, key=lambda ends: abs(ends[0] - self.scaled.own[0]))[:_MOST_BRACKETS]

    def narrowed(
        self, target: float, ends: tuple[float, float], steps: int
    ) -> tuple[tuple[float, float], np.ndarray] | None:
        """Return a fifth of a bracket, and a state of the attractor in it."""
        shares = np.linspace(*ends, 16)
        found = self.turning(shares, steps, max(4000, steps // 10))
        excess = self.excess(found.rotation, target)
        if np.isnan(excess).all():
            return None
        best = int(np.nanargmin(abs(excess)))
        if (changes := np.flatnonzero(excess[1:] * excess[:-1] < 0)).size:
            i = changes[np.argmin(abs(changes + 0.5 - best))]
            best = i + int(abs(excess[i + 1]) < abs(excess[i]))
        step = shares[1] - shares[0]
        return (shares[best] - 1.5 * step, shares[best] + 1.5 * step), found.state[best]


def where_it_turns_at(line: Line, target: float, ends: tuple[float, float]) -> tuple[float, float]:
    """Return the share at which an irrational rotation number is reached, and its error."""
    estimates = []
    for steps, width in ((2**13, 1e-4), (2**17, 1e-8), (2**19, 1e-11)):
        while ends[1] - ends[0] > width and (found := line.narrowed(target, ends, steps)):
            ends = found[0]
        estimates.append(np.mean(ends))
        ends = (estimates[-1] - 3 * width, estimates[-1] + 3 * width)
    shares = estimates[-1] + np.array([-1e-6, -1e-11, 1e-11, 1e-6])
    long, short = (line.excess(line.turning(shares, n).rotation, target) for n in (2**20, 2**19))
    slope = (long[3] - long[0]) / 2e-6
    share = estimates[-1] - long[1:3].mean() / slope
    return float(share), float(abs(share - estimates[-1]) + abs((long - short)[1] / slope))


class Locked(NamedTuple):
    """The folds of a locked cycle's branch, each a state followed by the parameter."""

    folds: list[np.ndarray]
    span: tuple[float, float]  # of the shares that the branch covers
    stable: tuple[float, float] | None  # the widest stretch on which the cycle attracts


class _Loop(BranchEquations):
    """The stable cycle and its saddle make one loop, which comes back at another of its points."""

    def __init__(self, problem: Problem, ends: tuple[float, float], longest: float) -> None:
        super().__init__(problem, [ends])
        self.longest = longest
        self.goals = np.empty((0, problem.size + 1))

    def border_ahead(
        self, last: ContinuationPoint, length: float
    ) -> tuple[list[ContinuationPoint], float]:
        return super().border_ahead(last, min(length, self.longest))

    def ends(self, last: ContinuationPoint, new: ContinuationPoint) -> str | None:
        for goal in self.goals[abs(self.offset(self.goals, new.u)).max(axis=1) < 2 * self.longest]:
            if continuation.passes(self, last, new, ContinuationPoint(goal, new.tangent, {}, None)):
                return "loop"
        return super().ends(last, new)


def locked_through(line: Line, ratio: Fraction, share: float, state: np.ndarray) -> Locked | None:
    """Follow the cycle that Newton's method reaches from a state, if it turns at the ratio."""
    scaled = line.scaled
    c = np.array([share])
    period = ratio.denominator
    problem = Problem(scaled.system, scaled.theta(c), scaled.varied, period, scaled.region.scale)
    orbit = scaled.paths(scaled.points(state[None]), c, period)[0]
    spacing = scaled.distance(orbit[1:], orbit[0]).min(initial=1)
    if not spacing > 1e-6:
        return None
    [ends] = scaled.ranges.values()
    equations = _Loop(problem, ends, longest=spacing / 10)
    first = continuation.start(equations, np.append(state / equations.scale, share))
    if first is None or equations.margin(first.u) < 0:
        return None
    real = equations.real(first.u)
    equations.goals = equations.phases(first.u)[1:]
    turns = line.of_cycle(real[:-1], problem.parameters(real), period)
    distinct = (abs(equations.offset(equations.goals, first.u)).max(axis=1) > 1e-7).all()
    if not (distinct and abs(line.excess(np.array(turns), float(ratio))) < 1e-9):
        return None
    samples, reason = continuation.follow(equations, first, min(1e-3, equations.longest))
    if reason != "loop":
        samples = continuation.follow_both_ways(equations, first)[0]
    zeros = [(kind, at, arc) for kind, at, arc in zero_detection.zeros(equations, samples) if at]
    folds = [
        equations.real(at.u)
        for kind, at, _ in zeros
        if kind == "fold" and equations.margin(at.u) >= 0
    ]
    # In a piecewise map the branch turns at a corner instead.
    corners = border_collisions.collisions(equations, samples)
    folds += [equations.real(each.u) for each in corners if each.outcome == "folds"]
    for _, at, arc in zeros:
        samples.insert(next(i for i, each in enumerate(samples) if each is arc.a) + 1, at)
    shares = np.clip([each.u[-1] for each in samples], 0, 1)
    radii = np.array([abs(each.detail.multipliers).max() for each in samples])
    attracts = np.maximum(radii[1:], radii[:-1]) < 1 + 1e-6
    steps = np.sort([shares[1:], shares[:-1]], axis=0).T[attracts & (radii[1:] + radii[:-1] < 2)]
    span = shares.min(), shares.max()
    stable = max(coverage.covered(map(tuple, steps), span), key=np.ptp, default=None)
    if reason == "loop" and not folds:  # narrower than rounding shows
        folds = [real, real]
    return Locked(sorted(folds, key=lambda fold: fold[-1]), span, stable)


def locked_within(line: Line, ratio: Fraction, ends: tuple[float, float]) -> Locked | None:
    """Close in on the ratio until Newton's method reaches its cycle, and follow that."""
    for steps in (2**12, 2**13, 2**14, 2**15, 2**15, 2**15):
        if not (found := line.narrowed(float(ratio), ends, steps)):
            return None
        ends, state = found
        if locked := locked_through(line, ratio, float(np.mean(ends)), state):
            return locked
        if ends[1] - ends[0] < _NARROWEST:
            break
    return None


def locked_along(line: Line, ratio: Fraction) -> list[Locked]:
    found: list[Locked] = []
    for ends in line.brackets(float(ratio)):
        known = any(each.span[0] <= ends[1] and ends[0] <= each.span[1] for each in found)
        if not known and (locked := locked_within(line, ratio, ends)):
            found.append(locked)
    return found
