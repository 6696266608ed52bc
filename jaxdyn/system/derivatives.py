"""Exact derivatives of F = f^k at a point, by forward-mode automatic differentiation.

For n variables and q varied parameters, u = (state, parameters) has the length n + q. The Jacobian
dF/du has the shape (n, n + q), and the Hessian (n, n + q, n + q). Higher derivatives are taken only
along given directions. The period and all values are run-time arguments.
"""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdyn.compiler.cpu import LARGEST_NATIVE, call_once
from jaxdyn.compiler.rows import Tree
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.numerics.arrays import Numbers
from jaxdyn.numerics.control_flow import Count
from jaxdyn.numerics.linalg import solve
from jaxdyn.system.system import System

_LARGEST_NATIVE_HESSIAN = 5  # variables
_MOST_BORDERED = 256  # numbers in a cycle whose border collisions are sought
Step = Callable[[Tree, Tree], Tree]  # from what moves and what stays, to what has moved


def _replaced(theta: Array, varied: tuple[int, ...], own: Array) -> list[Array]:
    new = dict(zip(varied, jnp.unstack(own)))
    return [new.get(i, value) for i, value in enumerate(jnp.unstack(theta))]


def _with_slopes(step: Step) -> Step:
    """Return the step for pairs of a value and its derivatives, which lie along the last axis."""

    def lifted(moving: Tree, fixed: Tree) -> Tree:
        values, slopes = zip(moving, fixed)
        return jax.vmap(lambda one: jax.jvp(step, values, one), -1, (None, -1))(slopes)

    return lifted


def _repeated(step: Step, moving: Tree, fixed: Tree, period: Count) -> Tree:
    """A loop of differentiated steps is traced three times as fast as a differentiated loop."""
    return jax.lax.fori_loop(0, period, lambda _, old: step(old, fixed), moving)


def _seeded(
    dynamics: Dynamics, varied: tuple[int, ...], u: Array, theta: Array
) -> tuple[Step, Tree, Tree]:
    """Return the step with slopes, and the state and the varied parameters with theirs in u."""
    step = _with_slopes(lambda x, own: dynamics.step(x, _replaced(theta, varied, own)))
    n = dynamics.size
    axes = np.eye(len(u))
    return step, (u[:n], axes[:n]), (u[n:], axes[n:])


def first_order(
    dynamics: Dynamics, varied: tuple[int, ...], u: Array, theta: Array, period: Count
) -> Array:
    """Return F(u) as the first column, and then dF/du."""
    step, moving, fixed = _seeded(dynamics, varied, u, theta)
    return jnp.column_stack(_repeated(step, moving, fixed, period))


def _second(
    dynamics: Dynamics, varied: tuple[int, ...], u: Array, theta: Array, period: Count
) -> Array:
    step, *pairs = _seeded(dynamics, varied, u, theta)
    moving, fixed = (((x, axes), (axes, np.zeros((*axes.shape, len(u))))) for x, axes in pairs)
    return _repeated(_with_slopes(step), moving, fixed, period)[1][1]


def _directional(
    dynamics: Dynamics, x: Array, theta: Array, period: Count, directions: Array
) -> Array:
    """Return the derivatives along the first one, two, ... directions."""

    def lifted(step: Callable[[list[Array]], list[Array]]) -> Callable[[list[Array]], list[Array]]:
        def both_halves(terms: list[Array]) -> list[Array]:
            half = len(terms) // 2
            values, changes = jax.jvp(step, (terms[:half],), (terms[half:],))
            return [*values, *changes]

        return both_halves

    # Bit k of a term's number tells whether it is differentiated along direction k.
    once_more = dynamics.at(theta)
    terms: list[Numbers] = [x]
    step: Any = lambda terms: [once_more(terms[0])]  # noqa: E731
    for direction in jnp.unstack(directions):
        step = lifted(step)
        terms = [*terms, direction, *[np.zeros(len(x))] * (len(terms) - 1)]
    terms = _repeated(lambda old, _: step(old), terms, None, period)
    return jnp.stack([terms[2**order - 1] for order in range(1, len(directions) + 1)])


def _switching(
    dynamics: Dynamics, varied: tuple[int, ...], period: int, u: Array, theta: Array
) -> tuple[Array, ...]:
    """Return the switching functions at each point of the cycle, beside their derivatives."""

    def function(u: Array) -> tuple[Array, ...]:
        values = _replaced(theta, varied, u[dynamics.size :])

        def step(x: Array, _: None) -> tuple[Array, Array]:
            return dynamics.step(x, values), dynamics.program.switching(
                dynamics.borders, [*dynamics.split(x), *values]
            )

        return (jax.lax.scan(step, u[: dynamics.size], length=period)[1].ravel(),) * 2

    return jax.jacfwd(function, has_aux=True)(u)[::-1]


@dataclasses.dataclass(frozen=True)
class Problem:
    """The cycles of one period, as solutions u = (state, varied parameters) of F(u) = state."""

    system: System
    theta: np.ndarray
    varied: tuple[int, ...]
    period: int  # in iterates
    scale: np.ndarray  # of each variable

    @property
    def dynamics(self) -> Dynamics:
        return self.system.dynamics

    @property
    def steps(self) -> int:
        """The period as the user counts it."""
        return self.system.steps(self.period)

    @property
    def size(self) -> int:
        return self.dynamics.size

    def parameters(self, u: np.ndarray) -> np.ndarray:
        theta = self.theta.copy()
        theta[list(self.varied)] = u[self.size :]
        return theta

    def linearise(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return F(u) - state and dF/du."""
        both = self._evaluate(first_order, u, LARGEST_NATIVE)
        return self.dynamics.space.difference(both[:, 0], u[: self.size]), both[:, 1:]

    @property
    def has_borders(self) -> bool:
        return bool(self.dynamics.borders) and self.period * self.size <= _MOST_BORDERED

    def switching(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        static = (self.dynamics, self.varied, self.period)
        small = self.size <= LARGEST_NATIVE
        return call_once(_switching, static, np.asarray(u, float), self.theta, small=small)

    def hessian(self, u: np.ndarray) -> np.ndarray:
        return self._evaluate(_second, u, _LARGEST_NATIVE_HESSIAN)

    def _evaluate(self, function: Callable[..., Array], u: np.ndarray, largest: int) -> np.ndarray:
        numbers = np.asarray(u, float), self.theta, self.period
        return call_once(
            function, (self.dynamics, self.varied), *numbers, small=self.size <= largest
        )

    def jet(self, u: np.ndarray) -> "Jet":
        A = self.linearise(u)[1][:, : self.size]
        return Jet(self.dynamics, u[: self.size], self.parameters(u), self.period, A, self.scale)


@dataclasses.dataclass(frozen=True)
class Jet:
    """F(x + u) = x + A u + B(u,u)/2 + C(u,u,u)/6 + ...; `jet(u, v)` is B, `jet(u, v, w)` is C."""

    dynamics: Dynamics
    x: np.ndarray
    theta: np.ndarray
    period: int
    A: np.ndarray
    scale: np.ndarray

    def shifted(self, value: complex) -> np.ndarray:
        """Return A - value I in scaled variables, where units cannot spoil its digits."""
        return self.A * self.scale / self.scale[:, None] - value * np.eye(len(self.x))

    def __call__(self, *vectors: np.ndarray) -> np.ndarray:
        # Orders 3 and 5 are compiled; each gives the orders below it too.
        directions = np.zeros((3 if len(vectors) <= 3 else 5, len(self.x)))
        parts = [[(1, v.real), (1j, v.imag)] if np.any(v.imag) else [(1, v.real)] for v in vectors]
        total: Any = 0
        for choice in itertools.product(*parts):
            factors, directions[: len(vectors)] = zip(*choice)
            numbers = self.x, self.theta, self.period, directions
            forms = call_once(
                _directional, (self.dynamics,), *numbers, small=len(self.x) <= LARGEST_NATIVE
            )
            total = total + np.prod(factors) * forms[len(vectors) - 1]
        return total

    def resolvent(self, value: complex, right: np.ndarray) -> np.ndarray:
        """Solve (value I - A) h = right. The result is NaN where value is a multiplier."""
        return solve(-self.shifted(value), right / self.scale) * self.scale

    def mode(self, near: complex) -> "Mode":
        """Return the multiplier closest to `near`, with its eigenvectors."""
        values = np.linalg.eigvals(self.A)
        value = values[np.argmin(np.abs(values - near))]
        value = value if np.imag(near) else value.real
        left, _, right = np.linalg.svd(self.shifted(value))
        # Rounding in a large variable would drown a vector that lies along a small one.
        q, p = (np.where(abs(v) < 1e-14, 0, v.conj()) for v in (right[-1], left[:, -1]))
        q = q * self.scale / np.linalg.norm(q * self.scale)
        p = p / self.scale
        return Mode(self, value, q, p / (p @ q))


@dataclasses.dataclass(frozen=True)
class Mode:
    """A q = value q and p A = value p, with |q| = 1 and p q = 1. So <p, v> is `p @ v`."""

    jet: Jet
    value: Any
    q: np.ndarray
    p: np.ndarray

    def solve(self, right: np.ndarray) -> np.ndarray:
        """Solve (value I - A) h = right, less its part along q, with p h = 0."""
        scale = self.jet.scale
        q, p = (v / np.linalg.norm(v) for v in (self.q / scale, self.p * scale))
        bordered = np.block([[-self.jet.shifted(self.value), q[:, None]], [p, np.zeros(1)]])
        return solve(bordered, np.append(right / scale, 0))[:-1] * scale
