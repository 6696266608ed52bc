"""Finding the variables that go round, however their equations say so.

Variable i is an angle of period P if two things hold at many sample states:

1. A whole turn changes nothing: f(x + P e_i) = f(x).
2. Its equation has values in an interval of length P, which it reaches by a remainder.

The remainder may be `mod`, `%`, `floor`, `round` or `atan2`. Without one, nothing is computed.
"""

import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdyn.compiler.cpu import map_batch
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.maps.space import Angle
from jaxdyn.system.trajectory import images
from jaxdyn.tracing.graph import Term, ancestors

SAMPLES = 64  # states
_MOST_TRIED_ALONE = 300  # variables; in a larger array all are angles of one period, or none is
_MOST_NUMBERS = 16  # of an equation's constants, that are tried as its period or its origin
_REDUCING = ("rem", "floor", "ceil", "round", "atan2")


class Remainder(NamedTuple):
    """An equation takes whole multiples of the divisor, or else of 1, out of the dividend."""

    dividend: Term
    divisor: Term | None


def remainders(dynamics: Dynamics, output: Term) -> list[Remainder]:
    """Return the remainders within an equation, the outermost first."""
    found = []
    sources = ancestors([output])
    for term in reversed(dynamics.program.graph.terms):
        if term in sources and term.state_dependencies and term.name in _REDUCING:
            division = term if term.name == "rem" else term.operands[0]
            if division.name in ("rem", "div") and not division.operands[1].state_dependencies:
                found.append(Remainder(*division.operands))
            else:
                found.append(Remainder(term.operands[0], None))
    return found


def term_values(
    dynamics: Dynamics, numbers: tuple[int, ...], x: Array, theta: Array
) -> list[Array]:
    """Return some of the intermediate results of one step, by their numbers in its graph."""
    values = dynamics.program.as_written([*dynamics.split(x), *theta])
    return [jnp.asarray(values[dynamics.program.graph.terms[i]], float) for i in numbers]


def sampled(
    dynamics: Dynamics, terms: list[Term], states: np.ndarray, theta: np.ndarray
) -> list[np.ndarray]:
    """Return the values of each term, with the states along the first axis."""
    numbers = tuple(map(dynamics.program.graph.terms.index, terms))
    return list(map_batch(term_values, (dynamics, numbers), states, theta, wide=False))


def states_near(x0: np.ndarray) -> np.ndarray:
    return x0 + (abs(x0) + 0.1) * np.random.default_rng(0).random((SAMPLES, len(x0)))


@functools.lru_cache(maxsize=256)
def detect_angles(
    step: Dynamics, start: tuple[float, ...], values: tuple[float, ...], varied: frozenset[int]
) -> Dynamics:
    """Return the step, knowing its angles. No period may depend on a `varied` parameter.

    If `values` lacks the last parameter, that is the time.
    """
    graph = step.program.graph
    if all(step.space.angles) or not any(
        t.state_dependencies and t.name in _REDUCING for t in graph.terms
    ):
        return step
    changing = [*varied, *range(len(values), len(step.parameters))]
    with np.errstate(all="ignore"):
        angles = _Search(step, np.array(start), np.array(values), changing).angles()
    return step.in_space(dataclasses.replace(step.space, angles=tuple(angles)))


class _Search:
    def __init__(
        self, step: Dynamics, x0: np.ndarray, values: np.ndarray, changing: list[int]
    ) -> None:
        self.step = step
        self.graph = step.program.graph
        self.states = states_near(x0)
        times = np.arange(SAMPLES)[:, None][:, : len(step.parameters) - len(values)]
        self.theta = np.hstack([np.tile(values, (SAMPLES, 1)), times])
        parameters = self.graph.inputs[len(self.graph.inputs) - len(step.parameters) :]
        self.changing = {parameters[i] for i in changing}

    def angles(self) -> list[Angle | None]:
        angles = list(self.step.space.angles)
        for number, output in enumerate(self.graph.outputs):
            members = range(self.step.size) if self.step.array_name else [number]
            if not all(angles[i] for i in members) and remainders(self.step, output):
                for i, angle in self._of_equation(output, [i for i in members if not angles[i]]):
                    for j in [i, *self._lags(i)]:
                        angles[j] = angles[j] or angle
        return angles

    def _lags(self, i: int) -> list[int]:
        """Return the variables that only hold the past of variable i."""
        if self.step.array_name:
            return []
        copies = [j for j, new in enumerate(self.graph.outputs) if new is self.graph.inputs[i]]
        return [k for j in copies for k in (j, *self._lags(j))]

    def _of_equation(self, output: Term, members: list[int]) -> Iterator[tuple[int, Angle]]:
        divisors = [each.divisor for each in remainders(self.step, output) if each.divisor]
        sources = ancestors([output])
        readers = (
            term
            for term in reversed(self.graph.terms)
            if term in sources and term.state_dependencies
        )
        constants = self._values([each for term in readers for each in term.operands])
        written = [abs(value) for value in self._values(divisors[:1])]
        others = sorted({1.0, math.tau, *map(abs, constants)} - {0.0, *written})
        for period in [*filter(None, written), *others]:
            origins = [0.0, -period / 2, *constants, *(-value for value in constants)]
            # A period that is not the divisor itself is a guess, which the values must fill.
            least_spread = 0.0 if period in written else 0.7 * period
            for i, values in self._periodic(members, period):
                if len(np.unique(values)) < len(values) / 2:
                    continue  # a count, which only rounds
                low, high = values.min(), values.max()
                fitting = [a for a in origins if a <= low and high <= a + period]
                if fitting and high - low >= least_spread:
                    members = [j for j in members if j != i]
                    yield i, Angle(period, fitting[0], declared=False)

    def _values(self, terms: list[Term]) -> list[float]:
        """Return the distinct numbers in those terms that stay the same throughout the analysis."""
        terms = [
            term
            for term in dict.fromkeys(terms)
            if not term.state_dependencies
            and term.is_one_array
            and ancestors([term]).isdisjoint(self.changing)
        ]
        arrays = sampled(self.step, terms, self.states[:1], self.theta[0]) if terms else []
        numbers = (value for array in arrays for value in np.unique(array).tolist())
        return [value for value in dict.fromkeys(numbers) if math.isfinite(value)][:_MOST_NUMBERS]

    def _periodic(self, members: list[int], period: float) -> list[tuple[int, np.ndarray]]:
        """Return the members that have this period, each with values of its equation."""
        if members and (after := self._turned(members, period)) is not None:
            return [(i, after[:, i]) for i in members]
        if 1 < len(members) <= _MOST_TRIED_ALONE:
            return [found for i in members for found in self._periodic([i], period)]
        return []

    def _turned(self, members: list[int], period: float) -> np.ndarray | None:
        """Return the images of states all round these variables, if whole turns change none."""
        random = np.random.default_rng(1)
        lags = [j for i in members for j in self._lags(i)]
        members = [*members, *lags]
        shape = SAMPLES, len(members)
        states = self.states.copy()
        states[:, members] = period * random.random(shape)
        turned = states.copy()
        turned[:, members] += period * random.integers(1, 4, shape)
        before, after = (images(self.step, x, self.theta) for x in (states, turned))
        defined = np.isfinite(before).all(axis=1)
        change = self.step.space.difference(after, before)[defined]
        change[:, lags] = 0
        size = abs(before[defined]).max(axis=0, initial=0)
        return before[defined] if defined.any() and (abs(change) <= 1e-9 * size).all() else None
