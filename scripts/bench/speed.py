"""Rates on whole planes, beside the peers."""

import functools
import statistics
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

import jaxdyn as jd
from bench.peers import Peers, c_loop
from bench.planes import PLANES, RINGS, STEPS, TRANSIENT, Plane
from jaxdyn.results.table import Table

_SCATTER = 0.02  # between two exponents: a few standard errors of a chaotic run of this length
_BIAS = 0.003  # of their mean difference over a plane, in which the scatter averages out
_EQUAL_WORK, _SHORTCUT, _YARDSTICK = "jaxdyn", "jaxdyn, with the shortcut", "C, first plane"


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    begin = time.perf_counter()
    result = work()
    return time.perf_counter() - begin, result


def race(works: Mapping[str, Callable[[], Any]], repeats: int) -> dict[str, float]:
    """Return median times. The contestants take turns, so that a noisy machine hits all alike."""
    rounds = [{name: timed(work)[0] for name, work in works.items()} for _ in range(repeats)]
    return {name: statistics.median(times[name] for times in rounds) for name in works}


def spectra(plane: Plane, side: int, shortcut: bool, place: dict[str, Any]) -> np.ndarray:
    options: Any = {"shortcut": shortcut, "progress": False, **place}
    scan = jd.scan(plane.model, plane.axes(side), transient=TRANSIENT, steps=STEPS, **options)
    return scan["lyapunov"].values.reshape(side * side, -1)


def agreement(a: np.ndarray, b: np.ndarray) -> tuple[float, float]:
    """Return the share of points where both escape or all exponents agree, and the bias there."""
    a, b = np.sort(a, axis=1), np.sort(b, axis=1)
    with np.errstate(invalid="ignore"):
        gaps = np.where(a == b, 0, a - b)
    close = (np.abs(gaps) < _SCATTER).all(axis=1)
    escaped = np.isnan(a).any(axis=1) & ~np.isfinite(b).all(axis=1)
    return float((close | escaped).mean()), float(np.abs(gaps[close].mean(axis=0)).max())


def agrees(share: float, bias: float, least_share: float = 0.97) -> bool:
    return share >= least_share and bias < _BIAS


def measure(plane: Plane, side: int, repeats: int, place: dict[str, Any], peers: Peers) -> Table:
    """Race jaxdyn against the peers. Every ratio is for equal work, with each step computed."""
    works: dict[str, Callable[[], Any]] = {}
    own = max(4, side // plane.thinning)
    sides, setup = dict.fromkeys((_EQUAL_WORK, _SHORTCUT), own), dict[str, float]()
    for name in sides:
        works[name] = functools.partial(spectra, plane, own, name == _SHORTCUT, place)
    for name, (prepare, divisor) in peers.items():
        setup[name], run = timed(functools.partial(prepare, plane))
        sides[name] = max(4, own // divisor)
        works[name] = functools.partial(run, plane.parameters(sides[name]))
    if plane in RINGS:
        sides[_YARDSTICK] = side // 2
        works[_YARDSTICK] = functools.partial(c_loop(PLANES[0]), PLANES[0].parameters(side // 2))
    first = {name: timed(work) for name, work in works.items()}
    times = race(works, repeats)
    each_step = {name: times[name] / sides[name] ** 2 / (TRANSIENT + STEPS) for name in works}
    ours, rows = {own: first[_EQUAL_WORK][1]}, []
    for name, (first_time, answer) in first.items():
        checked = ["", ""]
        if name != _YARDSTICK:
            if sides[name] not in ours:
                ours[sides[name]] = spectra(plane, sides[name], False, place)
            share, bias = agreement(ours[sides[name]], answer)
            # A lattice has many attractors side by side, and rounding picks among them.
            if not agrees(share, bias, 0.7 if plane in RINGS else 0.97):
                raise SystemExit(f"{name} on {plane.name}: {share:.1%} agree, bias {bias:.4f}.")
            checked = [f"{share:.1%}", f"{bias:.5f}"]
        compiling = max(0, setup.get(name, 0) + first_time - times[name])
        ratios = [f"{each_step[name] / each_step[way]:.3g}" for way in (_EQUAL_WORK, _SHORTCUT)]
        rows.append([name, f"{each_step[name] * 1e9:,.2f}", *ratios, f"{compiling:.1f}", *checked])
    header = ["", "ns a step", "jaxdyn's rate", "with shortcut", "compile s", "agree", "bias"]
    return Table(f"{plane.name}, {own} x {own}", header, rows)
