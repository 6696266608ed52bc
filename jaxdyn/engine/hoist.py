"""Tidying a traced step before it enters a loop.

XLA keeps every division of a step, and recomputes there what depends on the parameters alone. Here
each distinct denominator is inverted once, equal operations are shared, and what does not depend on
the state is computed ahead of the loop.
"""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jax.extend import core

from jaxdyn.engine import elementary
from jaxdyn.maps.graph import bind, is_traced, walk

_LATER = object()  # stands for a value that depends on the state


def hoisted(
    traced: core.ClosedJaxpr, fixed: Sequence[Any], fuse: bool = False
) -> Callable[..., list[Any]]:
    """Bind the leading inputs of `traced` now; return a function of the remaining ones.

    With `fuse`, elementary functions of the state are written out, each in a pass of its own.
    """
    ahead = _Tidier({}, False)
    walk(traced, [*fixed, *[_LATER] * (len(traced.in_avals) - len(fixed))], ahead)
    return lambda *varying: walk(traced, [*fixed, *varying], _Tidier(dict(ahead.done), fuse))


def one_pass(tree: Any) -> Any:
    """Return `tree` unchanged, but computed in one pass over the tile.

    XLA's CPU backend gives each result its own loop and repeats the shared work in each. A
    reduction is its one loop with several results, so this reduces over an axis of length one.
    """
    leaves, shape = jax.tree.flatten(tree)
    zeros = [jnp.zeros((), leaf.dtype) for leaf in leaves]
    fused = lax.reduce([leaf[None] for leaf in leaves], zeros, lambda _, only: only, (0,))
    return jax.tree.unflatten(shape, fused)


class _Tidier:
    def __init__(self, done: dict[Hashable, Any], fuse: bool) -> None:
        self.done, self.fuse = done, fuse

    def __call__(self, primitive: Any, operands: list[Any], params: dict[str, Any]) -> Any:
        name = primitive.name
        if name == "custom_jvp_call":
            return walk(params["call_jaxpr"], operands, self)
        if name == "div" and _is_real(operands[1]) and not _is_one(operands[0]):
            return self(lax.mul_p, [operands[0], self.inverse(operands[1])], _MUL_PARAMS)
        if name == "integer_pow" and params["y"] < 0:
            return self(primitive, [self.inverse(operands[0])], {"y": -params["y"]})
        if name == "integer_pow" and params["y"] == 1:
            return operands
        if any(operand is _LATER for operand in operands):
            return _Unknowns()
        if name == "mul":
            for one, other in (operands, operands[::-1]):
                if _is_one(one):
                    return [other]
        identities = [_identity(operand) for operand in operands]
        inputs = frozenset(identities) if name in ("mul", "add") else tuple(identities)
        key = (primitive, inputs, tuple((k, _hashable(v)) for k, v in params.items()))
        if key not in self.done:
            # The operands are kept so that their ids are not given to other objects.
            self.done[key] = self.compute(primitive, operands, params), operands
        return self.done[key][0]

    def compute(self, primitive: Any, operands: list[Any], params: dict[str, Any]) -> list[Any]:
        name = primitive.name
        if not (self.fuse and name in ("exp", "sin", "cos")):
            return bind(primitive, operands, params)
        [x] = operands
        if x.dtype != jnp.float64:
            return bind(primitive, operands, params)
        if name == "exp":
            return [jnp.multiply(*one_pass(elementary.exp_factors(x)))]
        if id(x) not in self.done:
            self.done[id(x)] = one_pass(elementary.sin_cos(x))
        return [self.done[id(x)][name == "cos"]]

    def inverse(self, value: Any) -> Any:
        if value is _LATER:
            return value
        return self(lax.div_p, [np.ones((), jnp.result_type(value)), value], {})[0]


class _Unknowns:
    """As many results as the operation has, all dependent on the state."""

    def __getitem__(self, index: int) -> object:
        return _LATER


_MUL_PARAMS = jax.make_jaxpr(lax.mul)(1.0, 1.0).eqns[0].params


def _is_real(value: Any) -> bool:
    return value is not _LATER and jnp.issubdtype(jnp.result_type(value), jnp.floating)


def _is_scalar_constant(value: Any) -> bool:
    return value is not _LATER and not is_traced(value) and np.ndim(value) == 0


def _is_one(value: Any) -> bool:
    return _is_scalar_constant(value) and bool(np.asarray(value) == 1)


def _identity(value: Any) -> Hashable:
    if _is_scalar_constant(value):
        return jnp.result_type(value), np.asarray(value).tobytes()
    return id(value)


def _hashable(value: Any) -> Hashable:
    try:
        hash(value)
    except TypeError:
        return id(value)
    return value


@jax.custom_jvp
def _quotient(a: Any, b: Any) -> Any:
    return a / b


def _quotient_rule(primals: tuple[Any, Any], tangents: tuple[Any, Any]) -> tuple[Any, Any]:
    (a, b), (da, db) = primals, tangents
    ratio = a / b
    if isinstance(db, SymbolicZero):
        return ratio, jnp.broadcast_to(da / b, ratio.shape)
    if isinstance(da, SymbolicZero):
        return ratio, -(ratio / b) * db
    return ratio, (da - ratio * db) / b


_quotient.defjvp(_quotient_rule, symbolic_zeros=True)


def with_lean_quotients(traced: core.ClosedJaxpr) -> Callable[..., list[Any]]:
    """Return `traced` as a function whose divisions differentiate without squaring the divisor.

    JAX's own rule takes more operations, and overflows once a population falls below 1e-154.
    """

    def apply(primitive: Any, operands: list[Any], params: dict[str, Any]) -> list[Any]:
        if primitive.name == "div" and _is_real(operands[1]):
            return [_quotient(*operands)]
        return bind(primitive, operands, params)

    return lambda *inputs: walk(traced, inputs, apply)
