"""How a run is cut into segments, and the segments into rounds."""

import contextlib
import dataclasses
import itertools
from typing import Any

import numpy as np

from jaxdyn.engine.kernel import EARLY, LAST, LATE, SEGMENTS, TRANSIENT
from jaxdyn.errors import InputError, count

MAX_STEPS = 10**10
MAX_SEGMENTS = 64  # more than the longest run has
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
            count("max_period", max_period, 1, 30_000),
            dtype,
        )

    @property
    def segments(self) -> list[tuple[int, int]]:
        """Return (steps, role) for each segment of the averaging run."""
        # Equal lengths would sample a nearly resonant rotation at one phase, and hide its scatter.
        marks = np.arange(SEGMENTS + 1.0)
        marks[1:-1] += 0.4 * (np.sqrt(2) * marks[1:-1] ** 2 % 1 - 0.5)
        lengths = np.diff(np.round(marks * self.steps / SEGMENTS)).astype(int).tolist()
        roles = np.repeat([EARLY, EARLY, LATE, LAST], SEGMENTS // 4).tolist()
        return [(length, role) for length, role in zip(lengths, roles) if length]

    def rounds(self) -> list[list[tuple[int, int]]]:
        """Group the segments so that each round multiplies the age of the orbits."""
        segments, age = [], 0
        while age < self.transient:
            length, left = max(int(_GROWTH * age), _FIRST_ROUND), self.transient - age
            segments.append((left if left < 2 * length else length, TRANSIENT))
            age += segments[-1][0]
        rounds: list[list[tuple[int, int]]] = [[]]
        age, due = 0, float(_FIRST_ROUND)
        for segment in segments + self.segments:
            if age >= due:
                rounds.append([])
                due = _GROWTH * age
            rounds[-1].append(segment)
            age += segment[0]
        if self.shortcut or len(rounds) < 3:
            return rounds
        # With nothing to retire, one break is enough: it limits the cost of an unsafe block.
        split = 1 + next(i for i, each in enumerate(rounds) if each[-1][1] != TRANSIENT)
        merged = [list(itertools.chain(*part)) for part in (rounds[:split], rounds[split:])]
        return [each for each in merged if each]
