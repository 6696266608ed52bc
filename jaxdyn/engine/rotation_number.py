"""Rotation numbers of many orbits, by the weighted Birkhoff average of `numerics/birkhoff.py`.

The rotation number is the mean of (a_{n+1} - a_n) / P. Here a is the lift of an angle of period P
or, in a map without one, the polar angle about the orbit's own mean. On a cycle of period q, a
plain mean over one period gives the exact ratio p/q.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdyn.engine.run import ExecutionContext
from jaxdyn.engine.second_pass import second_pass
from jaxdyn.errors import NotApplicableError
from jaxdyn.kernel.stepper import Stepper
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.numerics.arrays import Numbers
from jaxdyn.numerics.birkhoff import birkhoff_weight
from jaxdyn.numerics.control_flow import Count, fast_max
from jaxdyn.system.lift import RotatingAngle, first_angle
from jaxdyn.system.system import System

# The angle by which a step may differ from the typical one. Half a turn could be read either way.
_WIDEST_SWING = 0.47 * math.tau
Rotating = (
    RotatingAngle | tuple[int, int]
)  # an angle, or the two variables in which orbits circle a focus
Observable = Callable[[Array, Array], Array]  # of a state and its image
Window = Callable[[Array], Array]  # the weight at a share of the run


class RotationState(NamedTuple):
    theta: Numbers
    state: Numbers
    period: Numbers  # 0 for an orbit that is no cycle
    rotation: Numbers


def rotating_variables(system: System) -> Rotating:
    """Return what turns in this model."""
    dynamics = system.dynamics
    if system.aperiodic:
        raise NotApplicableError(
            f"{system.name} changes with time and never repeats, so it has no rotation number; if "
            "the drive is periodic in a phase, make that phase a wrapped variable."
        )
    if angle := first_angle(system):
        return angle
    if len(dynamics.independent) < 2:
        raise NotApplicableError(
            f"{system.name} has one free variable, which is no angle, so nothing turns; if it is "
            "one, give its period under [wrap]."
        )
    first, second, *_ = (i for i in range(dynamics.size) if i != system.space.clock)
    return first, second


def _quick_window(t: Array) -> Array:
    """Good enough for the centre and the typical turn, on which the result does not depend."""
    return (t * (1 - t)) ** 2


def _turn(
    dynamics: Dynamics, rotating: Rotating, orbit: RotationState, steps: Count
) -> RotationState:
    step = Stepper(dynamics, orbit.theta, float).step

    def average(observe: Observable, length: Count, window: Window) -> tuple[Array, Array, Array]:
        """Return the weighted mean, the largest modulus, and the last state."""

        def add(i: Count, carry: tuple[Array, ...]) -> tuple[Array, ...]:
            x, total, weights, largest = carry
            t = jnp.asarray((i + 0.5) * (1 / length))
            image = step(x)
            weight = jnp.where(orbit.period > 0, i < orbit.period, window(t))
            value = observe(x, image)
            return image, total + weight * value, weights + weight, fast_max(largest, abs(value))

        zeros = jnp.zeros(jax.eval_shape(observe, orbit.state, orbit.state).shape)
        start = orbit.state, zeros, jnp.zeros(()), zeros
        last, total, weights, largest = jax.lax.fori_loop(0, length, add, start)
        return total / weights, largest, last

    if isinstance(rotating, RotatingAngle) and rotating.lift is not None:

        def advance(x: Array, _: Array) -> Array:
            return rotating.advance(dynamics, x, orbit.theta)

        rotation, _, last = average(advance, steps, birkhoff_weight)
        return orbit._replace(state=last, rotation=rotation)

    def glance(observe: Observable) -> Array:
        length = jnp.where(steps > 1024, jnp.maximum(steps // 4, 1024), steps)
        return average(observe, length, _quick_window)[0]

    if isinstance(rotating, RotatingAngle):
        direction = _along_angle(rotating)
        typical = glance(direction)
    else:
        direction, typical = _about_centre(rotating, orbit.state, glance)

    def excess(x: Array, image: Array) -> Array:
        c, s = direction(x, image)
        a, b = typical
        return jnp.arctan2(s * a - c * b, c * a + s * b)

    mean, swing, last = average(excess, steps, birkhoff_weight)
    rotation = (jnp.arctan2(typical[1], typical[0]) + mean) / math.tau
    rotation -= jnp.floor(rotation + 1e-13)
    return orbit._replace(state=last, rotation=jnp.where(swing < _WIDEST_SWING, rotation, np.nan))


def _along_angle(angle: RotatingAngle) -> Observable:
    def direction(x: Array, image: Array) -> Array:
        change = (image[angle.variable] - x[angle.variable]) * (math.tau / angle.period)
        return jnp.stack([jnp.cos(change), jnp.sin(change)])

    return direction


def _about_centre(
    pair: tuple[int, int], origin: Array, mean: Callable[[Observable], Array]
) -> tuple[Observable, Array]:
    """Return the direction (cos, sin) of a step's turn about the orbit's mean, and the typical one.

    Angles are taken in axes that make the orbit round, so that they vary little and ignore units.
    """

    def context(x: Array) -> tuple[Array, Array]:
        return x[pair[0]] - origin[pair[0]], x[pair[1]] - origin[pair[1]]

    def moments(x: Array, image: Array) -> Array:
        u, v = context(x)
        p, q = context(image)
        return jnp.stack([u, v, u * u, u * v, v * v, u * p, u * q, v * p, v * q])

    a, b, *second = mean(moments)
    products = (a * a, a * b, b * b, a * a, a * b, a * b, b * b)
    uu, uv, vv, up, uq, vp, vq = (moment - product for moment, product in zip(second, products))
    uu, vv = uu * (1 + 1e-6), vv * (1 + 1e-6)  # a 2-cycle lies on a line
    area = jnp.sqrt(uu * vv - uv * uv)

    def direction(x: Array, image: Array) -> Array:
        u, v = context(x)
        p, q = context(image)
        u = u - a
        v = v - b
        p = p - a
        q = q - b
        return jnp.stack([p * (vv * u - uv * v) + q * (uu * v - uv * u), area * (u * q - v * p)])

    typical = jnp.stack([vv * up - uv * (uq + vp) + uu * vq, area * (uq - vp)])
    return direction, typical / abs(typical).sum()


def turn(
    dynamics: Dynamics,
    rotating: Rotating,
    theta: np.ndarray,
    states: np.ndarray,
    periods: np.ndarray,
    steps: int,
    context: ExecutionContext,
) -> RotationState:
    """Return each orbit's rotation number and last state. `steps` must cover each period."""
    blank = RotationState(theta[0], states[0], 0.0, 0.0)
    own = theta, states, np.asarray(periods, float)[:, None]
    found = second_pass(_turn, (dynamics, rotating), blank, own, steps, context)
    laps = np.maximum(periods, 1)
    rotation = np.where(periods > 0, (found.rotation * laps).round() / laps + 0.0, found.rotation)
    if not isinstance(
        rotating, RotatingAngle
    ):  # an orbit that never gets round its mean does not circle it
        rotation[np.minimum(rotation, 1 - rotation) * steps < 0.5] = np.nan
    return found._replace(rotation=rotation)
