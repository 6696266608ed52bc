"""Discretizations: from a vector field x' = f(x) to a map."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxdyn.errors import InputError, choice, positive_number
from jaxdyn.maps.from_function import discrete_map
from jaxdyn.maps.map import Map, dynamics_of, parameter_index, with_rule
from jaxdyn.tracing.trace import Rule, State

Field = Callable[[State], State]


def _shift(x: State, h: Array | float, slope: State) -> State:
    return jax.tree.map(lambda value, rate: value + h * rate, x, slope)


def _euler(f: Field, x: State, h: Array | float) -> State:
    return _shift(x, h, f(x))


def _rk4(f: Field, x: State, h: Array | float) -> State:
    k1 = f(x)
    k2 = f(_shift(x, h / 2, k1))
    k3 = f(_shift(x, h / 2, k2))
    k4 = f(_shift(x, h, k3))
    return _shift(x, h / 6, jax.tree.map(lambda a, b, c, d: a + 2 * (b + c) + d, k1, k2, k3, k4))


def _piecewise(f: Field, x: State, h: Array | float) -> State:
    # An extinct population has the limit of f/x as its growth rate, not 0/0.
    def alive(value: Array) -> Array:
        tiny = float(jnp.finfo(jnp.result_type(value)).tiny) ** 0.3
        return jnp.where(jnp.abs(value) < tiny, tiny, value)

    if isinstance(x, tuple):
        rates = [f((*x[:i], alive(v), *x[i + 1 :]))[i] / alive(v) for i, v in enumerate(x)]
        return tuple(value * jnp.exp(h * rate) for value, rate in zip(x, rates))
    growth = jax.vmap(lambda i: f(x.at[i].set(alive(x[i])))[i])(jnp.arange(x.size))
    return x * jnp.exp(h * growth / alive(x))


SCHEMES = {"euler": _euler, "piecewise": _piecewise, "rk4": _rk4}


@dataclasses.dataclass(frozen=True)
class SchemeRule:
    field: Rule
    scheme: str
    step: str | float

    def __call__(self, state: State, parameters: Mapping[str, Array]) -> State:
        h = parameters[self.step] if isinstance(self.step, str) else self.step
        return SCHEMES[self.scheme](lambda x: self.field(x, parameters), state, h)

    def outside_values(self) -> dict[str, bytes] | None:
        return getattr(self.field, "outside_values", lambda: None)()


def discretize(
    field: Map | Callable[..., State], scheme: str, *, step: str | float, **options: Any
) -> Map:
    """Return the map that a scheme makes of the differential equation x' = f(x).

    `euler` is x + h f(x), `piecewise` is x exp(h f(x)/x), and `rk4` is the classical Runge-Kutta
    step. `step` is h: a number, or the name of one of the field's parameters. `field` is a function
    written as for `discrete_map`, whose options (`initial` and so on) follow, or a `Map` whose
    right-hand side is read as f.
    """
    choice("scheme", scheme, SCHEMES)
    if not isinstance(field, Map):
        field = discrete_map(field, **options)
    elif options:
        raise InputError(f"Set {', '.join(options)} on the Map itself, before discretizing it.")
    assert isinstance(field, Map)
    if isinstance(step, str):
        parameter_index(field, step)
    else:
        step = positive_number("The step", step)
    return with_rule(field, SchemeRule(dynamics_of(field).rule, scheme, step))
