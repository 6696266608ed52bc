"""Complex arithmetic, rewritten for real and imaginary parts so that it can be vector code."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxdyn.compiler.jaxpr import is_variable

if TYPE_CHECKING:
    from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal, Var


class _Pair(NamedTuple):
    re: Any
    im: Any


def _times(a: _Pair, b: _Pair) -> _Pair:
    return _Pair(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re)


def _over(a: _Pair, b: _Pair) -> _Pair:
    size = b.re**2 + b.im**2
    return _times(a, _Pair(b.re / size, -b.im / size))


def _power(a: _Pair, y: int) -> _Pair:
    one = _Pair(jnp.ones_like(a.re), jnp.zeros_like(a.re))
    product = functools.reduce(_times, [a] * abs(y) or [one])
    return _over(one, product) if y < 0 else product


_RULES: dict[str, Callable[..., Any]] = {
    "complex": lambda a, b: _Pair(a.re, b.re),
    "real": lambda a: a.re,
    "imag": lambda a: a.im,
    "abs": lambda a: jnp.sqrt(a.re**2 + a.im**2),
    "conj": lambda a: _Pair(a.re, -a.im),
    "neg": lambda a: _Pair(-a.re, -a.im),
    "add": lambda a, b: _Pair(a.re + b.re, a.im + b.im),
    "sub": lambda a, b: _Pair(a.re - b.re, a.im - b.im),
    "mul": _times,
    "div": _over,
    "square": lambda a: _times(a, a),
    "exp": lambda a: _Pair(jnp.exp(a.re) * jnp.cos(a.im), jnp.exp(a.re) * jnp.sin(a.im)),
}


def _pair(value: Any) -> _Pair:
    if isinstance(value, _Pair):
        return value
    return _Pair(value.real, value.imag) if jnp.iscomplexobj(value) else _Pair(value, 0.0)


def _is_complex(variable: Var | Literal) -> bool:
    return getattr(variable.aval, "dtype", None) in (jnp.complex64, jnp.complex128)


def _whole(value: Any) -> Any:
    return value.re + 1j * value.im if isinstance(value, _Pair) else value


def _apply(equation: JaxprEqn, values: list[Any]) -> list[Any]:
    """An operation with no rule here stays complex."""
    name = equation.primitive.name
    params = equation.params
    is_complex = [_is_complex(v) for v in (*equation.invars, *equation.outvars)]
    if name in ("jit", "pjit"):
        return _run(params["jaxpr"], values)
    if any(is_complex) and name in _RULES:
        return [_RULES[name](*map(_pair, values))]
    if any(is_complex) and name == "integer_pow":
        return [_power(_pair(values[0]), params["y"])]
    if is_complex[-1] and name == "convert_element_type":
        return [_pair(values[0] if is_complex[0] else jnp.asarray(values[0], float))]
    alone = equation.primitive.get_bind_params(params)
    result = equation.primitive.bind(*map(_whole, values), **alone)
    return list(result) if equation.primitive.multiple_results else [result]


def _run(traced: ClosedJaxpr, inputs: Sequence[Any]) -> list[Any]:
    jaxpr = traced.jaxpr
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*traced.consts, *inputs]))

    def read(each: Any) -> Any:
        return known[each] if is_variable(each) else each.val

    for equation in jaxpr.eqns:
        known.update(zip(equation.outvars, _apply(equation, [*map(read, equation.invars)])))
    return [*map(read, jaxpr.outvars)]


def in_real_parts(traced: ClosedJaxpr) -> ClosedJaxpr:
    """Return the same function of real arguments, with as few complex steps as can be."""
    if not any(_is_complex(v) for each in traced.eqns for v in each.outvars):
        return traced
    shapes = [jax.ShapeDtypeStruct(each.shape, each.dtype) for each in traced.in_avals]
    return jax.make_jaxpr(lambda *inputs: _run(traced, inputs))(*shapes)
