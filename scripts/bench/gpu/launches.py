"""Counting the launches of a scan, from what XLA compiles for an A100 that is only described.

The scan runs on the stand-in. Each call that it makes of a jitted function is then compiled for
that card. This happens in a process of its own, since without a card JAX's CUDA plugin prints
errors in each process that loads it.
"""

import contextlib
import importlib.util
import json
import os
import re
import subprocess
import sys
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from unittest import mock

import jax
from jax.experimental import topologies

import jaxdyn as jd
from bench.gpu.assembler import has_tools, tool
from bench.planes import PLANES, STEPS, TRANSIENT
from jaxdyn.compiler import resident
from jaxdyn.compiler.gpu.backend import launched
from jaxdyn.compiler.gpu.stand_in import StandIn
from jaxdyn.engine.devices import STAND_IN

PLUGIN = "JAXDYN_CUDA_PLUGIN"  # a folder into which JAX's CUDA plugin was installed apart
MISSING = f"JAX's CUDA plugin or NVIDIA's tools are missing; .ci/run shows how to set {PLUGIN}."
_KERNELS = ("fusion", "copy", "copy-start", "custom-call", "sort")
_A100 = """platform_name: "CUDA" device_description_str: "A100" dnn_version_info { major: 9 }
gpu_device_info {
  cuda_compute_capability { major: 8 } core_count: 108 fpus_per_core: 64 clock_rate_ghz: 1.41
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 166912
  shared_memory_per_core: 167936 l2_cache_size: 41943040
  device_memory_size: 79050250240 memory_bandwidth: 2039000000000
}"""


def has_plugin() -> bool:
    is_installed = importlib.util.find_spec("jax_cuda13_plugin") is not None
    return has_tools() and (is_installed or PLUGIN in os.environ)


def launches(side: int) -> dict[str, dict[str, int]]:
    """Return the kernels of each kind that the first plane launches, with the shortcut and not."""
    nvcc = tool("nvcc")
    assert nvcc is not None
    scripts = Path(__file__).parents[2]
    folders = [scripts, scripts.parent, os.environ.get(PLUGIN, scripts)]
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(map(str, folders)),
        "JAX_PLATFORMS": "cpu",
        "JAX_SKIP_CUDA_CONSTRAINTS_CHECK": "1",
        "JAX_COMPILATION_CACHE_DIR": "",
        "XLA_FLAGS": f"--xla_gpu_cuda_data_dir={nvcc.resolve().parents[1]} "
        "--xla_gpu_autotune_level=0",
        STAND_IN: "1",
    }
    command = [sys.executable, "-m", "bench.gpu.launches", str(side)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return dict(json.loads(done.stdout))


def jitted_names() -> list[str]:
    """Name the functions of `resident`, which are all that runs on a card besides the kernel."""
    return [name for name, each in vars(resident).items() if isinstance(each, jax.stages.Wrapped)]


def _kernels_in(hlo: str) -> Counter[str]:
    """Count the operations that launch a kernel. A loop or a branch would hide some."""
    entry = hlo[hlo.index("\nENTRY") :].partition("\n}")[0]
    names = re.findall(r"^\s+(?:ROOT )?%?[\w.\-]+ = .*? ([a-z\-]+)\(", entry, re.MULTILINE)
    assert not {"while", "conditional", "call"} & set(names), names
    return Counter(name for name in names if name in _KERNELS)


def _count(side: int, shortcut: bool) -> Counter[str]:
    card = topologies.get_topology_desc("t", "cuda", target_config=_A100, topology="1x1x1")
    on_card = jax.sharding.SingleDeviceSharding(card.devices[0])
    total = Counter[str]()

    def described(value: object) -> object:
        if not isinstance(value, jax.Array):
            return value
        return jax.ShapeDtypeStruct(value.shape, value.dtype, sharding=on_card)

    def counting(function: jax.stages.Wrapped, run: Callable[..., object], skip: int) -> object:
        def call(*given: object, **options: object) -> object:
            traced = function.trace(*map(described, given[skip:]), **options)
            hlo = traced.lower(lowering_platforms=("cuda",)).compile().as_text()
            total.update(_kernels_in(hlo or ""))
            return run(*given, **options)

        return call

    def scan() -> None:
        model, axes = PLANES[0].model, PLANES[0].axes(side)
        jd.scan(model, axes, transient=TRANSIENT, steps=STEPS, shortcut=shortcut, device="gpu")

    scan()  # the check comes only before a map's first scan
    with contextlib.ExitStack() as patches:
        for name in jitted_names():
            counted = counting(getattr(resident, name), getattr(resident, name), 0)
            patches.enter_context(mock.patch.object(resident, name, counted))
        counted = counting(launched, StandIn.launch, 1)
        patches.enter_context(mock.patch.object(StandIn, "launch", counted))
        scan()
    return total


if __name__ == "__main__":
    ways = {"every step": False, "shortcut": True}
    print(json.dumps({way: _count(int(sys.argv[1]), on) for way, on in ways.items()}))
