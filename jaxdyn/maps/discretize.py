"""Discretizations: from a vector field x' = f(x) to a map."""

import dataclasses
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
from jax import Array

from jaxdyn.tracing.trace import Rule, State

Field = Callable[[State], State]
# A number, the name of a parameter, or a function of the parameters.
Step = float | str | Callable[[Mapping[str, Array]], Array]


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
    step: Step

    def __call__(self, state: State, parameters: Mapping[str, Array]) -> State:
        h = parameters[self.step] if isinstance(self.step, str) else self.step
        h = h(parameters) if callable(h) else h
        return SCHEMES[self.scheme](lambda x: self.field(x, parameters), state, h)

    def outside_values(self) -> dict[str, bytes] | None:
        return getattr(self.field, "outside_values", lambda: None)()
