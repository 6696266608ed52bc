"""Variables that go round: those declared as angles, and those written with `mod`."""

import dataclasses
import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdyn.compiler.cpu import across
from jaxdyn.errors import NotApplicableError
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.maps.map import Map, parts
from jaxdyn.system.trajectory import images
from jaxdyn.tracing.graph import Term, ancestors

_SAMPLES = 32


class Angle(NamedTuple):
    variable: int
    period: float
    lift: int | None  # the number of the term that is the next angle before it is reduced


def term_values(
    dynamics: Dynamics, numbers: tuple[int, ...], x: Array, theta: Array
) -> list[Array]:
    """Return some of the intermediate results of one step."""
    values = dynamics.program.as_written([*dynamics.split(x), *theta])
    return [jnp.asarray(values[dynamics.program.graph.terms[i]], float) for i in numbers]


def _sampled(dynamics: Dynamics, term: Term, states: np.ndarray, theta: np.ndarray) -> np.ndarray:
    number = dynamics.program.graph.terms.index(term)
    return across(term_values, (dynamics, (number,)), states, theta, wide=False)[0]


def _states_near(x0: np.ndarray) -> np.ndarray:
    return x0 + (abs(x0) + 0.1) * np.random.default_rng(0).random((_SAMPLES, len(x0)))


def _reductions(output: Term, terms: list[Term]) -> list[tuple[Term, Term]]:
    """Return what an equation divides with a remainder, and by what; the last division first."""
    found, sources = [], ancestors([output])
    for term in reversed(terms):
        if term in sources and term.moves and term.name in ("rem", "floor"):
            division = term if term.name == "rem" else term.operands[0]
            if division.name in ("rem", "div") and not division.operands[1].moves:
                found.append((division.operands[0], division.operands[1]))
    return found


def _is_whole(turns: np.ndarray) -> np.ndarray:
    return abs(turns - turns.round()) < 1e-9


@functools.lru_cache(maxsize=64)
def _periods(dynamics: Dynamics, start: tuple, values: tuple) -> tuple[float, ...]:
    graph, theta = dynamics.program.graph, np.array(values)
    states, periods = _states_near(np.array(start)), np.array(dynamics.periods)
    for i, output in enumerate(graph.outputs):
        if not periods[i] and (found := _reductions(output, graph.terms)):
            divisor = found[0][1]
            if ancestors([divisor]).isdisjoint(graph.inputs):
                periods[i] = abs(_sampled(dynamics, divisor, states, theta)[0])
    candidates = np.flatnonzero(periods != dynamics.periods).tolist()
    for i in candidates:
        # A remainder makes an angle only if a whole turn of it changes nothing.
        after = images(dynamics, states, theta)
        change = images(dynamics, states + periods[i] * np.eye(len(periods))[i], theta) - after
        turns = _is_whole(change / np.where(periods > 0, periods, 1)) & (periods > 0)
        if not (turns | (abs(change) <= 1e-9 * (1 + abs(after)))).all():
            periods[i] = 0
    return tuple(periods.tolist())


def with_angles(model: Map) -> Map:
    """Return the map with each variable that `mod` keeps on a circle declared as an angle."""
    dynamics, x0, theta = parts(model)
    if dynamics.time or dynamics.array_name or dynamics.levels:
        return model
    periods = _periods(dynamics, tuple(x0), tuple(theta))
    if periods == dynamics.periods:
        return model
    return dataclasses.replace(model, _dynamics=dataclasses.replace(dynamics, periods=periods))


def first_angle(model: Map) -> Angle | None:
    """Return the first free variable that is an angle, with its lift if that can be trusted."""
    dynamics, x0, theta = parts(model)
    angles = [i for i in dynamics.free if dynamics.periods[i]]
    if not angles:
        return None
    i, graph, periods = angles[0], dynamics.program.graph, np.array(dynamics.periods)
    if dynamics.stride > 1 or dynamics.pinned:
        return Angle(i, periods[i], None)
    output, states = graph.outputs[0 if dynamics.array_name else i], _states_near(x0)
    for term in [*(each for each, _ in _reductions(output, graph.terms)[:1]), output]:
        shifts = np.vstack([np.zeros(dynamics.size), np.diag(periods)[angles]])
        lifted = _sampled(dynamics, term, (states + shifts[:, None]).reshape(-1, len(x0)), theta)
        lifted = lifted.reshape(len(shifts), _SAMPLES, -1)[..., i if dynamics.array_name else 0]
        if _is_whole((lifted[0] - images(dynamics, states, theta)[:, i]) / periods[i]).all():
            own, *others = (lifted[1:] - lifted[0]) / periods[i]
            if _is_whole(own).all() and (abs(own.round()) > 1).all():
                raise NotApplicableError(
                    f"One turn of {dynamics.variables[i]} is mapped on to {own[0]:.0f} turns, so "
                    "the map has no rotation number."
                )
            # Where another angle is added to this one, the lift jumps each time that one wraps.
            smooth = np.allclose(own, 1) and np.allclose(others, 0)
            return Angle(i, periods[i], graph.terms.index(term) if smooth else None)
    return Angle(i, periods[i], None)
