"""Several devices, the GPU's loop shape, and Dask clusters."""

import importlib
import os
import re
import subprocess
import sys
from collections import Counter

import jax
import numpy as np
import pytest
import scipy
import xarray as xr
from distributed import Client, LocalCluster
from helpers import HENON, LOGISTIC, RM, as_map, regime_names, ring
from hypothesis import given
from hypothesis import strategies as st

import jaxdyn as jd
from jaxdyn.compiler import backends, xla
from jaxdyn.compiler.rows import RowLayout
from jaxdyn.engine import life, record, run
from jaxdyn.engine.schedule import Settings
from jaxdyn.orbits import store

AXES = {"K": np.linspace(0.15, 0.6, 60), "r": np.linspace(2, 3, 20)}
TWO_DEVICES = """
import jaxdyn as jd, numpy as np
from jaxdyn.orbits import scan
used, run = set(), scan.follow_orbits
scan.follow_orbits = lambda *call: (used.add(call[-1].device.id), run(*call))[1]
r = np.linspace(1.2, 2.8, 40)
result = jd.scan(jd.load("logistic"), {"r": r}, chunk=5, device="cpu", progress=True)
np.testing.assert_allclose(result.lyapunov[:, 0], np.log(abs(2 - r)))
print(sorted(used))
"""


def test_every_local_device_gets_work():
    flags = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    done = subprocess.run(
        [sys.executable, "-c", TWO_DEVICES], env=flags, capture_output=True, text=True
    )
    assert done.stdout.strip() == "[0, 1]" and "on 2 devices" in done.stderr


@pytest.fixture
def as_on_a_gpu(monkeypatch):
    """Run the GPU's loops and launches on whatever is here, and count the waits and the lanes."""
    counts, read, launches = Counter(), backends.XlaRecords.read, xla.launches
    monkeypatch.setattr(xla, "is_gpu", lambda device: True)

    def counted_read(*call):
        counts["waits"] += 1
        return read(*call)

    def counted_apply(records, static, index, leg, apply=backends.XlaRecords.apply):
        steps = leg.pieces[:, 0].sum()
        counts["used"] += len(index) * steps
        counts["paid"] += launches(index, True).size * steps
        apply(records, static, index, leg)

    monkeypatch.setattr(backends.XlaRecords, "read", counted_read)
    monkeypatch.setattr(backends.XlaRecords, "apply", counted_apply)
    return counts


def test_a_scan_shaped_for_a_gpu_seldom_waits_and_fills_its_lanes(as_on_a_gpu):
    r = np.linspace(2.5, 3.56, 10_000)
    scan = jd.scan(LOGISTIC, {"r": r})
    assert 0 < as_on_a_gpu["waits"] <= 20 and as_on_a_gpu["paid"] < 2 * as_on_a_gpu["used"]
    expected = 2 ** np.searchsorted([3, 1 + np.sqrt(6), 3.544090359552], r)
    decided = regime_names(scan) != "undecided"
    assert (scan.period.values == expected)[decided].all() and decided.mean() > 0.998


def test_basins_shaped_for_a_gpu_fill_their_lanes(as_on_a_gpu):
    switch = as_map(lambda x: x + 0.3 * (x - x**3), 0.5)
    found = jd.basins(switch, {"x": np.linspace(-1, 2, 10_000) + 1e-5})
    assert [a.fraction for a in found.attractors] == pytest.approx([1 / 3, 2 / 3], abs=1e-3)
    assert 0 < as_on_a_gpu["paid"] < 2 * as_on_a_gpu["used"]


@given(st.integers(2, 10**6))
def test_no_gpu_launch_is_half_empty(orbits):
    launches = xla.launches(np.arange(orbits), gpu=True)
    assert launches.size < 2 * orbits and len(np.unique(launches)) == orbits


def primitives(jaxpr):
    for equation in jaxpr.eqns:
        yield equation.primitive.name
        for inner in jax.tree.leaves(list(equation.params.values())):
            if hasattr(inner, "eqns"):
                yield from primitives(inner)


@pytest.mark.parametrize(
    ("model", "dtype"),
    [(LOGISTIC, "float64"), (RM, "float32"), (ring(5), "float64"), (ring(24), "float64")],
    ids=["1", "2", "5", "24"],
)
def test_the_kernel_lowers_for_cuda_with_nothing_that_waits_for_the_host(model, dtype):
    n = len(model.variables)
    setup = run.setup_for(model._dynamics, n, dtype)
    *_, leg = Settings(1000, 9000, n).legs(10**6, in_rounds=True)
    leg, layout = leg._replace(block=16), RowLayout.of(record.first_record(setup))
    rows, index = jax.ShapeDtypeStruct((4096, layout.size), float), np.arange(4096)
    traced = xla.update.trace(life.live, (setup, run._limits(leg)), layout, rows, index, (leg,))
    # A scan has a fixed length. These two take their course from data, which the host must fetch.
    assert not {"while", "cond"} & set(primitives(traced.jaxpr))
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" in text and not re.search("callback|custom_call|outfeed", text)


def test_both_back_ends_give_the_same_answers(tmp_path):
    model, axes = jd.load("folded_towel").replace(b=3.2), {"a": np.linspace(2.5, 3.8, 60)}
    expected = jd.scan(model, axes, backend="native")
    path = tmp_path / "a.zarr"
    jd.scan(model, axes, backend="xla", out=path, chunk=30)
    (path / "regime/c/1").unlink()
    found = jd.scan(model, axes, backend="xla", out=path)
    regular = ~np.isin(regime_names(expected), ["chaotic", "hyperchaotic", "undecided"])
    assert (found.period == expected.period).all() and regular.sum() > 30
    np.testing.assert_allclose(found.lyapunov[regular], expected.lyapunov[regular], atol=1e-6)


def test_a_map_beyond_the_native_back_end_runs_on_xla_and_says_why():
    model = as_map(lambda x, *, a=0.5: a * jax.scipy.special.digamma(x + 3), 1.0)
    with pytest.warns(jd.JaxdynWarning, match="runs on XLA.*polygamma"):
        found = jd.lyapunov(model, steps=200)
    fixed = scipy.optimize.brentq(lambda x: 0.5 * scipy.special.digamma(x + 3) - x, 0, 2)
    assert found.exponents[0] == pytest.approx(np.log(0.5 * scipy.special.polygamma(1, fixed + 3)))
    with pytest.raises(jd.InputError, match="polygamma"):
        jd.lyapunov(model, backend="native")


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="there is a GPU")
def test_a_missing_gpu_is_said_plainly():
    with pytest.raises(jd.InputError, match=r"no GPU.*cuda"):
        jd.scan(HENON, {"a": [1.0]}, device="gpu")


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("backend", ["native", "xla"])
def test_the_command_line_runs_its_chunks_on_the_scheduler(client, shell, backend):
    def executed():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    line, before = "scan folded_towel b=3.2 a=2.5:3.3:64 --chunk 16", executed()
    remote = f"{line} --backend {backend} --scheduler {client.scheduler.address}"
    assert shell.json(remote) == shell.json(line)
    assert executed() >= before + 4


def test_a_function_from_the_users_own_module_travels_to_the_workers(client, tmp_path, monkeypatch):
    (tmp_path / "my_terms.py").write_text("def crowding(x):\n    return 1 - x\n")
    monkeypatch.syspath_prepend(tmp_path)
    terms = importlib.import_module("my_terms")
    model = as_map(lambda x, *, r=2.5: r * x * terms.crowding(x))
    scan = jd.scan(model, {"r": [1.5, 2.8]}, client=client)
    np.testing.assert_allclose(scan.lyapunov[:, 0], np.log([0.5, 0.8]))


def test_a_worker_with_another_version_is_named_at_once(client, monkeypatch):
    monkeypatch.setattr(jd, "__version__", "99")
    with pytest.raises(jd.JaxdynError, match=r"worker at .* has jaxdyn .*, not 99"):
        jd.scan(LOGISTIC, {"r": [2.5]}, client=client)


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_equals_a_local_run(client, tmp_path, monkeypatch):
    victims, write = [min(client.run(os.getpid).values())], store.Store.write

    def write_then_kill(*call):
        write(*call)
        if victims:
            os.kill(victims.pop(), 9)

    monkeypatch.setattr(store.Store, "write", write_then_kill)
    spread = jd.scan(RM, AXES, client=client, chunk=20, out=tmp_path / "a.zarr")
    assert not victims
    xr.testing.assert_equal(spread, jd.scan(RM, AXES))
