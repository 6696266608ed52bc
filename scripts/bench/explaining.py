"""The time of the commands that explain a plane, and of the explorer. Each returns rows."""

import re
import signal
import statistics
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import jaxdyn as jd
from bench.checks import Rows, scanning, time_ratio, whole_process
from bench.planes import PLANES

_STRUCTURE = (
    "rotation circle omega=0.25 k=0.5",
    "tongue circle k=1 omega=0:1 --ratio 2/5",
    "tongue circle k=1 omega=0.5:0.7 --ratio (sqrt(5)-1)/2",
    "tongue circle omega=0:1 k=0:1 --ratio 2/5",
    "invariant-curve delayed_logistic r=2.15",
    "invariant-curve delayed_logistic r=1.9:2.25",
    "invariant-curve standard k=0.8 x=0 y=3.8 --rotation (sqrt(5)-1)/2",
    "manifolds henon x=0.63 y=0.19",
    "manifolds delayed_logistic x=0 y=0",
    "tangency henon a=1.1:1.2",
    "tangency henon a=1.1:1.6 b=0:0.3",
    "crisis delayed_logistic r=2.2:2.3",
    "snapback logistic r=3.9",
    "indicators standard",
)
_FORMULAS = (
    "holling_tanner s",
    "allee delta",
    "holling3 h",
    "holling4_harvest c",
    "rosenzweig_macarthur K",
)


def _timed_commands(commands: list[str]) -> Rows:
    return [(f"jaxdyn {each}", f"{whole_process(each, '')[0]:.1f} s") for each in commands]


def structure() -> Rows:
    circle = {"omega": np.linspace(0, 1, 300), "k": np.linspace(0, 1, 300)}
    rows = []
    for model, axes in ((PLANES[0].model, PLANES[0].axes(400)), (jd.load("circle"), circle)):
        scans = (scanning(model, axes, rotation=on) for on in (True, False))
        rows.append((f"{model.name}: time of a scan with rotation / without", time_ratio(*scans)))
    return rows + _timed_commands(list(_STRUCTURE))


def formulas() -> Rows:
    return _timed_commands(["formulas {} --for {}".format(*each.split()) for each in _FORMULAS])


def explorer() -> Rows:
    """The server is a process of its own, and the browser shares its cores."""
    from bench.browser import Tab, chromium

    command = "-m jaxdyn explore rosenzweig_macarthur K=0.15:0.6 r=2:3 --no-browser"
    times: dict[str, list[float]] = {}

    def note(what: str) -> None:
        times.setdefault(what, []).append(time.perf_counter() - begin)

    with chromium() as browser:
        if browser is None:
            return [("the explorer", "not measured: no Chromium was found")]
        server = subprocess.Popen(
            [sys.executable, *command.split()], stdout=subprocess.PIPE, text=True
        )
        try:
            assert server.stdout is not None
            tab = Tab(browser, server.stdout.readline().split()[-1])
            for turn, K in zip((-50, 50) * 3, (0.3, 0.43, 0.47, 0.52, 0.55, 0.25)):
                begin = time.perf_counter()
                tab.zoom(0.4, 2.5, turn)
                tab.wait_for_picture()
                note("from a zoom to the first picture")
                tab.wait_until_sharp()
                note("to the sharp one of 400 x 400")
                begin = time.perf_counter()
                with tab.changing("named('labels').data"):
                    tab.click("plane", K, 2.8)
                note("from a click to all of its pictures")
            for turn in (-30, 30) * 25:
                tab.zoom(0.4, 2.5, turn)
            tab.wait_until_sharp()
            status = Path(f"/proc/{server.pid}/status")
            peak = re.findall(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else []
        finally:
            server.send_signal(signal.SIGINT)
            server.wait()
    rows = [(k, f"{statistics.median(v):.2f} s; at most {max(v):.2f} s") for k, v in times.items()]
    return rows + [
        ("the server's peak after fifty more zooms", f"{int(k) / 2**20:.2f} GiB") for k in peak
    ]


CHECKS = {each.__name__: each for each in (structure, formulas, explorer)}
