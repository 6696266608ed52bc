"""Linear algebra for one orbit, in arithmetic that takes the same course for every orbit.

A call to LAPACK would leave the vector code on a CPU, and the thread on a GPU.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdyn.numerics.control_flow import Count, map_rows, over_rows, row, with_row
from jaxdyn.numerics.determinants import LARGEST_DETERMINANT, determinant

LARGEST_WRITTEN_OUT = 300  # variables; past this, LAPACK after all
_RESOLVED = 1e-7  # eigenvalues below this share of the largest have too few sound digits
_NEGLIGIBLE = 2e-16
_TOO_SMALL_TO_SQUARE = 1e-140
_MOST_SWEEPS = 40
_BALANCINGS = 8


def solve_transposed(rows: Array, right: Array) -> Array:
    """Return the c with c @ rows = right."""
    n = len(right)
    if n <= LARGEST_DETERMINANT:
        old = [jnp.unstack(each) for each in jnp.unstack(rows)]
        new = jnp.unstack(right)
        swapped: Any = [determinant([*old[:i], new, *old[i + 1 :]]) for i in range(n)]
        return jnp.stack(swapped) * (1 / jnp.asarray(determinant(old)))
    if n > LARGEST_WRITTEN_OUT:
        return jnp.linalg.solve(rows.T, right)

    # Gram-Schmidt on the rows and then on `right`, each with a record of what it is made of.
    def treat(j: Count, done: Array) -> Array:
        def project(i: Count, vector: Array) -> Array:
            return vector - (vector[:n] * row(done, i)[:n]).sum() * row(done, i)

        vector = jnp.append(jnp.where(j < n, row(rows, j), right), jnp.arange(n) == j)
        vector = lax.fori_loop(0, j, project, vector)
        return with_row(done, j, vector * jnp.where(j < n, lax.rsqrt((vector[:n] ** 2).sum()), 1))

    return -lax.fori_loop(0, n + 1, treat, jnp.zeros((n + 1, 2 * n)))[n, n:]


def _column(matrix: Array, i: Count) -> Array:
    return lax.dynamic_index_in_dim(matrix, i, 1, keepdims=False, allow_negative_indices=False)


def traces(matrix: Array) -> Array:
    """Return the trace and half that of the square, which no choice of units alters."""

    def add(i: Count, sums: Array) -> Array:
        column = _column(matrix, i)
        return sums + jnp.stack([row(column, i), (row(matrix, i) * column).sum() / 2])

    return over_rows(len(matrix), matrix, add, jnp.zeros(2))


def _pair(a: Array, b: Array, c: Array, d: Array) -> tuple[Array, Array, Array]:
    """Return the larger and smaller modulus of the eigenvalues, and whether they are real."""
    half = (a + d) / 2
    discriminant = ((a - d) / 2) ** 2 + b * c
    area = abs(a * d - b * c)
    real = discriminant >= 0
    larger = jnp.where(real, abs(half) + jnp.sqrt(abs(discriminant)), jnp.sqrt(area))
    return larger, jnp.where(larger > 0, area / larger, 0), real


def _rotated(H: Array, i: Count, a: Array, b: Array) -> tuple[Array, Array]:
    """Change the basis in the plane of i and i + 1, so that (a, b) becomes (r, 0). Return r too."""
    r = jnp.sqrt(a * a + b * b)
    n = len(H)
    # Where the squares underflow, c and s would be no cosine and sine.
    c = jnp.where(r > _TOO_SMALL_TO_SQUARE, a / r, 1)
    s = jnp.where(r > _TOO_SMALL_TO_SQUARE, b / r, 0)
    for axis, corner, shape in ((0, (i, 0), (2, n)), (1, (0, i), (n, 2))):
        u, v = jnp.unstack(lax.dynamic_slice(H, corner, shape), axis=axis)
        H = lax.dynamic_update_slice(H, jnp.stack([c * u + s * v, c * v - s * u], axis), corner)
    return H, r


def _nearly_triangular(matrix: Array) -> Array:
    """Francis's QR algorithm, by plane rotations. The result has a border of zeros all round."""
    n = len(matrix)

    def clear_column(j: Count, H: Array) -> Array:
        def clear(k: Count, H: Array) -> Array:
            a, b = lax.dynamic_slice(H, (n - 1 - k, j + 1), (2, 1))[:, 0]
            H, r = _rotated(H, n - 1 - k, a, b)
            return lax.dynamic_update_slice(H, jnp.array([[r], [0]]), (n - 1 - k, j + 1))

        return lax.fori_loop(0, n - 2 - j, clear, H)

    def deflate(done: Count, H: Array) -> Array:
        m = n - done  # the last row that has not split off

        def unsplit(carry: tuple[Array, int]) -> Array:
            corner = abs(lax.dynamic_slice(carry[0], (m - 1, m - 2), (2, 2)))
            return (jnp.minimum(corner[0, 0], corner[1, 1]) > _NEGLIGIBLE) & (
                carry[1] < _MOST_SWEEPS
            )

        def sweep(carry: tuple[Array, int]) -> tuple[Array, int]:
            H, sweeps = carry
            (a, b), (c, d) = lax.dynamic_slice(H, (m - 1, m - 1), (2, 2))
            # Now and then another shift, or a cyclic matrix would never converge.
            upset = jnp.where(sweeps % 8 == 7, 0.75 * abs(c), 0)
            trace = a + d + 2 * upset
            area = (a + upset) * (d + upset) - b * c

            def chase(k: Count, H: Array) -> Array:
                bulge, (p, q, _), (u, v, w) = lax.dynamic_slice(H, (k + 1, k), (3, 3)).T
                anew = jnp.stack([p * (p - trace) + u * q + area, q * (p + v - trace), q * w])
                goes_on = abs(bulge).sum() > _NEGLIGIBLE  # or else the matrix has split here
                x, y, z = jnp.where(goes_on, bulge, anew)
                H, r = _rotated(H, k + 2, y, jnp.where(k + 3 <= m, z, 0))
                H, r = _rotated(H, k + 1, x, r)
                # What rounding leaves in place of these zeros would blur the next shift.
                column = jnp.array([[jnp.where(goes_on, r, 0)], [0], [0]])
                return lax.dynamic_update_slice(H, column, (k + 1, k))

            return lax.fori_loop(0, m - 1, chase, H), sweeps + 1

        H, sweeps = lax.while_loop(unsplit, sweep, (H, 0))
        return H * jnp.where(sweeps < _MOST_SWEEPS, 1, np.nan)

    def copy(i: Count, H: Array) -> Array:
        return with_row(H, i + 1, jnp.pad(row(matrix, i), 1))

    H = over_rows(n, matrix, copy, jnp.zeros((n + 2, n + 2)))
    return lax.fori_loop(0, n - 2, deflate, lax.fori_loop(0, n - 2, clear_column, H))


def _balanced(matrix: Array) -> tuple[Array, Array]:
    """Return a similar matrix over its size, and that size. Each row is as large as its column.

    Where a population is in a deep trough, a few huge entries would drown the eigenvalues.
    """
    n = len(matrix)

    def treat(i: Count, M: Array) -> Array:
        column = _column(M, i)
        down = jnp.sqrt(abs(column).sum())
        across = jnp.sqrt(abs(row(M, i)).sum())
        factor = jnp.where((down > 0) & (across > 0) & (jnp.arange(n) != i), down / across, 1)
        M = with_row(M, i, row(M, i) * factor)
        return lax.dynamic_update_slice(M, (column / factor)[:, None], (0, i))

    matrix = lax.fori_loop(0, _BALANCINGS, lambda _, M: lax.fori_loop(0, n, treat, M), matrix)
    size = abs(matrix).sum() + np.finfo(float).tiny
    return map_rows(lambda each: each / size, matrix), size


def _moduli(matrix: Array) -> tuple[Array, Array]:
    """Return the moduli of the eigenvalues in any order, and 1 for each that is real."""
    n = len(matrix)
    if n > LARGEST_WRITTEN_OUT:
        values = jnp.linalg.eigvals(jnp.nan_to_num(matrix))
        return abs(values), (values.imag == 0).astype(float)
    matrix, size = _balanced(matrix)
    H = _nearly_triangular(matrix)

    def read(
        i: Count, carry: tuple[Array, Array, Array | bool]
    ) -> tuple[Array, Array, Array | bool]:
        found, second, paired = carry
        (a, b), (c, d) = lax.dynamic_slice(H, (i + 1, i + 1), (2, 2))
        larger, smaller, real = _pair(a, b, c, d)
        pairs = ~paired & (abs(c) > 100 * _NEGLIGIBLE)
        first = jnp.stack([jnp.where(pairs, larger, abs(a)), ~pairs | real])
        found = with_row(found, i, jnp.where(paired, second, first))
        return found, jnp.stack([smaller, real]), pairs

    found, *_ = lax.fori_loop(0, n, read, (jnp.zeros((n, 2)), jnp.zeros(2), False))
    return found[:, 0] * size, found[:, 1]


def descending(keys: Array, others: Array) -> tuple[Array, Array]:
    """Sort by the keys, with swaps of neighbours."""

    def swaps(_: Count, both: Array) -> Array:
        for first in (0, 1):
            end = len(keys) - (len(keys) - first) % 2
            if end > first:
                a = both[:, first:end:2]
                b = both[:, first + 1 : end : 2]
                pairs = jnp.stack([jnp.where(a[0] < b[0], b, a), jnp.where(a[0] < b[0], a, b)], 2)
                both = jnp.concatenate([both[:, :first], pairs.reshape(2, -1), both[:, end:]], 1)
        return both

    if len(keys) > LARGEST_WRITTEN_OUT:
        return keys[jnp.argsort(-keys)], others[jnp.argsort(-keys)]
    both = lax.fori_loop(0, (len(keys) + 1) // 2, swaps, jnp.stack([keys, others]))
    return both[0], both[1]


def log_moduli(mantissa: Array, log_scale: Array, log_volume: Array) -> tuple[Array, Array]:
    """Return log|eigenvalue| of mantissa * exp(log_scale), descending, and if the first is real.

    A product of Jacobians loses its small eigenvalues, which are then NaN. The product of their
    determinants, exp(log_volume), does not, and gives the last one wherever it is known.
    """
    if len(mantissa) == 1:
        return log_volume[None], jnp.array(True)
    if len(mantissa) == 2:
        larger, smaller, real = _pair(*mantissa.ravel())
        # Without the determinants, the mantissa's own must serve.
        own = jnp.where(
            smaller > _RESOLVED * larger, jnp.log(larger * smaller) + 2 * log_scale, np.nan
        )
        log_volume = jnp.where(jnp.isnan(log_volume), own, log_volume)
        first = jnp.where(real, jnp.log(larger) + log_scale, -np.inf)
        first = jnp.where(first < log_volume / 2, log_volume / 2, first)
        return jnp.stack([first, jnp.where(first == -np.inf, first, log_volume - first)]), real
    moduli, real = descending(*_moduli(mantissa))
    logs = jnp.where(moduli < _RESOLVED * moduli[0], np.nan, jnp.log(moduli) + log_scale)
    last = log_volume - logs[:-1].sum()
    last = jnp.where(jnp.isnan(last), logs[-1], jnp.minimum(last, logs[-2]))
    return jnp.append(logs[:-1], last), real[0] > 0


def solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        return np.full_like(right, np.nan)
