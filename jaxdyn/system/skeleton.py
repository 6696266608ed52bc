"""The skeleton of a model is the plain map that is left without its noise or its memory.

Noise of size 0, and the order 1, leave nothing but the skeleton.
"""

import dataclasses
import functools
import operator
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxdyn.compiler.cpu import map_batch
from jaxdyn.errors import NotApplicableError
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.maps.kinds import check_order, draws_of, orders_of
from jaxdyn.maps.map import Map, dynamics_of
from jaxdyn.tracing.graph import Term, is_traced

Varied = Mapping[str, ArrayLike] | None
NOISELESS = "All random draws are set to 0 here, so this describes the map without its noise."
_KEEP_ZERO = {"neg", "abs", "sqrt", "square", "broadcast_in_dim", "convert_element_type", "slice"}


def is_noisy(model: Map) -> bool:
    return bool(draws_of(dynamics_of(model).rule)) and not model._skeleton


def skeleton(model: Map) -> Map:
    return dataclasses.replace(model, _skeleton=True)


def without_noise(model: Map) -> Map:
    """Return the map with every draw at 0. Its results say so, through `System.notes`."""
    return skeleton(model) if is_noisy(model) else model


def extremes(model: Map, varied: Varied) -> np.ndarray:
    """Return rows of parameters: with each varied one lowest, in its middle, and highest."""
    ranges = (np.asarray((varied or {}).get(k, v), float) for k, v in model.parameters.items())
    rows = [(each.min(), (each.min() + each.max()) / 2, each.max()) for each in ranges]
    return np.reshape(rows, (-1, 3)).T


def orders_at(model: Map, theta: np.ndarray) -> np.ndarray:
    """Return the order of each variable, for each row of parameters."""
    names = list(model.parameters)
    columns = (
        theta[..., names.index(order)] if isinstance(order, str) else order
        for order in orders_of(model._dynamics.rule)
    )
    return np.stack([np.broadcast_to(each, theta.shape[:-1]) for each in columns], axis=-1)


def has_memory(model: Map, varied: Varied = None) -> bool:
    """Tell whether any order is below 1 for any of the varied values, and check the orders."""
    if model._skeleton or not orders_of(dynamics_of(model).rule):
        return False
    if any(map(is_traced, jax.tree.leaves(model))):
        return any(order != 1 for order in orders_of(model._dynamics.rule))
    orders = orders_at(model, extremes(model, varied))
    for name, order, values in zip(model.variables, orders_of(model._dynamics.rule), orders.T):
        for value in values:
            check_order(order if isinstance(order, str) else f"The order of {name}", value)
    return bool((orders < 1).any())


def has_noise(model: Map, varied: Varied = None) -> bool:
    """Tell whether a draw has any effect, for any of the varied values."""
    if not is_noisy(model) or any(map(is_traced, jax.tree.leaves(model))):
        return is_noisy(model)
    return not is_silent(model, extremes(model, varied)).all()


def check_plain(model: Map, varied: Varied, what: str = "this analysis") -> None:
    if has_memory(model, varied):
        raise NotApplicableError(
            f"{model.name} has memory, so its next state depends on the whole past, and "
            f"{what} has no meaning for it. These work: orbit, diagram, lyapunov, scan and "
            "report, and for its fixed points cycles, stability and bifurcations."
        )
    if has_noise(model, varied):
        raise NotApplicableError(
            f"{model.name} has noise, and {what} has no meaning for a noisy orbit. These "
            "work: orbit, diagram, lyapunov, scan, noise and report; and on the map without its "
            "noise cycles, stability, bifurcations, curve, formulas and control. Or set the size "
            "of the noise to 0."
        )


def is_silent(model: Map, theta: np.ndarray) -> np.ndarray:
    """Tell for each row of parameters whether every draw is multiplied by zero."""
    open_draws = _with_open_draws(model._dynamics)
    return np.asarray(map_batch(_is_silent, (open_draws,), theta[:, : len(model.parameters)]))


@functools.lru_cache(maxsize=64)
def _with_open_draws(dynamics: Dynamics) -> Dynamics:
    names = (draw.name for draw in draws_of(dynamics.rule))
    return dataclasses.replace(dynamics, parameters=(*dynamics.parameters, *names))


def _is_silent(dynamics: Dynamics, theta: Array) -> Array:
    """Follow through the graph which terms are zero for every state, and which are random."""
    graph = dynamics.program.graph
    state = dynamics.split(jnp.ones(dynamics.size))
    unknown = [jnp.ones(())] * (len(dynamics.parameters) - len(theta))  # the time and the draws
    values = dynamics.program.as_written([*state, *jnp.unstack(theta), *unknown])
    fixed = set(graph.inputs[len(state) : len(state) + len(theta)])
    draws = graph.inputs[len(graph.inputs) - len(draws_of(dynamics.rule)) :]
    zero: dict[Term, Array] = {}
    random: dict[Term, Array] = {}
    for term in graph.terms:
        if term.name != "input" and fixed.issuperset(term.operands):
            fixed.add(term)
        zeros = [zero[each] for each in term.operands]
        if term in fixed and term.is_one_array:
            zero[term] = (jnp.asarray(values[term]) == 0).all()
        elif term.name in ("mul", "add", "sub"):
            zero[term] = zeros[0] | zeros[1] if term.name == "mul" else zeros[0] & zeros[1]
        else:
            zero[term] = zeros[0] if term.name in (*_KEEP_ZERO, "div") else jnp.array(False)
        sources = [jnp.array(term in draws), *(random[each] for each in term.operands)]
        random[term] = functools.reduce(operator.or_, sources) & ~zero[term]
    return ~jnp.stack([random[each] for each in graph.outputs]).any()
