"""Whole processes: bounded memory, progress, Ctrl-C, and surroundings that differ."""

import os
import signal
import subprocess
import sys
import time

import pytest
from helpers import model_text

JAXDYN = [sys.executable, "-m", "jaxdyn"]
ROTATING = model_text(
    {"x": "x*exp(1.5*(1 + 0.2*cos(2*pi*t/24)) - x)", "t": "t + 2"},
    {"x": 0.4, "t": 0},
    wrap={"t": 24},
)


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
@pytest.mark.parametrize("period", [12, 1200])
def test_a_continuum_of_cycles_fits_in_two_gibibytes(tmp_path, period):
    (tmp_path / "m.toml").write_text(ROTATING)
    capped = ["sh", "-c", 'ulimit -d 2097152 && exec "$@"', "sh", *JAXDYN]
    line = f"cycles m.toml --period {period} --starts 4000".split()
    done = subprocess.run([*capped, *line], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and ("continuum" in done.stdout) == (period == 12)


@pytest.mark.parametrize(
    "line",
    [
        "lyapunov henon --steps 10000000000",
        "orbit henon --transient 10000000000 --out a.csv",
        "scan henon a=1.3:1.4:64 --steps 10000000000",
    ],
)
def test_long_work_shows_progress_and_stops_on_ctrl_c(tmp_path, line):
    command = [*JAXDYN, *line.split()]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        try:
            _, progress = process.stderr.readline(), process.stderr.readline()
            assert "s left" in progress or "s so far" in progress
            process.send_signal(signal.SIGINT)
            # The work would last minutes. How soon it stops is for the benchmark to measure.
            assert process.wait(20) != 0 and "Traceback" not in process.stderr.read()
        finally:
            process.kill()
    assert not list(tmp_path.iterdir())


def test_ctrl_c_ends_a_process_whose_main_thread_is_in_foreign_code():
    code = (
        "import hashlib; from jaxdyn.cli.interrupts import stop_promptly; stop_promptly();"
        "print(flush=True); hashlib.pbkdf2_hmac('sha256', b'', b'', 2**31 - 1)"
    )
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            time.sleep(0.2)
            process.send_signal(signal.SIGINT)
            assert process.wait(20) == 130
        finally:
            process.kill()


def test_too_many_named_variables_are_refused_before_any_work(shell, tmp_path):
    names = [f"x{i}" for i in range(1000)]
    text = model_text(
        {name: f"3.9*{name}*(1 - {name})" for name in names}, dict.fromkeys(names, 0.1)
    )
    (tmp_path / "big.toml").write_text(text)
    code, _, err = shell("lyapunov big.toml --exponents 1 --steps 200")
    assert code == 2 and "the limit is 300" in err


def test_flags_in_a_file_a_damaged_cache_and_the_order_of_imports_change_nothing(tmp_path):
    (tmp_path / "flags.txt").write_text("--xla_force_host_platform_device_count=1\n")
    surroundings = {
        "XLA_FLAGS": str(tmp_path / "flags.txt"),
        "JAXDYN_CACHE": str(tmp_path / "cache"),
    }

    def run(first):
        code = f"{first}; import jaxdyn as jd; print(jd.lyapunov(jd.load('logistic')))"
        done = subprocess.run(
            [sys.executable, "-c", code], env=os.environ | surroundings, capture_output=True
        )
        assert done.returncode == 0 and not done.stderr
        return done.stdout

    expected = run("import jaxdyn")
    [entry] = (tmp_path / "cache/native").iterdir()
    whole = entry.read_bytes()
    entry.write_bytes(whole[:200])
    assert run("import jax.numpy; jax.numpy.ones(3).sum()") == expected
    assert list(entry.parent.iterdir()) == [entry] and entry.read_bytes() == whole
