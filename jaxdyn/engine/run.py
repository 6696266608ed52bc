"""Many orbits from start to classification: stage by stage, each time with those that still run."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from jaxdyn.compiler.backend import (
    SCALAR,
    UNOPTIMISED,
    Backend,
    Field,
    Kernel,
    Records,
    apply_in_portions,
)
from jaxdyn.compiler.cpu import NativeCpu
from jaxdyn.compiler.llvm import jit
from jaxdyn.compiler.rows import Columns, RowLayout
from jaxdyn.engine.schedule import Settings
from jaxdyn.errors import DeviceError
from jaxdyn.kernel.codes import DIVERGED, Reason
from jaxdyn.kernel.moments import Observer
from jaxdyn.kernel.orbit import KERNEL_FUNCTIONS
from jaxdyn.kernel.state import KernelConfig, Status, initial_orbit_state
from jaxdyn.maps.dynamics import Dynamics

_SHORT_RUN = 2**27  # operations; for one orbit, optimising the code would take longer than these
_SECOND_LOOK = (Reason.suspect, Reason.confined, Reason.rigid)  # these need their last states


class ExecutionContext(NamedTuple):
    """Where orbits run. `report` is told of work done, in orbits, and may raise to stop it."""

    backend: Backend = NativeCpu()
    report: Callable[[float], None] = lambda orbits: None
    alone: bool = False  # one orbit, which needs no vectors


@dataclasses.dataclass
class Outcome:
    """The orbits lie along the last axis of each array.

    A brief outcome has NaN for `error`, `steps_taken` and `last`, which then need not leave a GPU.
    """

    exponents: np.ndarray  # descending
    error: np.ndarray
    regime: np.ndarray
    reason: np.ndarray
    period: np.ndarray
    feasible: np.ndarray
    steps_taken: np.ndarray  # for a diverged orbit, the step of its last state
    last: np.ndarray  # the last state that is a number, or the nearest point of the cycle
    moments: np.ndarray  # the fields of `Moments` for each observed quantity, if there are any

    @functools.cached_property
    def diverged(self) -> np.ndarray:
        return _is_one_of(self.regime, DIVERGED)

    @functools.cached_property
    def state(self) -> np.ndarray:
        """Return `last`, or NaN for an orbit that cannot go on."""
        return np.where(self.diverged, np.nan, self.last)

    @property
    def unstable(self) -> np.ndarray:
        """Tell which orbits sit exactly on an unstable cycle."""
        return self.reason == Reason.unstable

    @property
    def underflowed(self) -> np.ndarray:
        """Tell which orbits cannot be replayed from their last states."""
        return _is_one_of(self.reason, (Reason.underflow, Reason.logarithms))

    def __getitem__(self, orbits: np.ndarray) -> "Outcome":
        return Outcome(*(getattr(self, f.name)[..., orbits] for f in dataclasses.fields(self)))

    def copy(self) -> "Outcome":
        return Outcome(*(np.array(getattr(self, each.name)) for each in dataclasses.fields(self)))

    @classmethod
    def joined(cls, parts: list["Outcome"]) -> "Outcome":
        names = [field.name for field in dataclasses.fields(cls)]
        return cls(*(np.concatenate([getattr(p, name) for p in parts], axis=-1) for name in names))


def _is_one_of(codes: np.ndarray, wanted: Sequence[int]) -> np.ndarray:
    """As `np.isin`, which takes ten times as long for so few."""
    return functools.reduce(np.logical_or, [codes == int(code) for code in wanted])


def kernel_config(
    dynamics: Dynamics, exponents: int, dtype: str = "float64", observer: Observer | None = None
) -> KernelConfig:
    # In the plane the second exponent is all but free.
    return KernelConfig(
        dynamics,
        len(dynamics.independent) if len(dynamics.independent) <= 2 else exponents,
        dtype,
        observer,
    )


def step_cost(config: KernelConfig) -> int:
    """Return about how many operations one step takes, with its share of the orthogonalising."""
    k = config.vectors
    n = config.dynamics.size
    return config.dynamics.program.graph.cost * (k + 1) + n * k * k // 4 + 10


def run_orbits(
    dynamics: Dynamics,
    theta: Columns,
    starts: Columns,
    settings: Settings,
    context: ExecutionContext,
    brief: bool = False,
    observer: Observer | None = None,
) -> Outcome:
    """Return the kernel's verdict on each row. `follow_orbits` settles what that leaves open."""
    config = kernel_config(dynamics, settings.exponents, settings.dtype, observer)
    return _run(config, theta + starts, settings, context, brief)


def kernel_of(config: KernelConfig, registers: int = 1) -> Kernel:
    return Kernel(KERNEL_FUNCTIONS, (config,), *_layouts(config), registers)


@functools.lru_cache(maxsize=64)
def _layouts(config: KernelConfig) -> tuple[RowLayout, RowLayout]:
    """Return the layout of an orbit's state, and that of any stage."""
    stage = next(Settings(0, 1, config.exponents).stages(1, in_rounds=False))
    return RowLayout.of(initial_orbit_state(config)), RowLayout.of((stage,))


def _run(
    config: KernelConfig,
    inputs: Columns,
    settings: Settings,
    context: ExecutionContext,
    brief: bool,
) -> Outcome:
    length = sum(steps for steps, _ in settings.segments)
    cost = step_cost(config)
    kernel = kernel_of(config, _registers(config, length, context.alone))
    pace = context.backend.pace
    records = context.backend.records(kernel, inputs)
    status = kernel.item.columns.result.status.start
    running = len(inputs)
    ahead = 1.0
    most_steps = min(max(64, pace.item_work // cost), config.longest_interval)
    for stage in settings.stages(most_steps, in_rounds=settings.shortcut):
        steps = int(stage.intervals[:, 0].sum())
        waiting = running
        # A stage that is repeated counts once.
        shares = [steps / length, 0, 0]
        for block, share in zip(_blocks(config, settings.steps), shares):
            apply_in_portions(
                records,
                waiting,
                (stage._replace(block=block),),
                pace=pace,
                item_work=cost * (steps + stage.max_period),
                report=lambda orbits, share=share: context.report(orbits * share),  # type: ignore[misc]
            )
            if not (waiting := records.choose(status, Status.repeat.value)):
                break
        ahead = ahead - steps / length
        before = running
        running = records.choose(status, Status.running.value)
        context.report((before - running) * ahead)
        if not running and not waiting:
            return _outcome(records, kernel.item, settings.exponents, brief)
    raise DeviceError(f"{running + waiting:,} orbit(s) came back without a verdict")


def _outcome(records: Records, layout: RowLayout, exponents: int, brief: bool) -> Outcome:
    result = layout.columns.result

    def field(columns: slice, dtype: type = np.float64, most: int | None = None) -> Field:
        return Field(columns.start, columns.start + most if most else columns.stop, dtype)

    fields = [
        field(result.exponents, most=exponents),
        field(result.regime, np.int8),
        field(result.reason, np.int8),
        field(result.period, np.int16),
        field(result.feasible, np.bool_),
    ]
    details = [field(result.errors, most=exponents), field(result.steps_taken), field(result.state)]
    arrays = records.read(fields if brief else fields + details)
    if brief and _is_one_of(arrays[2], _SECOND_LOOK).any():
        arrays += records.read(details)
    elif brief:
        arrays += [np.broadcast_to(np.nan, (len(arrays[0]), f.stop - f.start)) for f in details]
    spectra, [regime], [reason], [period], [feasible], error, [steps_taken], last = (
        a.T for a in arrays
    )
    moments = np.empty((len(regime), 0))
    if columns := layout.columns.moments:
        [moments] = records.read([Field(columns[0].start, columns[-1].stop)])
    return Outcome(
        moments=moments.T,
        exponents=spectra,
        error=error,
        regime=regime,
        reason=reason,
        period=period,
        feasible=feasible,
        steps_taken=steps_taken,
        last=last,
    )


def _blocks(config: KernelConfig, steps: int) -> tuple[int, ...]:
    """Return the block lengths to try. Several vectors collapse long before one overflows."""
    if config.dtype == "float32":
        return (8, 2, 1) if config.vectors < 2 else (2, 1)
    if config.vectors > 1:
        return (20, 4, 1) if len(config.dynamics.independent) <= 3 else (16, 4, 1)
    # The orbit's range is sampled at the ends of blocks, and a short run needs them all.
    return (96 if steps >= 8000 else 48, 8, 1)


def _registers(config: KernelConfig, steps: int, alone: bool) -> int:
    """A short step waits on its own results, so several vectors of orbits take turns."""
    graph = config.dynamics.program.graph
    if alone:
        # Hasty code fuses no product, so a projection could leave an exact and misleading zero.
        is_short = config.vectors < 2 and steps * step_cost(config) < _SHORT_RUN
        return UNOPTIMISED if is_short else SCALAR
    if len(config.dynamics.independent) > 3:
        return 1
    # A power is one long chain of operations.
    has_power = any(term.name == "pow" and term.state_dependencies for term in graph.terms)
    waits = config.has_short_step or (has_power and len(config.dynamics.independent) <= 2)
    registers = 4 if waits else 2
    return registers // 2 if jit.splits_vectors() else registers  # the halves take turns too
