"""Normal-form coefficients at codimension-2 points, scaled as MatContM reports them."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Mapping
from typing import SupportsFloat

import numpy as np

from jaxdyn.bifurcation import normal_forms as forms
from jaxdyn.numerics.linalg import solve
from jaxdyn.periodic.multipliers import unit_pair
from jaxdyn.system.derivatives import Jet, Mode

Coefficients = Mapping[str, SupportsFloat]


def _cusp(F: Jet) -> Coefficients:
    return {"c": forms.cusp_terms(F.mode(1)).sum()}


def _generalised_flip(F: Jet) -> Coefficients:
    """g in w -> -w + g w^5."""
    mode = F.mode(-1)
    q = mode.q
    h2 = F.resolvent(1, F(q, q))
    h3 = mode.solve(F(q, q, q) + 3 * F(q, h2))
    h4 = F.resolvent(1, F(q, q, q, q) + 6 * F(q, q, h2) + 3 * F(h2, h2) + 4 * F(q, h3))
    fifth = F(q, q, q, q, q) + 10 * F(q, q, q, h2) + 15 * F(q, h2, h2) + 10 * F(q, q, h3)
    return {"g": mode.p @ (fifth + 10 * F(h2, h3) + 5 * F(q, h4)) / 120}


def _chain(F: Jet, value: float) -> tuple[np.ndarray, ...]:
    """Return the Jordan chains q0, q1, p0, p1, with p0 q1 = p1 q0 = 1 and p0 q0 = p1 q1 = 0."""
    shifted = F.shifted(value)
    scale = F.scale
    left, _, right = np.linalg.svd(shifted)
    q0 = right[-1]
    p0 = left[:, -1]
    bordered = np.block([[shifted, p0[:, None]], [q0, np.zeros(1)]])
    q1 = solve(bordered, np.append(q0, 0))[:-1]
    p0 = p0 / (p0 @ q1)
    p1 = solve(bordered.T, np.append(p0, 0))[:-1]
    # Back in the user's units, q0 has length 1 and q1 is orthogonal to it.
    length = np.linalg.norm(q0 * scale)
    q0 = q0 * scale / length
    q1 = q1 * scale / length
    p0 = p0 / scale * length
    p1 = p1 / scale * length
    q1 = q1 - (q0 @ q1) * q0
    return q0, q1, p0, p1 - (p1 @ q1) * p0


def _resonance_1(F: Jet) -> Coefficients:
    q0, q1, p0, p1 = _chain(F, 1)
    a = p0 @ F(q0, q0) / 2
    b = p0 @ F(q0, q1) + p1 @ F(q0, q0)
    product = a * (b - 2 * a) / np.linalg.norm(q0 / F.scale) ** 2
    return {"s": np.sign(product) if abs(2 * product) >= 1e-13 else 0}


def _resonance_2(F: Jet) -> Coefficients:
    q0, q1, p0, p1 = _chain(F, -1)
    h20 = F.resolvent(1, F(q0, q0))
    h11 = F.resolvent(1, F(q0, q1) + h20)
    r30 = F(q0, q0, q0) + 3 * F(q0, h20)
    r21 = F(q0, q0, q1) + F(q1, h20) + 2 * F(q0, h11)
    C1 = p0 @ r30 / 6
    D1 = (p0 @ r21 + p1 @ r30) / 2
    return {"c": 4 * C1, "d": -2 * D1 - 6 * C1}


def _resonance_3(F: Jet) -> Coefficients:
    mode = F.mode(np.exp(2j * np.pi / 3))
    q = mode.q
    r = mode.q.conj()
    p = mode.p
    B1 = p @ F(r, r) / 2
    h02 = mode.solve(F(r, r))
    h11 = F.resolvent(1, F(q, r).real)
    C1 = p @ (F(q, q, r) + 2 * F(q, h11) + F(r, h02.conj())) / 2
    return {"re_c1": ((mode.value**2 * C1).real / abs(B1) ** 2 - 1) / 3}


def _resonance_4(F: Jet) -> Coefficients:
    mode = F.mode(1j)
    r = mode.q.conj()
    D1 = mode.p @ (F(r, r, r) + 3 * F(r, F.resolvent(-1, F(r, r)))) / 6
    A0 = -1j * forms.cubic_terms(mode).sum() / abs(D1)
    return {"re_A": A0.real, "im_A": A0.imag}


def _fold_flip(F: Jet) -> Coefficients:
    fold = F.mode(1)
    flip = F.mode(-1)
    q0 = fold.q
    p0 = fold.p
    q1 = flip.q
    p1 = flip.p
    a1, b1, e1 = p0 @ F(q0, q0), p0 @ F(q1, q1), p1 @ F(q0, q1)
    h20 = fold.solve(F(q0, q0))
    h02 = fold.solve(F(q1, q1))
    h11 = flip.solve(F(q0, q1))
    c1 = p0 @ (F(q0, q0, q0) + 3 * F(q0, h20))
    c2 = p0 @ (F(q0, q1, q1) + F(q0, h02) + 2 * F(q1, h11))
    c3 = p1 @ (F(q0, q0, q1) + F(q1, h20) + 2 * F(q0, h11))
    c4 = p1 @ (F(q1, q1, q1) + 3 * F(q1, h02))
    a = a1 / e1
    b = b1 * e1
    c = c1 / e1**2
    d = c2 + (b1 * c3 - (a1 + 2 * e1) * c4 / 3) / e1
    # The doubled cycle has a Neimark-Sacker curve only where b > 0.
    c_ns = (
        {"c_ns": b * c - a**2 * b - 3 * a * b - a * d}
        if b > 1e-12 * np.linalg.norm(q1 / F.scale) ** 2
        else {}
    )
    return {"a_over_2e": a / 2, "be_over_2": b / 2} | c_ns


def _chenciner(F: Jet) -> Coefficients:
    """Solve F(H(z)) = H(L z + c1 z|z|^2 + c2 z|z|^4) for the terms h[j, k] z^j conj(z)^k of H."""
    mode: Mode = F.mode(unit_pair(np.linalg.eigvals(F.A))[0])
    L = mode.value
    h = {(1, 0): mode.q, (0, 1): mode.q.conj()}

    def nonlinear(j: int, k: int) -> np.ndarray:
        total = np.zeros(len(F.x), complex)
        for order in range(2, j + k + 1):
            for factors in itertools.combinations_with_replacement(h, order):
                if tuple(map(sum, zip(*factors))) == (j, k):
                    repeats = math.prod(map(math.factorial, Counter(factors).values()))
                    total = total + F(*(h[each] for each in factors)) / repeats
        return total

    c1 = 0j
    for j, k in [(2, 0), (1, 1), (3, 0), (2, 1), (3, 1), (2, 2)]:
        right = nonlinear(j, k)
        turn = L ** (j - k)
        if (j, k) == (2, 1):
            c1 = mode.p @ right
            h[j, k] = mode.solve(right)
        else:
            if j + k == 4:
                drift = (j - 1) * c1 / L + (k - 1) * np.conj(c1 / L)
                right = right - turn * drift * h[j - 1, k - 1]
            h[j, k] = F.resolvent(turn, right)
        h[k, j] = h[j, k].conj()
    c2 = mode.p @ nonlinear(3, 2)
    return {"L2": (c2 / L - (c1 / L) ** 2 / 2).real}


_FORMULAS: dict[str, Callable[[Jet], Coefficients]] = {
    "CP": _cusp,
    "GPD": _generalised_flip,
    "CH": _chenciner,
    "R1": _resonance_1,
    "R2": _resonance_2,
    "R3": _resonance_3,
    "R4": _resonance_4,
    "LPPD": _fold_flip,
}


def coefficients(kind: str, jet: Jet) -> dict[str, float]:
    """Return the coefficients of a point by name. LPNS, PDNS and NSNS have none here."""
    values = _FORMULAS[kind](jet) if kind in _FORMULAS else {}
    return {name: float(value) for name, value in values.items()}
