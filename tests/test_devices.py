"""Several devices, the GPU's loop shape, and Dask clusters."""

import dataclasses
import os
import re
import subprocess
import sys

import jax
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from helpers import HENON, RM, regime_names

import jaxdyn as jd
from jaxdyn.engine import device, kernel, periods, tiles
from jaxdyn.orbits import store

AXES = {"K": np.linspace(0.15, 0.6, 60), "r": np.linspace(2, 3, 20)}
TWO_DEVICES = """
import jaxdyn as jd, numpy as np
from jaxdyn.orbits import scan
used, run = set(), scan.run_orbits
scan.run_orbits = lambda family, *rest: (used.add(family.device.id), run(family, *rest))[1]
r = np.linspace(1.2, 2.8, 40)
result = jd.scan(jd.load("logistic"), {"r": r}, chunk=5, progress=True)
np.testing.assert_allclose(result.lyapunov[:, 0], np.log(abs(2 - r)))
print(sorted(used))
"""


def test_every_local_device_gets_work():
    flags = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    done = subprocess.run(
        [sys.executable, "-c", TWO_DEVICES], env=flags, capture_output=True, text=True
    )
    assert done.stdout.strip() == "[0, 1]" and "on 2 devices" in done.stderr


def test_the_gpus_loop_shape_gives_the_same_answers(monkeypatch):
    expected = jd.scan(RM, AXES, steps=2000)
    narrowed = dataclasses.replace(device.TUNINGS["gpu"], tile=1024, width=1024)
    monkeypatch.setitem(device.TUNINGS, "cpu", narrowed)
    found = jd.scan(RM, AXES, steps=2000)
    regular = np.isin(regime_names(expected), ["fixed", "quasiperiodic"])
    assert (found.period == expected.period).mean() > 0.99
    np.testing.assert_allclose(
        found.lyapunov.values[regular], expected.lyapunov.values[regular], atol=1e-6
    )


@pytest.mark.parametrize(
    ("name", "dtype"), [("holling4_harvest", "float64"), ("folded_towel", "float32")]
)
def test_the_kernel_lowers_for_cuda_without_a_callback(name, dtype):
    dynamics, count = jd.load(name)._dynamics, np.int64(1)
    n = dynamics.size
    main = tiles.Program(dynamics, (0,), np.dtype(dtype), device.TUNINGS["gpu"], n - 1)
    exact = dataclasses.replace(main, dtype=np.dtype(float), columns=n)
    launches = [
        (kernel.advance, main, kernel.record_size(main), (np.zeros((4, 2), int), count, count)),
        (periods._probe, exact, 2 * n, (count,)),
        (periods._converge, exact, 2 * n + 1, ()),
    ]
    for lane, program, height, arguments in launches:
        rows = jax.ShapeDtypeStruct((height + 1, program.shape[1]), program.dtype)
        shared = np.zeros(len(dynamics.parameters), program.dtype)
        traced = jax.jit(tiles.tiled(lane, program)).trace(rows, shared, count, *arguments)
        text = traced.lower(lowering_platforms=("cuda",)).as_text()
        assert "stablehlo.while" in text and not re.search("callback|custom_call|outfeed", text)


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


def test_the_command_line_reaches_a_scheduler(client, shell):
    line = "scan rosenzweig_macarthur K=0.15:0.6:60 r=2:3:20"
    assert shell.json(f"{line} --scheduler {client.scheduler.address}") == shell.json(line)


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
