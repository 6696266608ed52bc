"""Codimension-1 coefficients, in MatContM's conventions: |q| = 1, <p, q> = 1, nothing per period.

Each function returns the terms whose sum is the coefficient, so that cancellation can be judged.
"""

import dataclasses

import numpy as np

from jaxdyn.system.derivatives import Jet, Mode


def fold_terms(mode: Mode) -> np.ndarray:
    """a in w -> w + a w^2. Its sign follows that of q."""
    return np.array([mode.p @ mode.jet(mode.q, mode.q) / 2])


def cusp_terms(mode: Mode) -> np.ndarray:
    """c in w -> w + c w^3, where a = 0. A negative c attracts."""
    F, q, p = mode.jet, mode.q, mode.p
    return np.array([p @ F(q, q, q) / 6, p @ F(q, mode.solve(F(q, q))) / 2])


def flip_terms(mode: Mode) -> np.ndarray:
    """b in w -> -w + b w^3. A positive b is supercritical."""
    F, q, p = mode.jet, mode.q, mode.p
    return np.array([p @ F(q, q, q) / 6, p @ F(q, F.resolvent(1, F(q, q))) / 2])


def cubic_terms(mode: Mode) -> np.ndarray:
    """c1 in z -> L z + c1 z |z|^2."""
    F, q, p = mode.jet, mode.q, mode.p
    h20 = F.resolvent(mode.value**2, F(q, q))
    h11 = F.resolvent(1, F(q, q.conj()).real)
    return np.array([p @ F(q, q, q.conj()) / 2, p @ F(q, h11), p @ F(q.conj(), h20) / 2])


def neimark_sacker_terms(mode: Mode) -> np.ndarray:
    """d = Re(conj(L) c1). A negative d is supercritical."""
    return (np.conj(mode.value) * cubic_terms(mode)).real


def vanishes(terms: np.ndarray, mode: Mode, scale: np.ndarray, order: int = 3) -> bool:
    """Tell whether a coefficient is zero, against its own terms and the variables' sizes."""
    natural = np.linalg.norm(mode.q / scale) ** (order - 1)
    return not abs(terms.sum()) > 1e-8 * np.abs(terms).sum() + 1e-10 * natural


def is_smooth(mode: Mode, scale: np.ndarray) -> bool:
    """Tell whether the first three derivatives agree on the two sides of the point."""
    F = mode.jet
    across = scale * np.linspace(1, 0.6, len(scale))
    # A population has no side below zero.
    floor = np.where(np.isin(np.arange(len(scale)), F.dynamics.positive), 0, -np.inf)
    places = [np.maximum(F.x + shift * across, floor) for shift in (-1e-10, 1e-10)]
    sides = [dataclasses.replace(F, x=x) for x in places]

    def forms(jet: Jet) -> np.ndarray:
        return np.array([jet(*[across] * order) / scale for order in (1, 2, 3)])

    left, right = map(forms, sides)
    # A derivative that passes through zero changes by the next one times the shift.
    size = np.abs(left).max(axis=1) + np.abs(right).max(axis=1)
    allowed = 1e-3 * size + 1e-6 + 1e-8 * np.append(size[1:], size[-1] + size[1] ** 1.5)
    return bool((np.abs(left - right).max(axis=1) <= allowed).all())
