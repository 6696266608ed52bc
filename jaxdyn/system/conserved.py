"""Finding what a map does not let move freely: conserved totals, and clocks.

A total is a row c with c . f(x) = c . x for all x. The totals span the null space of the matrix
whose rows are f(x) - x at many states, which a singular value decomposition gives.

Neither a total nor a clock has dynamics of its own. The kernel leaves their directions out of its
tangent space, and Newton's method works on the level set of the initial state.
"""

import dataclasses
import functools
from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np
import scipy

from jaxdyn.errors import InputError
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.maps.map import MAX_FORCING_PERIOD
from jaxdyn.maps.space import StateSpace
from jaxdyn.system.forcing import repeated
from jaxdyn.system.trajectory import images
from jaxdyn.tracing.graph import ancestors
from jaxdyn.tracing.trace import State

_SAMPLES = 256
_MOST_VARIABLES = 60
Ranges = tuple[tuple[int, float, float], ...]  # of the parameters that an analysis varies


class Conserved(NamedTuple):
    space: StateSpace
    names: tuple[str, ...] = ()  # of the total or the clock behind each dependent variable
    clock_period: int | None = 1  # None if the clock never repeats


def _clock(dynamics: Dynamics, x0: np.ndarray, theta: np.ndarray) -> tuple[int, int] | None:
    """Return a variable that only counts the steps, with its period; 0 if it never wraps."""
    graph = dynamics.program.graph
    for i, output in enumerate([] if dynamics.array_name else graph.outputs):
        sources = ancestors([output]) if output.state_dependencies == {i} else set()
        counts = any(t.name == "add" and any(a.equals(1) for a in t.operands) for t in sources)
        if counts and sources.isdisjoint(graph.inputs[dynamics.size :]):
            states = np.tile(x0, (MAX_FORCING_PERIOD + 1, 1))
            states[:, i] = x0[i] % 1 + np.append(np.arange(MAX_FORCING_PERIOD), 2.0**40)
            falls = states[:, i] + 1 - images(dynamics, states, theta)[:, i]
            period = int(np.argmax(falls != 0)) + 1 if falls.any() else 0
            if not period or (falls[period - 1] == period and 0 <= x0[i] < period):
                return i, period
    return None


def _samples(
    dynamics: Dynamics, x0: np.ndarray, theta: np.ndarray, ranges: Ranges
) -> tuple[np.ndarray, np.ndarray]:
    """Return states over many orders of size, and parameters over their ranges."""
    random = np.random.default_rng(0)
    thetas = np.tile(theta, (_SAMPLES, 1))
    for i, low, high in ranges:
        thetas[:, i] = random.uniform(low, high, _SAMPLES)
    size = np.abs(x0) + np.nan_to_num(np.abs(images(dynamics, x0[None], theta)[0]), posinf=0)
    states = np.where(size > 0, size, size.max() or 1) * 10 ** random.uniform(
        -3, 0.3, (_SAMPLES, len(x0))
    )
    # The last ones are as large as the largest variable, which one compartment can become.
    states[-_SAMPLES // 4 :] = (size.max() or 1) * random.random((_SAMPLES // 4, len(x0)))
    return states, thetas


def _totals(
    dynamics: Dynamics, clocked: Dynamics | None, x0: np.ndarray, theta: np.ndarray, ranges: Ranges
) -> np.ndarray:
    """Return rows c for which c . x is the same after each step."""
    states, thetas = _samples(dynamics, x0, theta, ranges)
    n = dynamics.size
    if clocked:
        after = images(clocked, np.column_stack([states, np.arange(_SAMPLES) ** 2]), thetas)[:, :-1]
    else:
        after = images(dynamics, states, thetas)
    sizes = np.abs(states) + np.abs(after)
    plain = np.flatnonzero(dynamics.space.angle_periods == 0)
    sound = (sizes < 1e100).all(axis=1)
    if sound.sum() < 2 * n + 8 or not plain.size:
        return np.empty((0, n))
    unit = np.median(sizes[sound], axis=0)[plain]
    changes = (after - states)[sound][:, plain] / unit
    sizes = sizes[sound][:, plain] / unit
    _, singular, directions = np.linalg.svd(changes / sizes.max(axis=1, keepdims=True), False)
    found = directions[singular < 1e-13]
    totals = np.zeros((len(found), n))
    totals[:, plain] = np.where(np.abs(found) < 1e-11, 0, found) / unit
    return totals


def _total_name(names: tuple[str, ...], row: np.ndarray) -> str:
    terms = [
        (f"{c:+.10g}*" if abs(c) != 1 else "+-"[int(c < 0)]) + v for v, c in zip(names, row) if c
    ]
    text = " ".join(term[0] + " " + term[1:] for term in terms)
    return text.removeprefix("+ ")


@functools.lru_cache(maxsize=256)
def detect_conserved(
    dynamics: Dynamics,
    clocked: Dynamics | None,
    start: tuple[float, ...],
    values: tuple[float, ...],
    ranges: Ranges,
    spared: tuple[int, ...],
) -> Conserved:
    """Return the totals and the clock that hold over the `ranges` of parameters.

    `clocked` is given for forcing that never repeats. A total is solved for one of its variables:
    not for a `spared` one, if there is another.
    """
    x0 = np.array(start)
    theta = np.array(values)
    n = dynamics.size
    if n == 1 or (n > _MOST_VARIABLES and dynamics.array_name):
        return Conserved(dynamics.space)
    clock = _clock(dynamics, x0, theta)
    totals = (
        _totals(dynamics, clocked, x0, theta, ranges) if n <= _MOST_VARIABLES else np.empty((0, n))
    )
    rows = {clock[0]: np.eye(n)[clock[0]]} if clock else {}
    if len(totals):
        # Each total gives its largest part from the others, so that small parts keep their digits.
        weight = (np.abs(x0) + 1e-3 * (np.abs(x0).max() or 1)) * np.where(
            np.isin(range(n), spared), 1e-7, 1
        )
        pivots = scipy.linalg.qr(totals * weight, pivoting=True)[2][: len(totals)]
        solved = np.linalg.solve(totals[:, pivots], totals)
        # A tiny coefficient may be due to units, so only what has cancelled is dropped.
        terms = np.abs(np.linalg.inv(totals[:, pivots])) @ np.abs(totals)
        solved[np.abs(solved) < 1e-13 * terms] = 0
        rows |= {int(p): np.array([float(f"{c:.11g}") for c in r]) for p, r in zip(pivots, solved)}
    if len(rows) in (0, n):
        return Conserved(dynamics.space)
    dependent = tuple(sorted(rows))
    couplings = tuple(tuple((0.0 - np.delete(rows[i], dependent)).tolist()) for i in dependent)
    return Conserved(
        StateSpace(dynamics.space.angles, dependent, couplings, clock[0] if clock else None),
        names=tuple(_total_name(dynamics.variables, rows[i]) for i in dependent),
        clock_period=(clock[1] or None) if clock else 1,
    )


def check_forcing_period(
    dynamics: Dynamics,
    clocked: Dynamics,
    period: int,
    x0: np.ndarray,
    theta: np.ndarray,
    ranges: Ranges,
) -> None:
    """Fail unless the equations repeat after the period that the user gave."""
    steps = np.arange(max(_SAMPLES, period)) % period
    states, thetas = (
        np.resize(a, (len(steps), a.shape[1])) for a in _samples(dynamics, x0, theta, ranges)
    )
    now, later = (
        images(clocked, np.column_stack([states, steps + shift]), thetas) for shift in (0, period)
    )
    if (np.abs(now - later)[:, :-1] > 1e-7 * (np.abs(now[:, :-1]) + np.abs(states))).any():
        name = clocked.variables[-1]
        raise InputError(
            f"The equations do not repeat after {period} steps. Correct `period`, leave it out, or "
            f"write mod({name}, {period}) for the step within the season."
        )


@dataclasses.dataclass(frozen=True)
class LevelSetRule:
    """Put the state back on its level set, and then apply a map `times` times.

    The last parameters are the levels, one for each dependent variable.
    """

    inner: Dynamics
    times: int

    def __call__(self, state: State, parameters: Mapping[str, jax.Array]) -> State:
        space = self.inner.space
        x = list(state)
        levels = list(parameters.values())[-len(space.dependent) :]
        for i, row, level in zip(space.dependent, space.couplings, levels):
            x[i] = sum((c * x[j] for j, c in zip(space.independent, row) if c), level)
        theta = [parameters[name] for name in self.inner.parameters]
        return repeated(self.inner, self.inner.shaped(x), lambda _: theta, self.times)[0]


@functools.lru_cache(maxsize=64)
def on_level_set(dynamics: Dynamics, names: tuple[str, ...], clock_period: int) -> Dynamics:
    """Return a map with no neutral direction. It covers one period of the clock."""
    return dataclasses.replace(
        dynamics,
        rule=LevelSetRule(dynamics, clock_period),
        parameters=(*dynamics.parameters, *(f"level of {name}" for name in names)),
        composed=dynamics.composed or clock_period > 1,
    )
