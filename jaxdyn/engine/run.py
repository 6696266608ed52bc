"""Many orbits from start to verdict: leg by leg, each time with those that still run."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxdyn.compiler.backend import (
    HASTY,
    SCALAR,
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
from jaxdyn.kernel.codes import LOST, Reason, Regime
from jaxdyn.kernel.orbit import STAGES
from jaxdyn.kernel.state import Setup, Status, first_record
from jaxdyn.maps.dynamics import Dynamics

_SHORT_RUN = 2**27  # operations; for one orbit, optimising the code would take longer than these
_QUICK = {"input", "constant", "add", "sub", "mul", "div", "neg", "abs", "square", "integer_pow"}


class Place(NamedTuple):
    """Where orbits run. `report` is told of work done, in orbits, and may raise to stop it."""

    backend: Backend = NativeCpu()
    report: Callable[[float], None] = lambda orbits: None
    alone: bool = False  # one orbit, which needs no vectors


@dataclasses.dataclass
class Outcome:
    """The orbits lie along the last axis of each array.

    A brief outcome has NaN for `error`, `age` and `last`, which then need not leave a GPU.
    """

    exponents: np.ndarray  # descending
    error: np.ndarray
    regime: np.ndarray
    reason: np.ndarray
    period: np.ndarray
    feasible: np.ndarray
    age: np.ndarray  # for a lost orbit, the step of its last state
    last: np.ndarray  # the last state that is a number, or the nearest point of the cycle

    @functools.cached_property
    def lost(self) -> np.ndarray:
        return np.isin(self.regime, LOST)

    @functools.cached_property
    def state(self) -> np.ndarray:
        """Return `last`, or NaN for an orbit that cannot go on."""
        return np.where(self.lost, np.nan, self.last)

    @property
    def unstable(self) -> np.ndarray:
        """Tell which orbits sit exactly on an unstable cycle."""
        return self.reason == Reason.unstable

    @classmethod
    def joined(cls, parts: list["Outcome"]) -> "Outcome":
        names = [field.name for field in dataclasses.fields(cls)]
        return cls(*(np.concatenate([getattr(p, name) for p in parts], axis=-1) for name in names))


def setup_for(dynamics: Dynamics, exponents: int, dtype: str = "float64") -> Setup:
    # In the plane the second exponent is all but free.
    return Setup(
        dynamics, len(dynamics.independent) if len(dynamics.independent) <= 2 else exponents, dtype
    )


def step_cost(setup: Setup) -> int:
    """Return about how many operations one step takes, with its share of the orthogonalising."""
    k, n = setup.vectors, setup.dynamics.size
    return setup.dynamics.program.graph.cost * (k + 1) + n * k * k // 4 + 10


def run_orbits(
    dynamics: Dynamics,
    theta: Columns,
    starts: Columns,
    settings: Settings,
    place: Place,
    brief: bool = False,
) -> Outcome:
    """Compute the spectrum, period and regime for each row of `theta` and `starts`."""
    setup = setup_for(dynamics, settings.exponents, settings.dtype)
    outcome = _run(setup, theta + starts, settings, place, brief)
    if not (suspects := np.flatnonzero(outcome.reason == Reason.suspect.value)).size:
        return outcome
    is_free = np.isin(range(dynamics.size), dynamics.independent)
    moved = starts.rows(suspects) * (
        1 - 1e-4 * np.sqrt(np.arange(2.1, dynamics.size + 2)) * is_free
    )
    quiet = place._replace(report=lambda _: place.report(0))
    again = _run(setup, Columns.of(theta.rows(suspects), moved), settings, quiet, brief=True)
    rounded = suspects[again.reason == Reason.suspect]
    reason, regime, period = outcome.reason.copy(), outcome.regime.copy(), outcome.period.copy()
    reason[suspects] = np.where(period[suspects] > 0, Reason.unstable, Reason.across)
    reason[rounded], regime[rounded], period[rounded] = Reason.rounding, Regime.undecided, 0
    return dataclasses.replace(outcome, reason=reason, regime=regime, period=period)


def kernel_of(setup: Setup, registers: int = 1) -> Kernel:
    return Kernel(STAGES, (setup,), *_layouts(setup), registers)


@functools.lru_cache(maxsize=64)
def _layouts(setup: Setup) -> tuple[RowLayout, RowLayout]:
    """Return the layout of a record, and that of any leg."""
    leg = next(Settings(0, 1, setup.exponents).legs(1, in_rounds=False))
    return RowLayout.of(first_record(setup)), RowLayout.of((leg,))


def _run(setup: Setup, inputs: Columns, settings: Settings, place: Place, brief: bool) -> Outcome:
    length, cost = sum(steps for steps, _ in settings.segments), step_cost(setup)
    kernel, pace = kernel_of(setup, _registers(setup, length, place.alone)), place.backend.pace
    records, status = (
        place.backend.records(kernel, inputs),
        kernel.item.columns.verdict.status.start,
    )
    running, ahead = len(inputs), 1.0
    most_steps = min(max(64, pace.item_work // cost), setup.longest_piece)
    for leg in settings.legs(most_steps, in_rounds=settings.shortcut):
        steps = int(leg.pieces[:, 0].sum())
        waiting, shares = running, [steps / length, 0, 0]  # a leg that is repeated counts once
        for block, share in zip(_blocks(setup, settings.steps), shares):
            apply_in_portions(
                records,
                waiting,
                (leg._replace(block=block),),
                pace=pace,
                item_work=cost * (steps + leg.longest),
                report=lambda orbits, share=share: place.report(orbits * share),  # type: ignore[misc]
            )
            if not (waiting := records.choose(status, Status.repeat.value)):
                break
        ahead, before = ahead - steps / length, running
        running = records.choose(status, Status.running.value)
        place.report((before - running) * ahead)
        if not running and not waiting:
            return _outcome(records, kernel.item, settings.exponents, brief)
    raise DeviceError(f"{running + waiting:,} orbit(s) came back without a verdict")


def _outcome(records: Records, layout: RowLayout, exponents: int, brief: bool) -> Outcome:
    verdict = layout.columns.verdict

    def field(columns: slice, dtype: type = np.float64, most: int | None = None) -> Field:
        return Field(columns.start, columns.start + most if most else columns.stop, dtype)

    fields = [
        field(verdict.exponents, most=exponents),
        field(verdict.regime, np.int8),
        field(verdict.reason, np.int8),
        field(verdict.period, np.int16),
        field(verdict.feasible, np.bool_),
    ]
    details = [field(verdict.errors, most=exponents), field(verdict.age), field(verdict.state)]
    arrays = records.read(fields if brief else fields + details)
    if brief:
        arrays += [np.broadcast_to(np.nan, (len(arrays[0]), f.stop - f.start)) for f in details]
    spectra, [regime], [reason], [period], [feasible], error, [age], last = (a.T for a in arrays)
    return Outcome(spectra, error, regime, reason, period, feasible, age, last)


def _blocks(setup: Setup, steps: int) -> tuple[int, ...]:
    """Return the block lengths to try. Several vectors collapse long before one overflows."""
    if setup.dtype == "float32":
        return (8, 2, 1) if setup.vectors < 2 else (2, 1)
    if setup.vectors > 1:
        return (20, 4, 1) if len(setup.dynamics.independent) <= 3 else (16, 4, 1)
    # The orbit's range is sampled at the ends of blocks, and a short run needs them all.
    return (96 if steps >= 8000 else 48, 8, 1)


def _registers(setup: Setup, steps: int, alone: bool) -> int:
    """A short step waits on its own results, so several vectors of orbits take turns."""
    graph = setup.dynamics.program.graph
    if alone:
        # Hasty code fuses no product, so a projection could leave an exact and misleading zero.
        is_short = setup.vectors < 2 and steps * step_cost(setup) < _SHORT_RUN
        return HASTY if is_short else SCALAR
    if len(setup.dynamics.independent) > 3:
        return 1
    is_arithmetic = all(term.name in _QUICK for term in graph.terms)
    is_short = graph.cost <= (32 if jit.has_few_registers() else 8)
    return 4 if is_arithmetic and is_short and len(setup.dynamics.independent) <= 2 else 2
