"""A map in the logarithms of its populations, which then cannot underflow.

If x' = x exp(g), then u = log x obeys u' = u + g, and x = 1e-400 is only u = -921. The change of
variables leaves periods and Lyapunov exponents as they are, as long as no population dies out.
"""

import dataclasses
import functools
from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.numerics.arrays import Numbers
from jaxdyn.tracing.graph import Term
from jaxdyn.tracing.trace import State


def _factors(term: Term, power: int = 1) -> list[tuple[Term, int]]:
    """Return the factors of a product, each with its power."""
    if term.name in ("mul", "div"):
        left, right = term.operands
        return _factors(left, power) + _factors(right, -power if term.name == "div" else power)
    if term.name == "integer_pow":
        return _factors(term.operands[0], power * term.equation.params["y"])
    return [(term, power)]


def _is_multiplicative(output: Term, own: Term) -> bool:
    """Tell whether an equation is its variable times factors that no state makes zero."""
    factors = _factors(output)
    return any(term is own and power > 0 for term, power in factors) and all(
        term is own or term.name == "exp" or power < 0 or not term.state_dependencies
        for term, power in factors
    )


@functools.lru_cache(maxsize=64)
def never_zero(dynamics: Dynamics) -> np.ndarray:
    """Tell which variables can only reach zero by underflow, unless they start there."""
    graph = dynamics.program.graph
    found = [_is_multiplicative(*pair) for pair in zip(graph.outputs, graph.inputs)]
    is_free = ~dynamics.space.basis[list(dynamics.space.dependent)].any()
    is_independent = np.isin(range(dynamics.size), dynamics.independent)
    return np.array(found) & is_independent & is_free & (dynamics.space.angle_periods == 0)


@dataclasses.dataclass(frozen=True)
class _LogarithmicRule:
    dynamics: Dynamics

    def __call__(self, state: State, parameters: Mapping[str, Array]) -> State:
        dynamics = self.dynamics
        graph = dynamics.program.graph
        given = [state] if dynamics.array_name else list(state)
        logged = never_zero(dynamics)
        logarithms = {term: u for term, u, yes in zip(graph.inputs, given, logged) if yes}
        plain = [jnp.exp(u) if yes else u for u, yes in zip(given, logged)]
        values = dynamics.program.as_written([*plain, *parameters.values()])

        def logarithm(term: Term) -> Numbers:
            if term.name == "exp":
                return values[term.operands[0]]
            return logarithms[term] if term in logarithms else jnp.log(values[term])

        image = [
            sum(power * logarithm(term) for term, power in _factors(output))
            if yes
            else values[output]
            for output, yes in zip(graph.outputs, logged)
        ]
        return image[0] if dynamics.array_name else tuple(image)


@functools.lru_cache(maxsize=64)
def in_logarithms(dynamics: Dynamics) -> Dynamics:
    """Return the map for the logarithms of the variables that are `never_zero`."""
    positive = tuple(i for i in dynamics.positive if not never_zero(dynamics)[i])
    return dataclasses.replace(dynamics, rule=_LogarithmicRule(dynamics), positive=positive)


def to_logarithms(dynamics: Dynamics, states: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.where(never_zero(dynamics), np.log(states), states)


def from_logarithms(dynamics: Dynamics, states: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.where(never_zero(dynamics), np.exp(states), states)
