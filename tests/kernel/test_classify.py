"""Periods and regimes: nothing is guessed, and one bad point never spoils a batch."""

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import HENON, LOGISTIC, RM, as_map, regime_names
from numpy.testing import assert_allclose

import jaxdyn as jd

LINEAR = as_map(lambda x, y, *, a=0.5, b=0.0, c=0.0, d=1.1: (a * x + b * y, c * x + d * y), (0, 0))
both_ways = pytest.mark.parametrize("shortcut", [True, False])


@both_ways
def test_an_escape_is_no_fixed_point_and_spoils_nothing(shortcut):
    scan = jd.scan(HENON, {"a": [1.75, 0.2, 1e300, 1.4]}, shortcut=shortcut)
    assert regime_names(scan).tolist() == ["escaped", "fixed", "escaped", "chaotic"]
    assert scan.period.values.tolist() == [0, 1, 0, 0]
    assert np.isnan(scan.lyapunov).all("exponent").values.tolist() == [True, False, True, False]


@pytest.mark.filterwarnings("ignore::jaxdyn.JaxdynWarning")
@pytest.mark.parametrize("steps", [2000, 9000, 100_000])
def test_an_orbit_on_or_leaving_an_unstable_cycle_is_neither_chaos_nor_a_torus(steps):
    random = np.random.default_rng(steps)
    # Between the flips of periods 2 and 4, every orbit but a few ends on the cycle of period 4.
    r = 1 + np.sqrt(6) + 0.07 * 10 ** random.uniform(-4.5, 0, 600)
    on_cycle = (r + 1 + np.sqrt((r - 3) * (r + 1))) / (2 * r)
    starts = {"r": r, "x": on_cycle + 10 ** random.uniform(-16, -4, 600)}
    scan = jd.scan(LOGISTIC, starts, paired=True, steps=steps)
    assert set(regime_names(scan)) == {"periodic", "undecided"}


@pytest.mark.filterwarnings("ignore::jaxdyn.JaxdynWarning")
def test_no_chaos_is_seen_just_past_a_flip_in_an_invariant_axis():
    scan = jd.scan(RM, {"K": np.linspace(0.15, 0.2, 60), "r": np.linspace(2.449, 2.456, 40)})
    assert set(regime_names(scan).flat) <= {"fixed", "periodic", "undecided"}


@pytest.mark.filterwarnings("ignore::jaxdyn.JaxdynWarning")
def test_a_slow_alternation_about_a_cycle_is_no_torus():
    r = 3.8414990 + np.linspace(1e-6, 2e-5, 40)  # just past the flip of period 3
    scan = jd.scan(LOGISTIC, {"r": r, "x": 0.486 + np.linspace(-2e-3, 2e-3, 81)})
    assert set(regime_names(scan).flat) <= {"periodic", "undecided"}


def test_nan_is_an_escape():
    assert jd.lyapunov(as_map(lambda x: jnp.log(x), 2.0)).regime == "escaped"


@both_ways
def test_superstable_and_plain_fixed_points(shortcut):
    scan = jd.scan(LOGISTIC.replace(x=0.5), {"r": [2, 2.5]}, shortcut=shortcut)
    assert_allclose(scan.lyapunov[:, 0], [-np.inf, -np.log(2)], rtol=1e-12)
    assert scan.period.values.tolist() == [1, 1]


def test_a_singular_jacobian_leaves_the_other_exponent_alone():
    found = jd.lyapunov(HENON.replace(a=2, b=0, y=0))
    assert_allclose(found.exponents, [np.log(2), -np.inf], atol=1e-3)
    twins = as_map(lambda x, y: (3.9 * (s := 0.3 * x + 0.7 * y) * (1 - s),) * 2, (0.1, 0.2))
    assert_allclose(jd.lyapunov(twins).exponents, [0.495, -np.inf], atol=0.01)


@both_ways
@pytest.mark.parametrize("steps", [100, 1000, 9000, 40_000])
def test_a_damped_alternation_is_never_period_two(shortcut, steps):
    scan = jd.scan(LOGISTIC, {"r": [2.99, 2.999, 2.9999, 3]}, steps=steps, shortcut=shortcut)
    assert set(regime_names(scan)) <= {"fixed", "undecided"}
    assert steps < 9000 or scan.period[1] == 1


@both_ways
def test_logistic_periods_change_at_the_known_thresholds(shortcut):
    r = np.linspace(2.5, 3.56, 5000)
    scan = jd.scan(LOGISTIC, {"r": r}, shortcut=shortcut)
    expected = 2 ** np.searchsorted([3, 1 + np.sqrt(6), 3.544090359552], r)
    decided = regime_names(scan) != "undecided"
    assert (scan.period.values == expected)[decided].all() and decided.mean() > 0.998


@pytest.mark.parametrize("modulus", [0.999, 0.9999, 0.99997])
def test_a_slow_spiral_is_no_cycle_and_no_torus(modulus):
    c, s = modulus * np.cos(2 * np.pi / 5), modulus * np.sin(2 * np.pi / 5)
    found = jd.lyapunov(LINEAR.replace(a=c, b=-3 * s, c=s / 3, d=c, x=1), steps=9000)
    assert found.regime in ("fixed", "undecided")


def test_an_orbit_beside_a_saddle_has_not_converged():
    found = jd.lyapunov(LINEAR.replace(d=1.01, x=1, y=1e-200), steps=9000)
    assert (found.regime, found.period) == ("undecided", 0)


@pytest.mark.parametrize("r", [1.5, 2.8])
def test_a_tiny_predator_that_still_grows_has_not_converged(r):
    model = RM.replace(r=r, K=0.18 if r < 2 else 0.225, y=1e-250)
    assert regime_names(jd.scan(model, {"x": [0.1, 0.17]})).tolist() == ["undecided"] * 2


def test_slow_growth_without_bound_is_no_chaos():
    assert jd.lyapunov(LINEAR.replace(d=1.005, y=1), steps=9000).regime == "undecided"


def test_landing_on_an_unstable_cycle_is_warned_of():
    with pytest.warns(jd.JaxdynWarning, match="unstable cycle"):
        found = jd.lyapunov(LOGISTIC.replace(r=4, x=0.5))
    assert found.period == 1 and found.exponents == pytest.approx(np.log(4))
    with pytest.warns(jd.JaxdynWarning, match="1 orbit"):
        jd.scan(LOGISTIC.replace(x=0.5), {"r": [3.9, 4]})


@pytest.mark.filterwarnings("ignore::jaxdyn.JaxdynWarning")
@pytest.mark.parametrize("transient", [0, 1000])
def test_tangent_vectors_start_off_the_axes(transient):
    found = jd.lyapunov(LINEAR, exponents=1, transient=transient, steps=200)
    assert found.exponents == pytest.approx([np.log(1.1)], abs=1e-12)
    turning = as_map(lambda x, y, z: (0.5 * x, 1.1 * y, z + np.sqrt(0.2)), (0, 0, 0), wrap={"z": 1})
    found = jd.lyapunov(turning, exponents=1, transient=transient, steps=200)
    assert found.exponents == pytest.approx([np.log(1.1)], abs=1e-6)


def test_a_torus_that_repels_across_its_axis_is_not_chaotic():
    model = as_map(lambda y, z: (1.1 * y, z + np.sqrt(0.2)), (0, 0), wrap={"z": 1})
    assert jd.lyapunov(model, steps=2000).regime == "undecided"


def test_zero_is_judged_against_the_runs_own_error():
    torus, weak_chaos = RM.replace(K=0.42), LOGISTIC.replace(r=3.56995)
    assert jd.lyapunov(torus, steps=20).regime == "undecided"
    assert jd.lyapunov(torus, steps=9000).regime == "quasiperiodic"
    assert jd.lyapunov(weak_chaos, steps=600).regime != "chaotic"
    long_run = jd.lyapunov(weak_chaos, steps=200_000)
    assert long_run.regime == "chaotic" and long_run.exponents[0] < 0.005


def test_periods_respect_the_seam():
    turn = as_map(lambda x, *, w=0.25: x + w, 1 - 1e-16, wrap={"x": 1})
    scan = jd.scan(turn, {"w": [1, 1 / 3, 2 / 7, np.sqrt(0.5)]}, steps=2000)
    assert scan.period.values.tolist() == [1, 3, 7, 0] and regime_names(scan)[3] == "quasiperiodic"


def test_units_do_not_change_the_verdict():
    ricker = jd.load("ricker").replace(r=2.6)
    for size in (1e-12, 1, 1e12):
        assert jd.lyapunov(ricker.replace(K=size, x=size / 2), steps=3000).period == 4


def test_feasibility_sees_one_negative_step_of_the_transient():
    dip = as_map(lambda x, *, a=-0.5: 1 + a * (x - 1), 1.0, positive=["x"])
    assert jd.scan(dip, {"x": [2.9, 3.1]}).feasible.values.tolist() == [True, False]
    assert "feasible" not in jd.scan(HENON, {"a": [1.0]})
