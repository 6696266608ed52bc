import numpy as np
import pytest
import scipy.linalg
from helpers import HENON, RM, as_map
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxdyn as jd

design, linearize = jd.control.design, jd.control.linearize
HOLLING3 = jd.load("holling3").replace(a=9, b=2, c=0.25, e=0.5, x=0.267, y=9.62)
TOWEL = jd.load("folded_towel").replace(x=0.73, y=0.03, z=0.73)
SPLIT = as_map(lambda x, y, *, a=0.5: (a * x, 2 * y - y**2), (0.01, 0.01))


def test_the_narrow_interval_of_holling3():
    chosen = design(HOLLING3, "ogy", via="c", gains=[1.55, None])
    assert_allclose(chosen.region.interval, [-0.1276584723, -0.1260146999], atol=1e-10)
    assert chosen.stable and chosen.settling_steps
    refused = design(HOLLING3, "ogy", via="c", gains=[1.55, 0])
    assert not refused.stable and refused.settling_steps is None
    assert "do not stabilise" in refused.notes[0]


@pytest.fixture(scope="module")
def triangle():
    return design(RM, via="x").region, linearize(RM, "feedback", via="x")


@given(st.floats(-2.5, 2.5), st.floats(-0.5, 2.5))
def test_the_lines_enclose_exactly_the_stable_gains(triangle, k1, k2):
    region, linear = triangle
    radius = np.abs(np.linalg.eigvals(linear.A[0] - [[k1, k2], [0, 0]])).max()
    assert (region.lines @ [k1, k2, 1] > 0).all() == (radius < 1) or abs(radius - 1) < 1e-7


def test_intervals_end_on_the_unit_circle():
    for model, method, via in [(TOWEL, "feedback", "x"), (RM, "hybrid", None)]:
        chosen, linear = design(model, method, via=via), linearize(model, method, via=via)
        for i, ranges in enumerate(chosen.region.intervals):
            assert any(low < chosen.gains[i] < high for low, high in ranges)
            for end in np.ravel(ranges):
                edge = np.where(np.arange(len(chosen.gains)) == i, end, chosen.gains)
                assert abs(linear.multipliers(edge)[0]) == pytest.approx(1, abs=1e-8)


def test_hybrid_control_moves_the_thresholds_that_the_ordinary_search_finds():
    tamed = jd.control.hybrid(jd.load("allee"), rho=0.95)
    for model, expected in [
        (tamed, 3.3416876),
        (tamed.replace(alpha=0.5, omega=0.83, eta=0.65), 4.4572989),
    ]:
        [point] = [
            p for p in jd.bifurcations(model, {"delta": (2.1, 5.1)}).points if p.state["y"] > 0
        ]
        assert point.parameters["delta"] == pytest.approx(expected, abs=1e-7)


@pytest.mark.filterwarnings("error:This map runs on XLA")
def test_the_target_follows_swept_parameters():
    loop = jd.control.feedback(RM, (0.02, 0.24), via="x")
    for K in (0.212, 0.225):
        end = jd.orbit(loop.replace(K=K), steps=2000).states[-1]
        assert_allclose(end, [0.175, 2.8 * (1 - 0.175 / K) * 0.875 / 0.9], atol=1e-10)
    scan = jd.scan(loop, {"K": [0.212, 0.225], "k1": [0.0, 0.02]})
    for K, k1 in [(0.212, 0.0), (0.225, 0.02)]:
        multipliers = linearize(RM.replace(K=K), "feedback", via="x").multipliers([k1, 0.24])
        assert_allclose(scan.lyapunov.sel(K=K, k1=k1), np.log(np.abs(multipliers)), atol=1e-9)


def test_slopes_account_for_the_moving_target():
    loop = jd.control.ogy(HENON, (3, -2), via="a")
    [point] = jd.bifurcations(
        loop.replace(x=0.63, y=0.19), {"a": (1.2, 4)}, from_initial=True
    ).points
    radii = []
    for shift in (-1e-5, 1e-5):
        linear = linearize(HENON.replace(a=point.parameters["a"] + shift), "ogy", via="a")
        radii.append(abs(linear.multipliers([3, -2])[0]))
    assert point.slope == pytest.approx(np.diff(radii)[0] / 2e-5, rel=1e-6)


def test_bound_radius_and_switch_on_time():
    free, far = RM([0.2, 0.5]), [0.2, 0.5]
    bounded = jd.control.feedback(RM, (5, 0), via="x", bound=0.01)
    assert_allclose(bounded(far) - free, [-0.01, 0], atol=1e-15)
    assert_allclose(jd.control.feedback(RM, (5, 0), via="x", radius=0.01)(far), free)
    assert_allclose(jd.control.ogy(RM, (5, 0), via="K", bound=0.01)(far), free)
    late = jd.orbit(jd.control.feedback(RM, (0.02, 0.24), via="x", start=10), steps=11).states
    plain = jd.orbit(RM, steps=11).states
    assert_allclose(late[:11, :2], plain[:11], rtol=1e-12)
    assert abs(late[11, 0] - plain[11, 0]) > 1e-6


@pytest.mark.parametrize("period", [1, 2])
def test_poles_are_placed(period):
    linear = linearize(HENON, "ogy", via="a", period=period)
    assert_allclose(
        linear.multipliers(linear.place([0.1 + 0.2j, 0.1 - 0.2j])), [0.1 + 0.2j, 0.1 - 0.2j]
    )


@pytest.mark.parametrize(
    ("period", "expected"), [(1, [0.631354477]), (2, [-0.475800051, 0.975800051])]
)
def test_bounded_ogy_holds_the_henon_map(period, expected):
    held = design(HENON, "ogy", via="a", period=period, bound=0.05)
    assert held.settling_steps and held.largest_input <= 0.05
    assert_allclose(np.sort(held.response.states[-period:, 0]), expected, atol=1e-8)
    assert_allclose(
        np.sort(jd.orbit(held.closed_loop, transient=20_000, steps=period - 1)["x"]),
        expected,
        atol=1e-8,
    )


def test_feedback_stabilises_a_three_dimensional_map():
    model = as_map(lambda x, y, z: (1.76 - y**2 - 0.1 * z, x, y), (0.9, 0.85, 0.9))
    assert jd.lyapunov(model).regime == "hyperchaotic"
    held = design(model, via="x")
    assert held.settling_steps < 100
    assert_allclose(held.response.states[-1], (np.sqrt(1.21 + 7.04) - 1.1) / 2)


@pytest.mark.parametrize(
    ("name", "via", "gains"),
    [
        ("holling_tanner", "y", (0.2, -0.1)),
        ("holling4_harvest", "y", (-0.2, 0.35)),
        ("rosenzweig_macarthur", "x", (0.02, 0.24)),
    ],
)
def test_optimised_gains_settle_at_least_twice_as_fast_as_the_papers(name, via, gains):
    theirs, ours = (
        design(jd.load(name), via=via, **how)
        for how in ({"gains": gains}, {"optimize": "settling"})
    )
    assert 2 * ours.settling_steps <= theirs.settling_steps and ours.spectral_radius < 1e-4


def test_the_effort_optimum_is_the_riccati_solution():
    linear = linearize(RM, "feedback", via="x")
    A, B = linear.A[0], linear.B.T
    P = scipy.linalg.solve_discrete_are(A, B, np.eye(2), [[3]])
    riccati = (B.T @ P @ A / (3 + B.T @ P @ B))[0]
    assert_allclose(
        design(RM, via="x", optimize="effort", input_weight=3).gains, riccati, rtol=1e-5
    )


@pytest.mark.slow
def test_the_basin_optimum_captures_more_than_lqr():
    options = {"via": "a", "bound": 0.1, "capture_steps": 50}
    wide, lqr = (
        design(HENON, "ogy", **how, **options) for how in ({"optimize": "basin"}, {"gains": "lqr"})
    )
    assert wide.capture.fraction > lqr.capture.fraction + 0.03
    assert wide.capture.baseline == lqr.capture.fraction


def test_a_failed_optimisation_is_no_success():
    with pytest.raises(jd.SearchError, match="optimiser failed"):
        design(HENON, "ogy", via="a", bound=0.1, optimize="basin", box={"x": (50, 60)})


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (SPLIT, {"via": "x"}, "not controllable through x.*multiplier 2"),
        (SPLIT, {"via": "x", "optimize": "settling"}, "not controllable"),
        (SPLIT, {"method": "ogy", "via": "a"}, "not controllable through a"),
        (SPLIT, {"method": "hybrid"}, "No value of the free gain"),
        (HENON, {"period": 3}, "target does not exist"),
        (HENON.replace(a=-1), {}, "target does not exist"),
        (HENON, {"via": "a"}, "acts on a variable"),
        (HENON, {"gains": [1, 2, 3]}, "Give 2 gain"),
        (HENON, {"bound": -1}, "above zero"),
    ],
)
def test_what_cannot_work_is_said_plainly(model, options, message):
    with pytest.raises(jd.InputError, match=message):
        design(model, **options)


def test_the_laws_compared_from_one_start():
    comparison = jd.control.compare(RM, via=["x", "K"], tolerance=1e-5)
    assert [each.method for each in comparison.controllers] == ["feedback", "ogy", "hybrid"]
    for each in comparison.controllers:
        errors, steps = each.response.errors, each.settling_steps
        assert errors[steps - 1] >= 1e-5 > errors[steps:].max()
        assert each.response.states[0].tolist() == [0.176, 0.5259]


def test_an_input_that_dwarfs_its_parameter_is_named():
    model = jd.loads(
        '[state]\nx = 0.8\n[parameters]\nr = 2.8\nE = 0.05\n[map]\nx = "x*exp(r*(1 - x) - E)"'
    )
    free = jd.control.design(model, "ogy", via="E")
    efforts = 0.05 + free.response.inputs
    assert f"from {efforts.min():.3g} to {efforts.max():.3g}" in " ".join(free.notes)
    assert "--bound" not in " ".join(jd.control.design(model, "ogy", via="E", bound=0.04).notes)
