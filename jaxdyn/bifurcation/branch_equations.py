"""The equations and test functions of a branch of cycles, in the continuation's coordinates.

For u = (x, a) of length n + 1, the equations are f^p(x, a) - x = 0, with the Jacobian G of shape
(n, n + 1). With the multipliers m_i and the tangent t, each test changes its sign at one kind:

| Kind | Test |
|---|---|
| flip | the product of all m_i + 1 |
| Neimark-Sacker | the product of m_i m_j - 1 over all pairs |
| fold | the last component of t |
| branch point | the determinant of G with t as a last row |
"""

from collections.abc import Sequence

import numpy as np

from jaxdyn.bifurcation import border_collisions
from jaxdyn.numerics.continuation import ContinuationPoint
from jaxdyn.periodic.multipliers import pair_products, signed_gap
from jaxdyn.system.derivatives import Problem
from jaxdyn.system.trajectory import skip, trajectories
from jaxdyn.system.units import Units

_FAR = 1e4  # scales; a branch that gets here runs off to infinity
_TOO_UNSTABLE = 1e7  # a larger multiplier drowns those near the unit circle in rounding


class CycleEquations:
    """What branches and curves share: u is the scaled state, then the scaled varied parameters."""

    def __init__(self, problem: Problem, ranges: Sequence[tuple[float, float]]) -> None:
        self.problem = problem
        self.n = problem.size
        self.scale = problem.scale
        self.units = Units.of_ranges(ranges).after_state(self.scale)
        self.unit = self.units.unit

    def real(self, u: np.ndarray) -> np.ndarray:
        u = u[..., : len(self.unit)]
        if self.problem.period == 1:
            # Rounding must not take an extinct population below zero, past a clip or into a root.
            u = np.where(np.abs(u) < 1e-14, 0, u)
        return self.units.real(u)

    def scaled(self, real: np.ndarray) -> np.ndarray:
        return self.units.scaled(real)

    def fixed_point_equations(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        r, derivative = self.problem.linearise(self.real(u))
        G = derivative * self.unit / self.scale[:, None]
        return r / self.scale, G - np.eye(*G.shape)

    def switching(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the scaled distance from each border, with its sign, and the unit normals."""
        h, slopes = self.problem.switching(self.real(u))
        lengths = np.linalg.norm(slopes * self.unit, axis=1) + 1e-300
        return np.nan_to_num(h / lengths), np.nan_to_num(slopes * self.unit / lengths[:, None])

    def border_ahead(
        self, last: ContinuationPoint, length: float
    ) -> tuple[list[ContinuationPoint], float]:
        return [], length

    def matrix(self, G: np.ndarray) -> np.ndarray:
        """Return A, in scaled variables, from the Jacobian of the equations."""
        return G[: self.n, : self.n] + np.eye(self.n)

    def offset(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        gap = a - b
        n = self.n
        gap[..., :n] = (
            self.problem.dynamics.space.difference(gap[..., :n] * self.scale, 0) / self.scale
        )
        return gap

    def margin(self, u: np.ndarray) -> float:
        inside = u[self.n : len(self.unit)]
        populations = u[list(self.problem.dynamics.positive)]
        # The slack keeps a curve that runs right along an edge inside.
        return float(np.concatenate([inside, 1 - inside, populations]).min()) + 1e-9

    def orbit(self, u: np.ndarray) -> np.ndarray:
        real = self.real(u)
        problem = self.problem
        if problem.period == 1:
            return problem.dynamics.space.wrapped(real[None, : self.n])
        theta = problem.parameters(real)
        return trajectories(problem.dynamics, real[None, : self.n], theta, problem.period)[0]

    def phases(self, u: np.ndarray) -> np.ndarray:
        """Return u for each point of the same cycle."""
        states = self.orbit(u) / self.scale
        return np.column_stack([states, np.tile(u[self.n :], (len(states), 1))])

    def half_way(self, u: np.ndarray) -> np.ndarray:
        """Return the gap to the point half a period on, which closes where the period halves."""
        real = self.real(u)
        problem = self.problem
        x = real[: self.n]
        image = skip(problem.dynamics, x, problem.parameters(real), problem.period // 2)
        return problem.dynamics.space.difference(image, x) / self.scale

    def ends(self, last: ContinuationPoint, new: ContinuationPoint) -> str | None:
        if np.abs(new.u).max() > _FAR:
            return ""
        if self.problem.period % 2 == 0 and self.half_way(last.u) @ self.half_way(new.u) < 0:
            return ""
        if self.problem.period > 1 and np.abs(new.detail.multipliers).max() > _TOO_UNSTABLE:
            return f"A multiplier passed {_TOO_UNSTABLE:g}"
        return None


class Detail:
    """What a sample keeps: all multipliers, a critical left vector, the uncritical multipliers."""

    def __init__(
        self, A: np.ndarray, direction: np.ndarray | None = None, others: np.ndarray | None = None
    ) -> None:
        self.multipliers = np.linalg.eigvals(A)
        self.direction = direction
        self.others = others


class BranchEquations(CycleEquations):
    evaluate = CycleEquations.fixed_point_equations

    def border_ahead(
        self, last: ContinuationPoint, length: float
    ) -> tuple[list[ContinuationPoint], float]:
        return border_collisions.ahead(self, last, length) if last.sides.any() else ([], length)

    def sample(
        self, u: np.ndarray, tangent: np.ndarray, G: np.ndarray, near: ContinuationPoint | None
    ) -> ContinuationPoint:
        detail = Detail(self.matrix(G))
        values = detail.multipliers
        bordered = np.vstack([G, tangent])
        # Rounding can leave an exactly singular matrix with either sign, but not with a large gap.
        gap = np.linalg.svd(bordered, compute_uv=False)[-1]
        tests = {
            "flip": signed_gap(values + 1),
            "neimark_sacker": signed_gap(pair_products(values) - 1),
            "fold": float(tangent[-1]),
            "branch": float(np.linalg.slogdet(bordered).sign * gap),
        }
        h = self.switching(u)[0] if self.problem.has_borders else np.empty(0)
        return ContinuationPoint(
            u, tangent, tests, detail, np.sign(h) * (np.abs(h) > 0.1 * border_collisions.BESIDE)
        )
