"""Division, roots and powers, with derivatives that hold up at an extinct population.

JAX's quotient rule squares the divisor, which overflows once a population is below 1e-154. And the
slope of a root at zero is infinite, which times a tangent of zero is NaN; here that slope is a huge
finite number, so that the product is zero.

The `first_order_only` forms are for the kernel, which needs only first derivatives and can
spare a last bit.
"""

import functools

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

INFINITE = 1e100  # a derivative past this size has met an infinite slope


def _steepest(x: Array) -> float:
    return 1e150 if x.dtype == jnp.float64 else 1e30


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def quotient(a: Array, b: Array, first_order_only: bool) -> Array:
    # Equal inverses are shared, and that of a parameter leaves the loop.
    return a * (1 / b) if first_order_only else a / b


def _quotient_rule(
    first_order_only: bool, primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    a, b = primals
    da, db = tangents
    ratio = quotient(a, b, first_order_only)
    if isinstance(db, SymbolicZero):
        return ratio, jnp.broadcast_to(da * (1 / b), ratio.shape)
    if isinstance(da, SymbolicZero):
        return ratio, -(
            ratio * (1 / b) if first_order_only else quotient(ratio, b, first_order_only)
        ) * db
    return ratio, (da - ratio * db) * (1 / b) if first_order_only else quotient(
        da - ratio * db, b, first_order_only
    )


quotient.defjvp(_quotient_rule, symbolic_zeros=True)


@jax.custom_jvp
def root(x: Array) -> Array:
    return lax.sqrt(x)


@root.defjvp
def _root_rule(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    [x] = primals
    [dx] = tangents
    return root(x), jnp.where(x == 0, _steepest(x), 0.5 / root(jnp.where(x == 0, 1, x))) * dx


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def power(x: Array, p: Array, first_order_only: bool) -> Array:
    return lax.pow(x, p)


def _power_rule(
    first_order_only: bool, primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    x, p = primals
    dx, dp = tangents
    y = power(x, p, first_order_only)
    change = []
    if not isinstance(dx, SymbolicZero):
        if first_order_only:
            at_zero = jnp.where(p < 1, _steepest(x), p == 1).astype(y.dtype)
            lower = jnp.where(x == 0, at_zero, y * (1 / jnp.where(x == 0, 1, x)))
        else:
            steep = (x == 0) & (p < 1)
            lower = jnp.where(steep, _steepest(x), power(jnp.where(steep, 1, x), p - 1, False))
        change.append(p * lower * dx)
    if not isinstance(dp, SymbolicZero):
        change.append(y * jnp.log(jnp.where(x == 0, 1, x)) * dp)
    return y, sum(change[1:], change[0])


power.defjvp(_power_rule, symbolic_zeros=True)
