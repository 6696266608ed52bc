"""How a run is cut into pieces, and the pieces are grouped into legs."""

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxdyn.errors import InputError, count
from jaxdyn.kernel.state import Leg, Role

MAX_STEPS, MAX_PERIOD = 10**10, 30_000
SEGMENTS = 16  # of the averaging run; their scatter is the finite-time error
_MOST_PIECES = 32  # in a leg
_ALIGNMENT = 200  # steps that the tangent vectors get before averaging, however short the transient
_EARLY_PERIOD = 32  # retiring early looks for fewer periods than the final verdict does
# A look for cycles costs about as much as 200 steps, so looks are few.
_FIRST_ROUND, _GROWTH = 200, 3.5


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
        dtype: Any = "float64",
    ) -> "Settings":
        with contextlib.suppress(TypeError):
            dtype = np.dtype(dtype).name
        if dtype not in ("float64", "float32"):
            raise InputError(f"Unknown dtype {dtype!r}. Choose float64 or float32.")
        return cls(
            count("transient", transient, 0, MAX_STEPS),
            count("steps", steps, 1, MAX_STEPS),
            size if exponents is None else count("The number of exponents", exponents, 1, size),
            bool(shortcut),
            count("max_period", max_period, 1, MAX_PERIOD),
            dtype,
        )

    @property
    def alignment(self) -> int:
        """Return the extra steps for the tangent vectors: no more than a short run has itself."""
        return max(0, min(_ALIGNMENT, self.steps) - self.transient)

    @functools.cached_property
    def segments(self) -> list[tuple[int, Role]]:
        """Return (steps, role) for each segment of the run."""
        first, age = min(1, self.alignment), 0
        segments = [(first, Role.rewound), (self.alignment - first, Role.rewound)]
        while age < self.transient:
            # The first steps are taken apart, to see how large each variable gets.
            length = {0: 1, 1: 3}.get(age, max(int(_GROWTH * age), _FIRST_ROUND - age))
            left = self.transient - age
            segments.append((left if left < 2 * length else length, Role.transient))
            age += segments[-1][0]
        # Equal lengths would sample a nearly resonant rotation at one phase, and hide its scatter.
        marks = np.arange(SEGMENTS + 1.0)
        marks[1:-1] += 0.4 * (np.sqrt(2) * marks[1:-1] ** 2 % 1 - 0.5)
        lengths = np.diff(np.round(marks * self.steps / SEGMENTS)).astype(int).tolist()
        quarters = [Role.early, Role.early, Role.late, Role.last]
        segments += [(length, quarters[4 * i // SEGMENTS]) for i, length in enumerate(lengths)]
        return [(length, role) for length, role in segments if length > 0]

    def legs(self, most_steps: int, in_rounds: bool) -> Iterator[Leg]:
        """Yield legs of at most `most_steps`. `in_rounds`, one ends whenever a look is due."""
        segments = self.segments
        pieces: list[tuple[int, int, int]] = []
        count = sum(role >= Role.early for _, role in segments)
        # A short run cannot have settled on a long cycle, and should not pay for the search.
        longest = min(self.max_period, max(16, (self.transient + self.steps) // 4))
        early = min(longest, _EARLY_PERIOD) if self.shortcut else 0

        numbers = itertools.count()

        def leg(look: int, final: bool) -> Leg:
            plan = np.zeros((_MOST_PIECES, 3))  # of doubles, which a kernel reads where they are
            plan[: len(pieces)], used = pieces, len(pieces)
            pieces.clear()
            return Leg(
                plan,
                used,
                1,
                look,
                final,
                not next(numbers),
                self.shortcut,
                float(self.steps),
                float(count),
            )

        age, due = 0, float(_FIRST_ROUND)
        for length, role in segments:
            if age >= due and in_rounds:
                yield leg(early, False)
                due = _GROWTH * age
            for done in range(0, length, most_steps):
                steps = min(most_steps, length - done)
                if (
                    sum(each[0] for each in pieces) + steps > most_steps
                    or len(pieces) == _MOST_PIECES
                ):
                    yield leg(0, False)
                ends = done + steps == length
                pieces.append((steps, role if ends or role != Role.rewound else 0, length * ends))
            age += length * (role != Role.rewound)
        yield leg(longest, True)
