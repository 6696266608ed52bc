"""One step of one orbit with its Jacobian, in the two forms that the kernel uses.

Up to four variables, states and matrices are tuples of scalars: across a tile each scalar becomes
one array, and the loop compiles to plain vector code. Larger systems use arrays.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxdyn.engine.hoist import hoisted, one_pass, with_lean_quotients
from jaxdyn.maps.dynamics import Dynamics

LARGEST_WRITTEN_OUT = 4


def total(terms: Any) -> Any:
    """Add without the leading zero of `sum`, which would stay in the compiled loop."""
    return functools.reduce(jnp.add, terms)


def dot(a: Sequence[Any], b: Sequence[Any]) -> Any:
    return total(map(jnp.multiply, a, b))


def split_power(size: Any) -> tuple[Any, Any]:
    """Return 2^-e and e, for size = m 2^e with m in [1, 2). Exact, and cheaper than a logarithm."""
    info = jnp.finfo(size.dtype)
    bias = info.maxexp - 1
    bits = lax.bitcast_convert_type(size, jnp.dtype(f"int{info.bits}"))
    biased = lax.shift_right_logical(bits, jnp.asarray(info.nmant, bits.dtype)) & (2 * bias + 1)
    inverse = lax.bitcast_convert_type((2 * bias - biased) << info.nmant, size.dtype)
    return inverse, (biased - bias).astype(jnp.int64)


@functools.lru_cache(maxsize=64)
def _traced(dynamics: Dynamics, dtype: Any) -> tuple[Any, Any]:
    """Return the step, and the step followed by the Jacobian's columns, over (*theta, *x)."""
    n, count = dynamics.size, len(dynamics.parameters)
    scalars = [jax.ShapeDtypeStruct((), dtype)] * (count + n)
    plain = jax.make_jaxpr(lambda *v: dynamics.step_components(v[count:], v[:count]))(*scalars)
    step = with_lean_quotients(plain)

    def linear(*values: Any) -> list[Any]:
        results = step(*values)
        for i in range(count, count + n):
            # One variable at a time keeps the Jacobian's zeros out of the arithmetic.
            def along(value: Any, i: int = i) -> list[Any]:
                return step(*values[:i], value, *values[i + 1 :])

            results += jax.jvp(along, (values[i],), (dtype.type(1),))[1]
        return results

    return plain, jax.make_jaxpr(linear)(*scalars)


class ScalarStepper:
    """States are tuples of scalars; a matrix is a tuple of its columns."""

    def __init__(self, dynamics: Dynamics, theta: Sequence[Any], dtype: Any, fuse: bool) -> None:
        self.dynamics, self.dtype, self.fusing = dynamics, dtype, fuse
        self._plain, self._linear = (
            hoisted(each, theta, fuse) for each in _traced(dynamics, dtype)
        )

    def flat(self, numbers: Sequence[Any]) -> np.ndarray:
        """Hold traced scalars in an array that can be sliced and reshaped at no cost."""
        held = np.empty(len(numbers), object)
        for i, number in enumerate(numbers):
            held[i] = number
        return held

    def unpack(self, array: Any) -> Any:
        if array.ndim == 1:
            return tuple(array)
        return tuple(map(self.unpack, array)) if array.ndim else array[()]

    def every(self, flags: Any) -> Any:
        return functools.reduce(jnp.logical_and, flags)

    def step(self, x: Any) -> Any:
        return tuple(jnp.asarray(value, self.dtype) for value in self._plain(*x))

    def advance(self, x: Any, columns: Any, exact: bool) -> tuple[Any, Any, Any]:
        """Return the next state, the columns multiplied by the Jacobian, and its determinant."""
        values, n = [jnp.asarray(value, self.dtype) for value in self._linear(*x)], len(x)
        jacobian = [values[i : i + n] for i in range(n, n * n + n, n)]
        pushed = tuple(tuple(dot(row, column) for row in zip(*jacobian)) for column in columns)
        return tuple(values[:n]), pushed, self.determinant(jacobian, exact)

    def determinant(self, matrix: Any, exact: bool = False) -> Any:
        if len(matrix) == 1:
            return matrix[0][0]
        terms = [
            entry * self.determinant([column[:i] + column[i + 1 :] for column in matrix[1:]])
            for i, entry in enumerate(matrix[0])
        ]
        plus, minus = total(terms[::2]), total(terms[1::2])
        if not exact or self.dtype != jnp.float64:
            return plus - minus
        # A fused multiply-add would leave a rounding error where the matrix is singular.
        return jnp.where(plus == minus, 0, plus - minus)

    def magnitude(self, tree: Any) -> Any:
        return total(jnp.abs(leaf) for leaf in jax.tree.leaves(tree))

    def solve_shifted(self, matrix: Any, right: Any) -> Any:
        """Solve (matrix - I) x = right by Cramer's rule."""
        shifted = [(*c[:i], c[i] - 1, *c[i + 1 :]) for i, c in enumerate(matrix)]
        inverse = 1 / self.determinant(shifted)
        swapped = ([*shifted[:i], right, *shifted[i + 1 :]] for i in range(len(right)))
        return tuple(self.determinant(each) * inverse for each in swapped)

    def difference(self, a: Any, b: Any) -> Any:
        """Return a - b, the short way round each angle."""
        return tuple(
            u - v - period * jnp.floor((u - v) * (1 / period) + 0.5) if period else u - v
            for u, v, period in zip(a, b, self.dynamics.periods)
        )

    def gap(self, a: Any, b: Any, weights: Any) -> Any:
        return dot([jnp.abs(gap) for gap in self.difference(a, b)], weights)

    def lowest(self, x: Any, low: Any) -> Any:
        """Fold the populations of `x` into their running minimum, passing over NaN."""
        for i in self.dynamics.positive:
            low = jnp.where(x[i] < low, x[i], low)
        return low

    def fuse(self, tree: Any) -> Any:
        return one_pass(tree) if self.fusing else tree


class ArrayStepper:
    """States are vectors; a matrix is an array whose rows are its columns."""

    def __init__(self, dynamics: Dynamics, theta: Sequence[Any], dtype: Any, columns: int) -> None:
        self.dynamics, self.dtype = dynamics, dtype

        def advance(values: Any, x: Any, frame: Any) -> tuple[Any, Any]:
            image, derivative = jax.linearize(lambda y: dynamics.step(y, values), x)
            return image, jax.vmap(derivative)(frame)

        x = jax.ShapeDtypeStruct((dynamics.size,), dtype)
        frame = jax.ShapeDtypeStruct((columns, dynamics.size), dtype)
        self._step = hoisted(jax.make_jaxpr(lambda v, y: dynamics.step(y, v))(theta, x), theta)
        self._advance = hoisted(jax.make_jaxpr(advance)(theta, x, frame), theta)

    def unpack(self, array: Any) -> Any:
        return array

    flat = fuse = unpack

    def every(self, flags: Any) -> Any:
        return flags.all()

    def step(self, x: Any) -> Any:
        return self._step(x)[0]

    def advance(self, x: Any, columns: Any, exact: bool) -> tuple[Any, Any, Any]:
        """As for scalars, but the determinant is NaN: here it would cost a factorisation."""
        image, pushed = self._advance(x, columns)
        return image, pushed, jnp.asarray(jnp.nan, self.dtype)

    def magnitude(self, array: Any) -> Any:
        return jnp.abs(array).max()

    def solve_shifted(self, matrix: Any, right: Any) -> Any:
        return jnp.linalg.solve(matrix.T - jnp.eye(len(right)), right)

    def difference(self, a: Any, b: Any) -> Any:
        return self.dynamics.difference(a, b, jnp)

    def gap(self, a: Any, b: Any, weights: Any) -> Any:
        return (jnp.abs(self.difference(a, b)) * weights).sum()

    def lowest(self, x: Any, low: Any) -> Any:
        if not self.dynamics.positive:
            return low
        return jnp.fmin(low, x[jnp.array(self.dynamics.positive)].min())


Stepper = ScalarStepper | ArrayStepper


def repeat(times: Any, step: Callable[..., Any], carry: Any, unroll: int) -> Any:
    """Apply `step` a traced number of times, `unroll` steps to a loop body.

    The steps left over are taken singly, and are told so.
    """

    def several(_: Any, carry: Any) -> Any:
        for _ in range(unroll):
            carry = step(carry, single=unroll == 1)
        return carry

    stride = jnp.asarray(unroll, times.dtype)
    carry = lax.fori_loop(0, lax.div(times, stride), several, carry)
    return lax.fori_loop(
        0, lax.rem(times, stride), lambda _, carry: step(carry, single=True), carry
    )
