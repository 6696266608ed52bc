"""How a run is cut into intervals, and the intervals are grouped into stages."""

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike

from jaxdyn.errors import InputError, count
from jaxdyn.kernel.state import Phase, Stage

MAX_STEPS = 10**10
MAX_DETECTED_PERIOD = 30_000
SEGMENTS = 16  # of the averaging run; their scatter is the finite-time error
_MOST_IN_FULL = 4096  # variables
_MOST_INTERVALS = 32  # in a stage
_ALIGNMENT = 200  # steps that the tangent vectors get before averaging, however short the transient
_EARLY_PERIOD = 32  # retiring early looks for fewer periods than the final classification does
# A check for cycles costs about as much as 200 steps, so checks are few.
_FIRST_ROUND = 200
_GROWTH = 3.5


@dataclasses.dataclass(frozen=True)
class Settings:
    """What a run computes. The same settings give the same numbers for an orbit in any batch."""

    transient: int
    steps: int
    exponents: int
    shortcut: bool = True
    max_period: int = 256
    dtype: str = "float64"

    @classmethod
    def checked(
        cls,
        size: int,
        transient: int,
        steps: int,
        exponents: int | None = None,
        shortcut: bool = True,
        max_period: int = 256,
        dtype: DTypeLike = "float64",
    ) -> "Settings":
        with contextlib.suppress(TypeError):
            dtype = np.dtype(dtype).name
        if dtype not in ("float64", "float32"):
            raise InputError(f"Unknown dtype {dtype!r}. Choose float64 or float32.")
        if exponents is None and size > _MOST_IN_FULL:
            raise InputError(
                f"The whole spectrum of {size:,} variables is too much to hold. Ask for the "
                "leading exponents: --exponents 1 (exponents=1 in Python)."
            )
        return cls(
            count("transient", transient, 0, MAX_STEPS),
            count("steps", steps, 1, MAX_STEPS),
            size if exponents is None else count("The number of exponents", exponents, 1, size),
            bool(shortcut),
            count("max_period", max_period, 1, MAX_DETECTED_PERIOD),
            str(dtype),
        )

    @property
    def alignment(self) -> int:
        """Return the extra steps for the tangent vectors: no more than a short run has itself."""
        return max(0, min(_ALIGNMENT, self.steps) - self.transient)

    @functools.cached_property
    def segments(self) -> list[tuple[int, Phase]]:
        """Return (steps, role) for each segment of the run."""
        first = min(1, self.alignment)
        steps_taken = 0
        segments = [(first, Phase.alignment), (self.alignment - first, Phase.alignment)]
        while steps_taken < self.transient:
            # The first steps are taken apart, to see how large each variable gets.
            length = {0: 1, 1: 3}.get(
                steps_taken, max(int(_GROWTH * steps_taken), _FIRST_ROUND - steps_taken)
            )
            left = self.transient - steps_taken
            segments.append((left if left < 2 * length else length, Phase.transient))
            steps_taken += segments[-1][0]
        # Equal lengths would sample a nearly resonant rotation at one phase, and hide its scatter.
        marks = np.arange(SEGMENTS + 1.0)
        marks[1:-1] += 0.4 * (np.sqrt(2) * marks[1:-1] ** 2 % 1 - 0.5)
        lengths = np.diff(np.round(marks * self.steps / SEGMENTS)).astype(int).tolist()
        quarters = [Phase.early, Phase.early, Phase.late, Phase.last]
        segments += [(length, quarters[4 * i // SEGMENTS]) for i, length in enumerate(lengths)]
        return [(length, phase) for length, phase in segments if length > 0]

    def stages(self, most_steps: int, in_rounds: bool) -> Iterator[Stage]:
        """Yield stages of at most `most_steps`. `in_rounds`, one ends whenever a check is due."""
        segments = self.segments
        intervals: list[tuple[int, int, int]] = []
        count = sum(phase >= Phase.early for _, phase in segments)
        # A short run cannot have settled on a long cycle, and should not pay for the search.
        max_period = min(self.max_period, max(16, (self.transient + self.steps) // 4))
        early = min(max_period, _EARLY_PERIOD) if self.shortcut else 0

        numbers = itertools.count()

        def stage(checked_up_to: int, final: bool) -> Stage:
            plan = np.zeros((_MOST_INTERVALS, 3))  # of doubles, which a kernel reads where they are
            plan[: len(intervals)] = intervals
            used = len(intervals)
            intervals.clear()
            return Stage(
                plan,
                used,
                1,
                checked_up_to,
                final,
                not next(numbers),
                self.shortcut,
                float(self.steps),
                float(count),
            )

        steps_taken = 0
        due = float(_FIRST_ROUND)
        for length, phase in segments:
            if steps_taken >= due and in_rounds:
                yield stage(early, False)
                due = _GROWTH * steps_taken
            for done in range(0, length, most_steps):
                steps = min(most_steps, length - done)
                if (
                    sum(each[0] for each in intervals) + steps > most_steps
                    or len(intervals) == _MOST_INTERVALS
                ):
                    yield stage(0, False)
                ends = done + steps == length
                intervals.append(
                    (steps, phase if ends or phase != Phase.alignment else 0, length * ends)
                )
            steps_taken += length * (phase != Phase.alignment)
        yield stage(max_period, True)
