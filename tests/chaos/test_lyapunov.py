"""Spectra against published values, closed forms, invariants and the textbook method."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import HENON, LOGISTIC, as_map, qr_exponents, ring
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxdyn as jd

CAT = as_map(lambda x, y: ((2 * x + y) % 1, (x + y) % 1), (0.001245, 0.00875))
GOLDEN = np.log((3 + np.sqrt(5)) / 2)


@pytest.mark.parametrize(
    ("model", "steps", "expected", "tolerance", "regime"),
    [
        (LOGISTIC.replace(r=4, x=0.1), 10**6, [np.log(2)], 1e-4, "chaotic"),
        (LOGISTIC.replace(r=3.5, x=0.2), 10**4, [-0.8725073457794915], 1e-9, "periodic"),
        (HENON.replace(x=0, y=0), 10**6, [0.41922, -1.62319], 3e-3, "chaotic"),
        (CAT, 10**4, [GOLDEN, -GOLDEN], 1e-9, "chaotic"),
        (jd.load("standard").replace(k=10), 10**6, [np.log(5), -np.log(5)], 0.02, "chaotic"),
        (jd.load("folded_towel"), 10**6, [0.43, 0.377, -3.299], 6e-3, "hyperchaotic"),
    ],
    ids=["logistic-4", "logistic-3.5", "henon", "cat", "standard", "towel"],
)
def test_reference_spectra(model, steps, expected, tolerance, regime):
    found = jd.lyapunov(model, steps=steps)
    assert_allclose(found.exponents, expected, rtol=0, atol=tolerance)
    assert found.regime == regime


@given(st.floats(0.1, 1.3), st.floats(0.01, 0.3))
def test_henon_exponents_sum_to_the_log_determinant(a, b):
    assert jd.lyapunov(HENON.replace(a=a, b=b), steps=500).exponents.sum() == pytest.approx(
        np.log(b)
    )


def test_the_error_estimate_matches_the_scatter_of_independent_runs():
    runs = [jd.lyapunov(HENON.replace(x=x), steps=20_000) for x in np.linspace(0, 0.5, 60)]
    scatter = np.std([run.exponents[0] for run in runs])
    assert np.mean([run.errors[0] for run in runs]) == pytest.approx(scatter, rel=0.3)


def test_kaplan_yorke_dimension():
    assert jd.lyapunov(HENON).kaplan_yorke == pytest.approx(1 + 0.41922 / 1.62319, abs=0.005)
    assert jd.lyapunov(HENON.replace(a=0.2)).kaplan_yorke == 0
    assert jd.lyapunov(jd.load("delayed_logistic")).kaplan_yorke == 1
    assert np.isnan(jd.lyapunov(HENON, exponents=1).kaplan_yorke)


@pytest.mark.parametrize(("size", "leading"), [(3, 2), (4, 4), (6, 6), (30, 3)])
def test_any_dimension_against_a_known_spectrum(size, leading):
    """Expanding and contracting directions, mixed by a rotation that the drive does not see."""
    rates = np.concatenate([[1.5, 0.9], 0.5 * 0.002 ** np.linspace(0, 1, size - 2)])
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(size, size)))[0]

    def mixed(v):
        w = rotation.T @ v
        return rotation @ (rates * w + 0.1 * jnp.sin(w[0]) * (np.arange(size) > 0)).at[0].set(
            1.5 * w[0] % 1
        )

    found = jd.lyapunov(as_map(mixed, np.full(size, 0.1)), steps=2000, exponents=leading)
    assert_allclose(found.exponents, np.log(rates[:leading]), atol=2e-3)
    assert found.regime == "chaotic"


def test_a_lattice_agrees_with_the_textbook_method():
    model = ring(6)
    found = jd.lyapunov(model, transient=2000, steps=4000)
    assert found.period == 4
    assert_allclose(found.exponents, qr_exponents(model, 2000, 4000), atol=2e-3)


def test_a_torus_agrees_with_the_textbook_method():
    model = jd.load("holling4_harvest")
    found = jd.lyapunov(model, transient=2000, steps=3000)
    assert_allclose(found.exponents, qr_exponents(model, 2000, 3000), atol=1e-10)


@pytest.mark.parametrize("b", [1e-9, 1e-60, 1e-250])
def test_a_contraction_that_would_underflow_a_block(b):
    found = jd.lyapunov(HENON.replace(a=1.9, b=b, y=0), steps=5000)
    assert found.exponents.sum() == pytest.approx(np.log(b)) and found.regime == "chaotic"


def test_a_derivative_rule_of_the_users_is_kept():
    @jax.custom_jvp
    def fold(x):
        return jax.lax.stop_gradient(3 * x % 1)

    fold.defjvp(lambda primals, tangents: (fold(*primals), 3 * tangents[0]))
    assert jd.lyapunov(as_map(lambda x: fold(x), 0.123), steps=500).exponents == pytest.approx(
        np.log(3)
    )


def test_the_spectrum_under_jit_vmap_and_grad():
    # The fixed point of the logistic map has the multiplier 2 - r.
    def leading(r):
        return jd.spectrum(LOGISTIC.replace(r=r), transient=300, steps=50)[0]

    r = np.array([1.5, 2.6, 2.8])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(leading)))(r)
    assert_allclose([values, slopes], [np.log(abs(2 - r)), 1 / (r - 2)], rtol=1e-9)
    total = jax.grad(lambda b: jd.spectrum(HENON.replace(b=b, a=0.2), steps=500).sum())
    assert total(0.25) == pytest.approx(4)
    assert_allclose(jd.spectrum(HENON, steps=50_000), [0.41922, -1.62319], atol=0.01)
    assert np.isnan(jd.spectrum(HENON.replace(a=3), steps=50_000)).all()


def test_many_spectra_that_threads_share_keep_their_order():
    r = np.linspace(2.1, 2.9, 301)
    found = jax.vmap(lambda r: jd.spectrum(LOGISTIC.replace(r=r), transient=300, steps=50)[0])(r)
    assert_allclose(found, np.log(r - 2), rtol=1e-9)


def test_the_spectrum_is_the_same_with_and_without_its_gradient():
    def leading(a, b):
        return jd.spectrum(HENON.replace(a=a, b=b), steps=2000)[0]

    a, b = np.array([0.1, 0.5, 0.95]), np.array([0.2, 0.3])
    plane = jax.vmap(jax.vmap(leading, (0, None)), (None, 0))(a, b)
    for row, each in zip(plane, b):
        values, _ = jax.vmap(jax.value_and_grad(leading), (0, None))(a, each)
        assert_allclose(row, values, rtol=1e-10)
    assert jax.vmap(leading)(a[:0], a[:0]).shape == (0,)


@pytest.mark.parametrize("y", [0.0, 1e-250, 0.3])
def test_regrouped_responses_and_powers_keep_the_exponents(y):
    def hunting(x, y, *, r=1.7, b=0.8, p=1.3):
        eaten = b * y * x * x / (0.4 + x * x)
        return x * jnp.exp(r * (1 - x**p)) - eaten, 0.5 * y + 0.6 * x * y / (0.2 + x + y)

    model = as_map(hunting, (0.5, y))
    found = jd.scan(model, r=[1.0], transient=4000, steps=2000, shortcut=False)
    assert_allclose(found.lyapunov[0], qr_exponents(model.replace(r=1.0), 4000, 2000), atol=2e-3)


def test_the_spectrums_gradient_at_a_spiral():
    # Rulkov's neuron rests at x = -1.2, with a complex pair whose product is the determinant.
    def neuron(x, y, *, a=2.2):
        return a / (1 + x * x) + y, y - 0.01 * (x + 1.2)

    model, a, slope = as_map(neuron, (-1.0, -2.9)), np.array([2.1, 2.2, 2.3]), 2.4 / 2.44**2
    values, slopes = jax.vmap(jax.value_and_grad(lambda a: jd.spectrum(model, a=a)[0]))(a)
    assert_allclose(values, np.log(slope * a + 0.01) / 2, rtol=1e-6)
    assert_allclose(slopes, slope / (slope * a + 0.01) / 2, rtol=1e-3)


def test_the_spectrum_without_a_transient_is_a_plain_mean():
    x, logs = 0.2, []
    for _ in range(1000):
        x, logs = 2.99 * x * (1 - x), [*logs, np.log(abs(2.99 * (1 - 2 * x)))]
    [found] = jd.spectrum(LOGISTIC, r=2.99, x=0.2, transient=0, steps=1000)
    assert found == pytest.approx(np.mean(logs), rel=1e-9)


@pytest.mark.slow
def test_the_spectrums_gradient_through_quotients_and_many_vectors():
    model = as_map(lambda x, *, r=3.0: r * x / (1 + x + 0.1 * jnp.roll(x, 1)), np.arange(1.0, 5))

    def total(r):
        return jd.spectrum(model.replace(r=r), transient=200, steps=50).sum()

    assert jax.grad(total)(3.0) == pytest.approx(
        float(total(3.0001) - total(2.9999)) / 2e-4, rel=1e-6
    )


def test_an_orbit_under_jit_vmap_and_grad():
    def orbit(r):
        return jd.orbit(as_linear.replace(r=r), transient=2, steps=3)

    as_linear, r = as_map(lambda x, *, r=0.5: r * x, 1.0), np.array([0.5, 2.0, 1e60])
    found = jax.jit(jax.vmap(orbit))(r)
    assert_allclose(found["x"][:2], r[:2, None] ** np.arange(2, 6))
    assert found.escaped.tolist() == [False, False, True] and np.isnan(found["x"][2, 1:]).all()
    assert jax.grad(lambda r: orbit(r)["x"][-1])(2.0) == 5 * 2**4
