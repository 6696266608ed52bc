"""Measure jaxdyn beside its peers, in one run. Needs the `bench` extra and a C compiler.

python scripts/benchmark.py                 everything
python scripts/benchmark.py henon shortcut  the planes and checks named
"""

import argparse
import os
import platform
import signal
import warnings

# Compile times are measured without the cache, and idle OpenMP threads must not spin.
os.environ.update(JAXDYN_CACHE="", OMP_WAIT_POLICY="passive")

import jax
from bench import checks, decisions, explaining, measures, noise_and_memory, peers, planes, speed
from bench.gpu.part import gpu
from bench.releases import waits

import jaxdyn
from jaxdyn.results.table import Table


def main() -> None:
    contests = [(plane, peers.PEERS) for plane in planes.PLANES]
    contests += [(planes.FRACTIONAL, {"C": peers.PEERS["C"]})]
    contests += [(ring, peers.RING_PEERS) for ring in planes.RINGS]
    others = checks.CHECKS | explaining.CHECKS | measures.CHECKS | noise_and_memory.CHECKS
    others |= decisions.CHECKS | {"waits": waits, "gpu": gpu}
    names = [plane.name for plane, _ in contests] + list(others)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of: {', '.join(names)}")
    parser.add_argument("--side", type=int, default=400, help="points along each axis")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--device", default="auto", help="where jaxdyn runs: auto, cpu or gpu")
    parser.add_argument("--backend", default="auto", help="auto, native or xla")
    parser.add_argument("--peers", nargs="*", choices=peers.PEERS | peers.RING_PEERS)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(names):
        parser.error(f"unknown part {min(unknown)!r}; choose from {', '.join(names)}")
    chosen, place = options.parts or names, {"device": options.device, "backend": options.backend}
    warnings.simplefilter("ignore", jaxdyn.JaxdynWarning)
    # A background job ignores Ctrl-C, and so would the commands that some checks stop with it.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    print(
        f"jaxdyn {jaxdyn.__version__}, jax {jax.__version__}, Python {platform.python_version()}, "
        f"{peers.CORES} {platform.machine()} cores, devices {jax.devices()}"
    )
    for plane, rivals in contests:
        if plane.name in chosen:
            wanted = {
                k: v for k, v in rivals.items() if options.peers is None or k in options.peers
            }
            table = speed.measure(plane, options.side, options.repeats, place, wanted)
            print("\n" + table.text(), flush=True)
    for name, check in others.items():
        if name in chosen:
            print("\n" + Table(name, ["measurement", "figure"], check()).text(), flush=True)


if __name__ == "__main__":
    main()
