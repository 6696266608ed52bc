"""Newton's method for cycles, in JAX: from many starts, and along a path of parameters.

With F = f^p and A = DF(x) of shape (n, n), one step is x -> x - (A - I)^-1 (F(x) - x). Following a
cycle as the parameters change is natural-parameter continuation: a step along the tangent, and
then Newton's method at the new parameters.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from jaxdyn.compiler.cpu import LARGEST_NATIVE, map_batch
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.numerics.arrays import Numbers
from jaxdyn.numerics.control_flow import Count
from jaxdyn.numerics.determinants import LARGEST_DETERMINANT, determinant
from jaxdyn.numerics.linalg import solve_transposed
from jaxdyn.numerics.newton import Trial, newton

SOLVED = 1e-9  # residual, in units of the variables' scales


def solve_small(matrix: Array, right: Array) -> Array:
    """Solve a linear system, keeping a batch of small ones out of LAPACK."""
    if len(right) > LARGEST_NATIVE:
        return jnp.linalg.solve(matrix, right)
    return solve_transposed(matrix.T, right)


def _is_regular(matrix: Array) -> Array | bool:
    """Cramer's rule can give a modest but meaningless answer for a singular matrix."""
    if len(matrix) > LARGEST_DETERMINANT:
        return True
    unit = matrix / jnp.abs(matrix).max(axis=0)
    size = determinant([jnp.unstack(each) for each in jnp.unstack(unit)])
    return size is not None and jnp.abs(size) > 1e-14


def residual(dynamics: Dynamics, x: Array, theta: Array, period: Count) -> Array:
    return dynamics.space.difference(dynamics.iterate(x, theta, period), x, jnp)


def linearised(dynamics: Dynamics, x: Array, theta: Array, period: Count) -> tuple[Array, Array]:
    """Return F(x) - x and its Jacobian, A - I."""
    both = jax.jacfwd(lambda y: (residual(dynamics, y, theta, period),) * 2, has_aux=True)(x)
    return both[1], both[0]


def damped_newton(
    dynamics: Dynamics, x: Array, theta: Array, period: Count, scale: Array, iterations: int
) -> tuple[Array, Array, Array]:
    """Return where Newton ends, the scaled residual there, and A."""

    def evaluate(x: Array, _: object) -> tuple[Array, Array, Array]:
        r, G = linearised(dynamics, x, theta, period)
        r_scaled = r / scale
        G_scaled = G * scale / scale[:, None]
        move = solve_small(G_scaled, r_scaled)
        # Where G is singular, as on a continuum, the least-squares step still descends.
        normal = G_scaled.T @ G_scaled
        ridge = (1e-8 * jnp.trace(normal) + 1e-300) * np.eye(len(x))
        descent = solve_small(normal + ridge, r_scaled @ G_scaled)
        error = jnp.abs(r_scaled).max()
        move = jnp.where(
            _is_regular(G_scaled) & (jnp.abs(move).max() < 1e12 * error), move, descent
        )
        move = jnp.where(error == 0, 0, move)
        longest = 1 + jnp.abs(x / scale).max()
        return error, G, x - scale * move * jnp.minimum(1, longest / jnp.abs(move).max())

    def goes_on(trial: Trial) -> Array:
        # At a multiple root the residual is tiny long before the point is right.
        return (trial.error > 1e-3 * SOLVED) | ((trial.error > 0) & (trial.error < trial.previous))

    end = newton(evaluate, x, goes_on, iterations, blank=jnp.zeros((len(x), len(x))))
    return end.point, end.error, end.detail + np.eye(len(x))


def newton_batch(dynamics: Dynamics, starts: np.ndarray, *shared: ArrayLike) -> list[np.ndarray]:
    """`damped_newton` from each row of `starts`."""
    small = dynamics.size <= LARGEST_NATIVE
    return list(map_batch(damped_newton, (dynamics,), starts, *shared, small=small))


def follow_parameters(
    dynamics: Dynamics,
    x: Array,
    origin: Array,
    theta: Array,
    period: Count,
    scale: Array | np.ndarray,
) -> Array:
    """Carry a cycle point from the parameters `origin` to `theta`. NaN if it is lost on the way.

    Steps along the straight path shorten until the tangent predicts well, which keeps the point on
    its own branch where another passes close by.
    """

    def size(move: Array, x: Array) -> Array:
        return jnp.abs(move / (scale + jnp.abs(x))).max()

    def linear(x: Array, t: Array) -> tuple[Array, Array, Array]:
        def function(u: Array) -> tuple[Array, ...]:
            return (residual(dynamics, u[:-1], origin + u[-1] * (theta - origin), period),) * 2

        G, r = jax.jacfwd(function, has_aux=True)(jnp.append(x, t))
        return r, G[:, :-1], G[:, -1]

    def attempt(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        x, slope, t, dt, tries = carry
        goal = jnp.minimum(1.0, t + dt)
        guess = x + (goal - t) * slope

        def correct(y: Array, _: object) -> tuple[Array, Array, Array]:
            r, G, along = linear(y, goal)
            move = jnp.where((r == 0).all(), 0, solve_small(G, r))
            return size(move, x), -solve_small(G, along), y - move

        end = newton(correct, guess, lambda trial: trial.error > 1e-14, 5, blank=slope)
        new = end.following
        new_slope = end.detail
        last = end.error
        near = size(new - guess, x) <= 0.1 * size(new - x, x) + 1e-4
        ok = (last < SOLVED) & near & (size(new - x, x) < 0.3)
        new_slope = jnp.where(jnp.isfinite(new_slope).all(), new_slope, slope)
        x = jnp.where(ok, new, x)
        slope = jnp.where(ok, new_slope, slope)
        wanted = jnp.where(dt == 0, 1.0, jnp.where(ok, 2 * dt, (goal - t) / 3))
        return x, slope, jnp.where(ok, goal, t), wanted, tries + 1

    def unfinished(carry: tuple[Array, ...]) -> Array:
        _, _, t, dt, tries = carry
        return (t < 1) & (tries < 200) & ((dt > 1e-7) | (tries == 0))

    # The first attempt has length zero: it only finds the tangent.
    start: tuple[Numbers, ...] = x, jnp.zeros_like(x), jnp.zeros(()), jnp.zeros(()), 0
    x, _, t, _, _ = lax.while_loop(unfinished, attempt, start)
    return jnp.where(t == 1, x, jnp.nan)


def implicit_root(function: Callable[[Array], Array], root: Array) -> Array:
    """Give `root` its derivatives in what `function` closes over (implicit function theorem)."""

    def tangent_solve(linear: Callable[[Array], Array], right: Array) -> Array:
        matrix = jax.jacfwd(linear)(right)
        # JAX must see that the answer is linear in `right`.
        solve = solve_small if len(right) <= LARGEST_DETERMINANT else jnp.linalg.solve
        return solve(matrix, right)

    return lax.custom_root(function, lax.stop_gradient(root), lambda _, x: x, tangent_solve)
