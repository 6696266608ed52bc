"""One step of one orbit: of its state alone, or with its tangent vectors."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdyn.compiler.hints import flush_subnormals
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.numerics.arrays import Numbers
from jaxdyn.numerics.control_flow import map_rows
from jaxdyn.numerics.determinants import (
    LARGEST_DETERMINANT,
    Entry,
    determinant,
    determinant_terms,
    sum_of_products,
)
from jaxdyn.tracing.graph import Graph

Totals = tuple[Numbers, ...]


class Stepper:
    """The map at one orbit's parameters. Each `jit` only saves tracing the same code twice."""

    def __init__(self, dynamics: Dynamics, theta: Array, dtype: str | type[float]) -> None:
        self.dynamics = dynamics
        self.theta = theta
        self.dtype: np.dtype = np.dtype(dtype)
        self._components = jax.jit(dynamics.components_at(theta, dtype, first_order_only=True))
        self._jacobian = jax.jit(self._regrouped_jacobian)
        self.step = jax.jit(self._step)

    def _step(self, x: Array, totals: Totals = ()) -> Array:
        # A dying population must reach zero at the same size on every device.
        return flush_subnormals(self._image(x, totals))

    def _image(self, x: Array, totals: Totals = ()) -> Array:
        return self.dynamics.joined(self._components(self.dynamics.split(x), totals))

    def totals(self, x: Array) -> Totals:
        """Return the conserved sums. A step that is given them need not divide by them anew."""
        return tuple(sum(x[i] for i in parts) for parts in self.dynamics.written_totals.values())

    def _regrouped_jacobian(self, x: Array, totals: Totals = ()) -> tuple[Array, list[list[Entry]]]:
        """The name lets the native back end take the parameters out of the products."""
        dynamics = self.dynamics
        parts = jnp.unstack(x)
        columns = []
        # One direction at a time keeps the Jacobian's zeros out of the arithmetic.
        for direction in dynamics.space.basis.T.tolist():
            moved = {j: self.dtype.type(change) for j, change in enumerate(direction) if change}

            def along(values: dict[int, Array]) -> list[Array]:
                state = [values.get(j, part) for j, part in enumerate(parts)]
                if dynamics.array_name:
                    return list(self._image(jnp.stack(state)))
                return self._components(state, totals)

            image, column = jax.jvp(along, ({j: parts[j] for j in moved},), (moved,))
            columns.append(
                [column[i] if dynamics.reads(i, moved) else None for i in dynamics.independent]
            )
        return flush_subnormals(jnp.stack(image)), [list(each) for each in zip(*columns)]

    def advance(self, x: Array, vectors: Array, totals: Totals = ()) -> tuple[Array, Array, Array]:
        """Return the next state, each row times the Jacobian, and its determinant or NaN."""
        dynamics = self.dynamics
        if len(dynamics.independent) > LARGEST_DETERMINANT:
            image, derivative = jax.linearize(lambda y: self.step(y, totals), x)
            push = jax.jit(
                lambda v: dynamics.space.independent_part(derivative(dynamics.space.full_change(v)))
            )
            return image, map_rows(push, vectors), jnp.array(np.nan, self.dtype)
        image, matrix = self._jacobian(x, totals)

        def pushed(vector: Array) -> Array:
            parts = jnp.unstack(vector)
            return jnp.stack([self.number(sum_of_products(zip(r, parts))) for r in matrix])

        return image, map_rows(pushed, vectors), self.number(determinant(matrix))

    def constant_determinant(self, x: Array) -> Array | None:
        """Return the determinant if it is the same at every state, as in Hénon's map."""

        def at(x: Array) -> Array:
            return self.number(determinant(self._jacobian(x, ())[1]))

        return (
            None if Graph(jax.make_jaxpr(at)(x), states=1).outputs[0].state_dependencies else at(x)
        )

    def is_singular(self, x: Array) -> Array:
        """Tell whether the determinant at x is no more than the rounding of its terms."""
        plus, minus = map(self.number, determinant_terms(self._jacobian(x, ())[1]))
        return abs(plus - minus) < 4 * np.finfo(self.dtype).eps * abs(plus)

    def number(self, entry: Entry) -> Array:
        return jnp.zeros((), self.dtype) if entry is None else entry

    def gap(self, a: Array, b: Array, weights: Array) -> Array:
        return (abs(self.dynamics.space.difference(a, b, jnp)) * weights).sum()
