"""Rates on whole planes, beside the peers."""

import functools
import statistics
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

import jaxdyn as jd
from bench.peers import PEERS
from bench.planes import STEPS, TRANSIENT, Plane
from jaxdyn.results import Table

_AGREEMENT = 0.02  # between exponents: a few standard errors of a chaotic run of this length


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    begin = time.perf_counter()
    result = work()
    return time.perf_counter() - begin, result


def race(works: Mapping[str, Callable[[], Any]], repeats: int) -> dict[str, float]:
    """Return median times. The contestants take turns, so that a noisy machine hits all alike."""
    rounds = [{name: timed(work)[0] for name, work in works.items()} for _ in range(repeats)]
    return {name: statistics.median(times[name] for times in rounds) for name in works}


def spectra(plane: Plane, side: int, shortcut: bool, device: str) -> np.ndarray:
    options: Any = {"shortcut": shortcut, "device": device, "progress": False}
    scan = jd.scan(plane.model, plane.axes(side), transient=TRANSIENT, steps=STEPS, **options)
    return scan["lyapunov"].values.reshape(side * side, -1)


def agreement(a: np.ndarray, b: np.ndarray) -> float:
    """Return the share of points at which both escape, or all exponents agree."""
    a, b = np.sort(a, axis=1), np.sort(b, axis=1)
    with np.errstate(invalid="ignore"):
        close = ((np.abs(a - b) < _AGREEMENT) | (a == b)).all(axis=1)
    return float((close | (np.isnan(a).any(axis=1) & ~np.isfinite(b).all(axis=1))).mean())


def measure(plane: Plane, side: int, repeats: int, device: str, peers: list[str]) -> Table:
    works: dict[str, Callable[[], Any]] = {}
    sides, setup = {}, {}
    for name, shortcut in (("jaxdyn, shortcut off", False), ("jaxdyn, shortcut on", True)):
        works[name] = functools.partial(spectra, plane, side, shortcut, device)
        sides[name], setup[name] = side, 0.0
    for name in peers:
        prepare, divisor = PEERS[name]
        setup[name], run = timed(functools.partial(prepare, plane))
        sides[name] = max(4, side // divisor)
        works[name] = functools.partial(run, plane.parameters(sides[name]))
    first = {name: timed(work) for name, work in works.items()}
    times = race(works, repeats)
    rates = {name: sides[name] ** 2 * (TRANSIENT + STEPS) / times[name] for name in works}
    off, on = list(rates.values())[:2]
    rows = []
    for name, (first_time, answer) in first.items():
        share = agreement(spectra(plane, sides[name], False, device), answer)
        if share < 0.97:
            raise SystemExit(f"{name} agrees with jaxdyn at only {share:.1%} of {plane.name}.")
        compiling = max(0, setup[name] + first_time - times[name])
        ratios = [f"{ours / rates[name]:.2f}" for ours in (off, on)]
        rows.append(
            [name, f"{rates[name] / 1e6:,.1f}", *ratios, f"{compiling:.1f}", f"{share:.2%}"]
        )
    header = ["", "M steps/s", "off / this", "on / this", "compile s", "agree"]
    return Table(f"{plane.name}, {side} x {side}", header, rows)
