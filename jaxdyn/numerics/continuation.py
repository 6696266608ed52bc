"""Pseudo-arclength continuation of a curve G(u) = 0, with m equations in m + 1 unknowns.

From a point u with the unit tangent t, a step of length h predicts v = u + h t. Newton's method
then corrects v within the plane t . (w - v) = 0, so that the curve can be followed round a fold.

Coordinates are scaled: a step of 1 is a variable's typical size, or the whole of a parameter range.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from jaxdyn.numerics.linalg import solve
from jaxdyn.numerics.newton import Trial, eagerly, newton
from jaxdyn.numerics.root_bracketing import chandrupatla

LONGEST_STEP = 0.02
_SHORTEST_STEP = 1e-9
_MOST_STEPS = 5000
_SHARPEST_TURN = np.cos(0.2)


@dataclasses.dataclass
class ContinuationPoint:
    u: np.ndarray
    tangent: np.ndarray
    tests: dict[str, float]
    detail: Any  # whatever the equations want to keep
    sides: np.ndarray = dataclasses.field(default_factory=lambda: np.empty(0))  # of each border

    def is_across_from(self, other: "ContinuationPoint") -> bool:
        return bool((self.sides * other.sides < 0).any())


class DefiningEquations(Protocol):
    def evaluate(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the residual and its Jacobian, which has one more column than rows."""

    def sample(
        self, u: np.ndarray, tangent: np.ndarray, G: np.ndarray, near: ContinuationPoint | None
    ) -> ContinuationPoint:
        """Evaluate the test functions. `near` is a sample close by, to keep signs continuous."""

    def offset(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Return a - b, the short way round each angle."""

    def margin(self, u: np.ndarray) -> float:
        """Return the distance to the edge of the domain, negative outside."""

    def border_ahead(
        self, last: ContinuationPoint, length: float
    ) -> tuple[list[ContinuationPoint], float]:
        """Return samples across a border that is close, and the next step: 0 if the curve ends."""

    def ends(self, last: ContinuationPoint, new: ContinuationPoint) -> str | None:
        """Return why the curve stops at `new`: "" for a natural end, None if it goes on."""


class StalledError(Exception):
    pass


def correct(
    equations: DefiningEquations, guess: np.ndarray, normal: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the solution in the plane through `guess` with its Jacobian, or None.

    Without a normal, each Newton step is the shortest one.
    """

    def evaluate(
        u: np.ndarray, _: object
    ) -> tuple[float, tuple[np.ndarray, np.ndarray], np.ndarray]:
        r, G = equations.evaluate(u)
        if not (np.isfinite(G).all() and np.isfinite(r).all()):
            return np.nan, (r * np.nan, G), u
        if not r.any():
            return 0.0, (r, G), u
        if normal is None:
            move = np.linalg.lstsq(G, r, rcond=None)[0]
            move *= min(1, 0.5 / (np.abs(move).max() + 1e-300))
        else:
            move = solve(np.vstack([G, normal]), np.append(r, 0))
        return np.abs(move).max() / max(1, np.abs(u).max()), (r, G), u - move

    def solved(trial: Trial) -> bool:
        return bool(trial.previous < 1e-11 or trial.error < 1e-15)

    def goes_on(trial: Trial) -> bool:
        return not solved(trial) and trial.error < (np.inf if normal is None else trial.previous)

    end = newton(evaluate, guess, goes_on, 40 if normal is None else 12, loop=eagerly)
    r, G = end.detail
    # Beside a branch point, rounding stops the steps from shrinking.
    stuck = normal is not None and not end.error < end.previous and np.abs(r).max() < 1e-13
    return (end.point, G) if stuck or (solved(end) and np.isfinite(r).all()) else None


def start(
    equations: DefiningEquations, guess: np.ndarray, along: np.ndarray | None = None
) -> ContinuationPoint | None:
    """Return the sample nearest to `guess`, or the one across `along`, heading that way."""
    solution = correct(equations, guess, along)
    if solution is None or np.abs(equations.evaluate(solution[0])[0]).max() > 1e-7:
        return None
    tangent = np.linalg.svd(solution[1])[2][-1]
    if along is not None and tangent @ along < 0:
        tangent = -tangent
    return equations.sample(solution[0], tangent, solution[1], None)


def step(
    equations: DefiningEquations,
    origin: ContinuationPoint,
    length: float,
    guess: np.ndarray | None = None,
) -> ContinuationPoint | None:
    guess = origin.u + length * origin.tangent if guess is None else guess
    solution = correct(equations, guess, origin.tangent)
    if solution is None:
        return None
    u, G = solution
    tangent = solve(np.vstack([G, origin.tangent]), np.eye(len(u))[-1])
    if not np.isfinite(tangent).all():
        tangent = origin.tangent
    return equations.sample(u, tangent / np.linalg.norm(tangent), G, origin)


def follow(
    equations: DefiningEquations, first: ContinuationPoint, length: float = 1e-3
) -> tuple[list[ContinuationPoint], str]:
    """Follow the curve one way. Return its samples, and why it ended: "", "loop" or a failure."""
    samples = [first]
    while len(samples) < _MOST_STEPS:
        across, length = equations.border_ahead(samples[-1], length)
        samples += across
        if not length:
            return samples, ""
        last = samples[-1]
        new = step(equations, last, length)
        if new and new.is_across_from(last) and min(length, equations.margin(new.u)) > 1e-6:
            new = None  # the curve bent across a border, which a shorter step will see coming
        if new and length > 1e-6 and _changed_curves(equations, last, new):
            new = None
        turn = new.tangent @ last.tangent if new else 0
        # A corner stays sharp however short the step is.
        smooth = turn > _SHARPEST_TURN or length < 1e-7
        if new is None or not smooth or np.linalg.norm(new.u - last.u) > max(1.5 * length, 1e-5):
            length /= 2
            if length < _SHORTEST_STEP:
                return samples, "" if equations.margin(last.u) < 1e-4 else "Newton's method stalled"
            continue
        if equations.margin(new.u) < 0:
            return samples + _at_edge(equations, last, new), ""
        samples.append(new)
        if (reason := equations.ends(last, new)) is not None:
            return samples, reason
        if len(samples) > 10 and passes(equations, last, new, first):
            return samples, "loop"
        if turn > np.cos(0.07):
            length = min(1.6 * length, LONGEST_STEP * max(1, np.abs(new.u).max() / 2))
    return samples, f"The limit of {_MOST_STEPS} steps was reached"


def _changed_curves(
    equations: DefiningEquations, a: ContinuationPoint, b: ContinuationPoint
) -> bool:
    """A step on to a second curve close by looks like a crossing, but has no zero in between."""
    if not a.tests.get("branch", 0) * b.tests.get("branch", 0) < 0:
        return False
    arc = Arc(equations, a, b)
    try:
        between = arc.at(arc.root(lambda sample: sample.tests["branch"], tolerance=1e-10))
    except StalledError:
        return False
    off_the_curve = np.abs(equations.evaluate(between.u)[0]).max() > 1e-9
    return bool(off_the_curve or abs(between.tests["branch"]) > 1e-5)


def follow_both_ways(
    equations: DefiningEquations, first: ContinuationPoint
) -> tuple[list[ContinuationPoint], list[tuple[str, ContinuationPoint]]]:
    """Return the samples in order along the curve, and each failure with its place."""
    ahead, reason = follow(equations, first)
    if reason == "loop":
        return ahead, []
    G = equations.evaluate(first.u)[1]
    behind, other = follow(equations, equations.sample(first.u, -first.tangent, G, first))
    turned = [
        equations.sample(s.u, -s.tangent, equations.evaluate(s.u)[1], s) for s in behind[:0:-1]
    ]
    ends = [(reason, ahead[-1]), (other, behind[-1])]
    return turned + ahead, [(why, where) for why, where in ends if why not in ("", "loop")]


def passes(
    equations: DefiningEquations,
    a: ContinuationPoint,
    b: ContinuationPoint,
    target: ContinuationPoint,
) -> bool:
    chord = b.u - a.u
    offset = equations.offset(target.u, a.u)
    share = offset @ chord / (chord @ chord)
    miss = np.linalg.norm(share * chord - offset)
    return bool(
        0 <= share <= 1 and miss < 0.05 * np.linalg.norm(chord) and chord @ target.tangent > 0
    )


class Arc:
    """The curve between two samples, by the distance along the first one's tangent."""

    def __init__(
        self, equations: DefiningEquations, a: ContinuationPoint, b: ContinuationPoint
    ) -> None:
        self.equations = equations
        self.a = a
        self.b = b
        self.length = float((b.u - a.u) @ a.tangent)

    def at(self, s: float) -> ContinuationPoint:
        a = self.a
        b = self.b
        t = s / self.length
        if t in (0, 1):
            return b if t else a
        # A cubic through both ends stays on this curve where another one crosses it.
        slope = b.tangent / max(b.tangent @ a.tangent, 0.1)
        bend = (1 - t) * (self.length * a.tangent - b.u + a.u) + t * (
            b.u - a.u - self.length * slope
        )
        guess = a.u + t * (b.u - a.u) + t * (1 - t) * bend
        sample = step(self.equations, a, s, guess)
        if sample is None:
            G = self.equations.evaluate(guess)[1]
            if not np.isfinite(G).all():
                raise StalledError
            return self.equations.sample(guess, a.tangent, G, a)
        return sample

    def root(
        self,
        function: Callable[[ContinuationPoint], float],
        low: float = 0,
        high: float | None = None,
        tolerance: float = 1e-16,
    ) -> float:
        high = self.length if high is None else high

        def value(s: float) -> float:
            # A search that lands right on a pole ends there; the caller tells poles from zeros.
            found = function(self.at(s))
            return 0.0 if np.isnan(found) and low < s < high else found

        if (place := chandrupatla(value, low, high, tolerance)) is None:
            raise StalledError
        return place


def _at_edge(
    equations: DefiningEquations, inside: ContinuationPoint, outside: ContinuationPoint
) -> list[ContinuationPoint]:
    """Return samples just within and just beyond the edge, so that a zero right on it is seen."""
    arc = Arc(equations, inside, outside)
    try:
        edge = arc.root(lambda sample: equations.margin(sample.u), tolerance=1e-9)
        return [arc.at(s) for s in (edge - 1e-5, edge + 1e-7) if s > 0]
    except StalledError:
        return []


def lies_on(
    equations: DefiningEquations,
    samples: list[ContinuationPoint],
    points: np.ndarray,
    tolerance: float = 1e-7,
) -> bool:
    """Tell whether any of `points` is on the sampled curve."""
    if len(samples) < 2:
        return False
    path = np.array([sample.u for sample in samples])
    chords = np.diff(path, axis=0)
    lengths = np.linalg.norm(chords, axis=1) + 1e-300
    for point in points:
        offsets = equations.offset(point, path[:-1])
        share = np.clip((offsets * chords).sum(axis=1) / lengths**2, 0, 1)
        miss = np.linalg.norm(offsets - share[:, None] * chords, axis=1)
        for i in np.flatnonzero(miss < 0.1 * lengths + tolerance):
            arc = Arc(equations, samples[i], samples[i + 1])
            try:
                foot = arc.at(float(offsets[i] @ samples[i].tangent))
            except (StalledError, ZeroDivisionError):
                continue
            if np.abs(foot.u - path[i] - offsets[i]).max() < tolerance:
                return True
    return False
