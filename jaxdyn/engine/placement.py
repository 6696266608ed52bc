"""Choosing where a job runs. A GPU gets work only after it has passed the check."""

import threading
from collections.abc import Hashable
from typing import NamedTuple

from jaxdyn.compiler.backend import Backend
from jaxdyn.compiler.llvm.ir import UnsupportedError
from jaxdyn.engine.check import Job, check
from jaxdyn.engine.devices import Accelerator, accelerators, cpu_backends, gpus_or_error
from jaxdyn.errors import DeviceError, JaxdynError
from jaxdyn.processes import cores

# A job that the CPU ends in about 2 s is over before a card's kernel is compiled and checked.
_SMALL_WORK = 6e10  # operations for each core
_FEW_ORBITS = 4096  # they would leave most of a card idle
_ADVICE = "Run `jaxdyn doctor`, and put its output in a bug report."

_CHECKING = threading.Lock()
# What is known of each back end: of its device as a whole, and of the code that it has run.
_FAILURES: dict[Backend, str] = {}
_TRIALS: dict[tuple[Backend, Hashable], "CheckResult"] = {}


class CheckResult(NamedTuple):
    passed: bool
    detail: str


class Placement(NamedTuple):
    backends: list[Backend]
    gpus: str = ""  # their number and kind; empty if the back ends are the CPU's
    warnings: tuple[str, ...] = ()


def place_job(job: Job | None, device: str, backend: str) -> Placement:
    """Return the back ends of this machine for a job. Work that is no job runs on the CPU."""
    on_cpu = Placement(cpu_backends(backend))
    if job is None or device == "cpu":
        return on_cpu
    if device == "auto":
        # XLA on a GPU is worth a few cores at best, so only the native back end counts.
        if backend == "xla" or is_small(job, cores()):
            return on_cpu
        cards = [each for each in accelerators() if not each.obstacle]
        passed, faults = _tried(cards, "native", job)
        if passed.backends:
            return passed._replace(warnings=_said(faults, "It is left out."))
        return on_cpu._replace(warnings=_said(faults, "The work runs on the CPU."))

    gpus = gpus_or_error()
    earlier = list[str]()
    for name in ("native", "xla") if backend == "auto" else (backend,):
        passed, faults = _tried(gpus, name, job)
        if passed.backends:
            slower = _said(earlier, "The work runs on XLA, which may be slower than the CPU.")
            return passed._replace(warnings=slower + _said(faults, "It is left out."))
        earlier += faults
    raise DeviceError(f"{' '.join(earlier)} Use --device cpu (device='cpu' in Python). {_ADVICE}")


def is_small(job: Job, threads: int) -> bool:
    work = job.orbits * job.step_cost * (job.settings.transient + job.settings.steps)
    return job.orbits < _FEW_ORBITS or work < _SMALL_WORK * threads


def _said(faults: list[str], consequence: str) -> tuple[str, ...]:
    return tuple(f"{fault} {consequence} {_ADVICE}" for fault in faults)


def _tried(gpus: list[Accelerator], name: str, job: Job) -> tuple[Placement, list[str]]:
    """Return the GPUs that pass with the back end of this name, and a sentence on each other."""
    trials = [(gpu, trial(gpu, name, job)) for gpu in gpus]
    fit = [gpu for gpu, found in trials if found.passed]
    faults = [
        f"The {gpu.kind} cannot run this map with the {name} back end: {found.detail}."
        for gpu, found in trials
        if not found.passed
    ]
    kinds = [gpu.kind for gpu in fit]
    described = ", ".join(f"{kinds.count(kind)} x {kind}" for kind in dict.fromkeys(kinds))
    return Placement([gpu.backend(name) for gpu in fit], described), list(dict.fromkeys(faults))


def trial(gpu: Accelerator, name: str, job: Job) -> CheckResult:
    """Check a back end on a GPU, unless it has already been checked with the job's code."""
    if name == "native" and gpu.obstacle:
        return CheckResult(False, gpu.obstacle)
    backend = gpu.backend(name)
    with _CHECKING:
        if backend in _FAILURES:
            return CheckResult(False, _FAILURES[backend])
        if (backend, job.code) not in _TRIALS:
            _TRIALS[backend, job.code] = _checked(backend, job)
        return _TRIALS[backend, job.code]


def _checked(backend: Backend, job: Job) -> CheckResult:
    try:
        return CheckResult(True, check(backend, job))
    except (DeviceError, UnsupportedError) as error:
        return CheckResult(False, str(error))
    except JaxdynError:
        raise
    except Exception as error:  # LLVM, JAX and the driver each fail in ways of their own
        return CheckResult(False, f"{type(error).__name__}: {str(error).partition(chr(10))[0]}")


def give_up(backend: Backend, error: DeviceError, device: str) -> None:
    """Give a GPU that failed in the midst of a job no more work: its context may be spoilt.

    Raise unless the choice of the device was left to jaxdyn.
    """
    _FAILURES.setdefault(backend, f"in the midst of a job, {error}")
    if device != "auto":
        raise DeviceError(
            f"The work stopped: {error}. Nothing of that chunk was kept. Run it again with "
            f"--device cpu (device='cpu' in Python), which also resumes a store. {_ADVICE}"
        ) from error
