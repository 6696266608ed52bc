"""The engine's clever pieces, each on its own."""

import numpy as np
import pytest
from bench.speed import agreement, agrees
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from jaxdyn.compiler.cpu import map_batch
from jaxdyn.engine.schedule import Settings
from jaxdyn.kernel.state import Phase
from jaxdyn.kernel.tangent import count_blocks
from jaxdyn.numerics import linalg
from jaxdyn.numerics.newton import eagerly, newton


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


@pytest.mark.parametrize("n", [1, 2, 3, 7])
def test_linear_systems_against_lapack(n):
    rows, right = np.random.default_rng(n).normal(size=(2, 50, n, n))
    found = map_batch(lambda both: linalg.solve_transposed(*both), (), (rows, right[:, 0]))
    assert_allclose(np.einsum("ki,kij->kj", found, rows), right[:, 0], atol=1e-10)


@given(st.integers(0, 2000), st.integers(1, 60))
def test_the_blocks_just_cover_a_piece(steps, block):
    lengths = [block - (i % 4 == 3 and block > 1) for i in range(count_blocks(steps, block))]
    assert sum(lengths) >= steps > sum(lengths[:-1]) or steps == len(lengths) == 0


@given(st.integers(0, 10**5), st.integers(1, 10**5), st.integers(64, 10**6), st.booleans())
def test_the_legs_add_up_to_the_run(transient, steps, most, in_rounds):
    settings = Settings(transient, steps, 1)
    stages = list(settings.stages(most, in_rounds))
    length, phase, segment = np.concatenate([stage.intervals for stage in stages]).T
    assert length[phase >= Phase.early].sum() == segment[phase >= Phase.early].sum() == steps
    assert length[phase < Phase.early].sum() == transient + settings.alignment
    assert all(stage.intervals[:, 0].sum() <= most for stage in stages)
    assert [stage.final for stage in stages] == [False] * (len(stages) - 1) + [True]


def test_the_newton_driver_returns_the_point_that_it_judged():
    def evaluate(x, _):
        return abs(x * x - 2), 2 * x, x - (x * x - 2) / (2 * x)

    end = newton(evaluate, 1.0, lambda trial: trial.error > 1e-15, 20, loop=eagerly)
    assert end.point == pytest.approx(2**0.5) and end.detail == 2 * end.point and end.count == 6
    assert newton(evaluate, 1.0, lambda _: True, 2, loop=eagerly).point == 1.5


def test_the_benchmark_refuses_a_peer_with_a_bias():
    random = np.random.default_rng(0)
    ours = random.normal(size=(2000, 2))
    scattered = ours + 0.001 * random.normal(size=ours.shape)
    assert agrees(*agreement(ours, scattered)) and not agrees(*agreement(ours, scattered + 0.015))
