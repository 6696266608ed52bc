"""The peers. Each prepares a plane, and returns a function from parameter rows to exponents."""

import ctypes
import functools
import math
import os
import platform
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bench import by_hand
from bench.planes import STEPS, TRANSIENT, Plane

Runner = Callable[[np.ndarray], np.ndarray]


def c_loop(plane: Plane) -> Runner:
    with tempfile.TemporaryDirectory() as folder:
        compiler, compiled = os.environ.get("CC", "cc"), f"{folder}/loop.o"
        flags = ["-O3", "-march=native", "-ffast-math", "-fopenmp", "-fPIC", f"-D{plane.name}"]
        flags += ["-mprefer-vector-width=512"] * (platform.machine() == "x86_64")
        source = Path(__file__).with_name("loop.c")
        subprocess.run([compiler, *flags, "-c", source, "-o", compiled], check=True)
        # Linking with -ffast-math would change the rounding mode of this whole process.
        link = ["-shared", "-fopenmp", compiled, "-o", f"{folder}/loop.so", "-lm"]
        subprocess.run([compiler, *link], check=True)
        function = ctypes.CDLL(f"{folder}/loop.so").plane
    array, count = np.ctypeslib.ndpointer(float, flags="C"), ctypes.c_long
    function.argtypes = count, array, array, count, count, array, array

    def run(parameters: np.ndarray) -> np.ndarray:
        exponents, ends = np.empty((len(parameters), len(plane.start))), np.empty(len(parameters))
        function(len(parameters), parameters, plane.start, TRANSIENT, STEPS, exponents, ends)
        return np.where(np.isfinite(ends)[:, None], exponents, np.nan)

    return run


def numba_loop(plane: Plane, block: int) -> Runner:
    """One orbit to a thread, the state in registers, normalised once every `block` steps."""
    import numba

    # Everything in fastmath except the promise that no value is NaN or infinite.
    options: Any = {
        "fastmath": {"contract", "reassoc", "arcp", "nsz", "afn"},
        "error_model": "numpy",
    }
    step = numba.njit(getattr(by_hand, plane.name), inline="always", **options)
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

    orbit = numba.njit(planar if len(start) == 2 else spatial, **options)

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


def pynamicalsys_loop(plane: Plane) -> Runner:
    """One call for each point, on one thread, which is how that library sweeps parameters."""
    import numba
    from pynamicalsys import DiscreteDynamicalSystem

    n = len(plane.start)
    step = numba.njit(getattr(by_hand, plane.name), error_model="numpy")
    system = DiscreteDynamicalSystem(
        mapping=numba.njit(lambda u, p: np.array(step(u, p)[0])),
        jacobian=numba.njit(lambda u, p, *_: np.array(step(u, p)[1]).reshape(n, n)),
        system_dimension=n,
        number_of_parameters=len(plane.model.parameters),
    )

    def one(p: np.ndarray) -> Any:
        method = "ER" if n == 2 else "QR"  # its fastest for each size
        try:
            return system.lyapunov(
                plane.start, TRANSIENT + STEPS, p, method, transient_time=TRANSIENT
            )
        except (ZeroDivisionError, np.linalg.LinAlgError):
            return np.full(n, np.nan)

    return lambda parameters: np.array([one(p) for p in parameters])


def lyapax_sweep(plane: Plane) -> Runner:
    import jax
    from lyapax.sweep import sweep_lyapunov_spectrum

    model, names = plane.model, list(plane.model.parameters)

    @jax.jit
    def sweep(parameters: Any) -> Any:
        return sweep_lyapunov_spectrum(
            lambda x, values: model.replace(**values)(x),
            plane.start,
            dict(zip(names, parameters.T)),
            dt=1.0,
            n_steps=STEPS,
            renorm_every=5,
            t_transient=float(TRANSIENT),
        ).exponents

    return lambda parameters: np.asarray(sweep(parameters))


# With the divisor of the grid's side at which each runs: the slow ones get fewer points.
PEERS: dict[str, tuple[Callable[[Plane], Runner], int]] = {
    "C": (c_loop, 1),
    "Numba": (functools.partial(numba_loop, block=1), 3),
    "Numba-blocked": (functools.partial(numba_loop, block=10), 3),
    "lyapax": (lyapax_sweep, 15),
    "pynamicalsys": (pynamicalsys_loop, 25),
}
