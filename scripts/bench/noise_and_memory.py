"""Planes with noise and with memory, beside loops in Numba."""

import math

import numpy as np

import jaxdyn as jd
from bench.checks import Rows, scanning, time_ratio
from bench.planes import STEPS, TRANSIENT
from bench.speed import timed

_LENGTH = TRANSIENT + STEPS


def _noisy_ricker(r: float, sigma: float) -> float:
    x, stretch, total = 1.0, 1.0, 0.0
    for t in range(_LENGTH):
        growth, kick = math.exp(r * (1 - x)), math.exp(sigma * np.random.standard_normal())
        stretch *= growth * (1 - r * x) * kick
        x = (x * growth + 0.005) * kick
        if t % 20 == 19:
            total += math.log(abs(stretch)) * (t >= TRANSIENT)
            stretch = 1.0
    return total / STEPS


def _fractional_henon(a: float, order: float) -> float:
    """The plain sums, for the state and one tangent vector. jaxdyn follows two vectors."""
    weights = np.ones(_LENGTH)  # backwards, so that all arrays are read forwards
    for k in range(1, _LENGTH):
        weights[_LENGTH - 1 - k] = weights[_LENGTH - k] * (k - 1 + order) / k
    past = np.zeros((4, _LENGTH))
    x, y, u, v, first, scale, total = 0.1, 0.1, 1.0, 0.0, 1.0, 0.0, 0.0
    for n in range(_LENGTH):
        past[0, n], past[1, n] = 1 - a * x * x + y - x, 0.3 * x - y
        past[2, n], past[3, n] = -(2 * a * x + 1) * u + v, 0.3 * u - v
        x, y, u, v, w = 0.1, 0.1, first, 0.0, weights[_LENGTH - 1 - n :]
        for j in range(n + 1):
            x, y = x + w[j] * past[0, j], y + w[j] * past[1, j]
            u, v = u + w[j] * past[2, j], v + w[j] * past[3, j]
        if n % 200 == 199:
            length = math.hypot(u, v)
            past[2:] /= length
            u, v, first, scale = u / length, v / length, first / length, scale + math.log(length)
            total = scale if n < TRANSIENT else total
    return (scale - total) / STEPS


def _against_numba(name: str, loop: object, axes: dict[str, np.ndarray]) -> Rows:
    import numba

    from bench.numba_planes import OPTIONS

    one = numba.njit(**OPTIONS)(loop)

    @numba.njit(parallel=True, **OPTIONS)
    def plane(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        found = np.empty((len(first), len(second)))
        for i in numba.prange(found.size):
            row, column = divmod(np.int64(i), len(second))
            found[row, column] = one(first[row], second[column])
        return found

    ours = scanning(jd.load(name), axes)
    speed = time_ratio(lambda: plane(*axes.values()), ours, repeats=3)
    gaps = abs(ours().lyapunov[..., 0].values - plane(*axes.values()))
    return [
        (f"speed on a plane of {name} / a Numba loop", speed),
        (
            "the gap between their exponents: median, largest",
            f"{np.median(gaps):.1g}, {gaps.max():.1g}",
        ),
    ]


def noise() -> Rows:
    axes = {"r": np.linspace(2, 4, 100), "sigma": np.linspace(0.01, 0.2, 100)}
    return _against_numba("noisy_ricker", _noisy_ricker, axes)


def memory() -> Rows:
    axes = {"a": np.linspace(0.1, 1.1, 12), "nu": np.linspace(0.85, 0.99, 12)}
    rows = _against_numba("fractional_henon", _fractional_henon, axes)
    runs = (
        lambda steps=steps: jd.lyapunov(jd.load("fractional_henon"), steps=steps)
        for steps in (10**5, 10**6)
    )
    short, long = (min(timed(run)[0] for _ in range(3)) for run in runs)
    return [*rows, ("time of a million steps / a tenth of that", f"{long / short:.1f}")]


CHECKS = {each.__name__: each for each in (noise, memory)}
