"""Numba peers for a ring of logistic maps: the full spectrum, by modified Gram-Schmidt.

The Jacobian is applied as a stencil, and the vectors are orthonormalised once in ten steps, as the
C loop does with more than one vector.
"""

import math

import numba
import numpy as np

from bench.numba_planes import OPTIONS, in_tiles
from bench.planes import STEPS, TRANSIENT, Plane, Runner

_BLOCK = 10


def _first_frame(n: int) -> np.ndarray:
    return np.ascontiguousarray(np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))[0])


def along_the_ring(plane: Plane) -> Runner:
    """One orbit to a thread, with vector loops along the sites."""
    start, n, first = plane.start, len(plane.start), _first_frame(len(plane.start))

    @numba.njit(inline="always", **OPTIONS)
    def couple(f: np.ndarray, coupling: float, out: np.ndarray) -> None:
        f[0], f[n + 1] = f[n], f[1]
        for s in range(n):
            out[s] = (1 - coupling) * f[s + 1] + coupling / 2 * (f[s] + f[s + 2])

    @numba.njit(**OPTIONS)
    def orbit(parameters: np.ndarray, out: np.ndarray) -> None:
        r, coupling = parameters[0]
        x, frame, slope, f = start.copy(), first.copy(), np.empty(n), np.empty((n + 1, n + 2))
        out[:] = 0
        for t in range(0, TRANSIENT + STEPS, _BLOCK):
            for _ in range(_BLOCK):
                for s in range(n):
                    f[n, s + 1], slope[s] = r * x[s] * (1 - x[s]), r * (1 - 2 * x[s])
                # Two passes, so that no load has to wait for an overlapping store.
                for j in range(n):
                    for s in range(n):
                        f[j, s + 1] = slope[s] * frame[j, s]
                couple(f[n], coupling, x)
                for j in range(n):
                    couple(f[j], coupling, frame[j])
            for j in range(n):
                done, square = frame[j], 0.0
                for s in range(n):
                    square += done[s] * done[s]
                inverse = 1 / math.sqrt(square)
                for s in range(n):
                    done[s] *= inverse
                out[0, j] += math.log(square) / (2 * STEPS) * (t >= TRANSIENT)
                for i in range(j + 1, n):
                    later, along = frame[i], 0.0
                    for s in range(n):
                        along += done[s] * later[s]
                    for s in range(n):
                        later[s] -= along * done[s]

    return in_tiles(orbit, 1, n)


def across_orbits(plane: Plane) -> Runner:
    """Vector loops across a tile of orbits, each number of the frame being a row of the tile."""
    start, n, first = plane.start, len(plane.start), _first_frame(len(plane.start))
    W = 32 if n <= 8 else 8

    @numba.njit(inline="always", **OPTIONS)
    def couple(f: np.ndarray, coupling: np.ndarray, out: np.ndarray) -> None:
        for w in range(W):
            f[w], f[(n + 1) * W + w] = f[n * W + w], f[W + w]
        for k in range(n * W):
            out[k] = f[k + W] + coupling[k] * ((f[k] + f[k + 2 * W]) / 2 - f[k + W])

    @numba.njit(**OPTIONS)
    def tile(parameters: np.ndarray, out: np.ndarray) -> None:
        x, r, coupling, slope = np.empty((4, n * W))
        frame, f, along = np.empty((n, n * W)), np.empty((n + 2) * W), np.empty(W)
        for k in range(n * W):
            r[k], coupling[k] = parameters[min(k % W, len(parameters) - 1)]
            x[k], frame[:, k] = start[k // W], first[:, k // W]
        out[:] = 0
        for t in range(0, TRANSIENT + STEPS, _BLOCK):
            for _ in range(_BLOCK):
                for k in range(n * W):
                    f[k + W], slope[k] = r[k] * x[k] * (1 - x[k]), r[k] * (1 - 2 * x[k])
                couple(f, coupling, x)
                for j in range(n):
                    vector = frame[j]
                    for k in range(n * W):
                        f[k + W] = slope[k] * vector[k]
                    couple(f, coupling, vector)
            for j in range(n):
                vector = frame[j]
                for i in range(j + 1):
                    earlier = frame[i]
                    along[:] = 0
                    for s in range(n):
                        for w in range(W):
                            along[w] += vector[s * W + w] * earlier[s * W + w]
                    if i == j:
                        for w in range(len(out)):
                            out[w, j] += math.log(along[w]) / (2 * STEPS) * (t >= TRANSIENT)
                        along[:] = 1 - 1 / np.sqrt(along)
                    for s in range(n):
                        for w in range(W):
                            vector[s * W + w] -= along[w] * earlier[s * W + w]

    return in_tiles(tile, W, n)
