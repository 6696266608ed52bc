"""Rotation numbers, tongues and closed curves, against 50-digit values and closed forms."""

import math

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import CIRCLE, DELAYED, STANDARD, as_map, regime_names
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxdyn as jd

GOLDEN = (math.sqrt(5) - 1) / 2
LOCKED_1_7 = (2.17639811444217, 2.20066092928845)


def chenciner(x, y, *, c=-0.03, turn=1.0, stretch=1.0):
    """Invariant circles of squared radius q, where c + q/2 = q^2; they fold at c = -1/16."""
    y = y / stretch
    q = x**2 + y**2
    g, t = 1 + c + q / 2 - q**2, turn + 0.3 * q
    return g * (x * jnp.cos(t) - y * jnp.sin(t)), stretch * g * (x * jnp.sin(t) + y * jnp.cos(t))


CHENCINER = as_map(chenciner, (0.2, 0.0))


def test_rotation_from_the_lift_and_about_a_focus():
    found = jd.rotation(CIRCLE, Omega=0.25, K=0.5)
    assert found.rotation_number == pytest.approx(0.239753811483777, abs=1e-11)
    assert found.ratio is None and found.error < 1e-11
    assert jd.rotation(CIRCLE, Omega=-1.75, K=0.5).rotation_number == pytest.approx(
        0.239753811483777 - 2, abs=1e-11
    )
    assert jd.rotation(DELAYED).rotation_number == pytest.approx(0.156106018817224, abs=1e-11)
    assert jd.rotation(DELAYED, r=2.19).ratio == (1, 7)
    with pytest.raises(jd.SearchError, match="settles on a fixed point"):
        jd.rotation(DELAYED, r=1.8)
    with pytest.raises(jd.InputError, match="nothing turns"):
        jd.rotation("logistic")


@settings(max_examples=12)
@given(st.floats(0.05, 6), st.sampled_from([1e-6, 1.0, -1.0, 1e6]))
def test_rotation_is_anticlockwise_and_ignores_units(turn, stretch):
    model = CHENCINER.replace(c=0.06, x=0.7, turn=turn, stretch=stretch)
    plane = jd.scan(model, {"c": [0.06]}, rotation=True)
    expected = np.sign(stretch) * (turn + 0.3 * 0.6) / math.tau % 1
    assert plane.rotation.item() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("K", "ratio", "ends"),
    [
        (0.5, "0/1", (-0.5 / math.tau, 0.5 / math.tau)),
        (0.5, "1/2", (0.49025070917637, 0.50974929082363)),
        (0.5, "1/3", (0.336662603742246, 0.340899108800452)),
        (0.5, "2/5", (0.402608147934966, 0.402960972664624)),
        (1, "0/1", (-1 / math.tau, 1 / math.tau)),
        (1, "1/2", (0.463017223382185, 0.536982776617815)),
        (1, "1/3", (0.336665006730794, 0.367224498750892)),
        (1, "2/5", (0.402330981968821, 0.412554495362158)),
        (0.5, "(sqrt(5)-1)/2", (0.614526387677449,)),
        (1, "(sqrt(5)-1)/2", (0.606661063470112,)),
    ],
)
def test_the_ends_of_the_circle_maps_tongues(K, ratio, ends):
    found = jd.tongue(CIRCLE, K=K, Omega=(-0.3, 0.7), ratio=ratio)
    assert found.ends == pytest.approx(ends, abs=1e-10)


def test_a_tongues_edges_match_the_period_map_to_one_pixel(tmp_path):
    ranges = {"Omega": (0.3, 0.4), "K": (0.5, 1)}
    axes = {"Omega": np.linspace(0.3, 0.4, 120), "K": np.linspace(0.5, 1, 20)}
    plane = jd.scan(CIRCLE, axes, rotation=True, out=tmp_path / "a.zarr").load()
    found = jd.tongue(CIRCLE, ranges, ratio=(1, 3))
    edges = [each.values[np.argsort(each.values[:, 1])] for each in found.curves]
    left, right = np.sort([np.interp(axes["K"], e[:, 1], e[:, 0]) for e in edges], axis=0)
    locked = plane.Omega.where(plane.period == 3)
    assert abs(locked.min("Omega") - left).max() <= 0.1 / 119
    assert abs(locked.max("Omega") - right).max() <= 0.1 / 119
    assert (plane.rotation.values[plane.period == 3] == 1 / 3).all()
    assert "1/3" in [text.get_text() for text in jd.plot.figure(found, over=plane).axes[1].texts]
    with pytest.raises(jd.InputError, match=r"differs in: .*rotation"):
        jd.scan(CIRCLE, axes, out=tmp_path / "a.zarr")


@pytest.mark.slow
def test_both_back_ends_give_the_same_rotation():
    axes = {"r": [1.9, 2.1, 2.19, 2.4]}
    native, xla = (jd.scan(DELAYED, axes, rotation=True, backend=b) for b in ("native", "xla"))
    for plane in (native, xla):
        np.testing.assert_allclose(
            plane.rotation, [np.nan, 0.156106018817, 1 / 7, np.nan], atol=1e-7
        )


def test_a_tongue_that_is_not_there_says_what_is():
    with pytest.raises(jd.SearchError, match=r"turn at 0\.14\d* to 0\.16"):
        jd.tongue(DELAYED, r=(2.02, 2.2), ratio="1/3")


@pytest.mark.parametrize(
    ("r", "rotation", "mean", "area", "extent", "exponent"),
    [
        (
            2.05,
            0.161772445530757,
            0.48677428542169,
            0.13073496015469,
            (0.280583516, 0.719961927),
            -0.0557111704449,
        ),
        (
            2.1,
            0.156106018817224,
            0.471560083745362,
            0.252420665833558,
            (0.19613674, 0.806289066),
            -0.12676721251,
        ),
        (
            2.15,
            0.149178394332572,
            0.45290220323362,
            0.367694305899018,
            (0.135988507, 0.871033092),
            -0.223995671609,
        ),
    ],
)
def test_the_delayed_logistic_curve(r, rotation, mean, area, extent, exponent):
    found = jd.invariant_curve(DELAYED, r=r)
    assert found.rotation_number == pytest.approx(rotation, abs=1e-10)
    assert (*found.mean.values(), found.area, found.normal_exponent) == pytest.approx(
        (mean, mean, area, exponent), abs=1e-8
    )
    assert (found.points[:, 0].min(), found.points[:, 0].max()) == pytest.approx(extent, abs=1e-6)


def test_a_family_is_born_and_locks_and_breaks_down():
    family = jd.invariant_curve(DELAYED, r=(1.9, 2.25))
    assert family.born == pytest.approx([2]) and family.rotation_number[0] == pytest.approx(
        1 / 6, abs=1e-4
    )
    assert np.interp(2.1, family.values, family.area) == pytest.approx(0.25242, abs=1e-3)
    assert family.locked[0].ratio == (1, 7) and family.locked[0].ends == pytest.approx(
        LOCKED_1_7, abs=1e-9
    )
    assert "breaks down" in family.notes[0]
    assert jd.invariant_curve(DELAYED, r=2.19).status == "locked"
    assert len(jd.plot.figure(family).axes) == 4


def test_a_repelling_curve_and_its_fold():
    q = 0.25 - math.sqrt(1 / 16 - 0.03)
    found = jd.invariant_curve(CHENCINER)
    assert found.area == pytest.approx(math.pi * q, abs=1e-10)
    assert found.normal_exponent == pytest.approx(math.log(1 + q - 4 * q * q), abs=1e-10)
    [fold] = jd.invariant_curve(CHENCINER, c=(-0.07, 0.01)).folds
    assert (fold.parameters["c"], fold.area) == pytest.approx((-1 / 16, math.pi / 4), abs=1e-8)


def test_the_normal_exponent_in_three_variables_is_the_second_lyapunov_exponent():
    found = jd.invariant_curve("delayed_ricker")
    assert found.normal_exponent == pytest.approx(
        jd.lyapunov("delayed_ricker").exponents[1], abs=1e-4
    )
    assert found.mean["x"] == pytest.approx(1)  # the mean of r (1 - x) is that of log(x'/x), 0


@pytest.mark.parametrize(("k", "y"), [(0.5, 0.60484156953957), (0.8, 0.598323897985128)])
def test_the_golden_curve_of_the_standard_map(k, y):
    found = jd.invariant_curve(STANDARD, k=k, rotation=GOLDEN)
    assert (
        found.points[0, 1] == pytest.approx(y, abs=1e-9)
        and min(found.points[0, 0], 1 - found.points[0, 0]) < 1e-12
    )


def test_the_chaotic_share_of_the_standard_map():
    cells = (np.arange(50) + 0.5) / 50
    names = regime_names(jd.scan(STANDARD, {"x": cells, "y": cells}, k=1.5))
    assert (names == "chaotic").mean() == pytest.approx(0.72, abs=0.015)
    assert (names == "quasiperiodic").mean() > 0.25
