"""Border collisions: where a point of a cycle meets a corner of the map.

Each `where`, `min`, `max` and `abs` has a switching function h, which is zero on its border. A
branch is solved for just short of the border and just past it, so each side has its own Jacobian.
"""

import dataclasses
import itertools
from typing import Protocol

import numpy as np

from jaxdyn.numerics.continuation import ContinuationPoint, DefiningEquations
from jaxdyn.numerics.linalg import solve
from jaxdyn.numerics.newton import eagerly, newton
from jaxdyn.system.derivatives import Problem

BESIDE = 1e-9  # the scaled distance from a border at which one side is evaluated
_CLOSE = 1e-3  # a border is approached to within this before it is solved for


class PiecewiseEquations(DefiningEquations, Protocol):
    """The equations of a branch of cycles in a map that has borders."""

    problem: Problem

    def switching(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the scaled distance from each border, with its sign, and the unit normals."""


def _on_level(
    equations: PiecewiseEquations, guess: np.ndarray, j: int, level: float
) -> np.ndarray | None:
    """Return the point of the branch at which switching function j has this level, or None."""

    def evaluate(u: np.ndarray, _: None) -> tuple[float, None, np.ndarray]:
        r, G = equations.evaluate(u)
        h, slopes = equations.switching(u)
        move = solve(np.vstack([G, slopes[j]]), np.append(r, h[j] - level))
        return float(np.abs(move).max()), None, u - move

    end = newton(evaluate, guess, lambda trial: trial.error > 1e-13, 12, loop=eagerly)
    return end.following if end.error < 0.1 * BESIDE else None


def _heading(equations: PiecewiseEquations, u: np.ndarray, way: np.ndarray) -> ContinuationPoint:
    G = equations.evaluate(u)[1]
    tangent = np.linalg.svd(G)[2][-1]
    return equations.sample(u, tangent if tangent @ way > 0 else -tangent, G, None)


def ahead(
    equations: PiecewiseEquations, last: ContinuationPoint, length: float
) -> tuple[list[ContinuationPoint], float]:
    """Deal with a border within `length` of the last sample.

    Return the samples on its two sides, if it is close, and the step to take next: 0 where the
    branch ends at the border.
    """
    h, slopes = equations.switching(last.u)
    distances = np.where(last.sides != 0, -h / (slopes @ last.tangent), np.inf)
    distances[~(distances > 0)] = np.inf
    j = int(np.argmin(distances))
    if distances[j] > 1.2 * length or _leaves_the_domain(equations, last, distances[j]):
        return [], length
    if distances[j] > _CLOSE:
        return [], min(length, distances[j] - _CLOSE / 2)
    side = last.sides[j]
    normal = slopes[j]
    short = last.u + (distances[j] * (1 - BESIDE / abs(h[j]))) * last.tangent
    near = _on_level(equations, short, j, side * BESIDE)
    if near is None or np.abs(near - last.u).max() > 3 * _CLOSE:
        return [], min(length, distances[j] / 2)
    before = _heading(equations, near, -side * normal)
    far = _on_level(equations, near - 2 * BESIDE * side * normal, j, -side * BESIDE)
    if far is None or np.abs(far - near).max() > 1e-5 or _points_on_borders(equations, near) > 1:
        return [before], 0
    return [before, _heading(equations, far, -side * normal)], _CLOSE


def _leaves_the_domain(
    equations: PiecewiseEquations, last: ContinuationPoint, distance: float
) -> bool:
    """A clip at zero bites where the branch ends anyway. An absent population does not end it."""
    there = last.u + distance * last.tangent
    there[[i for i in equations.problem.dynamics.positive if abs(last.u[i]) < 1e-12]] = 1
    return equations.margin(there) < 1e-6


def _points_on_borders(equations: PiecewiseEquations, u: np.ndarray) -> int:
    """Where several points of a cycle collide at once, the cycle shrinks into a shorter one."""
    h = np.abs(equations.switching(u)[0].reshape(equations.problem.period, -1))
    return int(((h > 0) & (h < 1e3 * BESIDE)).any(axis=1).sum())


@dataclasses.dataclass(frozen=True)
class Collision:
    u: np.ndarray
    sides: tuple[
        ContinuationPoint, ...
    ]  # beside the border, by rising parameter; one if the branch ends
    outcome: str  # persists, folds or ends
    exists: str | None  # above or below, unless it persists


def collisions(equations: PiecewiseEquations, samples: list[ContinuationPoint]) -> list[Collision]:
    groups = [[a, b] for a, b in itertools.pairwise(samples) if a.is_across_from(b)]
    groups += [[samples[0]], [samples[-1]]] if len(samples) > 1 and samples[0].sides.size else []
    found = []
    for group in groups:
        first = group[0]
        h, slopes = equations.switching(group[0].u)
        j = int(np.argmin(np.abs(np.abs(h) - BESIDE)))
        if abs(abs(h[j]) - BESIDE) > 0.2 * BESIDE:
            continue
        u = first.u - h[j] / (slopes[j] @ first.tangent) * first.tangent
        matrices = [equations.evaluate(each.u)[1] for each in group]
        if len(group) == 2 and np.allclose(matrices[0], matrices[1], rtol=1e-6, atol=1e-6):
            continue  # this switch makes no difference here
        above = [each.u[-1] > u[-1] for each in group]
        outcome = "ends" if len(group) == 1 else "folds" if above[0] == above[1] else "persists"
        exists = None if outcome == "persists" else "above" if above[0] else "below"
        found.append(Collision(u, tuple(sorted(group, key=lambda s: s.u[-1])), outcome, exists))
    return found
