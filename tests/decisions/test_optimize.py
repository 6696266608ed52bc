"""Best harvests, against closed forms, dynamic programming and plain orbits."""

import numpy as np
import pytest
from helpers import model_text
from numpy.testing import assert_allclose

import jaxdyn as jd

POSITIVE = 'positive = ["x"]'
STOCK = jd.loads(
    model_text(
        {"x": "R*s/(1 + (R - 1)*s/K)"},
        {"x": 5.0},
        {"R": 3.0, "K": 10.0, "E": 0.2},
        define={"s": "(1 - E)*x", "catch": "E*x", "profit": "E*x - 1.5*E^2"},
    )
)
LOGISTIC = jd.loads(model_text({"x": "x + r*x*(1 - x) - E*x"}, {"x": 0.11}, {"r": 5.0, "E": 3.5}))


def test_the_maximum_sustainable_yield():
    found = jd.optimize(STOCK, E=(0, 0.9), maximize="catch")
    assert found.parameters["E"] == pytest.approx(1 - 3**-0.5, abs=1e-7)
    assert found.value == pytest.approx(2.679491924311, rel=1e-10)
    assert found.state["x"] == pytest.approx(6.339745962156, rel=1e-6)
    assert (found.binding, found.converged, found.notes) == ((), True, ())
    both = jd.optimize(STOCK, {"E": (0, 0.9), "R": (1.5, 4)}, maximize="catch")
    assert both.parameters == pytest.approx({"E": 0.5, "R": 4}, abs=1e-6)
    assert both.binding == ("upper bound of R",)


@pytest.mark.parametrize("stable", [True, False])
def test_the_best_fixed_point_is_unstable_and_the_flip_holds_the_answer(stable):
    found = jd.optimize(LOGISTIC, E=(1.5, 5), maximize="E*x", stable=stable)
    assert (found.parameters["E"], found.value) == pytest.approx((3, 1.2), abs=1e-8)
    assert (found.binding, found.period) == (("flip",), 1)
    curve = found.curves["E"]
    assert np.interp(2.8, curve.values, curve.means) == pytest.approx(1.176, abs=1e-4)
    assert np.interp(2.5, curve.values, curve.means) == pytest.approx(1.131218315289, abs=1e-4)
    assert np.isnan(curve.means[curve.values < 1.99]).all()


def test_a_fold_holds_a_quota_and_the_start_may_hold_it_sooner():
    model = jd.loads(model_text({"x": "x + x*(1 - x) - H"}, {"x": 0.9}, {"H": 0.1}, POSITIVE))
    found = jd.optimize(model, H=(0, 0.4), maximize=lambda H: H)
    assert (found.value, found.binding) == (pytest.approx(0.25, abs=1e-9), ("fold",))
    low = jd.optimize(model, H=(0, 0.4), x=0.2, maximize="H")  # it must start above the saddle
    assert (low.value, low.binding) == (pytest.approx(0.16, abs=1e-6), ("escape",))


def test_a_seasonal_harvest_counts_every_step():
    top = POSITIVE + '\ntime = "n"\nperiod = 2'
    equations = {"x": "where(mod(n, 2) == 0, 3*x/(1 + x/5), (1 - E)*x)"}
    model = jd.loads(model_text(equations, {"x": 5}, {"E": 0.1}, top))
    found = jd.optimize(model, E=(0, 0.9), maximize="mod(n, 2)*E*x")
    assert found.parameters["E"] == pytest.approx(1 - 3**-0.5, abs=1e-6)
    assert found.value == pytest.approx(2.679491924311 / 2)


def test_a_best_mean_in_chaos_is_said_to_be_approximate():
    found = jd.optimize("lozi", a=(1.6, 1.7), minimize="(a - 1.65)^2*1e3 + x")
    states = jd.orbit("lozi", a=found.parameters["a"], transient=1000, steps=10**6)
    plain = states["x"].mean() + (found.parameters["a"] - 1.65) ** 2 * 1e3
    assert found.value == pytest.approx(plain, abs=6 * found.error) and found.error < 1e-3
    assert not found.converged and "did not converge" in found.notes[0]


def test_the_best_sequence_and_its_shadow_price():
    options = {"E": (0, 0.6), "maximize": "profit", "horizon": 12, "discount": 0.95}
    found = jd.optimize(STOCK, x=0.5, **options)
    efforts = [0, 0, 0.04066652, 0.34027386, 0.40594037, 0.41064315, 0.4108824, 0.41089405]
    efforts += [0.4108907, 0.41080693, 0.59096016, 0.6]
    assert found.value == pytest.approx(15.51088898604, rel=1e-10) and found.converged
    assert_allclose(found.sequence["E"], efforts, atol=1e-6)
    assert found.final_state["x"] == pytest.approx(4.41523881, rel=1e-6)
    above, below = (jd.optimize(STOCK, x=0.5 + h, **options).value for h in (1e-4, -1e-4))
    assert found.adjoint["x"][0] == pytest.approx((above - below) / 2e-4, rel=1e-6)
    with pytest.raises(jd.InputError, match="same for every choice"):
        jd.optimize(STOCK, x=0.0, **options | {"maximize": "catch"})


def test_the_best_of_many_local_maxima():
    options = {"maximize": "E*x - 0.02*E^2", "horizon": 10, "discount": 0.95}
    found = jd.optimize(LOGISTIC, E=(2.7, 3.25), x=0.4, **options)
    assert found.value == pytest.approx(8.850334396188, rel=1e-10)
    assert_allclose(found.sequence["E"], [2.83786949, *[2.7] * 6, 2.77684375, 2.7, 3.25], atol=1e-6)


def test_a_long_horizon_keeps_to_its_turnpike_however_little_the_end_counts():
    found = jd.optimize(STOCK, E=(0, 0.6), x=0.5, maximize="profit", horizon=500, discount=0.95)
    assert found.converged
    assert_allclose(found.sequence["E"][20:490], 0.4108946, atol=2e-6)
    assert_allclose(found.sequence["E"][-2:], [0.59096016, 0.6], atol=1e-5)


@pytest.mark.parametrize(
    ("model", "options", "error", "message"),
    [
        (STOCK, {"E": (0.7, 0.9), "maximize": "catch"}, jd.InputError, "same for every choice"),
        (LOGISTIC, {"E": (0, 1), "maximize": "E*x"}, jd.SearchError, "escapes at each of"),
        (
            LOGISTIC,
            {"E": (2.1, 2.9), "maximize": "E*x", "stable": True},
            jd.SearchError,
            "no stable",
        ),
        (STOCK, {"E": (0, 1), "maximize": "cach"}, jd.InputError, "Did you mean 'catch'"),
        (STOCK, {"E": (0, 1)}, jd.InputError, "one of --maximize and --minimize"),
        (STOCK, {"E": (0, 1), "maximize": "x", "discount": 0.9}, jd.InputError, "a horizon"),
        ("noisy_ricker", {"r": (1, 2), "maximize": "x", "horizon": 5}, jd.InputError, "has noise"),
    ],
)
def test_bad_input(model, options, error, message):
    with pytest.raises(error, match=message):
        jd.optimize(model, **options)


def test_the_command(shell, tmp_path):
    (tmp_path / "stock.toml").write_text(jd.dumps(STOCK))
    found = shell.json("optimize stock.toml E=0:0.3 --maximize catch --plot a.png --out a.csv")
    assert (found["parameters"], found["binding"]) == ({"E": 0.3}, ["upper bound of E"])
    line = "optimize stock.toml E=0:0.6 x=0.5 --maximize profit --horizon 12 --discount 0.95"
    assert len(shell.json(f"{line} --plot b.png --out b.nc")["sequence"]["E"]) == 12
