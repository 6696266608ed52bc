import json

import numpy as np
import pytest
import xarray as xr
from helpers import HENON, LOGISTIC, RM, as_map, compilations, qr_exponents, regime_names
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxdyn as jd
from jaxdyn.engine.grid import Grid

AXES = {"r": np.linspace(2, 3, 40), "K": np.linspace(0.15, 0.6, 90)}


@pytest.fixture(scope="module")
def plane():
    return jd.scan(RM, AXES)


def test_the_dataset_is_labelled(plane):
    assert plane.lyapunov.dims == ("r", "K", "exponent")
    assert plane.exponent.values.tolist() == [1, 2]
    assert not (plane.lyapunov.diff("exponent") > 1e-12).any()
    assert len(plane.regime.attrs["flag_values"]) == len(
        plane.regime.attrs["flag_meanings"].split()
    )
    assert json.loads(plane.attrs["parameters"]) == {"b": 0.9, "c": 3.5, "H": 0.7, "m": 0.7, "h": 1}
    assert (plane.attrs["steps"], plane.attrs["jaxdyn_version"]) == (9000, jd.__version__)


def test_fixed_points_fill_the_closed_form_region(plane):
    r, K = xr.broadcast(plane.r, plane.K)
    flip = 0.49 * r * (8.4 + 1.96) / (2.8 * (14 + 1.4 * r + 1.96 * r))
    inside = (flip + 0.01 < K) & (K < 0.4052631579 - 0.002)
    assert (plane.period.values[inside] == 1).all()
    assert not (plane.period.values[K > 0.406] == 1).any()


def test_the_shortcut_changes_no_verdict_and_no_exponent(plane):
    full = jd.scan(RM, AXES, shortcut=False)
    decided = regime_names(full) != "undecided"
    assert ((plane.regime != full.regime) | (plane.period != full.period)).values[
        decided
    ].mean() < 1e-3
    assert_allclose(plane.lyapunov.values[decided], full.lyapunov.values[decided], atol=1e-6)


def test_retired_exponents_are_those_of_a_long_average(plane):
    for r, K in np.argwhere(plane.period.values > 0)[::400]:
        model = RM.replace(r=AXES["r"][r], K=AXES["K"][K])
        assert_allclose(plane.lyapunov[r, K], qr_exponents(model, 2000, 2000), atol=2e-3)


def test_no_orbit_retires_on_an_unstable_cycle_that_it_will_leave():
    # The origin repels so weakly that these starts linger there through every early look.
    scan = jd.scan(LOGISTIC.replace(r=1.05), {"x": np.logspace(-100, -10, 30)})
    assert_allclose(scan.lyapunov, np.log(0.95), rtol=1e-9)


@pytest.mark.parametrize("options", [{"chunk": 77, "workers": 3}, {"chunk": 10**6, "workers": 1}])
def test_results_do_not_depend_on_chunks_or_workers(plane, options):
    xr.testing.assert_identical(jd.scan(RM, AXES, **options), plane)


def test_scattered_points_equal_the_grids(plane):
    rows, columns = [3, 17, 39], [80, 2, 60]
    points = jd.scan(RM, {"r": AXES["r"][rows], "K": AXES["K"][columns]}, paired=True)
    assert points.regime.dims == ("point",)
    np.testing.assert_array_equal(points.lyapunov, plane.lyapunov.values[rows, columns])


def test_float32_on_request(plane):
    single = jd.scan(RM, AXES, dtype="float32")
    assert single.lyapunov.dtype == np.float32
    assert (single.period == plane.period).mean() > 0.99
    assert np.nanquantile(np.abs(single.lyapunov - plane.lyapunov), 0.98) < 0.02


def test_new_sizes_values_and_lengths_compile_nothing(plane):
    with compilations() as events:
        jd.scan(RM.replace(m=0.6), {"K": np.linspace(0.2, 0.5, 7), "r": [2.1, 2.2]}, steps=777)
    assert not events


def test_three_axes_and_one_named_like_a_result():
    model = as_map(lambda x, *, period=0.5, b=0.0: period * x + b)
    scan = jd.scan(model, {"period": [0.2, 0.4], "x": [1.0, 2, 3], "b": [1.0]}, steps=100)
    assert scan.period.dims == ("period_", "x", "b")
    assert_allclose(scan.lyapunov[:, 0, 0, 0], np.log([0.2, 0.4]))


@given(
    st.lists(st.integers(1, 60), min_size=1, max_size=3), st.integers(20, 10**5), st.integers(1, 4)
)
def test_blocks_cover_each_point_once(shape, points, threads):
    grid, visits = Grid({str(i): np.zeros(n) for i, n in enumerate(shape)}), np.zeros(shape)
    for block in grid.tapering_blocks(points, threads):
        assert 0 < visits[block].size <= points
        visits[block] += 1
    assert (visits == 1).all()


@pytest.mark.parametrize(
    ("axes", "options", "message"),
    [
        ({}, {}, "at least one axis"),
        ({"A": [1]}, {}, "Did you mean 'a'"),
        ({"a": []}, {}, "empty"),
        ({"a": [1, np.nan]}, {}, "not finite"),
        ({"a": (0, 1, 100)}, {}, "np.linspace"),
        ({"a": [1, 2], "b": [1]}, {"paired": True}, "differ in length"),
        ({"a": np.zeros(10**6), "b": np.zeros(10**6)}, {}, "limit is 10,000,000,000"),
        ({"a": np.zeros(10**5), "b": np.zeros(10**4)}, {}, "FILE.zarr"),
        ({"a": [1]}, {"steps": 0}, "steps is 0"),
        ({"a": [1]}, {"exponents": 3}, "from 1 to 2"),
        ({"a": [1]}, {"dtype": "float16"}, "float32"),
        ({"a": [1]}, {"device": "tpu"}, "Unknown device"),
    ],
)
def test_bad_requests_are_refused(axes, options, message):
    with pytest.raises(jd.InputError, match=message):
        jd.scan(HENON, axes, **options)


def test_an_orbit_is_the_iterated_map():
    orbit = jd.orbit(LOGISTIC.replace(r=4, x=np.sin(0.1) ** 2), transient=2, steps=5)
    assert_allclose(orbit["x"], np.sin(0.1 * 2.0**orbit.time) ** 2, rtol=1e-10)
    gone = jd.orbit(HENON.replace(a=3))
    assert gone.escaped and np.isnan(gone.states[-1]).all()


def test_a_diagram_shows_the_closed_form_two_cycle():
    r = np.array([3.1, 3.3])
    diagram = jd.orbit_diagram(LOGISTIC, {"r": r}, samples=2)
    expected = (r + 1 + np.outer([-1, 1], np.sqrt((r - 3) * (r + 1)))) / (2 * r)
    assert_allclose(np.sort(diagram.states[0, :, :, 0]), expected.T)


def test_several_starts_and_hysteresis():
    # Two stable states coexist for |a| < 2 / sqrt(27).
    switch = as_map(lambda x, *, a=0.0: x + 0.3 * (a + x - x**3), -1.0)
    a = np.linspace(-0.6, 0.6, 25)
    up, down = jd.orbit_diagram(switch, {"a": a}, carry="both", samples=1).states[..., 0, 0]
    assert ((up > 0) == (a > 0.385)).all() and ((down > 0) == (a > -0.385)).all()
    both = jd.orbit_diagram(switch, {"a": [0.0]}, starts=[-2, {"x": 2}], samples=1)
    assert_allclose(both.states.ravel(), [-1, 1])
