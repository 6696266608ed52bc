"""What an orbit carries through its life, and what the kernel is told about the run."""

import dataclasses
import enum
import functools
from typing import NamedTuple

import numpy as np

from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.numerics.arrays import Numbers
from jaxdyn.numerics.determinants import LARGEST_DETERMINANT
from jaxdyn.system.trajectory import escape_bound


class Role(enum.IntEnum):
    """What a piece of the run counts towards."""

    transient = 0
    rewound = 1  # it only aligns the tangent vectors; the state then goes back to the start
    early = 2  # the first half of the averaging
    late = 3
    last = 4  # the last quarter, which is late too


class Status(enum.IntEnum):
    running = 0
    finished = 1
    repeat = 2  # the blocks were too long for this orbit, which is as it was before the leg


class Leg(NamedTuple):
    """The stretch of the run that one call of the kernel covers. All orbits share it."""

    pieces: Numbers  # rows of (steps, role, steps of the segment that ends here or 0)
    count: Numbers  # of pieces
    block: Numbers  # steps between two rescalings of the tangent vectors
    longest: Numbers  # period to look for afterwards; 0 for no look
    final: Numbers
    first: Numbers
    shortcut: Numbers
    steps: Numbers  # of the whole averaging
    segments: Numbers


@dataclasses.dataclass(frozen=True)
class Setup:
    """What the kernel's code depends on. Values and run lengths are no part of it."""

    dynamics: Dynamics
    exponents: int
    dtype: str = "float64"

    @property
    def uses_determinant(self) -> bool:
        """With n - 1 tangent vectors, the determinant gives the last exponent."""
        most = 1 if self.dynamics.composed else LARGEST_DETERMINANT
        return self.exponents == len(self.dynamics.independent) <= most

    @property
    def vectors(self) -> int:
        return self.exponents - self.uses_determinant

    @property
    def longest_piece(self) -> int:
        """Steps. A piece counts the bits of its stretch in its own precision, without rounding."""
        info = np.finfo(self.dtype)
        return 2 ** (info.nmant + 1) // info.maxexp

    @property
    def bound(self) -> float:
        return escape_bound(self.dtype)


class Growth(NamedTuple):
    """For each direction; L is the logarithm of its stretch since averaging began."""

    total: Numbers  # L now
    segment: Numbers  # the change of L in the segment that is still open
    squares: Numbers  # the sum over segments of (change of L)^2 / steps
    highest: Numbers  # of L
    lowest: Numbers
    recent: Numbers  # the change of L over the last quarter
    hidden: Numbers  # rounding has drowned this direction


class Verdict(NamedTuple):
    status: Numbers
    regime: Numbers
    reason: Numbers
    period: Numbers
    feasible: Numbers
    age: Numbers  # steps taken while the state was bounded
    exponents: Numbers
    errors: Numbers
    state: Numbers  # the last one, a point of the cycle, or the last before an escape


class Record(NamedTuple):
    """Before the first leg, only the first two fields are set."""

    theta: Numbers
    state: Numbers
    start: Numbers
    size: Numbers  # the largest that each variable has been seen
    unit: Numbers  # of each variable, for telling whether the orbit has returned
    weights: Numbers  # powers of two that make the free variables alike in size
    frame: Numbers  # tangent vectors: orthonormal rows, in weighted variables
    growth: Growth
    top: Numbers  # of each variable, over the first half of the averaging and over the second
    bottom: Numbers
    low: Numbers  # of all populations, at any step
    latest: Numbers  # the leading direction's stretch over the last piece
    flattened: Numbers  # a direction has met a slope of zero
    bounded: Numbers
    verdict: Verdict


@functools.cache
def generic_frame(vectors: int, size: int) -> np.ndarray:
    """Return fixed orthonormal rows that lie in no invariant axis or diagonal."""
    return np.linalg.qr(np.random.default_rng(2718).normal(size=(size, vectors)))[0].T


def first_record(setup: Setup) -> Record:
    n, free, zeros = setup.dynamics.size, len(setup.dynamics.independent), np.zeros(setup.exponents)
    state, infinite = np.zeros(n), np.full((2, n), np.inf)
    return Record(
        theta=np.zeros(len(setup.dynamics.parameters)),
        start=state,
        state=state,
        size=state,
        unit=state,
        weights=np.ones(free),
        frame=generic_frame(setup.vectors, free),
        growth=Growth(zeros, zeros, zeros, zeros, zeros, zeros, hidden=zeros != 0),
        top=-infinite,
        bottom=infinite,
        low=0.0,
        latest=0.0,
        flattened=False,
        bounded=True,
        verdict=Verdict(0.0, 0.0, 0.0, 0.0, False, 0.0, zeros, zeros, state),
    )
