"""Preimages and points of the critical curve of a planar map, for many guesses at once.

The search for a crisis asks for these thousands of times, so each iteration is compiled whole.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdyn.compiler.cpu import map_batch
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.numerics.linalg import solve_transposed
from jaxdyn.numerics.newton import newton
from jaxdyn.system.derivatives import first_order
from jaxdyn.system.scaled import ScaledSystem

_NEWTON_STEPS = 8
_SECANT_STEPS = 5
# Distances, in scaled variables.
_ACCEPTED = 1e-8
_CONVERGED = 1e-12


def _linearised(dynamics: Dynamics, x: Array, theta: Array) -> tuple[Array, Array]:
    """Return the image, and the Jacobian in the two independent variables."""
    both = first_order(dynamics, (), x, theta, 1)
    rows = jnp.stack([both[i, 1:] for i in dynamics.independent])
    return both[:, 0], rows @ dynamics.space.basis if dynamics.space.dependent else rows


def _preimage(dynamics: Dynamics, row: tuple[Array, Array], theta: Array, scale: Array) -> Array:
    space = dynamics.space
    guess, goal = row

    def evaluate(x: Array, _: None) -> tuple[Array, None, Array]:
        image, jacobian = _linearised(dynamics, x, theta)
        miss = space.independent_part(space.difference(image, goal, jnp))
        move = space.full_change(solve_transposed(jacobian.T, miss))
        return abs(miss / scale).max(), None, x - move

    last = newton(evaluate, guess, lambda trial: trial.error > _CONVERGED, _NEWTON_STEPS)
    return jnp.where(last.error < _ACCEPTED, last.following, np.nan)


def preimages(
    scaled: ScaledSystem, guesses: np.ndarray, goals: np.ndarray, c: np.ndarray
) -> np.ndarray:
    """Return the point that maps to each goal, by Newton's method from its guess; or NaN."""
    rows = scaled.states(guesses), scaled.states(goals)
    found = map_batch(_preimage, (scaled.dynamics,), rows, scaled.theta(c), scaled.scale)
    return scaled.points(found)


def _distance_to_fold(dynamics: Dynamics, row: tuple[Array, Array, Array, Array]) -> Array:
    start, direction, first_slope, theta = row

    def evaluate(t: Array, before: tuple[Array, ...]) -> tuple[Array, tuple[Array, ...], Array]:
        move, old, slope = before
        (a, b), (d, e) = _linearised(dynamics, start + t * direction, theta)[1]
        value = a * e - b * d
        value = jnp.where(jnp.isnan(value), 0, value)  # a point outside the domain stays there
        slope = jnp.where(abs(move) > _CONVERGED, (value - old) / move, slope)
        move = -value / slope
        return abs(move), (move, value, slope), t + move

    zero = jnp.zeros(())
    blank = zero, zero, first_slope
    last = newton(
        evaluate, zero, lambda trial: trial.error > _CONVERGED, _SECANT_STEPS, blank=blank
    )
    return jnp.where(last.error < _ACCEPTED, last.following, np.nan)


def onto_critical_curve(
    scaled: ScaledSystem, points: np.ndarray, normals: np.ndarray, slopes: np.ndarray, c: np.ndarray
) -> np.ndarray:
    """Move each point along its normal until det J = 0, by the secant method; or return NaN.

    `slopes` are those of det J along the normals, roughly. Each point has its own row of c.
    """
    directions = (normals * scaled.scale) @ scaled.basis.T
    rows = scaled.states(points), directions, slopes, scaled.theta(c)
    distances = map_batch(_distance_to_fold, (scaled.dynamics,), rows)
    return np.asarray(points + distances[:, None] * normals)
