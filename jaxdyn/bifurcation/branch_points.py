"""Branch points: placing one exactly, and the directions of the two branches through it."""

import numpy as np

from jaxdyn.bifurcation.branch_equations import BranchEquations
from jaxdyn.numerics.linalg import solve
from jaxdyn.numerics.newton import eagerly, newton


def _hessian(equations: BranchEquations, u: np.ndarray, left: np.ndarray) -> np.ndarray:
    raw = equations.problem.hessian(equations.real(u))
    return np.tensordot(left / equations.scale, raw, 1) * np.outer(equations.unit, equations.unit)


def polish(equations: BranchEquations, guess: np.ndarray) -> np.ndarray:
    """Solve Moore's system, which is regular where the branch's own equations are not.

    Its unknowns are u, a left null vector w of the Jacobian G, and an offset b:
    r(u) + b w = 0, w G = 0, |w| = 1.
    """
    n = equations.n

    def evaluate(point: np.ndarray, _: None) -> tuple[float, None, np.ndarray]:
        u = point[: n + 1]
        w = point[n + 1 : -1]
        b = point[-1]
        r, G = equations.evaluate(u)
        matrix = np.block(
            [
                [G, b * np.eye(n), w[:, None]],
                [_hessian(equations, u, w), G.T, np.zeros((n + 1, 1))],
                [np.zeros(n + 1), w, np.zeros(1)],
            ]
        )
        move = solve(matrix, np.concatenate([r + b * w, w @ G, [(w @ w - 1) / 2]]))
        return float(np.abs(move).max()), None, point - move

    def is_near(point: np.ndarray) -> bool:
        return bool(np.abs(point[: n + 1] - guess).max() < 1e-4)

    start = np.r_[guess, np.linalg.svd(equations.evaluate(guess)[1])[0][:, -1], 0]
    end = newton(
        evaluate, start, lambda t: t.error > 1e-13 and is_near(t.following), 8, loop=eagerly
    )
    return end.following[: n + 1] if is_near(end.following) else guess


def directions(equations: BranchEquations, u: np.ndarray) -> list[np.ndarray]:
    """Return the tangents of the two branches, the one that moves the parameter more first."""
    left, _, right = np.linalg.svd(equations.evaluate(u)[1])
    plane = right[-2:]
    form = plane @ _hessian(equations, u, left[:, -1]) @ plane.T
    if not np.isfinite(form).all():
        return []
    (negative, positive), axes = np.linalg.eigh(form)
    if not negative * positive < -1e-14 * (negative**2 + positive**2):
        return []
    roots = [axes @ [np.sqrt(positive), sign * np.sqrt(-negative)] @ plane for sign in (1, -1)]
    return sorted((root / np.linalg.norm(root) for root in roots), key=lambda t: -abs(t[-1]))
