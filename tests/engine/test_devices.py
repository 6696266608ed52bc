"""The XLA back end, several devices, and Dask clusters."""

import importlib
import os
import subprocess
import sys

import jax
import numpy as np
import pytest
import scipy
import xarray as xr
from distributed import Client, LocalCluster
from helpers import HENON, LOGISTIC, RM, as_map, regime_names

import jaxdyn as jd
from jaxdyn.sweeps import zarr_writer

AXES = {"K": np.linspace(0.15, 0.6, 60), "r": np.linspace(2, 3, 20)}
TWO_DEVICES = """
import jaxdyn as jd, numpy as np
from jaxdyn.engine import batch
used, run = set(), batch.follow_orbits
batch.follow_orbits = lambda *a, **k: (used.add(a[4].backend.device.id), run(*a, **k))[1]
r = np.linspace(1.2, 2.8, 40)
result = jd.scan(jd.load("logistic"), {"r": r}, chunk=5, device="cpu", backend="xla", progress=True)
np.testing.assert_allclose(result.lyapunov[:, 0], np.log(abs(2 - r)))
print(sorted(used))
"""


@pytest.mark.slow
def test_every_local_device_gets_work():
    flags = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    done = subprocess.run(
        [sys.executable, "-c", TWO_DEVICES], env=flags, capture_output=True, text=True
    )
    assert done.stdout.strip() == "[0, 1]" and "on 2 devices" in done.stderr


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


def test_each_worker_checks_and_uses_its_own_card(client, capsys):
    def set_stand_in(value):
        os.environ["JAXDYN_GPU_STAND_IN"] = value

    def trials():
        from jaxdyn.engine import placement

        return [trial.passed for trial in placement._TRIALS.values()]

    r = np.linspace(1.2, 2.8, 40)
    client.run(set_stand_in, "1")
    try:
        scan = jd.scan(LOGISTIC, {"r": r}, client=client, device="gpu", chunk=4, progress=True)
    finally:
        client.run(set_stand_in, "0")
    np.testing.assert_allclose(scan.lyapunov[:, 0], np.log(abs(2 - r)))
    assert [True] in client.run(trials).values() and "2 GPU(s)" in capsys.readouterr().err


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
    victims, write = [min(client.run(os.getpid).values())], zarr_writer.Store.write

    def write_then_kill(*call):
        write(*call)
        if victims:
            os.kill(victims.pop(), 9)

    monkeypatch.setattr(zarr_writer.Store, "write", write_then_kill)
    spread = jd.scan(RM, AXES, client=client, chunk=20, out=tmp_path / "a.zarr")
    assert not victims
    xr.testing.assert_equal(spread, jd.scan(RM, AXES))
