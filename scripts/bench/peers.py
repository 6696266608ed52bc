"""The peers, all on every core. Each prepares a plane, and returns a `Runner`."""

import ctypes
import functools
import importlib
import multiprocessing
import os
import platform
import subprocess
import tempfile
from collections.abc import Callable
from concurrent import futures
from pathlib import Path
from typing import Any

import numpy as np

from bench import by_hand
from bench.planes import PLANES, STEPS, TRANSIENT, Plane, Runner

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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


def pynamicalsys_pool(plane: Plane) -> Runner:
    """That library takes one point in a call and holds the GIL, so each core gets a process."""
    pool = futures.ProcessPoolExecutor(CORES, multiprocessing.get_context("spawn"))
    return _shared_out(pool, functools.partial(_pynamicalsys_part, plane.name))


def _shared_out(pool: futures.Executor, work: Runner) -> Runner:
    return lambda rows: np.concatenate(list(pool.map(work, np.array_split(rows, CORES))))


def _pynamicalsys_part(name: str, parameters: np.ndarray) -> np.ndarray:
    return _pynamicalsys_loop(name)(parameters)


@functools.cache
def _pynamicalsys_loop(name: str) -> Runner:
    import numba
    from pynamicalsys import DiscreteDynamicalSystem

    [plane] = (each for each in PLANES if each.name == name)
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

    return _shared_out(futures.ThreadPoolExecutor(CORES), lambda rows: np.asarray(sweep(rows)))


def _numba(module: str, name: str, **options: Any) -> Callable[[Plane], Runner]:
    return lambda plane: getattr(importlib.import_module(f"bench.{module}"), name)(plane, **options)


# With the divisor of the grid's side at which each runs: the slow ones get fewer points.
Peers = dict[str, tuple[Callable[[Plane], Runner], int]]
PEERS: Peers = {
    "C": (c_loop, 1),
    "Numba-across": (_numba("numba_planes", "across_orbits"), 2),
    "Numba-blocked": (_numba("numba_planes", "one_orbit_at_a_time", block=10), 3),
    "Numba": (_numba("numba_planes", "one_orbit_at_a_time", block=1), 4),
    "lyapax": (lyapax_sweep, 15),
    "pynamicalsys": (pynamicalsys_pool, 25),
}
RING_PEERS: Peers = {
    "Numba-across": (_numba("numba_rings", "across_orbits"), 1),
    "Numba-along": (_numba("numba_rings", "along_the_ring"), 1),
}
