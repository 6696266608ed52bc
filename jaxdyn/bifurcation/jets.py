"""Exact derivatives of F = f^k at a point. The period and all values are run-time arguments."""

import dataclasses
import functools
import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxdyn.maps.dynamics import Dynamics


def quick_jit(*static: int) -> Callable[[Callable[..., Any]], Any]:
    """Jit for functions that run on a few numbers, whose cost is all in compiling them."""
    options = {"xla_backend_optimization_level": 0}
    return lambda f: jax.jit(f, static_argnums=static, compiler_options=options)


def _extended(dynamics: Dynamics, free: tuple[int, ...], theta: Any, period: Any) -> Any:
    """Return F as a function of the state followed by the free parameters."""

    def function(u: Any) -> Any:
        own = dict(zip(free, u[dynamics.size :]))
        values = [own.get(i, value) for i, value in enumerate(theta)]
        return dynamics.iterate(u[: dynamics.size], values, period)

    return function


@quick_jit(0, 1)
def _first(dynamics: Dynamics, free: tuple[int, ...], u: Any, theta: Any, period: Any) -> Any:
    function = _extended(dynamics, free, theta, period)
    jacobian, image = jax.jacfwd(lambda v: (function(v),) * 2, has_aux=True)(u)
    return jnp.column_stack([image, jacobian])


@quick_jit(0, 1)
def _second(dynamics: Dynamics, free: tuple[int, ...], u: Any, theta: Any, period: Any) -> Any:
    return jax.jacfwd(jax.jacfwd(_extended(dynamics, free, theta, period)))(u)


@quick_jit(0)
def _directional(dynamics: Dynamics, x: Any, theta: Any, period: Any, directions: Any) -> Any:
    """Return the derivatives along the first one, two, ... directions."""

    def lift(function: Any, direction: Any) -> Any:
        def derivatives(y: Any) -> Any:
            values, tangents = jax.jvp(function, (y,), (direction,))
            return (*values, tangents[-1])

        return derivatives

    base = lambda y: (dynamics.iterate(y, theta, period),)  # noqa: E731
    return jnp.stack(functools.reduce(lift, directions, base)(x)[1:])


@dataclasses.dataclass(frozen=True)
class Problem:
    """The cycles of one period, as solutions u = (state, free parameters) of F(u) = state."""

    dynamics: Dynamics
    theta: np.ndarray
    free: tuple[int, ...]
    period: int

    @property
    def size(self) -> int:
        return self.dynamics.size

    def parameters(self, u: np.ndarray) -> np.ndarray:
        theta = self.theta.copy()
        theta[list(self.free)] = u[self.size :]
        return theta

    def linearise(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return F(u) - state and dF/du."""
        both = np.asarray(_first(self.dynamics, self.free, u, self.theta, self.period))
        return self.dynamics.difference(both[:, 0], u[: self.size]), both[:, 1:]

    def hessian(self, u: np.ndarray) -> np.ndarray:
        return np.asarray(_second(self.dynamics, self.free, u, self.theta, self.period))

    def jet(self, u: np.ndarray) -> "Jet":
        A = self.linearise(u)[1][:, : self.size]
        return Jet(self.dynamics, u[: self.size], self.parameters(u), self.period, A)


@dataclasses.dataclass(frozen=True)
class Jet:
    """F(x + u) = x + A u + B(u,u)/2 + C(u,u,u)/6 + ...; `jet(u, v)` is B, `jet(u, v, w)` is C."""

    dynamics: Dynamics
    x: np.ndarray
    theta: np.ndarray
    period: int
    A: np.ndarray

    def __call__(self, *vectors: np.ndarray) -> np.ndarray:
        # Orders 3 and 5 are compiled; each gives the orders below it too.
        directions = np.zeros((3 if len(vectors) <= 3 else 5, len(self.x)))
        parts = [[(1, v.real), (1j, v.imag)] if np.any(v.imag) else [(1, v.real)] for v in vectors]
        total: Any = 0
        for choice in itertools.product(*parts):
            factors, directions[: len(vectors)] = zip(*choice)
            forms = _directional(self.dynamics, self.x, self.theta, self.period, directions.copy())
            total = total + np.prod(factors) * np.asarray(forms)[len(vectors) - 1]
        return total

    def resolvent(self, value: complex, right: np.ndarray) -> np.ndarray:
        """Solve (value I - A) h = right. The result is NaN where value is a multiplier."""
        return solve(value * np.eye(len(self.x)) - self.A, right)

    def mode(self, near: complex) -> "Mode":
        """Return the multiplier closest to `near`, with its eigenvectors."""
        values = np.linalg.eigvals(self.A)
        value = values[np.argmin(np.abs(values - near))]
        value = value if np.imag(near) else value.real
        left, _, right = np.linalg.svd(self.A - value * np.eye(len(self.x)))
        q, p = right[-1].conj(), left[:, -1].conj()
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
        shifted = self.value * np.eye(len(self.q)) - self.jet.A
        bordered = np.block([[shifted, self.q[:, None]], [self.p, np.zeros(1)]])
        return solve(bordered, np.append(right, 0))[:-1]


def solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        return np.full_like(right, np.nan)
