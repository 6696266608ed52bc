"""Finding what a map does not let move freely: conserved totals, and clocks.

Neither has dynamics of its own. The kernel leaves their directions out of its tangent space, and
the searches work on a map that is pinned to the level of the initial state.
"""

import dataclasses
import functools
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import scipy

from jaxdyn.errors import InputError, NotApplicableError, count
from jaxdyn.maps.dynamics import Dynamics, Levels
from jaxdyn.maps.forcing import MAX_SEASON, repeated
from jaxdyn.maps.map import Map, parts
from jaxdyn.system.trajectory import images, trajectories
from jaxdyn.tracing.graph import ancestors
from jaxdyn.tracing.trace import State

_SAMPLES, _MOST_VARIABLES = 256, 60
Ranges = tuple[tuple[int, float, float], ...]  # of the parameters that an analysis varies


def _clock(dynamics: Dynamics, x0: np.ndarray, theta: np.ndarray) -> tuple[int, int] | None:
    """Return a variable that only counts the steps, with its period; 0 if it never wraps."""
    graph = dynamics.program.graph
    for i, output in enumerate([] if dynamics.array_name else graph.outputs):
        sources = ancestors([output]) if output.moves == {i} else set()
        counts = any(t.name == "add" and any(a.equals(1) for a in t.operands) for t in sources)
        if counts and sources.isdisjoint(graph.inputs[dynamics.size :]):
            states = np.tile(x0, (MAX_SEASON + 1, 1))
            states[:, i] = x0[i] % 1 + np.append(np.arange(MAX_SEASON), 2.0**40)
            falls = states[:, i] + 1 - images(dynamics, states, theta)[:, i]
            period = int(np.argmax(falls != 0)) + 1 if falls.any() else 0
            if not period or (falls[period - 1] == period and 0 <= x0[i] < period):
                return i, period
    return None


def _samples(dynamics: Dynamics, x0: np.ndarray, theta: np.ndarray, ranges: Ranges) -> Any:
    """Return states over many orders of size, and parameters over their ranges."""
    random, thetas = np.random.default_rng(0), np.tile(theta, (_SAMPLES, 1))
    for i, low, high in ranges:
        thetas[:, i] = random.uniform(low, high, _SAMPLES)
    size = np.abs(x0) + np.nan_to_num(np.abs(images(dynamics, x0[None], theta)[0]), posinf=0)
    states = np.where(size > 0, size, size.max() or 1) * 10 ** random.uniform(
        -3, 0.3, (_SAMPLES, len(x0))
    )
    # The last ones are as large as the largest variable, which one compartment can become.
    states[-_SAMPLES // 4 :] = (size.max() or 1) * random.random((_SAMPLES // 4, len(x0)))
    return states, thetas


def _totals(dynamics: Dynamics, x0: np.ndarray, theta: np.ndarray, ranges: Ranges) -> np.ndarray:
    """Return rows c for which c . x is the same after each step."""
    (states, thetas), n = _samples(dynamics, x0, theta, ranges), dynamics.size
    if dynamics.time and dynamics.never_repeats:
        clocked = np.column_stack([states, np.arange(_SAMPLES) ** 2])
        after = images(dynamics.time.clocked, clocked, thetas)[:, :-1]
    else:
        after = images(dynamics, states, thetas)
    sizes, plain = np.abs(states) + np.abs(after), np.flatnonzero(np.equal(dynamics.periods, 0))
    sound = (sizes < 1e100).all(axis=1)
    if sound.sum() < 2 * n + 8 or not plain.size:
        return np.empty((0, n))
    unit = np.median(sizes[sound], axis=0)[plain]
    changes, sizes = (after - states)[sound][:, plain] / unit, sizes[sound][:, plain] / unit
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
def _levels(
    dynamics: Dynamics, start: tuple, values: tuple, ranges: Ranges, spared: tuple[int, ...]
) -> Levels | None:
    x0, theta, n = np.array(start), np.array(values), dynamics.size
    if n == 1 or (n > _MOST_VARIABLES and dynamics.array_name):
        return None
    clock = _clock(dynamics, x0, theta)
    totals = _totals(dynamics, x0, theta, ranges) if n <= _MOST_VARIABLES else np.empty((0, n))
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
    free = tuple(i for i in range(n) if i not in rows)
    if not rows or not free:
        return None
    basis = tuple(
        tuple(-rows[i][j] + 0.0 if i in rows else float(i == j) for j in free) for i in range(n)
    )
    names = tuple((i, _total_name(dynamics.variables, rows[i])) for i in sorted(rows))
    return Levels(
        free,
        basis,
        names,
        clock and clock[0],
        clock[1] if clock else 1,
        bool(clock and not clock[1]),
    )


def _check_period(dynamics: Dynamics, x0: np.ndarray, theta: np.ndarray, ranges: Ranges) -> None:
    if not (dynamics.time and (period := dynamics.time.period)):
        return
    clocked, steps = dynamics.time.clocked, np.arange(max(_SAMPLES, period)) % period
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


def recognised(
    model: Map, varied: Mapping[str, Any] | None = None, spare: Collection[str] = ()
) -> Map:
    """Return the same map, knowing its levels. They must hold at all values that are `varied`.

    A total is solved for one of its variables: not for one in `spare`, if there is another.
    """
    dynamics, x0, theta = parts(model)
    if dynamics.pinned:
        return model
    given = {name: values for name, values in (varied or {}).items() if name in model.parameters}
    ranges = tuple((dynamics.parameters.index(k), np.min(v), np.max(v)) for k, v in given.items())
    spared = tuple(i for i, name in enumerate(model.variables) if name in spare)
    with np.errstate(all="ignore"):
        _check_period(dynamics, x0, theta, ranges)
        levels = _levels(dynamics.with_levels(None), tuple(x0), tuple(theta), ranges, spared)
    return dataclasses.replace(model, _dynamics=dynamics.with_levels(levels))


@dataclasses.dataclass(frozen=True)
class PinnedRule:
    """One season of a map, from the state put back on its levels, which are the last parameters."""

    inner: Dynamics

    def __call__(self, state: State, parameters: Mapping[str, Any]) -> State:
        levels, x = self.inner.levels, list(state)
        assert levels is not None
        for (i, _), level in zip(levels.names, list(parameters.values())[-len(levels.names) :]):
            x[i] = sum((c * x[j] for j, c in zip(levels.free, levels.basis[i]) if c), level)
        theta = [parameters[name] for name in self.inner.parameters]
        return repeated(self.inner, self.inner.shaped(x), lambda _: theta, levels.season)[0]


def on_levels(
    model: Map, varied: Mapping[str, Any] | None = None, spare: Collection[str] = ()
) -> Map:
    """Return a map with no neutral direction that does not depend on time, for the searches."""
    model = recognised(model, varied, spare)
    dynamics, x0, _ = parts(model)
    levels = dynamics.levels
    if dynamics.never_repeats or dynamics.endless:
        raise NotApplicableError(
            f"{model.name} changes with time and never repeats, so it has no cycles or basins; "
            "if it does repeat, give its `period`, or wrap its clock."
        )
    if dynamics.pinned or not levels:
        return model
    values = [x0[i] - np.dot(levels.basis[i], x0[list(levels.free)]) for i, _ in levels.names]
    pinned = dataclasses.replace(
        dynamics,
        rule=PinnedRule(dynamics),
        parameters=(*dynamics.parameters, *(f"level of {name}" for _, name in levels.names)),
        stride=dynamics.stride * levels.season,
        pinned=True,
    )
    return dataclasses.replace(
        model, _dynamics=pinned, _values=(*model._values, *map(float, values))
    )


def in_seasons(model: Map, period: Any, most: int) -> int:
    """Return a period in seasons. The default, 1, stands for one season."""
    stride, period = model._dynamics.stride, count("period", period, 1, most)
    if period > 1 and period % stride:
        raise InputError(
            f"The equations repeat after {stride} steps, so every period is a multiple of {stride}."
        )
    return max(1, period // stride)


def level_notes(model: Map) -> tuple[str, ...]:
    dynamics, x0, _ = parts(model)
    levels, notes = dynamics.levels, []
    for i, name in levels.names if levels else ():
        assert levels is not None
        if i != levels.clock:
            value = x0[i] - np.dot(levels.basis[i], x0[list(levels.free)])
            notes.append(f"{name} is conserved, and is {value:.10g} as in the initial state.")
    if dynamics.stride > 1:
        notes.append(
            f"The equations repeat after {dynamics.stride} steps. States are given at the start of "
            "that season, and multipliers over the whole period."
        )
    return tuple(notes)


def single_steps(
    dynamics: Dynamics,
    starts: np.ndarray,
    theta: np.ndarray,
    count: int,
    first: Any = 0,
    **options: Any,
) -> np.ndarray:
    """As `trajectories`, but step by step within a season. The starts are at step `first`."""
    if isinstance(dynamics.rule, PinnedRule):
        dynamics = dynamics.rule.inner
        theta = theta[..., : len(dynamics.parameters)]
    if not dynamics.time:
        return trajectories(dynamics, starts, theta, count, **options)
    clocked = np.column_stack([starts, np.broadcast_to(first, len(starts))])
    return trajectories(dynamics.time.clocked, clocked, theta, count, **options)[..., :-1]
