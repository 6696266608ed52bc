"""Linear algebra for one orbit, against LAPACK."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxdyn.compiler.cpu import map_batch
from jaxdyn.numerics import linalg


def _moduli(matrix):
    return linalg.log_moduli(matrix, 0.0, np.nan)


@pytest.mark.parametrize("n", [3, 4, 5, 12])
def test_eigenvalues_by_rotations_against_lapack(n):
    random = np.random.default_rng(n)
    dense = random.normal(size=(300, n, n))
    sparse = dense * (random.random(dense.shape) < 0.3) + np.diag(random.uniform(1, 2, n))
    cyclic = np.roll(np.eye(n), 1, axis=0) * random.uniform(0.5, 2, (20, n, 1))
    stack = (
        np.concatenate(
            [dense, sparse, np.triu(dense), cyclic, [np.eye(n), np.roll(np.eye(n), 1, 0)]]
        )
        / n
    )
    logs, real = map_batch(_moduli, (), stack)
    values = np.linalg.eigvals(stack)
    assert_allclose(np.exp(logs), -np.sort(-np.abs(values)), rtol=1e-6)
    leading = values[np.arange(300), np.abs(values[:300]).argmax(axis=1)]
    assert (real[:300] == (leading.imag == 0)).all()
    units = 10 ** random.uniform(-15, 15, (len(stack), n))
    graded, _ = map_batch(_moduli, (), stack * units[:, :, None] / units[:, None])
    assert_allclose(np.exp(graded), np.exp(logs), rtol=1e-6)


def test_entries_whose_squares_underflow_change_no_eigenvalue():
    random = np.random.default_rng(0)
    stack = np.diag([0.9, 0.5, 0.2]) + np.triu(random.normal(size=(2000, 3, 3)), 1)
    stack[:, 1:, 0] = 10 ** random.uniform(-162, -152, (2000, 1)) * random.normal(size=(2000, 2))
    logs, _ = map_batch(_moduli, (), stack)
    assert_allclose(np.exp(logs), np.tile([0.9, 0.5, 0.2], (2000, 1)), rtol=1e-9)


@pytest.mark.parametrize("n", [1, 2, 3, 7])
def test_linear_systems_against_lapack(n):
    rows, right = np.random.default_rng(n).normal(size=(2, 50, n, n))
    found = map_batch(lambda both: linalg.solve_transposed(*both), (), (rows, right[:, 0]))
    assert_allclose(np.einsum("ki,kij->kj", found, rows), right[:, 0], atol=1e-10)
