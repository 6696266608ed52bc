"""What an orbit carries through the run, and what the kernel is told about the run."""

import dataclasses
import enum
import functools
from typing import NamedTuple

import numpy as np

from jaxdyn.kernel.moments import Moments, Observer
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.maps.network import NetworkRule
from jaxdyn.numerics.arrays import Numbers
from jaxdyn.numerics.control_flow import LONG_ROW
from jaxdyn.numerics.determinants import LARGEST_DETERMINANT
from jaxdyn.system.trajectory import escape_bound

_QUICK = {"input", "constant", "add", "sub", "mul", "div", "neg", "abs", "square", "integer_pow"}


class Phase(enum.IntEnum):
    """What an interval of the run counts towards."""

    transient = 0
    alignment = 1  # it only aligns the tangent vectors; the state then goes back to the start
    early = 2  # the first half of the averaging
    late = 3
    last = 4  # the last quarter, which is late too


class Status(enum.IntEnum):
    running = 0
    finished = 1
    repeat = 2  # the blocks were too long for this orbit, which is as it was before the stage


class Stage(NamedTuple):
    """The stretch of the run that one call of the kernel covers. All orbits share it."""

    intervals: Numbers  # rows of (steps, phase, steps of the segment that ends here or 0)
    count: Numbers  # of intervals
    block: Numbers  # steps between two rescalings of the tangent vectors
    max_period: Numbers  # period to look for afterwards; 0 for no check
    final: Numbers
    first: Numbers
    shortcut: Numbers
    steps: Numbers  # of the whole averaging
    segments: Numbers


@dataclasses.dataclass(frozen=True)
class KernelConfig:
    """What the kernel's code depends on. Values and run lengths are no part of it."""

    dynamics: Dynamics
    exponents: int
    dtype: str = "float64"
    observer: Observer | None = None  # of the quantities whose moments are wanted

    @property
    def uses_determinant(self) -> bool:
        """With n - 1 tangent vectors, the determinant gives the last exponent."""
        most = 1 if self.dynamics.composed else LARGEST_DETERMINANT
        return self.exponents == len(self.dynamics.independent) <= most

    @property
    def is_large(self) -> bool:
        """Tell whether the run forms no Jacobian, and has no code for each variable."""
        # A network compiles and runs far faster with vectors along its nodes.
        is_network = isinstance(self.dynamics.rule, NetworkRule)
        return self.dynamics.is_large or (is_network and self.dynamics.size > LONG_ROW)

    @property
    def has_short_step(self) -> bool:
        """Tell whether a step is a little plain arithmetic, beside which any other work shows."""
        graph = self.dynamics.program.graph
        is_plain = all(term.name in _QUICK for term in graph.terms)
        return is_plain and graph.cost <= 32 and len(self.dynamics.independent) <= 2

    @property
    def vectors(self) -> int:
        return self.exponents - self.uses_determinant

    @property
    def longest_interval(self) -> int:
        """Steps. An interval must count the bits of its stretch exactly, in its own precision."""
        info = np.finfo(self.dtype)
        return 2 ** (info.nmant + 1) // info.maxexp

    @property
    def bound(self) -> float:
        return escape_bound(self.dtype)


class LogExpansion(NamedTuple):
    """For each direction; L is the logarithm of its stretch since averaging began."""

    total: Numbers  # L now
    segment: Numbers  # the change of L in the segment that is still open
    squares: Numbers  # the sum over segments of (change of L)^2 / steps
    highest: Numbers  # of L
    lowest: Numbers
    recent: Numbers  # the change of L over the last quarter
    unresolved: Numbers  # this direction is lost to rounding


class Classification(NamedTuple):
    status: Numbers
    regime: Numbers
    reason: Numbers
    period: Numbers
    feasible: Numbers
    steps_taken: Numbers  # while the state was bounded
    exponents: Numbers
    errors: Numbers
    state: Numbers  # the last one, a point of the cycle, or the last before an escape


class OrbitState(NamedTuple):
    """Before the first stage, only the first two fields are set."""

    theta: Numbers
    state: Numbers
    start: Numbers
    size: Numbers  # the largest that each variable has been seen
    unit: Numbers  # of each variable, for telling whether the orbit has returned
    weights: Numbers  # powers of two that make the independent variables alike in size
    frame: Numbers  # tangent vectors: orthonormal rows, in weighted variables
    expansion: LogExpansion
    x_max: Numbers  # of each variable, over the first half of the averaging and over the second
    x_min: Numbers
    min_population: Numbers  # of all populations, at any step
    last_log_expansion: Numbers  # the leading direction's stretch over the last interval
    hit_zero_derivative: Numbers  # a direction has met a slope of zero
    bounded: Numbers
    result: Classification
    moments: Moments | None = None  # since averaging began


@functools.cache
def generic_frame(vectors: int, size: int) -> np.ndarray:
    """Return fixed orthonormal rows that lie in no invariant axis or diagonal."""
    return np.linalg.qr(np.random.default_rng(2718).normal(size=(size, vectors)))[0].T


def initial_orbit_state(config: KernelConfig) -> OrbitState:
    n = config.dynamics.size
    independent = len(config.dynamics.independent)
    zeros = np.zeros(config.exponents)
    state = np.zeros(n)
    infinite = np.full((2, n), np.inf)
    return OrbitState(
        theta=np.zeros(len(config.dynamics.parameters)),
        start=state,
        state=state,
        size=state,
        unit=state,
        weights=np.ones(independent),
        frame=generic_frame(config.vectors, independent),
        expansion=LogExpansion(zeros, zeros, zeros, zeros, zeros, zeros, unresolved=zeros != 0),
        x_max=-infinite,
        x_min=infinite,
        min_population=0.0,
        last_log_expansion=0.0,
        hit_zero_derivative=False,
        bounded=True,
        result=Classification(0.0, 0.0, 0.0, 0.0, False, 0.0, zeros, zeros, state),
        moments=Moments.empty(len(config.observer)) if config.observer else None,
    )
