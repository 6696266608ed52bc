"""Checking a GPU against the CPU, on a small sample of the very work that it is to do.

Chaos lets two right programs end far apart. So the CPU runs the sample twice, the second time with
each input moved by some hundred roundings. The GPU must agree wherever that made no difference.
"""

import dataclasses
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from jaxdyn.compiler.backend import Backend
from jaxdyn.compiler.cpu import NativeCpu
from jaxdyn.compiler.rows import Columns
from jaxdyn.engine.run import ExecutionContext
from jaxdyn.engine.schedule import Settings
from jaxdyn.errors import DeviceError

SAMPLE = 250  # orbits; no multiple of a warp, so that the end of a launch is tried too
# (transient, steps). In the first run even a chaotic orbit can be compared. The second is long
# enough for cycles, classifications and the shortcut.
_RUNS = ((0, 4), (600, 400))
# By precision: the share by which the inputs are moved, and that by which results may differ.
_NUDGE = {"float64": 1e-13, "float32": 1e-6}
_TOLERANCE = {"float64": 1e-7, "float32": 1e-2}
_MARGIN = 30  # an orbit is compared if the nudge moved it this many times less than the tolerance
_ODD_ONES = 0.03  # the share of orbits that may differ: rounding can tip one over a threshold

Results = dict[str, np.ndarray]  # with the orbits along the first axis


class Job(NamedTuple):
    """What the choice of a device needs to know of some work."""

    code: Hashable  # equal for jobs that run the same compiled code
    orbits: int
    step_cost: int
    settings: Settings
    # The parameters and the starts of up to SAMPLE orbits, and what is computed of them.
    theta: np.ndarray
    starts: np.ndarray
    compute: Callable[[Columns, Columns, Settings, ExecutionContext], Results]


def check(backend: Backend, job: Job) -> str:
    """Return what was found to agree with the CPU, or raise a `DeviceError`."""
    dtype = job.settings.dtype
    compared = []
    tolerance = _TOLERANCE[dtype]
    random = np.random.default_rng(0)
    given = job.theta, job.starts
    nudged = [a * (1 + _NUDGE[dtype] * random.choice([-1, 1], a.shape)) for a in given]
    for transient, steps in _RUNS:
        settings = dataclasses.replace(job.settings, transient=transient, steps=steps)
        found, expected, beside = (
            job.compute(Columns.of(theta), Columns.of(starts), settings, ExecutionContext(where))
            for where, (theta, starts) in ((backend, given), (_CPU, given), (_CPU, nudged))
        )
        steady = ~np.any(list(_differing(beside, expected, tolerance / _MARGIN).values()), axis=0)
        wrong = {k: v & steady for k, v in _differing(found, expected, tolerance).items()}
        if (count := np.any(list(wrong.values()), axis=0).sum()) > _ODD_ONES * steady.sum():
            names = ", ".join(name for name, flags in wrong.items() if flags.any())
            raise DeviceError(
                f"after {transient + steps:,} steps, {count} of {steady.sum()} orbits of a sample "
                f"differ from the CPU's, in: {names}"
            )
        compared.append(int(steady.sum()))
    if not any(compared):
        raise DeviceError("every orbit of a sample is too sensitive to be compared with the CPU's")
    counts = (f"{n} after {sum(run):,} steps" for n, run in zip(compared, _RUNS))
    return (
        f"it agrees with the CPU on a sample of {len(job.theta)} orbits, of which those that "
        f"rounding does not sway were compared: {', and '.join(counts)}"
    )


_CPU = NativeCpu()


def _differing(found: Results, expected: Results, tolerance: float) -> Results:
    """Tell, for each result and each orbit, whether the two differ."""
    flags = {}
    for name, right in expected.items():
        same = found[name] == right
        if right.dtype.kind == "f":
            same = np.isclose(found[name], right, tolerance, tolerance, equal_nan=True)
        flags[name] = ~same.reshape(len(right), -1).all(axis=1)
    return flags
