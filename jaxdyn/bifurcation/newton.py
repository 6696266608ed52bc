"""Newton's method for cycles, in JAX: from many starts, and along a path of parameters."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxdyn.maps.dynamics import Dynamics

SOLVED = 1e-9  # residual, in units of the variables' scales


def solve_small(matrix: Any, right: Any) -> Any:
    """Solve a linear system. Cramer's rule keeps a batch of tiny ones out of LAPACK."""
    if len(right) > 3:
        return jnp.linalg.solve(matrix, right)
    columns = list(matrix.T)
    swapped = [[*columns[:i], right, *columns[i + 1 :]] for i in range(len(right))]
    return jnp.stack([_determinant(each) for each in swapped]) / _determinant(columns)


def _determinant(columns: list[Any]) -> Any:
    if len(columns) == 3:
        return (columns[0] * jnp.cross(columns[1], columns[2])).sum()
    first, last = columns[0], columns[-1]
    return first[0] if len(columns) == 1 else first[0] * last[1] - first[1] * last[0]


def _is_regular(matrix: Any) -> Any:
    unit = matrix / jnp.abs(matrix).max(axis=0)
    size = _determinant(list(unit.T)) if len(unit) <= 3 else jnp.diagonal(lax.linalg.lu(unit)[0])
    return jnp.abs(size).min() > 1e-14


def residual(dynamics: Dynamics, x: Any, theta: Any, period: Any) -> Any:
    return dynamics.difference(dynamics.iterate(x, theta, period), x, jnp)


def linearised(dynamics: Dynamics, x: Any, theta: Any, period: Any) -> tuple[Any, Any]:
    """Return F(x) - x and its Jacobian, A - I."""
    both = jax.jacfwd(lambda y: (residual(dynamics, y, theta, period),) * 2, has_aux=True)(x)
    return both[1], both[0]


def damped_newton(
    dynamics: Dynamics, x: Any, theta: Any, period: Any, scale: Any, iterations: Any
) -> tuple[Any, Any, Any]:
    """Return where Newton ends, the scaled residual there, and A."""

    def step(_: Any, carry: Any) -> Any:
        x = carry[0]
        r, G = linearised(dynamics, x, theta, period)
        r_scaled, G_scaled = r / scale, G * scale / scale[:, None]
        move = solve_small(G_scaled, r_scaled)
        # Where G is singular, as on a continuum, the least-squares step still descends.
        normal = (G_scaled[:, :, None] * G_scaled[:, None, :]).sum(axis=0)
        ridge = (1e-8 * jnp.trace(normal) + 1e-300) * jnp.eye(len(x))
        descent = solve_small(normal + ridge, (G_scaled * r_scaled[:, None]).sum(axis=0))
        error = jnp.abs(r_scaled).max()
        move = jnp.where(
            _is_regular(G_scaled) & (jnp.abs(move).max() < 1e12 * error), move, descent
        )
        move = jnp.where(error == 0, 0, move)
        longest = 1 + jnp.abs(x / scale).max()
        return x - scale * move * jnp.minimum(1, longest / jnp.abs(move).max()), x, error, G

    start = x, x, jnp.zeros(()), jnp.zeros((len(x), len(x)))
    _, x, error, G = lax.fori_loop(0, iterations, step, start)
    return x, error, G + jnp.eye(len(x))


@functools.partial(jax.jit, static_argnums=0)
def newton_batch(dynamics: Dynamics, starts: Any, *shared: Any) -> Any:
    """`damped_newton` from each row of `starts`."""
    return jax.vmap(lambda x: damped_newton(dynamics, x, *shared))(starts)


def track(dynamics: Dynamics, x: Any, origin: Any, theta: Any, period: int, scale: Any) -> Any:
    """Carry a cycle point from the parameters `origin` to `theta`. NaN if it is lost on the way.

    Steps along the straight path shorten until the tangent predicts well, which keeps the point on
    its own branch where another passes close by.
    """

    def size(move: Any, x: Any) -> Any:
        return jnp.abs(move / (scale + jnp.abs(x))).max()

    def linear(x: Any, t: Any) -> Any:
        def function(u: Any) -> Any:
            return (residual(dynamics, u[:-1], origin + u[-1] * (theta - origin), period),) * 2

        G, r = jax.jacfwd(function, has_aux=True)(jnp.append(x, t))
        return r, G[:, :-1], G[:, -1]

    def attempt(carry: Any) -> Any:
        x, slope, t, dt, tries = carry
        goal = jnp.minimum(1.0, t + dt)
        guess = x + (goal - t) * slope

        def correct(_: Any, inner: Any) -> Any:
            r, G, along = linear(inner[0], goal)
            move = jnp.where((r == 0).all(), 0, solve_small(G, r))
            return inner[0] - move, -solve_small(G, along), size(move, x)

        new, new_slope, last = lax.fori_loop(0, 5, correct, (guess, slope, jnp.zeros(())))
        near = size(new - guess, x) <= 0.1 * size(new - x, x) + 1e-4
        ok = (last < SOLVED) & near & (size(new - x, x) < 0.3)
        new_slope = jnp.where(jnp.isfinite(new_slope).all(), new_slope, slope)
        x, slope = jnp.where(ok, new, x), jnp.where(ok, new_slope, slope)
        wanted = jnp.where(dt == 0, 1.0, jnp.where(ok, 2 * dt, (goal - t) / 3))
        return x, slope, jnp.where(ok, goal, t), wanted, tries + 1

    def unfinished(carry: Any) -> Any:
        _, _, t, dt, tries = carry
        return (t < 1) & (tries < 200) & ((dt > 1e-7) | (tries == 0))

    # The first attempt has length zero: it only finds the tangent.
    start = x, jnp.zeros_like(x), jnp.zeros(()), jnp.zeros(()), 0
    x, _, t, _, _ = lax.while_loop(unfinished, attempt, start)
    return jnp.where(t == 1, x, jnp.nan)


def implicit_root(function: Any, root: Any) -> Any:
    """Give `root` its derivatives in what `function` closes over (implicit function theorem)."""

    def tangent_solve(linear: Any, right: Any) -> Any:
        return solve_small(jax.jacfwd(linear)(right), right)

    return lax.custom_root(function, lax.stop_gradient(root), lambda _, x: x, tangent_solve)
