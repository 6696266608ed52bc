"""SALI, GALI, the 0-1 test, covariant vectors and snap-back repellers."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import HENON, LOGISTIC, STANDARD, as_map

import jaxdyn as jd


@pytest.mark.parametrize(
    ("x", "y", "steps", "sali", "gali", "regime"),
    [
        (0.1, 0.05, 100, 0.502626061865792, 0.486494712398121, "quasiperiodic"),
        (0.1, 0.05, 1000, 0.000886685479492904, 0.00088668539235265, "quasiperiodic"),
        (0.45, 0.1, 10, 1.98714231528698e-07, 1.98714231528697e-07, "chaotic"),
        (0.45, 0.1, 20, 8.9776608559343e-09, 8.9776608559343e-09, "chaotic"),
    ],
)
def test_alignment_in_the_standard_map(x, y, steps, sali, gali, regime):
    found = jd.indicators(STANDARD, k=1.5, x=x, y=y, steps=steps)
    assert (found.sali, found.gali["2"]) == pytest.approx((sali, gali), rel=1e-5)
    assert found.regime == regime


def test_an_alignment_below_rounding_is_not_printed_as_known():
    found = jd.indicators(HENON)
    assert found.sali == 0 and "rounding hides" in found.notes[0]


@pytest.mark.parametrize(
    ("r", "K", "exponent"),
    [(3.55, -0.0026, -0.0999), (3.97, 0.9983, 0.59), (2.8, 0, math.log(0.8))],
)
def test_the_zero_one_test(r, K, exponent):
    assert jd.indicators(LOGISTIC, r=r, x=0.3).zero_one == pytest.approx(K, abs=0.02)
    assert jd.lyapunov(LOGISTIC, r=r, x=0.3).exponents[0] == pytest.approx(exponent, abs=0.005)


def test_henons_covariant_vectors():
    found = jd.covariant_vectors(HENON, x=0, y=0, transient=30, steps=200_000)
    expected = [[0.976369683119815, -0.216107014889643], [0.514221517743444, 0.85765740869512]]
    np.testing.assert_allclose(found.vectors[0], expected, atol=1e-6)
    assert found.angles[0] == pytest.approx(1.24852210416495, abs=1e-6)
    assert found.angles.mean() == pytest.approx(0.9413, abs=0.003)
    assert np.isnan(jd.covariant_vectors(HENON, transient=0, steps=5).vectors[0, 0]).all()


def test_the_jacobian_carries_each_covariant_vector_to_the_next():
    model = jd.load("folded_towel")
    found = jd.covariant_vectors(model, steps=40)
    pushed = (
        found.vectors[:-1] @ jax.jit(jax.vmap(jax.jacfwd(model.__call__)))(found.states[:-1]).mT
    )
    cosines = (pushed * found.vectors[1:]).sum(axis=-1) / np.linalg.norm(pushed, axis=-1)
    np.testing.assert_allclose(abs(cosines), 1, atol=1e-9)


def test_the_logistic_map_snaps_back_once_its_bands_have_merged():
    found = jd.snapback(LOGISTIC, r=3.68)
    x = found.point["x"]
    assert found.found and 0 < abs(x - (1 - 1 / 3.68)) * found.norm.item() < found.radius
    for _ in range(found.steps):
        x = 3.68 * x * (1 - x)
    assert x == pytest.approx(1 - 1 / 3.68, abs=1e-11)
    assert not jd.snapback(LOGISTIC, r=3.678).found  # they merge at 3.6785735
    assert "every multiplier outside" in jd.snapback(HENON).notes[0]


def test_a_strange_nonchaotic_attractor_is_told_from_a_smooth_torus():
    def pinched(x, t, *, s=1.5, offset=0.0):
        return 2 * s * jnp.tanh(x) * jnp.cos(math.tau * t) + offset, t + (math.sqrt(5) - 1) / 2

    model = as_map(pinched, (1.0, 0.1), wrap={"t": 1})
    found = jd.lyapunov(model)
    assert found.regime == "strange_nonchaotic" and found.exponents[1] == pytest.approx(
        -1.0588, abs=2e-3
    )
    assert jd.lyapunov(model, s=0.4, offset=0.5).regime == "quasiperiodic"


def test_a_regular_orbit_of_a_symplectic_map_of_four_variables():
    def coupled(x1, x2, x3, x4):
        c = 0.001 * (1 - jnp.cos(x1 + x2 + x3 + x4))
        return x1 + x2, x2 - 0.5 * jnp.sin(x1 + x2) - c, x3 + x4, x4 - 0.1 * jnp.sin(x3 + x4) - c

    model = as_map(coupled, (0.5, 0, 0.5, 0), wrap={f"x{i}": math.tau for i in range(1, 5)})
    assert jd.lyapunov(model).regime == "quasiperiodic"
