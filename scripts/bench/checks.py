"""The benchmark's other measurements. Each returns rows of (what, figure)."""

import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import jaxdyn as jd
from bench.pairs import PAIRS
from bench.planes import PLANES
from bench.releases import ROOT, then_and_now
from bench.speed import race, timed
from jaxdyn.compiler.llvm.vector_loop import NativeCode

Rows = list[tuple[str, str]]
_FIRST_RELEASE = "dec4bde"
_MODEL_FILE = ROOT / "docs" / "examples" / "rosenzweig_macarthur.toml"


def scanning(model: jd.Map, axes: Any, **options: Any) -> Callable[[], Any]:
    return lambda: jd.scan(model, axes, progress=False, **options)


def time_ratio(*pair: Callable[[], Any], repeats: int = 5) -> str:
    a, b = pair
    a()
    b()
    times = race({"a": a, "b": b}, repeats)
    return f"{times['a'] / times['b']:.2f}"


def whole_process(command: str, cache: str) -> tuple[float, float]:
    """Return the seconds and the peak GiB of a `jaxdyn` process."""
    arguments = [sys.executable, "-m", "jaxdyn", *command.split()]
    # A child's peak starts from its parent's, so a small process stands in between.
    measure = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    with tempfile.TemporaryDirectory() as folder:
        environment, begin = (
            os.environ | {"JAXDYN_CACHE": cache, "PYTHONPATH": str(ROOT)},
            time.perf_counter(),
        )
        peak = subprocess.check_output(
            [sys.executable, "-c", measure, *arguments], cwd=folder, env=environment
        )
        return time.perf_counter() - begin, int(peak) / (
            2**30 if sys.platform == "darwin" else 2**20
        )


def model_file() -> Rows:
    axes = PLANES[0].axes(200)
    scans = (
        scanning(model, axes, shortcut=False) for model in (jd.load(_MODEL_FILE), PLANES[0].model)
    )
    return [("time of a TOML model / the same map in Python", time_ratio(*scans))]


def rewritten() -> Rows:
    rows = []
    for name, pair in PAIRS.items():
        scans = (
            scanning(model, pair.axes, shortcut=False, transient=1200 // steps, steps=9600 // steps)
            for model, steps in ((pair.as_printed, 1), (pair.by_hand, pair.stride))
        )
        rows.append((f"time of a scan of a {name} model / its form by hand", time_ratio(*scans)))
    return rows


def shortcut() -> Rows:
    axes = {"a": np.linspace(1.36, 1.41, 700), "b": np.linspace(0.28, 0.3, 700)}
    scans = (scanning(jd.load("henon"), axes, shortcut=on) for on in (True, False))
    rows = [("time with the shortcut / without, chaotic henon", time_ratio(*scans, repeats=7))]
    axes = {"K": np.linspace(0.54, 0.575, 400), "r": np.linspace(2.8, 3, 400)}
    scans = (scanning(PLANES[0].model, axes, shortcut=on) for on in (True, False))
    rows.append(("the same, chaotic rosenzweig_macarthur", time_ratio(*scans, repeats=7)))
    for plane in PLANES:
        on, off = (
            scanning(plane.model, plane.axes(300), shortcut=each)() for each in (True, False)
        )
        differ = (off.regime != 6) & ((on.regime != off.regime) | (on.period != off.period))
        rows.append(
            (
                f"{plane.name}: decided points that the shortcut changes",
                f"{int(differ.sum())} of 90,000",
            )
        )
    return rows


def _after_importing_jax(command: str, source: Path) -> float:
    """Return the seconds of a whole process with no cache, less those of its own `import jax`."""
    # NumPy comes first in every process, so that it is never counted with JAX in only some.
    work = "import runpy; runpy.run_module('jaxdyn')" if command else "import jax"
    words = ["-c", f"import numpy; {work}", *command.split()]
    environment = os.environ | {"JAXDYN_CACHE": "", "PYTHONPATH": str(source)}
    with tempfile.TemporaryDirectory() as folder:
        seconds, done = timed(
            lambda: subprocess.run(
                [sys.executable, "-X", "importtime", *words],
                cwd=folder,
                env=environment,
                check=True,
                capture_output=True,
            )
        )
    return seconds - int(re.findall(rb"\| *(\d+) \| +jax\n", done.stderr)[0]) / 1e6


def start_up() -> Rows:
    """Whole processes on a model file, with no cache, against the first release."""
    commands = ["lyapunov {}", "scan {} K=0.15:0.6:100 r=2:3:100", "bifurcations {} K=0.15:0.6"]
    rows = []
    with then_and_now(_FIRST_RELEASE) as (old, new):
        for command in [*commands, "report {} K=0.15:0.58"]:
            line = command.format(_MODEL_FILE)
            runs = [("", new), (line, old), (line, new)]
            rounds = [[_after_importing_jax(c, at) for c, at in runs] for _ in range(3)]
            bare, *both = np.median(rounds, axis=0)
            then, now = np.array(both) - bare
            what = f"{command.split()[0]}, less the time of importing JAX"
            rows.append((what, f"{now:.2f} s; {then / now:.1f} times as fast as {_FIRST_RELEASE}"))
    return rows


def million() -> Rows:
    command = "scan rosenzweig_macarthur K=0.15:0.6:1000 r=2:3:1000 --out a.zarr --plot a.png"
    seconds, peak = whole_process(command, "")
    rows = [(f"jaxdyn {command}", f"{seconds:.1f} s; {peak:.2f} GiB")]
    inside, call = [0.0], NativeCode.__call__

    def clocked(*arguments: Any) -> None:
        inside[0] += timed(lambda: call(*arguments))[0]

    scanning(PLANES[0].model, PLANES[0].axes(8))()
    for shortcut in (False, True):
        inside[0], work = (
            0.0,
            scanning(PLANES[0].model, PLANES[0].axes(1000), workers=1, shortcut=shortcut),
        )
        with mock.patch.object(NativeCode, "__call__", clocked):
            whole, _ = timed(work)
        what = f"host work in that scan on one core, shortcut {'on' if shortcut else 'off'}"
        rows.append((what, f"{1 - inside[0] / whole:.1%} of {whole:.1f} s"))
    return rows


def interrupts() -> Rows:
    commands = [
        "lyapunov henon --steps 10000000000",
        "orbit henon --transient 10000000000",
        "scan henon a=1:1.4:1000 --steps 1000000000 --out a.zarr",
        "diagram henon a=1:1.4:1000 --steps 1000000000",
        "cycles henon --period 30",
        "basins henon x=-2:2:3000 y=-2:2:3000",
        "control henon --optimize basin",
        "report rosenzweig_macarthur K=0.15:0.58 r=2:3",
    ]
    slowest = 0.0
    for command in commands:
        with tempfile.TemporaryDirectory() as folder:
            arguments = [sys.executable, "-m", "jaxdyn", *command.split()]
            process = subprocess.Popen(arguments, cwd=folder, stderr=subprocess.DEVNULL)
            time.sleep(6)
            process.send_signal(signal.SIGINT)
            slowest = max(slowest, timed(process.wait)[0])
    return [
        (f"from Ctrl-C to the end, the slowest of {len(commands)} commands", f"{slowest:.2f} s")
    ]


def basins() -> Rows:
    rows = []
    windows = {
        "henon": ({}, (-2, 2), (-2, 2)),
        "rosenzweig_macarthur": ({"K": 0.2171}, (0.001, 0.3), (0.001, 1)),
    }
    for name, (values, x, y) in windows.items():
        model = jd.load(name).replace(**values)
        axes = {"x": np.linspace(*x, 1000), "y": np.linspace(*y, 1000)}
        find: Any = lambda model=model, axes=axes: jd.basins(model, axes, progress=False)  # noqa: E731
        ratio = time_ratio(find, scanning(model, axes, steps=2000), repeats=3)
        given = " ".join(f"{k}={v}" for k, v in values.items())
        _, peak = whole_process(
            f"basins {name} {given} x={x[0]}:{x[1]}:1000 y={y[0]}:{y[1]}:1000 --plot b.png", ""
        )
        rows.append((f"{name}: time of 1000 x 1000 basins / a scan", f"{ratio}; {peak:.2f} GiB"))
    return rows


def scale() -> Rows:
    command = "scan henon a=0:1.4:{} b=0:0.3:10000 --transient 50 --steps 50"
    command += " --out big.zarr --plot big.png"
    (small, _), (large, peak) = (whole_process(command.format(rows), "") for rows in (1000, 10000))
    return [
        ("10,000 x 10,000 scan of 100 steps to a store", f"{large:.0f} s; {peak:.2f} GiB"),
        ("its time / that of a tenth of the points", f"{large / small:.1f}"),
    ]


def report() -> Rows:
    ranges = ["holling_tanner s=0.1:2", "allee delta=2.1:5.1", "holling3 h=0.5:0.88"]
    ranges += ["holling4_harvest c=0.1:3.6", "rosenzweig_macarthur K=0.15:0.58"]
    return [
        (f"jaxdyn report {each}", f"{whole_process(f'report {each}', '')[0]:.0f} s")
        for each in ranges
    ]


CHECKS = {
    each.__name__: each
    for each in (
        model_file,
        rewritten,
        shortcut,
        start_up,
        million,
        interrupts,
        basins,
        scale,
        report,
    )
}
