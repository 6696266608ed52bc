"""Measure jaxdyn beside its peers, in one run. Needs the `bench` extra and a C compiler.

python scripts/benchmark.py                 everything
python scripts/benchmark.py henon shortcut  the planes and checks named
"""

import argparse
import os
import platform

# Compile times are measured without the persistent cache, and idle OpenMP threads must not spin.
os.environ.update(JAXDYN_CACHE="", OMP_WAIT_POLICY="passive")

import jaxdyn  # noqa: I001  (it must set XLA's flags before anything starts JAX)
import jax

from bench import checks, peers, planes, speed
from jaxdyn.results import Table


def main() -> None:
    names = [plane.name for plane in planes.PLANES] + list(checks.CHECKS)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(names)}")
    parser.add_argument("--side", type=int, default=400, help="points along each axis")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--device", default="auto", help="where jaxdyn runs: auto, cpu or gpu")
    parser.add_argument("--peers", nargs="*", default=list(peers.PEERS), choices=peers.PEERS)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(names):
        parser.error(f"unknown part {min(unknown)!r}; choose from {', '.join(names)}")
    chosen = options.parts or names
    print(
        f"jaxdyn {jaxdyn.__version__}, jax {jax.__version__}, Python {platform.python_version()}, "
        f"{os.cpu_count()} {platform.machine()} cores, devices {jax.devices()}"
    )
    for plane in planes.PLANES:
        if plane.name in chosen:
            table = speed.measure(
                plane, options.side, options.repeats, options.device, options.peers
            )
            print("\n" + table.text(), flush=True)
    for name, check in checks.CHECKS.items():
        if name in chosen:
            print("\n" + Table(name, ["measurement", "figure"], check()).text(), flush=True)


if __name__ == "__main__":
    main()
