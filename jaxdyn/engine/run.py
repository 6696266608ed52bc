"""Many orbits from start to verdict: leg by leg, each time with those that still run."""

import dataclasses
import functools
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxdyn.compiler import backends, machine, xla
from jaxdyn.compiler.rows import RowLayout
from jaxdyn.engine.life import live
from jaxdyn.engine.record import Leg, Limits, Setup, Status, Verdict, first_record
from jaxdyn.engine.schedule import Settings
from jaxdyn.engine.tangent import count_blocks
from jaxdyn.engine.verdicts import LOST, Reason, Regime
from jaxdyn.maps.dynamics import Dynamics

_WORK_IN_A_LEG = 2**27  # operations for one orbit
_QUICK = {"input", "constant", "add", "sub", "mul", "div", "neg", "abs", "square", "integer_pow"}
_PAUSE = 0.1  # seconds between two reports, which is how soon a run can be stopped


class Place(NamedTuple):
    """Where orbits run. `report` is told of work done, in orbits, and may raise to stop it."""

    device: Any
    backend: str = "auto"
    report: Callable[[float], None] = lambda orbits: None
    alone: bool = False  # one orbit, which needs no vectors


@dataclasses.dataclass
class Outcome:
    """The orbits lie along the last axis of each array."""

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
    return Setup(dynamics, len(dynamics.free) if len(dynamics.free) <= 2 else exponents, dtype)


def step_cost(setup: Setup) -> int:
    """Return about how many operations one step takes, with its share of the orthogonalising."""
    k, n = setup.vectors, setup.dynamics.size
    return setup.dynamics.program.graph.cost * (k + 1) + n * k * k // 4 + 10


def run_orbits(
    dynamics: Dynamics, theta: np.ndarray, starts: np.ndarray, settings: Settings, place: Place
) -> Outcome:
    """Compute the spectrum, period and regime for each row of `theta` and `starts`."""
    outcome = _run(dynamics, theta, starts, settings, place)
    if (suspects := np.flatnonzero(outcome.reason == Reason.suspect.value)).size:
        shifts = np.sqrt(np.arange(2.1, dynamics.size + 2)) * np.isin(
            range(dynamics.size), dynamics.free
        )
        moved = starts[suspects] * (1 - 1e-4 * shifts)
        quiet = place._replace(report=lambda _: place.report(0))
        again = _run(dynamics, theta[suspects], moved, settings, quiet).reason == Reason.suspect
        held = outcome.period[suspects] > 0
        outcome.reason[suspects] = np.where(held, Reason.unstable, Reason.across)
        outcome.reason[suspects[again]] = Reason.rounding
        outcome.regime[suspects[again]], outcome.period[suspects[again]] = Regime.undecided, 0
    return outcome


def _run(
    dynamics: Dynamics, theta: np.ndarray, starts: np.ndarray, settings: Settings, place: Place
) -> Outcome:
    setup = setup_for(dynamics, settings.exponents, settings.dtype)
    (layout, verdicts), fixed = _layouts(setup), xla.is_gpu(place.device)
    columns = layout.columns.verdict
    most_steps, records = max(64, _WORK_IN_A_LEG // step_cost(setup)), None
    running, status, ahead = np.arange(len(starts)), np.zeros(len(starts), np.int8), 1.0
    length = sum(steps for steps, _ in settings.segments)
    for leg in settings.legs(most_steps, in_rounds=settings.shortcut or fixed):
        records = records or backends.records(
            *(live, (setup, Limits()), layout, (theta, starts), (leg,)),
            backend=place.backend,
            device=place.device,
            registers=_registers(setup, length, place.alone),
        )
        waiting, share = running, leg.pieces[:, 0].sum() / length
        for block in _blocks(setup, settings.steps):
            leg = leg._replace(block=block)
            static = setup, _limits(leg) if fixed else Limits()
            _apply(records, static, waiting, leg, place, share if waiting is running else 0)
            status[waiting] = found = records.read(columns.status, waiting)[:, 0]
            if not (waiting := waiting[found == Status.repeat.value]).size:
                break
        ahead, before = ahead - share, len(running)
        running = np.flatnonzero(status == Status.running.value)
        place.report((before - len(running)) * ahead)
        if not running.size:
            break
    assert records is not None
    numbers = records.read(
        slice(columns.status.start, columns.state.stop), slice(len(starts))
    ).copy("F")
    verdict: Verdict = verdicts.unpack(numbers)
    return Outcome(
        exponents=verdict.exponents.T[: settings.exponents],
        error=verdict.errors.T[: settings.exponents],
        regime=verdict.regime.astype(np.int8),
        reason=verdict.reason.astype(np.int8),
        period=verdict.period.astype(np.int16),
        feasible=verdict.feasible,
        age=verdict.age,
        last=verdict.state.T,
    )


@functools.lru_cache(maxsize=64)
def _layouts(setup: Setup) -> tuple[RowLayout, RowLayout]:
    record = first_record(setup)
    return RowLayout.of(record), RowLayout.of(record.verdict)


def _apply(
    records: backends.Records, static: Any, index: np.ndarray, leg: Leg, place: Place, share: float
) -> None:
    """Run a leg in portions that last about `_PAUSE`, or on a GPU all at once."""
    done, portion = 0, len(index)
    if not xla.is_gpu(place.device):
        work = step_cost(static[0]) * (leg.pieces[:, 0].sum() + leg.longest) * records.width
        portion = max(1, _WORK_IN_A_LEG // int(work)) * records.width
    while done < len(index):
        begin, part = time.perf_counter(), index[done : done + portion]
        records.apply(static, part, leg)
        place.report(len(part) * share)
        speed_up = min(64.0, _PAUSE / (time.perf_counter() - begin + 1e-6))
        done, portion = (
            done + len(part),
            max(1, int(portion * speed_up / records.width)) * records.width,
        )


def _limits(leg: Leg) -> Limits:
    blocks = count_blocks(int(leg.pieces[:, 0].max()), leg.block)
    return Limits(leg.count, blocks, leg.block, leg.longest, leg.first)


def _blocks(setup: Setup, steps: int) -> tuple[int, ...]:
    """Return the block lengths to try. Several vectors collapse long before one overflows."""
    if setup.dtype == "float32":
        return (8, 2, 1) if setup.vectors < 2 else (2, 1)
    if setup.vectors > 1:
        return (20, 4, 1) if len(setup.dynamics.free) <= 3 else (16, 4, 1)
    # The orbit's range is sampled at the ends of blocks, and a short run needs them all.
    return (96 if steps >= 8000 else 48, 8, 1)


def _registers(setup: Setup, steps: int, alone: bool) -> int:
    """A short step waits on its own results, so several vectors of orbits take turns."""
    graph = setup.dynamics.program.graph
    if alone:
        # Hasty code fuses no product, so a projection could leave an exact and misleading zero.
        is_short = setup.vectors < 2 and steps * step_cost(setup) < _WORK_IN_A_LEG
        return backends.HASTY if is_short else backends.SCALAR
    if len(setup.dynamics.free) > 3:
        return 1
    is_arithmetic = all(term.name in _QUICK for term in graph.terms)
    is_short = graph.cost <= (32 if machine.has_few_registers() else 8)
    return 4 if is_arithmetic and is_short and len(setup.dynamics.free) <= 2 else 2
