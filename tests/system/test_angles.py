"""An angle is recognised however it is written, and nothing else is taken for one."""

import json
import math

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
import zarr
from helpers import CIRCLE, as_map, model_text
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxdyn as jd
from jaxdyn.system.prepare import prepare


def angles_of(equations, **varied):
    model = jd.loads(model_text(equations, dict.fromkeys(equations, 0.3), {"a": 0.4, "L": 3}))
    return prepare(model, varied).angle_ranges


@pytest.mark.parametrize(
    ("equation", "low", "high"),
    [
        ("mod(2*x, 1)", 0, 1),
        ("mod(x + a*sin(x) + pi, 2*pi) - pi", -math.pi, math.pi),
        ("x + a - floor(x + a)", 0, 1),
        ("x + a - 360*floor((x + a)/360)", 0, 360),
        ("2*pi*mod((x + a*sin(x))/(2*pi), 1)", 0, math.tau),
        ("atan2(sin(x + a), cos(x + a))", -math.pi, math.pi),
        ("mod(x + a, L)", 0, 3),
        ("mod(a*sin(2*pi*x), 1)", 0, 1),
    ],
)
def test_spellings(equation, low, high):
    assert angles_of({"x": equation}) == {"x": pytest.approx((low, high))}


@settings(max_examples=5)
@given(st.floats(1e-6, 1e6), st.floats(-3, 3))
def test_any_period_and_origin(period, share):
    origin = share * period
    found = angles_of({"x": f"mod(x + {0.3 * period!r} - ({origin!r}), {period!r}) + ({origin!r})"})
    assert np.ptp(found["x"]) == pytest.approx(period)
    assert found["x"][0] == pytest.approx(origin, abs=0.1 * period)


@pytest.mark.parametrize(
    "equations",
    [
        {"x": "mod(1.5*x, 1)"},  # a whole turn of x moves its image by half of one
        {"x": "floor(4*x*(1 - x/100))"},
        {"x": "0.5*x", "y": "floor(x/3)"},
        {"x": "mod(x + a, 1)", "y": "0.5*y + x"},  # y sees the seam
    ],
)
def test_a_remainder_alone_makes_no_angle(equations):
    assert angles_of(equations) == {}


def test_a_period_that_is_scanned_is_not_taken_as_fixed():
    assert angles_of({"x": "mod(x + a, L)"}, L=[2, 3]) == {}


def test_the_lag_of_an_angle_and_one_angle_in_an_array():
    assert list(angles_of({"x": "mod(2*x - x[n-1] + a*sin(2*pi*x), 1)"})) == ["x", "x_lag1"]
    rotor = as_map(
        lambda u: jnp.stack([(u[0] + u[1]) % 2, u[1] / 2 + jnp.sin(np.pi * u[0])]), (0, 1)
    )
    assert prepare(rotor).angle_ranges == {"u_0": (0, 2)}


def test_a_fixed_point_on_the_seam_is_fixed():
    found = jd.lyapunov(CIRCLE.replace(x=0.3, Omega=0, K=1.5))
    assert (found.regime, found.exponents[0]) == ("fixed", pytest.approx(math.log(0.5)))


@pytest.mark.filterwarnings("ignore::jaxdyn.JaxdynWarning")
def test_asking_for_rotation_numbers_changes_no_other_result():
    axes = {"Omega": np.linspace(0, 1, 41), "K": np.linspace(0.1, 2, 20)}
    plain, more = (jd.scan(CIRCLE.replace(x=0.3), axes, measure=m) for m in ([], ["rotation"]))
    xr.testing.assert_identical(plain, more.drop_vars("rotation"))
    assert json.loads(plain.attrs["wrap"]) == {"x": 1}


def test_the_cycles_of_the_standard_map_on_a_centred_torus():
    kick = "y - 0.8/(2*pi)*sin(2*pi*x)"
    equations = {"x": f"mod(x + {kick} + 0.5, 1) - 0.5", "y": f"mod({kick} + 0.5, 1) - 0.5"}
    model = jd.loads(model_text(equations, {"x": 0.1, "y": 0.1}))
    box = dict.fromkeys("xy", (-0.5, 0.5))
    assert [c.points.tolist() for c in jd.cycles(model, box).cycles] == [[[-0.5, 0]], [[0, 0]]]
    assert len(jd.cycles(model, box, period=2).cycles) == 2


def test_a_fixed_point_that_crosses_the_seam_meets_no_border():
    found = jd.bifurcations(CIRCLE, {"Omega": (-0.1, 0.13)})
    assert not found.points and len(found.branches) == 2


def test_a_centred_angle_turns_by_its_lift():
    model = jd.loads(model_text({"x": "mod(x + w + 0.5, 1) - 0.5"}, {"x": 0}, {"w": 1.25}))
    assert jd.rotation(model, steps=1000).ratio == (5, 4)


def test_a_store_begun_without_the_angle_is_computed_anew(tmp_path):
    path, axes = tmp_path / "a.zarr", {"Omega": [0.0, 0.01, 0.02, 0.03]}
    jd.scan(CIRCLE, axes, out=path, chunk=2)
    zarr.open_group(path).attrs["wrap"] = "{}"
    zarr.open_array(path / "period")[:2] = 2
    with pytest.warns(UserWarning):
        zarr.consolidate_metadata(path)
    (path / "regime/c/1").unlink()
    with pytest.warns(jd.JaxdynWarning, match="did not see the angle"):
        assert (jd.scan(CIRCLE, axes, out=path).period == 1).all()
