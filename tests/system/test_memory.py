"""Maps with memory, against the plain Caputo sum and the roots of the characteristic equation."""

import jax
import numpy as np
import pytest
import xarray as xr
from helpers import regime_names
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxdyn as jd
from jaxdyn.numerics import caputo_weights
from jaxdyn.periodic.memory_stability import unstable_roots

pytestmark = pytest.mark.filterwarnings("ignore::jaxdyn.JaxdynWarning")
HENON = jd.load("fractional_henon")


def with_orders(state, parameters, differences, orders):
    tables = {"state": state, "parameters": parameters, "difference": differences, "order": orders}
    lines = (
        f"[{k}]\n" + "".join(f"{n} = {v!r}\n" for n, v in t.items()) for k, t in tables.items()
    )
    return jd.loads("".join(lines))


def henon(x, y, a=0.6):
    differences = {"x": "1 - a*x^2 + y - x", "y": "0.3*x - y"}
    return with_orders({"x": 0.1, "y": 0.1}, {"a": a, "nu": 0.9}, differences, {"x": x, "y": y})


def lorenz(*orders):
    differences = {"x": "y - x", "y": "0.1*(x*(r - z) - y)", "z": "0.1*(x*y - 2.5*z)"}
    state = {"x": 5, "y": 5, "z": 10}
    return with_orders(state, {"r": 12, "nu": 0.8}, differences, dict(zip("xyz", orders)))


def weights(order, count):
    k = np.arange(1, count, dtype=np.longdouble)
    return np.append(1, np.cumprod((k - 1 + order) / k)).astype(float)


def plain_sum(g, start, order, steps):
    w, changes, states = weights(order, steps), np.zeros((steps, len(start))), [np.array(start)]
    for n in range(steps):
        changes[n] = g(*states[-1])
        states.append(states[0] + w[n::-1] @ changes[: n + 1])
    return np.array(states)


@given(st.floats(1e-3, 1), st.sampled_from([10**4, 10**6]))
def test_each_weight_is_within_the_stated_error(order, steps):
    rule = caputo_weights.exponentials(steps)
    lags = np.unique(np.geomspace(1, steps, 777).astype(int)) - 1
    found = rule.decays ** lags[:, None] @ rule.weights(order)
    assert abs(found - weights(order, steps)[lags]).max() < caputo_weights.ERROR


def test_orbits():
    states = jd.orbit(HENON, a=0.6, steps=500).states[[1, 10, 500]]
    right = [
        [1.094, 0.03],
        [-0.5491509646224, 0.4713017002009],
        [-0.5536785410952, 0.4717068083502],
    ]
    assert_allclose(states, right, atol=1e-11, rtol=0)
    late = jd.orbit(lorenz(0.9, 0.8, 0.7), transient=100, steps=400).states[[0, -1]]
    right = [
        [5.249817210931, 5.245317167457, 11.00248742707],
        [5.247961377785, 5.248045605056, 10.9993249308],
    ]
    assert_allclose(late, right, atol=1e-9, rtol=0)


def test_exponents():
    first = jd.lyapunov(HENON, transient=0, steps=25).exponents[0]
    assert first == pytest.approx(0.08228315565314, abs=1e-8)
    runs = jd.scan(HENON, x=0.1 + 1e-10 * np.arange(20), transient=0, steps=3000)
    assert runs.lyapunov[:, 0].mean() == pytest.approx(0.3329, abs=0.01)
    assert set(regime_names(runs)) == {"chaotic"}


def test_a_scan_a_diagram_and_measures_agree_with_the_plain_sum():
    axes = {"a": np.array([0.1, 0.4]), "nu": np.array([0.8, 0.9, 1.0])}
    options = {"transient": 100, "steps": 900, "measure": "mean:x,max:y", "device": "cpu"}
    found = jd.scan(HENON, axes, **options)
    for i, j in np.ndindex(2, 2):
        a, order = axes["a"][i], axes["nu"][j]
        states = plain_sum(
            lambda x, y, a=a: (1 - a * x * x + y - x, 0.3 * x - y), (0.1, 0.1), order, 1003
        )
        assert found.mean_x[i, j] == pytest.approx(states[100:1000, 0].mean(), abs=1e-10)
        assert found.max_y[i, j] == pytest.approx(states[100:1000, 1].max(), abs=1e-10)
    diagram = jd.orbit_diagram(HENON, a=axes["a"], transient=100, steps=900, samples=4)
    assert_allclose(diagram.states[0, 1], states[1000:], atol=1e-10)
    assert found.period.values.tolist() == [[1, 1, 1], [2, 2, 2]]
    xr.testing.assert_equal(found, jd.scan(HENON, axes, chunk=1, **options))


@pytest.mark.parametrize("place", [pytest.param("xla", marks=pytest.mark.slow), "native"])
def test_every_back_end_keeps_the_same_sums(place, stand_in):
    options = {"a": np.linspace(0.1, 0.6, 5), "transient": 100, "steps": 300}
    found = jd.scan(HENON, device="gpu", backend=place, **options)
    xr.testing.assert_allclose(found, jd.scan(HENON, device="cpu", **options), atol=1e-8)


def test_order_one_is_the_ordinary_map():
    a = np.linspace(0.1, 1.0, 9)
    found = jd.scan(HENON, {"a": a, "nu": [0.9, 1.0]}).isel(nu=1, drop=True)
    xr.testing.assert_allclose(found, jd.scan("henon", a=a, x=0.1, y=0.1))
    [flip] = jd.bifurcations(HENON, a=(0.1, 0.5), nu=1).points
    assert flip.parameters["a"] == pytest.approx(0.3675) and flip.criticality == "supercritical"


@pytest.mark.parametrize(
    ("model", "ranges", "crossings"),
    [
        (henon(0.9, 0.6), {"a": (0.05, 1)}, [(0.1197367741047, "flip", "below")]),
        (HENON, {"a": (0.05, 1)}, [(0.2493999789215, "flip", "below")]),
        (HENON.replace(a=0.2), {"nu": (0.1, 1)}, [(0.8538856042635, "flip", "above")]),
        (henon("nu", 0.7, 0.2), {"nu": (0.1, 1)}, [(0.9382197557342, "flip", "above")]),
        (lorenz(0.9, 0.8, 0.7), {"r": (2, 40)}, [(14.36895053219, "neimark_sacker", "below")]),
        (lorenz(0.9, "nu", "nu"), {"nu": (0.1, 1)}, [(0.8004180220125, "neimark_sacker", "below")]),
        (
            lorenz("nu", "nu", "nu"),
            {"nu": (0.1, 1)},
            [(0.3333542167694, "flip", "above"), (0.8129238967383, "neimark_sacker", "below")],
        ),
    ],
)
def test_thresholds(model, ranges, crossings):
    points = jd.bifurcations(model, ranges, from_initial=True).points
    found = [(*p.parameters.values(), p.kind, p.flags[0].split()[1]) for p in points]
    assert found == [(pytest.approx(value, abs=1e-8), *rest) for value, *rest in crossings]


def test_a_fold_and_a_branch_point_do_not_move_with_the_order():
    model = with_orders({"x": 0.5}, {"r": 0.5}, {"x": "r*x - x^2"}, {"x": 0.5})
    found = [(p.kind, p.parameters["r"]) for p in jd.bifurcations(model, r=(-1, 2)).points]
    assert found == [("branch", pytest.approx(0, abs=1e-9)), ("flip", pytest.approx(2**0.5))]
    model = with_orders({"x": 0.5}, {"r": 0.2}, {"x": "r - x^2"}, {"x": 0.5})
    found = [(p.kind, p.parameters["r"]) for p in jd.bifurcations(model, r=(-1, 1)).points]
    assert found == [("fold", pytest.approx(0, abs=1e-9)), ("flip", pytest.approx(0.5))]


@given(st.integers(0, 10**6), st.floats(0.05, 1))
def test_counting_roots_agrees_with_the_region_of_one_order(seed, order):
    J = np.random.default_rng(seed).normal(size=(20, 3, 3)) * 0.6 - 0.7 * np.eye(3)
    orders = np.full((20, 3), order)
    assert (unstable_roots(J, orders) == unstable_roots(J, orders - [0, 1e-12, 0])).all()


def test_the_plane_of_stability_is_where_orbits_come_to_rest():
    model = lorenz(0.9, "nu", 0.7).replace(x=5.24, y=5.24, z=11)
    axes = {"r": np.linspace(11.5, 12.5, 3), "nu": np.array([0.5, 0.7, 0.99])}
    is_sink = jd.stability_plane(model, axes).stability.values == 0
    assert (is_sink == (regime_names(jd.scan(model, axes)) == "fixed")).all()
    assert 0 < is_sink.sum() < 9
    assert [each.stability for each in jd.cycles(model).cycles] == ["sink", "saddle", "sink"]


def test_a_closed_curve_and_an_unstable_rest():
    differences = {"x": "r*x*(1 - y) - x", "y": "x - y"}
    model = with_orders({"x": 0.4, "y": 0.5}, {"r": 2.1}, differences, {"x": 0.97, "y": 0.97})
    assert jd.lyapunov(model, steps=9000).regime == "quasiperiodic"
    assert "unstable" in jd.lyapunov(model, x=0, y=0, steps=9000).notes[0]


def test_an_orbit_has_a_gradient_in_its_order():
    def last(order):
        return jd.orbit(HENON.replace(a=0.2, nu=order), steps=20).states[-1, 0]

    assert jax.grad(last)(0.9) == pytest.approx((last(0.90001) - last(0.89999)) / 2e-5, rel=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: henon(1.5, 0.9), r"the order of x is 1.5, but an order lies in \(0, 1\]"),
        (lambda: henon("mu", 0.9), "Unknown parameter 'mu'"),
        (lambda: with_orders({"x": 1}, {}, {"x": "-x"}, {}), "x has no order"),
        (lambda: jd.scan(HENON, nu=np.linspace(0, 1, 3)), "nu is 0, but"),
        (lambda: jd.cycles(HENON, period=2), "only its fixed points"),
        (lambda: jd.basins(HENON), "These work: orbit"),
        (lambda: jd.formulas(HENON), "has memory"),
        (lambda: jd.control.design(HENON, "feedback"), "has memory"),
        (lambda: jd.lyapunov(HENON, measure="kaplan_yorke"), "no meaning"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(jd.InputError, match=message):
        call()


def test_the_study():
    study = jd.report(HENON, a=(0.05, 1.2))
    assert not any(state.startswith("Failed") for state in study.sections.values())
    assert "0.2494" in study.html and "Caputo difference" in study.html
