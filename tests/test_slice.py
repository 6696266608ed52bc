"""A quick pass through the product, which `scripts/platforms.py` runs on other systems too."""

import jax
import numpy as np
import pytest
import xarray as xr
from helpers import HENON, RM, model_text

import jaxdyn as jd

# A fallback to XLA would hide a native compiler that no longer works.
pytestmark = pytest.mark.filterwarnings("error::jaxdyn.JaxdynWarning")


def test_exponents_and_measures():
    found = jd.lyapunov(HENON, measure="mean:x,mean:y,sample_entropy:x", backend="native")
    assert found.exponents[0] == pytest.approx(0.419, abs=0.005)
    assert found.exponents.sum() == pytest.approx(np.log(0.3))
    assert found.measures["mean_y"] == pytest.approx(0.3 * found.measures["mean_x"], abs=1e-5)
    assert found.measures["sample_entropy_x"] == pytest.approx(0.45, abs=0.05)


@pytest.mark.parametrize("name", ["a.zarr", "a.nc", "a.csv"])
def test_a_scan_in_each_format(tmp_path, name):
    found = jd.scan("ricker", r=[1.5, 2.2, 2.6], out=tmp_path / name, backend="native")
    assert found.period.values.tolist() == [1, 2, 4]
    assert found.lyapunov.values[0, 0] == pytest.approx(np.log(0.5))
    if name == "a.nc":
        xr.testing.assert_equal(xr.load_dataset(tmp_path / name), found)


def test_bifurcations_and_a_picture(shell):
    found = shell.json("bifurcations henon a=0.1:1 --max-period 2 --plot a.png")
    assert [p["parameters"]["a"] for p in found["points"]] == pytest.approx([0.3675, 0.9125])
    assert jd.sensitivity(RM, K=(0.3, 0.6)).indices["H"] == pytest.approx(1)


def test_formulas():
    found = jd.formulas("logistic", time_limit=120)
    assert 3 in [each.value for each in found.thresholds]


def test_noise_and_memory():
    assert jd.orbit("noisy_ricker", steps=1)["x"][1] == pytest.approx(1.013733037)  # everywhere
    assert jd.lyapunov("noisy_ricker", backend="native").exponents[0] == pytest.approx(
        -0.673, abs=0.02
    )
    found = jd.lyapunov("fractional_henon", transient=0, steps=25, backend="native")
    assert found.exponents[0] == pytest.approx(0.08228315565314, abs=1e-8)


def test_a_large_network():
    network = {"graph": "ring", "nodes": 600, "spread": 0.1}
    model = jd.loads(model_text({"x": "2.5*neighbours(x*(1 - x))"}, {"x": 0.5}, network=network))
    found = jd.lyapunov(model, exponents=1, steps=2000, backend="native")
    assert found.exponents[0] == pytest.approx(np.log(0.5), abs=2e-3)


def test_a_best_harvest():
    model = jd.loads(model_text({"x": "x + x*(1 - x) - E*x"}, {"x": 0.5}, {"E": 0.1}))
    assert jd.optimize(model, E=(0, 0.9), maximize="E*x").value == pytest.approx(0.25)
    two_steps = jd.optimize(model, E=(0, 0.9), maximize="E*x", horizon=2)
    assert two_steps.value == pytest.approx(0.9 * 0.5 + 0.9 * 0.3)


def test_the_spectrum_under_vmap_and_in_an_exported_program():
    leading = jax.jit(jax.vmap(lambda r: jd.spectrum("logistic", r=r, steps=50)[0]))
    r = np.array([1.5, 2.6])
    for function in (leading, jax.export.export(leading)(r).call):
        assert np.asarray(function(r)) == pytest.approx(np.log(abs(2 - r)))
