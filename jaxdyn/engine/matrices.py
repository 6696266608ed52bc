"""Linear algebra on stacks of shape (n, n, orbits). Up to 2 x 2, closed forms far outrun LAPACK."""

import numpy as np

_RESOLVED = 1e-7  # eigenvalues below this share of the matrix's size have too few sound digits


def eigenvalues(matrix: np.ndarray) -> np.ndarray:
    """Return the eigenvalues, largest modulus first; NaN for a matrix that is not finite."""
    if len(matrix) == 1:
        return matrix[0].astype(complex)
    if len(matrix) == 2:
        half, discriminant = _half_trace_and_discriminant(matrix)
        root = np.sqrt(discriminant.astype(complex)) * np.where(half < 0, -1, 1)
        return np.stack([half + root, half - root])
    stack = np.moveaxis(matrix, -1, 0)
    sound = np.isfinite(stack).all(axis=(1, 2))
    values = np.full(stack.shape[:2], np.nan, complex)
    values[sound] = np.linalg.eigvals(stack[sound])
    return np.take_along_axis(values, np.argsort(-np.abs(values), axis=1), axis=1).T


def _half_trace_and_discriminant(m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return (m[0, 0] + m[1, 1]) / 2, ((m[0, 0] - m[1, 1]) / 2) ** 2 + m[0, 1] * m[1, 0]


def log_moduli(mantissa: np.ndarray, log_scale: np.ndarray, log_volume: np.ndarray) -> np.ndarray:
    """Return log|eigenvalue| of mantissa * exp(log_scale), descending; NaN where rounding hides it.

    A product of Jacobians loses its small eigenvalues. The product of their determinants,
    exp(log_volume), does not, and gives the last one wherever it is known.
    """
    if len(mantissa) == 1:
        return log_volume[None].copy()
    if len(mantissa) == 2:
        half, discriminant = _half_trace_and_discriminant(mantissa)
        real = np.log(np.abs(half) + np.sqrt(np.abs(discriminant))) + log_scale
        first = np.fmax(np.where(discriminant < 0, -np.inf, real), log_volume / 2)
        return np.stack([first, np.where(first == -np.inf, first, log_volume - first)])
    moduli = np.abs(eigenvalues(mantissa))
    logs = np.log(moduli) + log_scale
    logs[1:][moduli[1:] < _RESOLVED * moduli[0]] = np.nan
    last = log_volume - logs[:-1].sum(axis=0)
    logs[-1] = np.where(np.isnan(last), logs[-1], np.minimum(last, logs[-2]))
    return logs


def spectral_change(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return how far the spectrum moves from a to b, by traces, which no choice of units alters."""
    change = np.abs(np.trace(a) - np.trace(b))
    if len(a) > 1:
        change += np.abs(np.einsum("ijk,jik->k", a, a) - np.einsum("ijk,jik->k", b, b)) / 2
    return change
