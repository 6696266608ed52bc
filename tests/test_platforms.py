"""Where libraries and platforms differ from the machine that jaxdyn is written on."""

import json
import os
import subprocess
import sys
import threading
from pathlib import Path

import jax
import numpy as np
import pytest
from helpers import HENON, as_map

import jaxdyn as jd
from jaxdyn import files, processes
from jaxdyn.compiler import xla
from jaxdyn.compiler.llvm import jit, lowering
from jaxdyn.engine import cluster
from jaxdyn.text.commands import command_line


def tent():
    """Return a map that has not been compiled yet."""
    return as_map(lambda x, *, slope=1.5: slope * (0.5 - abs(x - 0.5)))


def test_a_hosted_notebook_is_told_why_it_has_no_explorer(monkeypatch):
    explorer = jd.explore(HENON, {"a": (0, 1), "b": (0, 0.3)})
    try:
        assert "<iframe" in explorer._repr_html_()
        monkeypatch.setenv("JUPYTERHUB_SERVICE_PREFIX", "/user/someone/")
        assert "<iframe" not in (page := explorer._repr_html_()) and "jd.scan" in page
    finally:
        explorer.stop()


def test_without_64_bit_numbers_the_error_names_the_flag():
    with jax.enable_x64(False), pytest.raises(jd.InputError, match="jax_enable_x64"):
        jd.lyapunov(HENON)


def test_importing_turns_on_64_bits_and_leaves_the_environment_alone():
    code = (
        "import os, importlib.util; before = dict(os.environ); import jaxdyn;"
        "assert before == os.environ; importlib.util.find_spec('jax');"
        "import jax.numpy as jnp; print(jnp.zeros(1).dtype)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "float64"


def test_a_processor_without_fma_gets_no_native_code(monkeypatch):
    monkeypatch.setattr(jit, "host", lambda: ("x86_64-unknown-linux-gnu", "ivybridge", "+avx,-fma"))
    with pytest.raises(jd.InputError, match="no fused multiply-add"):
        jd.lyapunov(tent(), backend="native")


def test_any_error_of_the_native_compiler_leads_to_xla(monkeypatch):
    monkeypatch.setattr(lowering.Lowering, "run", lambda *_: {}["renamed_parameter"])
    with pytest.warns(jd.JaxdynWarning, match="runs on XLA.*KeyError: 'renamed_parameter'"):
        assert jd.lyapunov(tent(), steps=500).exponents[0] == pytest.approx(np.log(1.5))


def test_a_cluster_is_waited_for_and_each_new_worker_is_checked():
    class Client:
        def __init__(self):
            self.versions = {}

        def nthreads(self):
            return dict.fromkeys(self.versions, 1)

        def run(self, function, payload, workers, on_error):
            return {address: function(payload) | self.versions[address] for address in workers}

    client = Client()
    threading.Timer(0.3, client.versions.update, [{"first": {}}]).start()
    workers = cluster.CheckedWorkers(client, HENON)
    assert workers.addresses == ["first"]
    client.versions["second"] = {"jax": "0.1"}
    with pytest.raises(jd.JaxdynError, match=r"at second has jax 0\.1"):
        workers.refreshed()


def test_a_jax_without_its_cpu_is_told_the_mend(monkeypatch):
    def refuse(backend):
        raise RuntimeError(f"Unknown backend {backend}")

    monkeypatch.setattr(jax, "local_devices", refuse)
    with pytest.raises(jd.InputError, match="JAX_PLATFORMS=cuda,cpu"):
        xla.cpu_devices()


@pytest.mark.skipif(os.name == "nt", reason="Windows has no ignored signal for a child to inherit")
def test_the_algebra_is_interrupted_even_where_ctrl_c_is_ignored():
    code = (
        "import signal, sys, io; from jaxdyn.algebra import worker;"
        "signal.signal(signal.SIGINT, signal.SIG_IGN);"
        "worker.pickle.load = lambda _: worker.AlgebraJob(*[None] * 8, seconds=0.1)\n"
        "def run(self):\n"
        "    with self.share(1):\n"
        "        while True: pass\n"
        "worker._Work.run = run; worker.main()"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=60).stdout


def test_a_store_that_another_jax_began_does_not_blame_the_equations(tmp_path):
    store = tmp_path / "a.zarr"
    jd.scan(HENON, a=[1.0, 1.1], out=store)
    about = json.loads((store / "zarr.json").read_text())
    about["attributes"] |= {"program": "another digest", "jax_version": "0.9.9"}
    (store / "zarr.json").write_text(json.dumps(about))
    with pytest.raises(jd.InputError, match=r"was begun with JAX 0\.9\.9"):
        jd.scan(HENON, a=[1.0, 1.1], out=store)


@pytest.mark.skipif(os.name == "nt", reason="Windows has locks of its own")
def test_a_store_is_written_on_a_file_system_without_locks(tmp_path, monkeypatch):
    import errno
    import fcntl

    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", refuse)
    with pytest.warns(UserWarning, match="(?i)soft"):
        assert jd.scan(HENON, a=[0.1, 0.5], out=tmp_path / "a.zarr").period.values.tolist() == [
            1,
            2,
        ]


def test_a_result_is_kept_if_its_file_is_held_open(tmp_path, monkeypatch):
    replace = Path.replace

    def unless_open(draft, target):
        if target.name == "a.csv":
            raise PermissionError(13, "Access is denied")
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", unless_open)
    with pytest.raises(jd.JaxdynError, match="may have it open") as error:  # noqa: SIM117
        with files.replacing(tmp_path / "a.csv") as draft:
            draft.write_text("finished")
    [kept] = tmp_path.iterdir()
    assert kept.read_text() == "finished" and kept.name in str(error.value)


def test_redirected_output_is_utf_8_and_a_command_suits_its_shell(tmp_path):
    (tmp_path / "m.toml").write_text(
        '[state]\nx = 1\n[parameters]\n"α" = 1\n[map]\nx = "α"', "utf-8"
    )
    command = [sys.executable, "-m", "jaxdyn", "models", str(tmp_path / "m.toml")]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert "x -> α" in printed.decode("utf-8")
    assert command_line(["jaxdyn", r"C:\my models\a.toml"], True) == r'jaxdyn "C:\my models\a.toml"'


@pytest.mark.parametrize(
    ("limits", "cores"),
    [
        ({"cpu.max": "150000 100000"}, 2),
        ({"cpu.max": "max 100000"}, 64),
        ({"cpu/cpu.cfs_quota_us": "300000", "cpu/cpu.cfs_period_us": "100000"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_cores_are_counted_within_a_containers_quota(tmp_path, monkeypatch, limits, cores):
    (tmp_path / "cpu").mkdir()
    for name, text in limits.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(processes, "_CGROUP", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert processes.cores() == cores
