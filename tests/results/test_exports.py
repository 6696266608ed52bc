"""Results in pandas, in xarray and in files; and calls as they are naturally typed."""

import contextlib
import gc
import json
import threading
import time

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import CIRCLE, DELAYED, HENON, LOGISTIC, as_map

import jaxdyn as jd
from jaxdyn.compiler.cpu import NativeRecords
from jaxdyn.results.save import csv_text

GRID = {"x": np.linspace(-1, 1, 6), "y": np.linspace(-0.5, 0.5, 4)}
RESULTS = {
    "map": lambda: HENON,
    "orbit": lambda: jd.orbit(HENON, steps=5),
    "spectrum": lambda: jd.lyapunov(HENON),
    "diagram": lambda: jd.orbit_diagram(HENON, a=[0.2, 0.5, 1.4], samples=4),
    "cycles": lambda: jd.cycles(HENON, period=2),
    "bifurcations": lambda: jd.bifurcations(HENON, a=(0, 1), max_period=2),
    "curves": lambda: jd.bifurcation_curves(
        HENON, a=(0, 1), b=(0.1, 0.3), kind="flip", from_initial=True
    ),
    "basins": lambda: jd.basins(HENON, GRID, a=0.5),
    "random basins": lambda: jd.basins(HENON, a=0.5, samples=9),
    "fractions": lambda: jd.basin_fractions(HENON, {"a": [0.2, 0.5]}, GRID),
    "controller": lambda: jd.control.design(HENON),
    "linearization": lambda: jd.control.linearize(HENON, "feedback"),
    "rotation": lambda: jd.rotation(DELAYED),
    "tongue": lambda: jd.tongue(CIRCLE, Omega=(0.4, 0.6), ratio="1/2"),
    "closed curve": lambda: jd.invariant_curve(DELAYED),
    "manifolds": lambda: jd.manifolds(HENON, length=0.2),
    "crisis": lambda: jd.crisis(LOGISTIC, r=(3.9, 4.1)),
    "snapback": lambda: jd.snapback(LOGISTIC),
    "indicators": lambda: jd.indicators(HENON, steps=200),
    "vectors": lambda: jd.covariant_vectors(HENON, steps=9),
    "formulas": lambda: jd.formulas(LOGISTIC),
}


@pytest.mark.parametrize("name", RESULTS)
def test_every_result_saves_with_every_digit_and_draws(name, tmp_path):
    result = RESULTS[name]()
    table, *_ = result.save(tmp_path / "a.csv")
    frame, read = result.to_pandas(), pd.read_csv(table)
    numbers = frame.select_dtypes("number")
    assert len(frame) and list(read) == list(frame)
    np.testing.assert_array_equal(read[list(numbers)], numbers)
    with xr.open_dataset(*result.save(tmp_path / "a.nc")) as stored:
        assert set(stored.variables) == set(result.to_xarray().variables)
    written = json.loads(
        result.save(tmp_path / "a.json")[0].read_text(), parse_constant=pytest.fail
    )
    assert list(written["parts"]) == list(result.parts())
    with pytest.raises(jd.InputError, match="already exists"):
        result.save(tmp_path / "a.csv")
    if name not in ("map", "linearization"):
        assert any(ax.has_data() or ax.texts for ax in jd.plot.figure(result, size=3.4).axes)


def test_branches_and_labels_are_parts(shell):
    branches = jd.bifurcations(LOGISTIC, r=(2, 3.4)).to_pandas("branches").query("x > 0.1")
    np.testing.assert_allclose(branches.x, 1 - 1 / branches.r)
    assert (branches.stable == (branches.r < 3))[abs(branches.r - 3) > 1e-6].all()
    found = jd.basins(HENON, GRID, a=0.5)
    assert (found.to_xarray("labels").label.transpose("x", "y") == found.labels).all()
    assert shell("cycles henon --out a.csv")[0] == 0 and len(pd.read_csv("a.csv")) == 2
    with pytest.raises(jd.InputError, match="Did you mean 'labels'"):
        found.to_pandas("label")


def test_users_names_do_not_overwrite_columns_or_become_formulas():
    model = as_map(lambda kind, *, period=2.5: period * kind * (1 - kind), 0.6)
    row = jd.bifurcations(model, {"period": (2.5, 3.2)}, from_initial=True).to_pandas().iloc[0]
    assert (row["kind"], row["period"], row["period_"], row["kind_"]) == (
        "flip",
        1,
        pytest.approx(3),
        pytest.approx(2 / 3),
    )
    assert csv_text(["=name"], [["-2+cmd"], [-2.5]]).split() == ["'=name", "'-2+cmd", "-2.5"]


def test_natural_slips_work_or_get_the_mend():
    assert jd.lyapunov("henon", a=0.2).regime == "fixed"
    assert jd.scan(HENON, a=np.array([0.2, 0.5]), b=0.3).period.values.tolist() == [1, 2]
    with pytest.raises(jd.InputError, match="Did you mean 'steps'"):
        jd.lyapunov(HENON, step=10)
    with pytest.raises(jd.InputError, match=r"Call it as \(model, transient=\.\.\."):
        jd.lyapunov(HENON, 1000)


@pytest.mark.parametrize("name", list(jd.models()))
def test_a_built_in_map_is_the_same_after_a_trip_through_text(name):
    model = jd.load(name)
    copy = jd.loads(jd.dumps(model))
    assert copy.to_dict() == model.to_dict()
    np.testing.assert_allclose(
        jd.orbit(copy, steps=5).states, jd.orbit(model, steps=5).states, rtol=1e-10
    )


def test_chunks_make_up_the_scan_and_can_be_cancelled():
    axes = {"a": np.linspace(0, 1.4, 30), "b": np.linspace(0, 0.3, 20)}
    whole, periods = jd.scan(HENON, axes), np.full((30, 20), -1)
    for block, chunk in jd.scan_chunks(HENON, axes, chunk=100):
        periods[block] = chunk.period
        assert (chunk.a == whole.a[block[0]]).all()
    assert (periods == whole.period).all()
    for work in (
        lambda: list(jd.scan_chunks(HENON, axes, steps=10**10)),
        lambda: jd.lyapunov(HENON, steps=10**10),
    ):
        threading.Timer(0.3, (event := threading.Event()).set).start()
        with pytest.raises(jd.Cancelled), jd.cancellable(event):
            work()


def test_a_cancelled_scan_frees_its_arrays_without_the_garbage_collector():
    def held():
        return sum(isinstance(each, NativeRecords) for each in gc.get_objects())

    gc.collect()
    gc.disable()
    try:
        threading.Timer(0.3, (event := threading.Event()).set).start()
        with contextlib.suppress(jd.Cancelled), jd.cancellable(event):
            list(jd.scan_chunks(HENON, {"a": np.linspace(1.3, 1.4, 64)}, steps=10**10))
        deadline = time.monotonic() + 10  # its threads end a moment later
        while held() and time.monotonic() < deadline:
            time.sleep(0.05)
        assert not held()
    finally:
        gc.enable()
