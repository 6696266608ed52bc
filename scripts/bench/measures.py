"""What measures add to a scan, and how networks scale."""

import time

import numpy as np

import jaxdyn as jd
from bench.checks import Rows, scanning, time_ratio
from bench.planes import PLANES

_STEPS = 500_000


def measures() -> Rows:
    model, axes = PLANES[0].model, PLANES[0].axes(200)
    statistics = "mean:x,sd:x,min:x,max:x"
    rows = []
    for title, wanted, shortcut in (
        ("four statistics / no measure, every step computed", statistics, False),
        ("four statistics / no measure", statistics, True),
        ("sample entropy / no measure, every step computed", "sample_entropy:x", False),
        ("sample entropy / no measure", "sample_entropy:x", True),
    ):
        scans = (scanning(model, axes, measure=each, shortcut=shortcut) for each in (wanted, ()))
        rows.append((f"time with {title}", time_ratio(*scans, repeats=15)))
    return rows


def _ring(nodes: int) -> jd.Map:
    return jd.loads(
        f'[network]\ngraph = "ring"\nnodes = {nodes}\nspread = 0.3\n[state]\nx = 0.5\n'
        '[parameters]\nr = 3.9\ne = 0.05\n[define]\nf = "r*x*(1 - x)"\n'
        '[map]\nx = "(1 - e)*f + e*neighbours(f)"'
    )


def _by_hand(start: np.ndarray, r: float, e: float, steps: int) -> float:
    """The largest exponent of the ring. Each end of an array holds a copy of the other."""
    n = len(start)
    x, v = start.copy(), np.ones(n)
    f, g = np.empty(n + 2), np.empty(n + 2)
    total = 0.0
    for step in range(steps):
        for i in range(n):
            f[i + 1] = r * x[i] * (1 - x[i])
            g[i + 1] = r * (1 - 2 * x[i]) * v[i]
        f[0], f[n + 1], g[0], g[n + 1] = f[n], f[1], g[n], g[1]
        for i in range(n):
            x[i] = (1 - e) * f[i + 1] + e / 2 * (f[i] + f[i + 2])
            v[i] = (1 - e) * g[i + 1] + e / 2 * (g[i] + g[i + 2])
        if step % 50 == 49:
            length = np.sqrt((v * v).sum())
            v /= length
            total += np.log(length)
    return total / steps


def networks() -> Rows:
    import numba

    def ours(model: jd.Map, steps: int) -> float:
        return float(jd.lyapunov(model, exponents=1, transient=0, steps=steps).exponents[0])

    def seconds(model: jd.Map, steps: int) -> float:
        begin = time.perf_counter()
        ours(model, steps)
        return time.perf_counter() - begin

    small, large = _ring(1000), _ring(10_000)
    compiling = [seconds(each, 200) for each in (small, large)]
    running = [seconds(each, _STEPS // 5) for each in (small, large)]
    loop = numba.njit(fastmath=True)(_by_hand)
    arguments = np.array([*small.initial.values()]), 3.9, 0.05, _STEPS
    speed = time_ratio(lambda: loop(*arguments), lambda: ours(small, _STEPS), repeats=9)
    return [
        ("speed on a ring of 1,000 / a Numba loop", speed),
        ("their exponents", f"{ours(small, _STEPS):.3f} and {loop(*arguments):.3f}"),
        ("time to run 10,000 nodes / 1,000", f"{running[1] / running[0]:.1f}"),
        ("time to compile 10,000 nodes / 1,000", f"{compiling[1] / compiling[0]:.1f}"),
    ]


CHECKS = {each.__name__: each for each in (measures, networks)}
