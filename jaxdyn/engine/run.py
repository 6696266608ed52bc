"""One batch of orbits from start to verdict, with the shortcut between rounds."""

import copy
import dataclasses
import itertools

import numpy as np

from jaxdyn.engine import kernel
from jaxdyn.engine.periods import NEUTRAL, Cycles, find_cycles
from jaxdyn.engine.regimes import Regime, judge
from jaxdyn.engine.schedule import MAX_SEGMENTS, Settings
from jaxdyn.engine.stepper import LARGEST_WRITTEN_OUT
from jaxdyn.engine.tiles import Family, Program

_ALIGNMENT = 200  # steps that the tangent vectors get before averaging, however short the transient
# Retiring early looks for fewer periods, and asks for a closer approach, than the final verdict.
_EARLY_PERIOD, _EARLY_REACH, _FINAL_REACH = 32, 1e-4, 2e-3
_CALM, _CHAOTIC = 3, 20  # logarithms of the stretch over an orbit's last segment


@dataclasses.dataclass
class Outcome:
    exponents: np.ndarray  # (exponents, orbits), descending
    error: np.ndarray
    regime: np.ndarray
    period: np.ndarray
    feasible: np.ndarray
    unstable: np.ndarray  # the orbit sits exactly on an unstable cycle
    state: np.ndarray  # the last state, or the nearest point of the cycle

    @classmethod
    def escaped(cls, size: int, exponents: int, orbits: int) -> "Outcome":
        return cls(
            np.full((exponents, orbits), np.nan),
            np.full((exponents, orbits), np.nan),
            np.full(orbits, Regime.escaped, np.int8),
            np.zeros(orbits, np.int16),
            np.zeros(orbits, bool),
            np.zeros(orbits, bool),
            np.full((size, orbits), np.nan),
        )


def tangent_columns(size: int, exponents: int) -> int:
    """Return how many vectors to carry. In the plane the second exponent is all but free."""
    if size <= LARGEST_WRITTEN_OUT and (exponents == size or size <= 2):
        return size - 1
    return exponents


def run_orbits(family: Family, starts: np.ndarray, settings: Settings) -> Outcome:
    """Compute the spectrum, period and regime of each column of `starts`."""
    with np.errstate(all="ignore"):
        return _Run(family, starts, settings).finish()


class _Run:
    def __init__(self, family: Family, starts: np.ndarray, settings: Settings) -> None:
        size, orbits = starts.shape
        self.family, self.starts, self.settings = family, starts, settings
        self.program = family.program(settings.dtype, tangent_columns(size, settings.exponents))
        self.rows = kernel.first_rows(self.program, starts)
        self.index = np.arange(orbits)  # of the orbits that still run
        self.outcome = Outcome.escaped(size, settings.exponents, orbits)

    @property
    def record(self) -> kernel.Record:
        return kernel.unpack(self.program, self.rows)

    def finish(self) -> Outcome:
        # A short run is not worth more steps of alignment than it has itself.
        missing = min(_ALIGNMENT, self.settings.steps) - self.settings.transient
        if missing > 0:
            aligned = self.advanced([(missing, kernel.TRANSIENT)])
            self.record.frame[:] = kernel.unpack(self.program, aligned).frame
        *rounds, last = self.settings.rounds()
        for number, segments in enumerate(rounds, start=1):
            self.rows = self.advanced(segments)
            if self.settings.shortcut:
                running = self.retire()
                wild = running & (self.record.latest > _CHAOTIC) & (number > 1)
                if wild.any():
                    # Orbits that still stretch this late seldom settle, so they get no more looks.
                    rest = copy.copy(self)
                    rest.keep(wild)
                    rest.conclude(list(itertools.chain(*rounds[number:], last)))
                self.keep(running & ~wild)
            if not self.index.size:
                return self.outcome
        self.conclude(last)
        return self.outcome

    def advanced(self, segments: list[tuple[int, int]]) -> np.ndarray:
        """Run the segments in long blocks, then again in shorter ones where that was unsafe."""
        plan = np.zeros((MAX_SEGMENTS, 2), np.int64)
        plan[: len(segments)] = segments

        def attempt(family: Family, rows: np.ndarray, block: int) -> np.ndarray:
            arguments = plan, np.int64(len(segments)), np.int64(block)
            return family.launch(kernel.advance, self.program.columns, rows, *arguments)

        longest, *shorter = _blocks(self.program)
        rows = attempt(self.family, self.rows, longest)
        record = kernel.unpack(self.program, rows)
        for block in shorter:
            again = np.flatnonzero(record.unsafe > record.escaped)
            if again.size:
                rows[:, again] = attempt(self.family.take(again), self.rows[:, again], block)
        record.unsafe[:] = 0
        return rows

    def keep(self, mask: np.ndarray) -> None:
        """Pack the surviving orbits together."""
        if not mask.all():
            kept = np.flatnonzero(mask)
            self.rows, self.starts = self.rows.take(kept, axis=1), self.starts.take(kept, axis=1)
            self.family, self.index = self.family.take(kept), self.index[kept]

    def search(self, among: np.ndarray, longest: int, reach: float) -> Cycles | None:
        # A short run cannot have settled on a long cycle, and should not pay for the search.
        age = self.settings.transient + self.settings.steps
        longest = min(longest, self.settings.max_period, max(16, age // 4))
        if not among.size:
            return None
        states, starts = self.record.state.take(among, axis=1), self.starts.take(among, axis=1)
        cycles = find_cycles(self.family.take(among), states, starts, longest, reach)
        return cycles and dataclasses.replace(cycles, index=among[cycles.index])

    def retire(self) -> np.ndarray:
        """Write out the orbits on stable cycles, and return a mask of those that go on."""
        running = self.record.escaped == 0
        # An orbit that has just been stretching is not worth a look yet.
        calm = np.flatnonzero(running & (self.record.latest < _CALM))
        if cycles := self.search(calm, _EARLY_PERIOD, _EARLY_REACH):
            known = ~np.isnan(cycles.exponents[: self.settings.exponents]).any(axis=0)
            done = cycles.attracts & known
            self.write_cycles(cycles, done)
            running[cycles.index[done]] = False
        return running

    def conclude(self, segments: list[tuple[int, int]]) -> None:
        self.rows = self.advanced(segments)
        self.keep(self.record.escaped == 0)
        if not self.index.size:
            return
        outcome, record, k = self.outcome, self.record, self.settings.exponents
        exponents, error, regime = judge(
            record, self.settings, np.flatnonzero(self.family.dynamics.periods)
        )
        cycles = self.search(np.arange(self.index.size), self.settings.max_period, _FINAL_REACH)
        if cycles:
            # Right at a bifurcation a cycle's zero exponent looks like that of a torus.
            mimics = cycles.creeps & (regime[cycles.index] == Regime.quasiperiodic)
            regime[cycles.index[cycles.lingers | mimics]] = Regime.undecided
        where = self.index if self.index.size < outcome.regime.size else slice(None)
        outcome.exponents[:, where], outcome.error[:, where] = exponents[:k], error[:k]
        outcome.regime[where], outcome.state[:, where] = regime, record.state
        outcome.feasible[where] = record.low >= 0
        if cycles:
            self.write_cycles(cycles, cycles.attracts | cycles.held)

    def write_cycles(self, cycles: Cycles, chosen: np.ndarray) -> None:
        picked = np.flatnonzero(chosen)
        outcome, local = self.outcome, cycles.index[picked]
        where, period = self.index[local], cycles.period[picked]
        outcome.period[where] = period
        outcome.regime[where] = np.where(period == 1, Regime.fixed, Regime.periodic)
        outcome.state[:, where] = self.family.dynamics.wrapped(cycles.state[:, picked].T).T
        outcome.feasible[where] = self.record.low[local] >= 0
        exact = cycles.exponents[: self.settings.exponents].take(picked, axis=1)
        outcome.unstable[where] = exact[0] * period > NEUTRAL
        for averaged, error, value in zip(outcome.exponents, outcome.error, exact):
            known = ~np.isnan(value)
            averaged[where[known]], error[where[known]] = value[known], 0
        partly = where[np.isnan(exact).any(axis=0)]
        outcome.exponents[:, partly] = -np.sort(-outcome.exponents[:, partly], axis=0)


def _blocks(program: Program) -> tuple[int, ...]:
    """Return the block lengths to try. Several vectors collapse long before one overflows."""
    if program.dtype == np.float32:
        return (8, 2, 1) if program.columns < 2 else (2, 1)
    return (48, 6, 1) if program.columns < 2 else (8, 2, 1)
