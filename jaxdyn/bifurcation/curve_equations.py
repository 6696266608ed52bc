"""The equations and test functions of each kind of curve in a plane of parameters.

These are minimally augmented systems. To f^p(x, a, b) - x = 0, each adds a condition on the matrix
A = Df^p of shape (n, n): for a fold or a flip, that the least singular value of A -+ I is zero.
"""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from jaxdyn.bifurcation import normal_forms as forms
from jaxdyn.bifurcation.branch_equations import CycleEquations, Detail
from jaxdyn.numerics.continuation import ContinuationPoint
from jaxdyn.numerics.linalg import solve
from jaxdyn.periodic.multipliers import pair_products, pairs, signed_gap, unit_pair
from jaxdyn.system.derivatives import Problem

_HAIR = 1e-11


class _CurveEquations(CycleEquations):
    def linearisation(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Return the fixed-point equations, their Jacobian, and dA/du if all that is finite."""
        r, G = self.fixed_point_equations(u)
        dA = self.problem.hessian(self.real(u))[:, : self.n] * self.unit
        dA *= (self.scale / self.scale[:, None])[..., None]
        return r, G, dA if np.isfinite(G).all() and np.isfinite(dA).all() else None


def _others(A: np.ndarray, critical: np.ndarray) -> np.ndarray:
    """Return the multipliers off an invariant subspace. They stay accurate where they meet it."""
    rest = np.linalg.svd(critical.T)[2][critical.shape[1] :]
    return np.linalg.eigvals(rest @ A @ rest.T)


class RealCurve(_CurveEquations):
    """A multiplier of +1 (a fold) or -1 (a flip)."""

    def __init__(self, problem: Problem, ranges: Sequence[tuple[float, float]], value: int) -> None:
        super().__init__(problem, ranges)
        self.value = value

    def lift(self, u: np.ndarray) -> np.ndarray:
        return u

    def evaluate(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        r, G, dA = self.linearisation(u)
        if dA is None:
            return r * np.nan, G
        # The least singular value vanishes with the determinant, and is well scaled in any size.
        left, singular, right = np.linalg.svd(self.matrix(G) - self.value * np.eye(self.n))
        gradient = np.einsum("i,ijk,j->k", left[:, -1], dA, right[-1])
        return np.append(r, singular[-1]), np.vstack([G, gradient])

    def sample(
        self, u: np.ndarray, tangent: np.ndarray, G: np.ndarray, near: ContinuationPoint | None
    ) -> ContinuationPoint:
        A = self.matrix(G)
        left, _, right = np.linalg.svd(A - self.value * np.eye(self.n))
        v = right[-1]
        w = left[:, -1]
        w = -w if near and w @ near.detail.direction < 0 else w
        others = _others(A, v[:, None])
        jet = self.problem.jet(self.real(u))
        same = signed_gap(others - self.value)
        opposite = signed_gap(others + self.value)
        unit = signed_gap(pair_products(others) - 1)
        if self.value == 1:
            # With w of unit length, not scaled to <w, v> = 1, this stays finite at R1.
            a = w @ (jet(v * self.scale, v * self.scale) / self.scale)
            tests = {"R1": same, "LPPD": opposite, "LPNS": unit, "CP": float(a)}
        else:
            # The factors cancel the poles of b at R2 and LPPD.
            b = forms.flip_terms(jet.mode(-1)).sum() * same * opposite
            tests = {"R2": same, "LPPD": opposite, "PDNS": unit, "GPD": float(b)}
        return ContinuationPoint(u, tangent, tests, Detail(A, w, others))


class ComplexCurve(_CurveEquations):
    """A pair of multipliers with product 1. The last unknown is kappa = cos(their angle)."""

    def lift(self, u: np.ndarray) -> np.ndarray:
        A = self.matrix(self.fixed_point_equations(u)[1])
        values = np.linalg.eigvals(np.nan_to_num(A))
        upper = values[values.imag > 0]
        pair = unit_pair(np.r_[upper, upper.conj()] if upper.size else values)
        return np.append(u, sum(pair).real / 2)

    def plane(self, A: np.ndarray, kappa: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the right and left bases of the pair's invariant plane, dual to each other."""
        values = np.linalg.eigvals(A)
        i, j = pairs(self.n)
        sums = values[i] + values[j]
        products = values[i] * values[j]
        best = np.argmin(np.abs(sums - 2 * kappa) + np.abs(products - 1))
        factor = A @ A - sums[best].real * A + products[best].real * np.eye(self.n)
        left, _, right = np.linalg.svd(factor)
        V = right[-2:].T
        W = left[:, -2:].T
        return V, solve(W @ V, W)

    def evaluate(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        r, G, dA = self.linearisation(u)
        if dA is None:
            return r * np.nan, G
        A = self.matrix(G)
        V, W = self.plane(A, u[-1])
        R = W @ A @ V
        dR = np.einsum("ai,ijk,jb->abk", W, dA, V)
        adjugate = np.trace(R) * np.eye(2) - R
        rows = np.vstack([G, np.einsum("ba,abk->k", adjugate, dR), np.trace(dR) / 2])
        r = np.append(r, [np.linalg.det(R) - 1, np.trace(R) / 2 - u[-1]])
        return r, np.column_stack([rows, -np.eye(len(rows))[-1]])

    def margin(self, u: np.ndarray) -> float:
        # Past |kappa| = 1 the same equations describe neutral saddles.
        return min(super().margin(u), 1 - abs(u[-1]))

    def sample(
        self, u: np.ndarray, tangent: np.ndarray, G: np.ndarray, near: ContinuationPoint | None
    ) -> ContinuationPoint:
        A = self.matrix(G)
        kappa = float(u[-1])
        others = _others(A, self.plane(A, kappa)[0])
        tests = {"R1": kappa - 1, "R2": kappa + 1, "R3": kappa + 0.5, "R4": kappa}
        tests |= {"LPNS": signed_gap(others - 1), "PDNS": signed_gap(others + 1)}
        tests |= {"NSNS": signed_gap(pair_products(others) - 1), "CH": np.nan}
        if abs(kappa) < 1 - 1e-7:
            mode = self.problem.jet(self.real(u)).mode(np.exp(1j * np.arccos(kappa)))
            # The factor cancels the pole of d at LPNS.
            tests["CH"] = float(forms.neimark_sacker_terms(mode).sum() * tests["LPNS"])
        return ContinuationPoint(u, tangent, tests, Detail(A, None, others))


class BranchCurve(_CurveEquations):
    """Two branches cross, as on the line R0 = 1. See Moore's system in `branch_points.py`.

    The unknowns are u, a left null vector w and an offset b, which stays zero. The branches cross
    as the parameters move in `direction`, which is kept across the curve.
    """

    direction = np.array([1.0, 0.0])

    def lift(self, u: np.ndarray) -> np.ndarray:
        G = np.nan_to_num(self.fixed_point_equations(u)[1])
        w = np.linalg.svd(G[:, : self.n])[0][:, -1]
        lifted = np.r_[u, w * np.sign(w[np.argmax(np.abs(w))]), 0]
        regularity = []
        for self.direction in np.eye(2):
            regularity.append(np.linalg.svd(np.nan_to_num(self.evaluate(lifted)[1]))[1][-1])
        self.direction = np.eye(2)[np.argmax(regularity)]
        return lifted

    def evaluate(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        n = self.n
        w = u[self.n + 2 : -1]
        b = u[-1]
        r, G = self.fixed_point_equations(u)
        along = scipy.linalg.block_diag(np.eye(n), self.direction[:, None])
        hessian = np.tensordot(w / self.scale, self.problem.hessian(self.real(u)), 1)
        matrix = np.block(
            [
                [G, b * np.eye(n), w[:, None]],
                [
                    along.T @ (hessian * np.outer(self.unit, self.unit)),
                    (G @ along).T,
                    np.zeros((n + 1, 1)),
                ],
                [np.zeros(n + 2), w, np.zeros(1)],
            ]
        )
        return np.concatenate([r + b * w, w @ G @ along, [(w @ w - 1) / 2]]), matrix

    def sample(
        self, u: np.ndarray, tangent: np.ndarray, G: np.ndarray, near: ContinuationPoint | None
    ) -> ContinuationPoint:
        across = np.array([-tangent[self.n + 1], tangent[self.n]])
        self.direction = across / np.linalg.norm(across) if across.any() else self.direction
        return ContinuationPoint(u, tangent, {}, Detail(self.matrix(G)))

    def ends(self, last: ContinuationPoint, new: ContinuationPoint) -> str | None:
        return "The branches no longer cross" if abs(new.u[-1]) > 1e-8 else super().ends(last, new)


class BorderCurve(_CurveEquations):
    """A point of the cycle lies on a border, or so near it that the side is plain."""

    which, level = 0, 0.0

    def lift(self, u: np.ndarray) -> np.ndarray:
        h, normals = self.switching(u)
        self.which = int(np.argmin(np.where(normals.any(axis=1), np.abs(h), np.inf)))
        # Where the map jumps, the cycle exists on one side only.
        sides = {s: u + (s - h[self.which]) * normals[self.which] for s in (-_HAIR, _HAIR)}
        self.level = min(sides, key=lambda s: np.abs(self.fixed_point_equations(sides[s])[0]).max())
        return sides[self.level]

    def evaluate(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        r, G = self.fixed_point_equations(u)
        h, normals = self.switching(u)
        return np.append(r, h[self.which] - self.level), np.vstack([G, normals[self.which]])

    def sample(
        self, u: np.ndarray, tangent: np.ndarray, G: np.ndarray, near: ContinuationPoint | None
    ) -> ContinuationPoint:
        return ContinuationPoint(u, tangent, {}, Detail(self.matrix(G)))
