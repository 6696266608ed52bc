"""Numba peers for the planes of two and three variables, with hand-written Jacobians."""

import math
from typing import Any

import numba
import numpy as np

from bench import by_hand
from bench.planes import STEPS, TRANSIENT, Plane, Runner

# Everything in fastmath except the promise that no value is NaN or infinite.
OPTIONS: Any = {"fastmath": {"contract", "reassoc", "arcp", "nsz", "afn"}, "error_model": "numpy"}
BARE: Any = OPTIONS | {"_nrt": False}  # counting references would keep a loop from being vectorised
_TILE = 64


def one_orbit_at_a_time(plane: Plane, block: int) -> Runner:
    """One orbit to a thread, the state in registers, normalised once every `block` steps."""
    step = numba.njit(getattr(by_hand, plane.name), inline="always", **OPTIONS)
    start = tuple(plane.start)

    def planar(p: np.ndarray, out: np.ndarray) -> None:
        state, u, v, first, both = start, 0.6, 0.8, 0.0, 0.0
        for t in range(0, TRANSIENT + STEPS, block):
            volume = 1.0
            for _ in range(block):
                state, (a, b, c, d) = step(state, p)
                u, v, volume = a * u + b * v, c * u + d * v, volume * (a * d - b * c)
            length = math.sqrt(u * u + v * v)
            u, v = u / length, v / length
            if t >= TRANSIENT:
                first, both = first + math.log(length), both + math.log(abs(volume))
        out[0], out[1] = first / STEPS, (both - first) / STEPS

    def spatial(p: np.ndarray, out: np.ndarray) -> None:
        state, first, second, every = start, 0.0, 0.0, 0.0
        u0, u1, u2, v0, v1, v2 = 0.3, 0.4, 0.7, 1.2, 1.9, 2.8
        for t in range(0, TRANSIENT + STEPS, block):
            volume = 1.0
            for _ in range(block):
                state, (a, b, c, d, e, f, g, h, k) = step(state, p)
                u0, u1, u2 = (
                    a * u0 + b * u1 + c * u2,
                    d * u0 + e * u1 + f * u2,
                    g * u0 + h * u1 + k * u2,
                )
                v0, v1, v2 = (
                    a * v0 + b * v1 + c * v2,
                    d * v0 + e * v1 + f * v2,
                    g * v0 + h * v1 + k * v2,
                )
                volume *= a * (e * k - f * h) - b * (d * k - f * g) + c * (d * h - e * g)
            one = math.sqrt(u0 * u0 + u1 * u1 + u2 * u2)
            u0, u1, u2 = u0 / one, u1 / one, u2 / one
            along = u0 * v0 + u1 * v1 + u2 * v2
            v0, v1, v2 = v0 - along * u0, v1 - along * u1, v2 - along * u2
            two = math.sqrt(v0 * v0 + v1 * v1 + v2 * v2)
            v0, v1, v2 = v0 / two, v1 / two, v2 / two
            if t >= TRANSIENT:
                first, second = first + math.log(one), second + math.log(two)
                every += math.log(abs(volume))
        out[0], out[1] = first / STEPS, second / STEPS
        out[2] = (every - first - second) / STEPS

    orbit = numba.njit(planar if len(start) == 2 else spatial, **OPTIONS)

    @numba.njit(parallel=True)
    def loop(parameters: np.ndarray, out: np.ndarray) -> None:
        for i in numba.prange(len(parameters)):
            orbit(parameters[i], out[i])

    def run(parameters: np.ndarray) -> np.ndarray:
        out = np.empty((len(parameters), len(start)))
        with numba.parallel_chunksize(64):
            loop(parameters, out)
        return out

    return run


def across_orbits(plane: Plane) -> Runner:
    """The inner loop runs across a tile of orbits, so that LLVM vectorises it."""
    step = numba.njit(getattr(by_hand, plane.name), inline="always", **OPTIONS)
    start, n, block = plane.start, len(plane.start), 50 if len(plane.start) == 2 else 10
    # One flat array with constant offsets lets LLVM see that the rows do not overlap.
    X, U, V, VOLUME, P = (row * _TILE for row in (0, 3, 6, 9, 10))

    @numba.njit(forceinline=True, **BARE)
    def three(w: np.ndarray, at: int) -> Any:
        return w[at], w[at + _TILE], w[at + 2 * _TILE]

    def planar(w: np.ndarray) -> None:
        for i in range(_TILE):
            p = three(w, P + i) + three(w, P + 3 * _TILE + i) + (w[P + 6 * _TILE + i],)
            (w[X + i], w[X + _TILE + i]), (a, b, c, d) = step(three(w, X + i), p)
            u, v, _ = three(w, U + i)
            w[U + i], w[U + _TILE + i] = a * u + b * v, c * u + d * v
            w[VOLUME + i] *= a * d - b * c

    def spatial(w: np.ndarray) -> None:
        for i in range(_TILE):
            image, (a, b, c, d, e, f, g, h, k) = step(three(w, X + i), three(w, P + i))
            w[X + i], w[X + _TILE + i], w[X + 2 * _TILE + i] = image
            (u0, u1, u2), (v0, v1, v2) = three(w, U + i), three(w, V + i)
            w[U + i], w[V + i] = a * u0 + b * u1 + c * u2, a * v0 + b * v1 + c * v2
            w[U + _TILE + i], w[V + _TILE + i] = d * u0 + e * u1 + f * u2, d * v0 + e * v1 + f * v2
            w[U + 2 * _TILE + i] = g * u0 + h * u1 + k * u2
            w[V + 2 * _TILE + i] = g * v0 + h * v1 + k * v2
            w[VOLUME + i] *= a * (e * k - f * h) - b * (d * k - f * g) + c * (d * h - e * g)

    advance = numba.njit(planar if n == 2 else spatial, **BARE)

    @numba.njit(**OPTIONS)
    def tile(parameters: np.ndarray, out: np.ndarray) -> None:
        w, logs = np.zeros(17 * _TILE), np.zeros((3, _TILE))
        for i in range(_TILE):
            for k in range(parameters.shape[1]):
                w[P + k * _TILE + i] = parameters[min(i, len(parameters) - 1), k]
            for k in range(n):
                w[X + k * _TILE + i], w[U + k * _TILE + i], w[V + k * _TILE + i] = (
                    start[k],
                    1,
                    k * k,
                )
        for t in range(0, TRANSIENT + STEPS, block):
            w[VOLUME : VOLUME + _TILE] = 1
            for _ in range(block):
                advance(w)
            for i in range(_TILE):
                u0, u1, u2 = three(w, U + i)
                one, two = math.sqrt(u0 * u0 + u1 * u1 + u2 * u2), 1.0
                u0, u1, u2 = u0 / one, u1 / one, u2 / one
                w[U + i], w[U + _TILE + i], w[U + 2 * _TILE + i] = u0, u1, u2
                if n == 3:
                    v0, v1, v2 = three(w, V + i)
                    along = u0 * v0 + u1 * v1 + u2 * v2
                    v0, v1, v2 = v0 - along * u0, v1 - along * u1, v2 - along * u2
                    two = math.sqrt(v0 * v0 + v1 * v1 + v2 * v2)
                    w[V + i], w[V + _TILE + i], w[V + 2 * _TILE + i] = v0 / two, v1 / two, v2 / two
                if t >= TRANSIENT:
                    logs[0, i] += math.log(one)
                    logs[1, i] += math.log(two) if n == 3 else 0.0
                    logs[2, i] += math.log(abs(w[VOLUME + i]))
        for i in range(len(out)):
            out[i, 0], out[i, 1] = logs[0, i] / STEPS, logs[1, i] / STEPS
            out[i, n - 1] = (logs[2, i] - logs[0, i] - logs[1, i]) / STEPS

    return in_tiles(tile, _TILE, n)


def in_tiles(tile: Any, width: int, size: int) -> Runner:
    """Spread tile(parameters, exponents) over the cores, `width` orbits at a time."""

    @numba.njit(parallel=True)
    def loop(parameters: np.ndarray, out: np.ndarray) -> None:
        for i in numba.prange(-(-len(parameters) // width)):
            tile(parameters[i * width : (i + 1) * width], out[i * width : (i + 1) * width])

    def run(parameters: np.ndarray) -> np.ndarray:
        out = np.empty((len(parameters), size))
        with numba.parallel_chunksize(1):
            loop(parameters, out)
        return out

    return run
