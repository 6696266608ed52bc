"""The rows of the GPU part. All but the last kind are counts or times of the host."""

import functools
import itertools
import os
import statistics
from collections import defaultdict
from collections.abc import Callable
from typing import Any
from unittest import mock

import jax
import numpy as np

import jaxdyn as jd
from bench.gpu import assembler, launches
from bench.planes import PLANES, RINGS, STEPS, TRANSIENT, Plane
from bench.speed import agreement, agrees, race, spectra, timed
from jaxdyn.compiler import resident
from jaxdyn.compiler.backend import GPU_PACE
from jaxdyn.compiler.gpu.backend import call_ptx, modules, ptx_of
from jaxdyn.compiler.gpu.module import BLOCK
from jaxdyn.compiler.gpu.stand_in import StandIn
from jaxdyn.engine.devices import STAND_IN, Accelerator, accelerators
from jaxdyn.engine.run import kernel_config, kernel_of
from jaxdyn.maps.map import dynamics_of

Rows = list[tuple[str, str]]
_STEP_KERNEL = "jaxdyn_advance"


def gpu() -> Rows:
    rows = _host_share()
    if not assembler.has_tools():
        return [*rows, ("instructions and launches", assembler.MISSING)]
    rows += _readiness() + _instructions() + _launches()
    cards = [each for each in accelerators() if not (each.obstacle or each.is_stand_in)]
    if not cards:
        return [*rows, ("times on a card", "none: there is no NVIDIA card here")]
    return rows + [row for plane in PLANES[:2] for row in _times(plane, cards[0])]


def _instructions() -> Rows:
    def described(counts: assembler.Counts) -> str:
        return (
            f"{counts.arithmetic} arithmetic of {counts.instructions}; {counts.memory} of memory; "
            f"{counts.registers} registers"
        )

    rows = []
    for dtype in ("float64", "float32"):
        by_hand = assembler.yardstick_ptx(dtype)
        for plane in (*PLANES[:2], RINGS[0]):
            own = assembler.counts(assembler.own_ptx(plane.model, dtype), _STEP_KERNEL, dtype)
            rows.append((f"{plane.name}, {dtype}: a step's instructions on sm_80", described(own)))
            if plane in PLANES:
                rows.append(("  by hand", described(assembler.counts(by_hand, plane.name, dtype))))
    return rows


def _launches() -> Rows:
    if not launches.has_plugin():
        return [("launches", launches.MISSING)]
    return [
        (
            f"launches for 200 x 200 orbits of {TRANSIENT + STEPS:,} steps, {way}",
            f"{sum(kinds.values())}, of which {kinds['custom-call']} are jaxdyn's kernels",
        )
        for way, kinds in launches.launches(200).items()
    ]


def _readiness() -> Rows:
    """The driver assembles the PTX with the code of ptxas, which takes its place here."""
    model = jd.load("holling_tanner")
    writing, codes = timed(
        lambda: [ptx_of(each) for each in modules(kernel_of(kernel_config(dynamics_of(model), 2)))]
    )
    assembling = sum(assembler.seconds_to_assemble(code) for code in codes)
    return [("a new planar map: to PTX, and by ptxas", f"{writing:.2f} s + {assembling:.2f} s")]


def _host_share(side: int = 1000) -> Rows:
    """Time a scan on a card that takes no time: it repeats the answers that the stand-in gave.

    Each call of it still goes through JAX, with an array of one number.
    """
    answers: dict[str, list[object]] = defaultdict(list)
    nothing, dispatch = jax.numpy.zeros(1), jax.jit(jax.numpy.negative)

    def recording(name: str, function: Callable[..., Any]) -> Callable[..., object]:
        def call(*given: object) -> object:
            result = function(*given)
            answers[name].append((nothing, result[1]) if name == "matching" else result)
            return result

        return call

    def repeating(name: str) -> Callable[..., object]:
        recorded = itertools.cycle(answers[name] or [(nothing, nothing)])
        return lambda *given, **options: (dispatch(nothing), next(recorded))[1]

    def scan(points: int, device: str) -> float:
        model, axes = PLANES[0].model, PLANES[0].axes(points)
        return timed(lambda: jd.scan(model, axes, shortcut=False, device=device, workers=1))[0]

    scan(16, "cpu")
    whole = scan(side, "cpu")
    with mock.patch.dict(os.environ, {STAND_IN: "1"}):
        scan(16, "gpu")
        with (
            mock.patch.object(StandIn, "pace", GPU_PACE._replace(first_work=2**60)),
            mock.patch.object(resident, "matching", recording("matching", resident.matching)),
            mock.patch.object(resident, "converted", recording("converted", resident.converted)),
        ):
            scan(side, "gpu")
        with (
            mock.patch.dict(vars(resident), {k: repeating(k) for k in launches.jitted_names()}),
            mock.patch.object(StandIn, "launch", lambda *given: dispatch(nothing)),
        ):
            host = statistics.median(scan(side, "gpu") for _ in range(9))
    what = f"host work for {side} x {side} orbits, over one core's time for the scan"
    return [(what, f"{host * 1e3:.0f} ms of {whole:.1f} s: {host / whole:.2%}")]


def _times(plane: Plane, card: Accelerator, side: int = 1024) -> Rows:
    rows = []
    for dtype in ("float64", "float32"):
        place = {"device": "gpu", "dtype": dtype}
        sides = {"jaxdyn": side, "plane.cu": side, "XLA": side // 4}
        works = {
            "jaxdyn": functools.partial(spectra, plane, side, False, place | {"backend": "native"}),
            "plane.cu": functools.partial(by_hand, plane, side, dtype, card.device),
            "XLA": functools.partial(spectra, plane, side // 4, False, place | {"backend": "xla"}),
        }
        first = {name: work() for name, work in works.items()}
        share, bias = agreement(first["jaxdyn"], first["plane.cu"])
        if not agrees(share, bias, 0.97 if dtype == "float64" else 0.9):
            raise SystemExit(f"plane.cu on {plane.name}: {share:.1%} agree, bias {bias:.4f}.")
        each_step = {
            name: seconds / sides[name] ** 2 / (TRANSIENT + STEPS)
            for name, seconds in race(works, 5).items()
        }
        for name, seconds in each_step.items():
            figure = (
                f"{seconds * 1e9:.4f} ns a step; jaxdyn's rate {seconds / each_step['jaxdyn']:.3g}"
            )
            rows.append((f"{plane.name}, {dtype}, on {card.kind}: {name}", figure))
    return rows


def yardstick_buffers(plane: Plane, side: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the numbers and the shared values that `plane.cu` takes."""
    theta = plane.parameters(side)
    numbers = np.column_stack([theta, np.tile(plane.start, (len(theta), 1))]).T.copy()
    return numbers, np.array([len(theta), len(theta), TRANSIENT, STEPS], float)


@functools.cache
def yardstick_call(name: str, dtype: str, orbits: int) -> jax.stages.Wrapped:
    threads = -(-orbits // BLOCK) * BLOCK
    call = functools.partial(call_ptx, name, assembler.yardstick_ptx(dtype), threads)
    return jax.jit(lambda *buffers: call(*buffers)[:2].T)


def by_hand(plane: Plane, side: int, dtype: str, device: jax.Device) -> np.ndarray:
    numbers, shared = yardstick_buffers(plane, side)
    buffers = jax.device_put((numbers, np.zeros(1, np.int32), shared), device)
    return np.asarray(yardstick_call(plane.name, dtype, side * side)(*buffers))
