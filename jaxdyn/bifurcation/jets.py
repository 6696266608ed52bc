"""Exact derivatives of F = f^k at a point. The period and all values are run-time arguments."""

import dataclasses
import functools
import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxdyn.bifurcation.newton import LARGEST_NATIVE
from jaxdyn.compiler.backends import once
from jaxdyn.maps.dynamics import Dynamics

_LARGEST_NATIVE_HESSIAN = 5  # variables
_MOST_BORDERED = 256  # numbers in a cycle whose border collisions are sought


def _extended(dynamics: Dynamics, free: tuple[int, ...], theta: Any, period: Any) -> Any:
    """Return F as a function of the state followed by the free parameters."""

    def function(u: Any) -> Any:
        own = dict(zip(free, u[dynamics.size :]))
        values = [own.get(i, value) for i, value in enumerate(theta)]
        return dynamics.iterate(u[: dynamics.size], values, period)

    return function


def first_order(dynamics: Dynamics, free: tuple[int, ...], u: Any, theta: Any, period: Any) -> Any:
    """Return F(u) as the first column, and then dF/du."""
    function = _extended(dynamics, free, theta, period)
    jacobian, image = jax.jacfwd(lambda v: (function(v),) * 2, has_aux=True)(u)
    return jnp.column_stack([image, jacobian])


def _second(dynamics: Dynamics, free: tuple[int, ...], u: Any, theta: Any, period: Any) -> Any:
    return jax.jacfwd(jax.jacfwd(_extended(dynamics, free, theta, period)))(u)


def _directional(dynamics: Dynamics, x: Any, theta: Any, period: Any, directions: Any) -> Any:
    """Return the derivatives along the first one, two, ... directions."""

    def lift(function: Any, direction: Any) -> Any:
        def derivatives(y: Any) -> Any:
            values, tangents = jax.jvp(function, (y,), (direction,))
            return (*values, tangents[-1])

        return derivatives

    base = lambda y: (dynamics.iterate(y, theta, period),)  # noqa: E731
    return jnp.stack(functools.reduce(lift, directions, base)(x)[1:])


def _switching(dynamics: Dynamics, free: tuple[int, ...], period: int, u: Any, theta: Any) -> Any:
    """Return the switching functions at each point of the cycle, beside their derivatives."""

    def function(u: Any) -> Any:
        own = dict(zip(free, u[dynamics.size :]))
        values = [own.get(i, value) for i, value in enumerate(theta)]

        def step(x: Any, _: None) -> Any:
            return dynamics.step(x, values), dynamics.program.switching(
                [*dynamics.split(x), *values]
            )

        return (jax.lax.scan(step, u[: dynamics.size], length=period)[1].ravel(),) * 2

    return jax.jacfwd(function, has_aux=True)(u)[::-1]


@dataclasses.dataclass(frozen=True)
class Problem:
    """The cycles of one period, as solutions u = (state, free parameters) of F(u) = state."""

    dynamics: Dynamics
    theta: np.ndarray
    free: tuple[int, ...]
    period: int
    scale: np.ndarray  # of each variable

    @property
    def size(self) -> int:
        return self.dynamics.size

    def parameters(self, u: np.ndarray) -> np.ndarray:
        theta = self.theta.copy()
        theta[list(self.free)] = u[self.size :]
        return theta

    def linearise(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return F(u) - state and dF/du."""
        both = self._evaluate(first_order, u, LARGEST_NATIVE)
        return self.dynamics.difference(both[:, 0], u[: self.size]), both[:, 1:]

    @property
    def has_borders(self) -> bool:
        return bool(self.dynamics.program.borders) and self.period * self.size <= _MOST_BORDERED

    def switching(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        static, small = (self.dynamics, self.free, self.period), self.size <= LARGEST_NATIVE
        return once(_switching, static, np.asarray(u, float), self.theta, small=small)

    def hessian(self, u: np.ndarray) -> np.ndarray:
        return self._evaluate(_second, u, _LARGEST_NATIVE_HESSIAN)

    def _evaluate(self, function: Callable[..., Any], u: np.ndarray, largest: int) -> np.ndarray:
        numbers = np.asarray(u, float), self.theta, self.period
        return once(function, (self.dynamics, self.free), *numbers, small=self.size <= largest)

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
            forms = once(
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
        q, p = q * self.scale / np.linalg.norm(q * self.scale), p / self.scale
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


def solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        return np.full_like(right, np.nan)
