"""Where the kernel runs."""

import os
from typing import Any

import jax

from jaxdyn.errors import InputError, choice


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
