"""The benchmark's other measurements. Each returns rows of (what, figure)."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxdyn as jd
from bench.planes import PLANES
from bench.speed import race

Rows = list[tuple[str, str]]
_MODEL_FILE = Path(__file__).parents[2] / "docs" / "examples" / "rosenzweig_macarthur.toml"


def _scan(model: jd.Map, axes: Any, **options: Any) -> Callable[[], Any]:
    return lambda: jd.scan(model, axes, progress=False, **options)


def _ratio(*pair: Callable[[], Any], repeats: int = 5) -> str:
    a, b = pair
    a()
    b()
    times = race({"a": a, "b": b}, repeats)
    return f"{times['a'] / times['b']:.2f}"


def _process(command: str, cache: str) -> tuple[float, float]:
    """Return the seconds and the peak GiB of a whole `jaxdyn` process."""
    arguments = [sys.executable, "-m", "jaxdyn", *command.split()]
    # A child's peak starts from its parent's, so a small process stands in between.
    measure = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    with tempfile.TemporaryDirectory() as folder:
        environment, begin = os.environ | {"JAXDYN_CACHE": cache}, time.perf_counter()
        peak = subprocess.check_output(
            [sys.executable, "-c", measure, *arguments], cwd=folder, env=environment
        )
        return time.perf_counter() - begin, int(peak) / (
            2**30 if sys.platform == "darwin" else 2**20
        )


def model_file() -> Rows:
    axes = PLANES[0].axes(200)
    scans = (
        _scan(model, axes, shortcut=False) for model in (jd.load(_MODEL_FILE), PLANES[0].model)
    )
    return [("time of a TOML model / the same map in Python", _ratio(*scans))]


def shortcut() -> Rows:
    axes = {"a": np.linspace(1.36, 1.41, 700), "b": np.linspace(0.28, 0.3, 700)}
    scans = (_scan(jd.load("henon"), axes, shortcut=on) for on in (True, False))
    rows = [("time with the shortcut / without, chaotic henon", _ratio(*scans, repeats=7))]
    axes = {"K": np.linspace(0.54, 0.575, 400), "r": np.linspace(2.8, 3, 400)}
    scans = (_scan(PLANES[0].model, axes, shortcut=on) for on in (True, False))
    rows.append(("the same, chaotic rosenzweig_macarthur", _ratio(*scans, repeats=7)))
    for plane in PLANES:
        on, off = (_scan(plane.model, plane.axes(300), shortcut=each)() for each in (True, False))
        differ = (off.regime != 6) & ((on.regime != off.regime) | (on.period != off.period))
        rows.append(
            (
                f"{plane.name}: decided points that the shortcut changes",
                f"{int(differ.sum())} of 90,000",
            )
        )
    return rows


def start_up() -> Rows:
    rows = []
    commands = [
        "bifurcations rosenzweig_macarthur K=0.15:0.6",
        "scan rosenzweig_macarthur K=0.15:0.6:1000 r=2:3:1000 --out plane.zarr --plot plane.png",
    ]
    for command in commands:
        with tempfile.TemporaryDirectory() as cache:
            (cold, peak), (warm, _) = _process(command, cache), _process(command, cache)
        rows.append(
            (f"jaxdyn {command}", f"{cold:.1f} s, then {warm:.1f} s cached; {peak:.2f} GiB")
        )
    model, compiled = PLANES[0].model, []
    jd.bifurcations(model, {"K": (0.15, 0.6)})
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, duration_secs, **_: (
            compiled.append(event) if "backend_compile" in event else None
        )
    )
    jd.bifurcations(model.replace(r=2.5, m=0.6), {"K": (0.1, 0.5)})
    return [*rows, ("compilations in a second `bifurcations` call", str(len(compiled)))]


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
        ratio = _ratio(find, _scan(model, axes, steps=2000), repeats=3)
        given = " ".join(f"{k}={v}" for k, v in values.items())
        _, peak = _process(
            f"basins {name} {given} x={x[0]}:{x[1]}:1000 y={y[0]}:{y[1]}:1000 --plot b.png", ""
        )
        rows.append((f"{name}: time of 1000 x 1000 basins / a scan", f"{ratio}; {peak:.2f} GiB"))
    return rows


def scale() -> Rows:
    command = "scan henon a=0:1.4:{} b=0:0.3:10000 --transient 50 --steps 50"
    command += " --out big.zarr --plot big.png"
    (small, _), (large, peak) = (_process(command.format(rows), "") for rows in (1000, 10000))
    return [
        ("10,000 x 10,000 scan of 100 steps to a store", f"{large:.0f} s; {peak:.2f} GiB"),
        ("its time / that of a tenth of the points", f"{large / small:.1f}"),
    ]


def report() -> Rows:
    ranges = ["holling_tanner s=0.1:2", "allee delta=2.1:5.1", "holling3 h=0.5:0.88"]
    ranges += ["holling4_harvest c=0.1:3.6", "rosenzweig_macarthur K=0.15:0.58"]
    return [
        (f"jaxdyn report {each}", f"{_process(f'report {each}', '')[0]:.0f} s") for each in ranges
    ]


CHECKS = {each.__name__: each for each in (model_file, shortcut, start_up, basins, scale, report)}
