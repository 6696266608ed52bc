"""What the multipliers of a cycle say: its type, and how near it is to a bifurcation."""

import functools

import numpy as np

from jaxdyn.numerics.arrays import Numbers

STABILITIES = ("sink", "saddle", "source", "nonhyperbolic")
ON_CIRCLE = 1e-8


def multipliers_of(A: np.ndarray) -> np.ndarray:
    """Return the eigenvalues by falling modulus, a pair's upper member first."""
    values = np.linalg.eigvals(A).astype(complex)
    return values[np.lexsort((-values.imag, -np.abs(values)))]


def stacked_eigenvalues(matrices: np.ndarray) -> np.ndarray:
    """Return eigenvalues (n, points), largest modulus first, of matrices (points, n, n).

    They are NaN for a matrix that is not finite. Up to 2 x 2, closed forms far outrun LAPACK.
    """
    if matrices.shape[1] == 1:
        return matrices[:, 0].T.astype(complex)
    if matrices.shape[1] == 2:
        (a, b), (c, d) = np.moveaxis(matrices, 0, -1)
        half = (a + d) / 2
        root = np.sqrt(((a - d) / 2) ** 2 + b * c + 0j) * np.where(half < 0, -1, 1)
        return np.stack([half + root, half - root])
    sound = np.isfinite(matrices).all(axis=(1, 2))
    values = np.full(matrices.shape[:2], np.nan, complex)
    values[sound] = np.linalg.eigvals(matrices[sound])
    return np.take_along_axis(values, np.argsort(-np.abs(values), axis=1), axis=1).T


def stability_code(moduli: np.ndarray, tolerance: float = ON_CIRCLE) -> np.ndarray:
    """Return the index into STABILITIES, for moduli along the first axis."""
    outside = moduli > 1
    hyperbolic = outside.any(axis=0).astype(np.int8) + outside.all(axis=0)
    return np.where((np.abs(moduli - 1) <= tolerance).any(axis=0), 3, hyperbolic)


def signed_gap(factors: np.ndarray) -> float:
    """Return the least modulus of the factors, with the sign of their product, which is real.

    It vanishes and changes sign with the determinant that they make up, and cannot overflow.
    """
    moduli = np.abs(factors)
    if not moduli.size or not moduli.all():
        return float(not moduli.size)
    return float(moduli.min() * np.sign(np.prod(factors / moduli).real))


@functools.cache
def pairs(size: int) -> tuple[np.ndarray, ...]:
    return np.triu_indices(size, 1)


def bialternate(A: Numbers) -> Numbers:
    """Return the matrix whose eigenvalues are the products of A's, two at a time."""
    i, j = pairs(len(A))
    return A[i][:, i] * A[j][:, j] - A[i][:, j] * A[j][:, i]


def pair_products(values: np.ndarray) -> np.ndarray:
    first, second = pairs(len(values))
    return values[first] * values[second]


def unit_pair(values: np.ndarray) -> tuple[complex, complex]:
    """Return the two multipliers whose product is nearest to 1, the upper one first."""
    first, second = pairs(len(values))
    best = np.argmin(np.abs(pair_products(values) - 1))
    a = complex(values[first[best]])
    b = complex(values[second[best]])
    return (a, b) if a.imag >= b.imag else (b, a)
