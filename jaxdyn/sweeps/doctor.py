"""What this machine will run and why: the report that a user pastes into a bug report."""

import dataclasses
import functools
import platform
import shutil
import time
from concurrent import futures
from importlib import metadata
from pathlib import Path

import jax
import numpy as np

from jaxdyn._version import __version__
from jaxdyn.catalog.load import load
from jaxdyn.compiler.backend import Backend
from jaxdyn.compiler.gpu.backend import TARGET, modules, ptx_of
from jaxdyn.compiler.llvm import jit
from jaxdyn.compiler.llvm.ir import UnsupportedError
from jaxdyn.engine.batch import check_precision, job_of
from jaxdyn.engine.check import SAMPLE
from jaxdyn.engine.devices import Accelerator, accelerators, cpu_backends
from jaxdyn.engine.grid import Grid
from jaxdyn.engine.placement import CheckResult, trial
from jaxdyn.engine.run import ExecutionContext, Outcome, kernel_config, kernel_of
from jaxdyn.engine.run_memory import memory_config, memory_kernel
from jaxdyn.engine.run_system import follow_orbits, in_iterates
from jaxdyn.engine.schedule import Settings
from jaxdyn.errors import DeviceError, InputError
from jaxdyn.files import PathLike, check_output, replacing
from jaxdyn.kernel.codes import Regime
from jaxdyn.maps.map import Map
from jaxdyn.processes import cores
from jaxdyn.progress import progress_bar
from jaxdyn.results.base import Result
from jaxdyn.results.table import Table
from jaxdyn.system.memory import MemorySystem
from jaxdyn.system.prepare import prepare, prepare_orbits
from jaxdyn.system.system import System

_MODEL = "rosenzweig_macarthur"
_TRANSIENT = 1000
_STEPS = 9000
_SIDES = (16, 45, 128, 256, 512, 724)  # of the plane, which grows until it takes long enough
_LONG_ENOUGH = 0.25  # seconds
_PACKAGES = ("jax", "jaxlib", "jax-cuda13-plugin", "jax-cuda12-plugin", "llvmlite", "numpy")


@dataclasses.dataclass(frozen=True)
class Device:
    name: str
    kind: str
    backend: str | None  # None if it can get no work
    reason: str


@dataclasses.dataclass(frozen=True)
class DeviceCheck:
    device: str
    backend: str
    dtype: str
    passed: bool
    detail: str
    steps_per_second: float | None  # on the reference plane, with every step computed


@dataclasses.dataclass(frozen=True, repr=False)
class Diagnosis(Result):
    versions: dict[str, str]
    devices: tuple[Device, ...]
    checks: tuple[DeviceCheck, ...]
    notes: tuple[str, ...]

    def table(self) -> Table:
        rows = [[name, version] for name, version in self.versions.items()]
        for device in self.devices:
            rows += [
                [device.name, device.kind],
                ["  back end", f"{device.backend or 'none'}: {device.reason}"],
            ]
            for check in (each for each in self.checks if each.device == device.name):
                verdict = "passed" if check.passed else "FAILED"
                rows.append([f"  {check.backend}, {check.dtype}", f"{verdict}: {check.detail}"])
                if check.steps_per_second:
                    rows.append(["    rate", f"{1e9 / check.steps_per_second:.3g} ns a step"])
        return Table("jaxdyn on this machine", ["part", "finding"], rows)


def doctor(
    model: Map | PathLike | None = None,
    *,
    ptx: PathLike | None = None,
    exponents: int | None = None,
    dtype: str = "float64",
    overwrite: bool = False,
) -> Diagnosis:
    """Return the `versions`, the `devices` with the back end that each gets, and their `checks`.

    Each device is checked and timed on the reference plane. With a `model` and the path `ptx`, it
    instead writes that model's GPU kernel, for `exponents` and `dtype`. That needs no card.
    """
    if (model is None) != (ptx is None) or (ptx is None and (exponents or dtype != "float64")):
        raise InputError(
            "A model and its options only serve to write its GPU kernel. Write `jaxdyn doctor "
            "--ptx FILE MODEL` for that, or `jaxdyn doctor` alone to check this machine."
        )
    if model is not None and ptx is not None:
        path = check_output(ptx, [".ptx"], overwrite)
        note = _write_ptx(model if isinstance(model, Map) else load(model), path, exponents, dtype)
        return Diagnosis(versions=_versions(), devices=(), checks=(), notes=(note,))
    with progress_bar("Checking and timing each device"):
        found = [_examine_cpu(), *map(_examine_accelerator, accelerators())]
    checks = tuple(check for _, own in found for check in own)
    return Diagnosis(
        versions=_versions(),
        devices=tuple(device for device, _ in found),
        checks=checks,
        notes=_notes(),
    )


def _write_ptx(model: Map, path: Path, exponents: int | None, dtype: str) -> str:
    settings = Settings.checked(len(model.variables), 0, 1, exponents, dtype=dtype)
    system = prepare_orbits(model, steps=10_000)
    check_precision(system, settings)
    wanted = in_iterates(system, settings).exponents
    if isinstance(system, MemorySystem):
        kernel = memory_kernel(memory_config(system, wanted))
    else:
        kernel = kernel_of(kernel_config(system.extended, wanted, settings.dtype))
    try:
        compiled = modules(kernel)
        code = ptx_of(*compiled)
    except UnsupportedError as error:
        raise InputError(
            f"This map has no native GPU kernel: {error}. It still runs on the CPU."
        ) from None
    with replacing(path) as draft:
        draft.write_text(code, encoding="utf-8")
    names = " and ".join(module.name for module in compiled)
    return f"Wrote {path}, with the kernels {names}. It serves any card from {TARGET} up."


def _versions() -> dict[str, str]:
    versions = {"jaxdyn": __version__, "python": platform.python_version()}
    for package in _PACKAGES:
        for found in metadata.distributions(name=package):
            versions.setdefault(package, found.version)
    for gpu in accelerators():
        if not gpu.is_stand_in:
            versions["gpu_runtime"] = " ".join(gpu.device.client.platform_version.split())
    return versions | {"system": platform.platform()}


def _notes() -> tuple[str, ...]:
    notes = [
        f"A rate is for the reference plane of {_MODEL}, with both exponents and every step "
        "computed. A smaller time is better."
    ]
    if any(each.is_stand_in for each in accelerators()):
        notes.append(
            "A stand-in runs the GPU's kernel on the CPU. Its rate says nothing of a card."
        )
    elif not accelerators():
        has_driver = shutil.which("nvidia-smi") is not None
        notes.append(
            "NVIDIA's driver is installed, but JAX finds no GPU. Install jaxdyn's `cuda` extra, "
            "and see that `nvidia-smi` lists the card and that JAX_PLATFORMS is not set to cpu."
            if has_driver
            else "JAX finds no GPU here, so all work runs on the CPU."
        )
    return tuple(notes)


def _examine_cpu() -> tuple[Device, list[DeviceCheck]]:
    kind = f"{platform.machine()}, {cores()} core(s)"
    try:
        kind += f", {jit.host()[1]}"
        name = "native"
        reason = f"LLVM makes vector code, {jit.register_lanes()} doubles wide"
    except UnsupportedError as error:
        name = "xla"
        reason = f"the native back end cannot serve, since {error}"
    backend = cpu_backends(name)[0]
    found = _against_eigenvalues(backend)
    rate = _rate(backend, "float64", cores()) if found.passed else None
    return Device("cpu", kind, name, reason), [DeviceCheck("cpu", name, "float64", *found, rate)]


def _examine_accelerator(gpu: Accelerator) -> tuple[Device, list[DeviceCheck]]:
    name = f"{'gpu' if gpu.is_gpu else gpu.device.platform}:{gpu.device.id}"
    if not gpu.is_gpu:
        return Device(name, gpu.kind, None, gpu.obstacle), []
    checks = [] if gpu.obstacle else [_check_gpu(gpu, name, "native", "float64")]
    if checks and checks[0].passed:
        checks.append(_check_gpu(gpu, name, "native", "float32"))
        reason = "it runs one orbit in each thread; `auto` gives it all but small jobs"
        return Device(name, gpu.kind, "native", reason), checks
    cause = gpu.obstacle or "the native back end failed its check"
    checks.append(_check_gpu(gpu, name, "xla", "float64"))
    if checks[-1].passed:
        return Device(name, gpu.kind, "xla", f"{cause}; it works only with --device gpu"), checks
    return Device(name, gpu.kind, None, f"{cause}, and XLA failed its check"), checks


def _check_gpu(gpu: Accelerator, device: str, backend: str, dtype: str) -> DeviceCheck:
    found = trial(gpu, backend, job_of(_reference(), _plane(_SIDES[-1]), _settings(dtype)))
    try:
        rate = _rate(gpu.backend(backend), dtype, threads=2) if found.passed else None
    except DeviceError as error:
        found = CheckResult(False, f"while it was timed, {error}")
        rate = None
    return DeviceCheck(device, backend, dtype, *found, rate)


@functools.cache
def _reference() -> System:
    return prepare(load(_MODEL))


def _plane(side: int) -> Grid:
    return Grid({"K": np.linspace(0.15, 0.6, side), "r": np.linspace(2, 3, side)})


def _settings(dtype: str) -> Settings:
    return Settings(_TRANSIENT, _STEPS, exponents=2, shortcut=False, dtype=dtype)


def _run(backend: Backend, grid: Grid, dtype: str = "float64", brief: bool = True) -> Outcome:
    system = _reference()
    context = ExecutionContext(backend)
    settings = _settings(dtype)
    return follow_orbits(system, *grid.orbits(system), settings, context, brief)


def _against_eigenvalues(backend: Backend) -> CheckResult:
    """At a stable fixed point, the exponents are the logarithms of the multipliers' moduli."""
    system = _reference()
    sample = _plane(_SIDES[-1]).sample(SAMPLE)
    outcome = _run(backend, sample, brief=False)
    fixed = outcome.regime == Regime.fixed
    theta = sample.orbits(system)[0].rows()[fixed]
    jacobian = jax.jit(jax.vmap(jax.jacfwd(system.dynamics.step)))
    with jax.default_device(jax.local_devices(backend="cpu")[0]):
        multipliers = np.linalg.eigvals(jacobian(outcome.state.T[fixed], theta))
    expected = np.sort(np.log(abs(multipliers)))[:, ::-1]
    passed = bool(fixed.any()) and np.allclose(outcome.exponents.T[fixed], expected, atol=1e-7)
    verb = "agree with" if passed else "differ from"
    return CheckResult(
        passed, f"the exponents of {fixed.sum()} fixed points {verb} their multipliers"
    )


def _rate(backend: Backend, dtype: str, threads: int) -> float:
    """Return steps a second. Each thread computes a whole plane, after a run that compiles."""
    for side in _SIDES:
        _run(backend, _plane(side), dtype)
        with futures.ThreadPoolExecutor(threads) as pool:
            begin = time.perf_counter()
            list(pool.map(lambda grid: _run(backend, grid, dtype), [_plane(side)] * threads))
            seconds = time.perf_counter() - begin
        if seconds > _LONG_ENOUGH:
            break
    return threads * side**2 * (_TRANSIENT + _STEPS) / seconds
