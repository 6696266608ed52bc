"""Where the kernel runs, and the loop shape that suits that kind of device."""

import dataclasses
import os
from typing import Any

import jax

from jaxdyn.errors import InputError, choice


@dataclasses.dataclass(frozen=True)
class Tuning:
    tile: int  # orbits that advance together
    width: int  # orbits in one launch; fixed, so that no grid size compiles anew
    unroll: int  # steps in one loop body
    fuse: bool  # force each step into one pass over the tile
    chunk: int  # orbits that a worker takes at once


TUNINGS = {
    # A tile stays in the L1 cache. With two steps a body, two sets of buffers take turns and
    # nothing is copied.
    "cpu": Tuning(tile=128, width=4096, unroll=2, fuse=True, chunk=2**15),
    # Each loop iteration is a launch, so it needs many orbits and several steps to pay off.
    "gpu": Tuning(tile=2**17, width=2**17, unroll=8, fuse=False, chunk=2**19),
}


def tuning_for(platform: str) -> Tuning:
    return TUNINGS["cpu" if platform == "cpu" else "gpu"]


def local_devices(kind: str = "auto") -> list[Any]:
    """Return all local devices of a kind: auto (the GPUs if there are any), cpu or gpu."""
    choice("device", kind, ("auto", "cpu", "gpu"))
    try:
        return list(jax.local_devices(backend=None if kind == "auto" else kind))
    except RuntimeError:
        raise InputError(
            f"JAX finds no {kind.upper()} here. For a CUDA GPU, install jaxdyn's `cuda` extra; "
            "otherwise leave the device at auto."
        ) from None


def worker_devices(kind: str = "auto", workers: int | None = None) -> list[Any]:
    """Return one device for each host thread: a compiled CPU loop keeps only one core busy."""
    devices = local_devices(kind)
    if workers is None:
        # A second thread for each GPU prepares one chunk while the other runs.
        workers = max(_cores(), len(devices)) if devices[0].platform == "cpu" else 2 * len(devices)
    return [devices[i % len(devices)] for i in range(workers)]


def describe(devices: list[Any]) -> str:
    distinct = len(set(devices))
    if devices[0].platform != "cpu":
        return f"{distinct} x {devices[0].device_kind}"
    return f"CPU, {len(devices)} thread(s)" + (f" on {distinct} devices" if distinct > 1 else "")


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
