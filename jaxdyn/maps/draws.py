"""Random draws that depend on nothing but their own number.

A draw is a hash of the seed, the number of the orbit, the step and its place within the step. So no
generator has a state, and chunks, workers and back ends cannot change a result. The hash is the
output function of SplitMix64, and a normal draw follows by Box and Muller's transformation.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdyn.errors import InputError, suggest
from jaxdyn.numerics.arrays import Numbers

VARIANCES = {"normal": 1.0, "uniform": 1 / 3}  # of each law; the uniform one is on [-1, 1]
MAX_SEED = 2**40
_GOLDEN, _FIRST, _SECOND = np.array(
    [0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB], np.uint64
).view(np.int64)
_ONE = np.float64(1).view(np.int64)


class Draw(NamedTuple):
    name: str
    law: str


def checked_law(law: object) -> str:
    text = str(law).strip().lower()
    if text not in VARIANCES:
        hint = "Did you mean 'normal'?" if text.startswith("gauss") else suggest(text, VARIANCES)
        raise InputError(
            f"unknown law {law!r}. {hint} A normal draw has mean 0 and variance 1, and a uniform "
            "one lies in [-1, 1]. Scale it in the equations, as in sigma*xi."
        )
    return text


def at_zero(draws: tuple[Draw, ...], given: Mapping[str, Array]) -> dict[str, Array]:
    """Return the values, with 0 for each draw that is not among them."""
    return {**{draw.name: jnp.zeros(()) for draw in draws}, **given}


def _whole(number: Array) -> Array:
    """Return the nearest integer plus a constant. Few processors convert vectors of doubles."""
    return lax.bitcast_convert_type(lax.stop_gradient(number) + 2.0**52, np.int64)


def _mixed(z: Array) -> Array:
    z = (z ^ lax.shift_right_logical(z, np.int64(30))) * _FIRST
    z = (z ^ lax.shift_right_logical(z, np.int64(27))) * _SECOND
    return z ^ lax.shift_right_logical(z, np.int64(31))


def _fraction(bits: Array) -> Array:
    """Return the number in [0, 1) whose binary digits are the leading 52 bits."""
    digits = lax.shift_right_logical(bits, np.int64(12))
    return lax.bitcast_convert_type(digits | _ONE, np.float64) - 1


def drawn(
    draws: tuple[Draw, ...], nodes: int | None, seed: Array, orbit: Array, step: Array
) -> dict[str, Numbers]:
    """Return the draws of one step. In a network each is an array, with an entry for each node."""
    stream = _mixed(_mixed(_whole(seed)) + _whole(orbit) * _GOLDEN)
    places = np.arange(len(draws) * (nodes or 1)).reshape(len(draws), *[nodes] * bool(nodes))
    stride = (np.array([places.size]) * _GOLDEN)[0]
    first = stream + _whole(step) * stride
    values = {}
    for (name, law), offset in zip(draws, places * _GOLDEN):
        bits = _mixed(first + offset)
        if law == "uniform":
            values[name] = 2 * _fraction(bits) - (1 - 2.0**-52)
        else:  # 40 bits give the radius, which so reaches 7.5, and 24 the angle
            radius = jnp.sqrt(-2 * jnp.log(_fraction(bits & np.int64(-(2**24))) + 2.0**-41))
            values[name] = radius * jnp.cos(math.tau * _fraction(bits << 40))
    return values
