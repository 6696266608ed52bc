"""The gains that stabilise: exact lines, triangles and intervals, or else a map.

In the plane, the closed loop M is stable exactly where Jury's conditions hold:
|trace M| < 1 + det M < 2.
"""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np
import scipy.linalg

from jaxdyn.control.linear import Linearization, product
from jaxdyn.periodic.multipliers import bialternate, stacked_eigenvalues
from jaxdyn.results.base import BULK

Interval = tuple[float, float]
_LARGEST_EXACT = 30  # variables; the bialternate product has n (n - 1) / 2 rows


@dataclasses.dataclass(frozen=True, eq=False)
class StabilityRegion:
    """What applies is set, the rest is None.

    A row (u, v, w) of `lines` is u k1 + v k2 + w, positive inside the triangle, for 1 - det,
    1 - trace + det and 1 + trace + det. `vertices` are where lines 1 and 2, 1 and 3, 2 and 3 meet.
    `intervals[i]` lists the stable ranges of gain i while the others keep their values; `interval`
    is the range of a law's one gain, or of its one free gain.
    """

    lines: np.ndarray | None
    vertices: np.ndarray | None
    interval: Interval | None
    intervals: tuple[tuple[Interval, ...], ...]
    # The values of the first one or two gains, and the spectral radius over them.
    axes: tuple[np.ndarray, ...] = dataclasses.field(metadata=BULK)
    radius: np.ndarray = dataclasses.field(metadata=BULK)


def stability_region(linear: Linearization, gains: np.ndarray, free: int | None) -> StabilityRegion:
    n = linear.A.shape[1]
    exact = range(len(gains) if n <= _LARGEST_EXACT or len(gains) == 1 else 0)
    intervals = tuple(stable_intervals(linear, gains, i) for i in exact)
    lines, vertices = _triangle(linear) if len(gains) == n == 2 else (None, None)
    free = 0 if len(gains) == 1 else free
    interval = None
    if free is not None and intervals[free]:
        interval = min(
            intervals[free], key=lambda ends: abs(np.clip(gains[free], *ends) - gains[free])
        )
    axes = []
    for i, gain in enumerate(gains[:2]):
        ends = np.ravel(intervals[i] if intervals else []) if vertices is None else vertices[:, i]
        ends = np.append(ends[np.isfinite(ends)], gain)
        pad = (np.ptp(ends) or max(1, abs(gain))) * (
            0.15 if len(gains) == 1 or lines is not None else 1.5
        )
        axes.append(np.linspace(ends.min() - pad, ends.max() + pad, 241 if n <= 4 else 41))
    return StabilityRegion(
        lines=lines,
        vertices=vertices,
        interval=interval,
        intervals=intervals,
        axes=tuple(axes),
        radius=_radii(linear, gains, axes),
    )


def _affine(
    linear: Linearization, gains: np.ndarray, which: Sequence[int]
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return M0 and the Mi of the closed loop M0 + sum of gain i Mi, for gains of one point."""
    base = gains.copy()
    base[list(which)] = 0
    M0 = product(linear.loop(base)[0])
    return M0, [product(linear.loop(base + np.eye(len(base))[i])[0]) - M0 for i in which]


def _triangle(linear: Linearization) -> tuple[np.ndarray, np.ndarray | None]:
    """The Jury conditions. With one input, trace and determinant are affine in the gains."""
    A, B = linear.A[0], linear.B[0]
    trace = np.append(-B, np.trace(A))
    det = np.append(-(np.trace(A) * np.eye(2) - A) @ B, np.linalg.det(A))
    one = np.array([0, 0, 1])
    lines = np.array([one - det, one - trace + det, one + trace + det])
    if not linear.controllable:
        return lines, None
    pairs = itertools.combinations(lines, 2)
    return lines, np.array(
        [np.linalg.solve(pair[:, :2], -pair[:, 2]) for pair in map(np.array, pairs)]
    )


def stable_intervals(linear: Linearization, gains: np.ndarray, i: int) -> tuple[Interval, ...]:
    """Return the exact ranges of gain i over which the loop is stable."""
    M0, [M1] = _affine(linear, gains, [i])
    if linear.method == "hybrid":
        # Each multiplier is 1 + rho nu.
        nu = np.linalg.eigvals(M1)
        nu = nu[nu != 0]
        edges = np.append(-2 * nu.real / np.abs(nu) ** 2, 0)
    else:
        # M1 has rank one, so each of the three test determinants is a pencil in the gain.
        pencils = [(M0 - sign * np.eye(len(M0)), -M1) for sign in (1, -1)]
        if len(M0) > 1:
            at_zero = bialternate(M0)
            pencils.append((at_zero - np.eye(len(at_zero)), at_zero - bialternate(M0 + M1)))
        roots = np.concatenate([scipy.linalg.eigvals(*pencil) for pencil in pencils])
        roots = roots[np.isfinite(roots)]
        roots = roots[np.abs(roots) * np.abs(M1).max() < 1e9 * (1 + np.abs(M0).max())]
        edges = roots[np.abs(roots.imag) <= 1e-9 * np.abs(roots)].real
    cuts = np.concatenate([[-np.inf], np.unique(edges), [np.inf]])
    stable: list[Interval] = []
    for low, high in itertools.pairwise(cuts):
        if np.abs(np.linalg.eigvals(M0 + middle((low, high)) * M1)).max() < 1 - 1e-12:
            joined = stable and stable[-1][1] >= low - 1e-12 * abs(low)
            stable.append((stable.pop()[0] if joined else float(low), float(high)))
    return tuple(stable)


def middle(ends: Interval) -> float:
    low, high = ends
    if np.isfinite(ends).all():
        return (low + high) / 2
    return 0.0 if -low == high else low + 1 + abs(low) if high == np.inf else high - 1 - abs(high)


def _radii(linear: Linearization, gains: np.ndarray, axes: list[np.ndarray]) -> np.ndarray:
    grids = np.meshgrid(*axes, indexing="ij")
    stack = np.tile(gains, (grids[0].size, 1))
    stack[:, : len(axes)] = np.column_stack([grid.ravel() for grid in grids])
    if linear.method == "hybrid":
        values = 1 + stack * (np.linalg.eigvals(linear.A[0]) - 1)
        return np.abs(values).max(axis=1)
    K = stack.reshape(len(stack), len(linear.B), 1, -1).swapaxes(0, 1)
    loops = product(linear.A[:, None] - linear.B[:, None, :, None] * K)
    return np.abs(stacked_eigenvalues(loops)[0]).reshape(grids[0].shape)
