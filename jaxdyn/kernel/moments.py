"""The mean, scatter and range of some quantities along an orbit, gathered as it goes.

Sums are taken about a value of the orbit itself, so a small scatter beside a large mean survives.
Two stretches of n and m values, with means a and b, have the mean a + (b - a) m / (n + m), and
their sums of squared deviations add, with (b - a)^2 n m / (n + m) more.
"""

import dataclasses
from collections.abc import Callable
from typing import Generic, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdyn.compiler.hints import rounded
from jaxdyn.numerics.arrays import Numbers
from jaxdyn.numerics.control_flow import Carry, Count, fast_max, fast_min, select


class Observer(Protocol):
    """It must be hashable, since compiled code is kept under it."""

    def __len__(self) -> int: ...

    def __call__(self, x: Array, theta: Array) -> Array:
        """Return the quantities at a state."""


class Moments(NamedTuple):
    """Each field has one entry for each quantity."""

    mean: Numbers
    squares: Numbers  # the sum of squared deviations from the mean
    lowest: Numbers
    highest: Numbers
    length: Numbers  # the number of values

    @classmethod
    def empty(cls, quantities: int) -> "Moments":
        zeros = np.zeros(quantities)
        return cls(zeros, zeros, zeros + np.inf, zeros - np.inf, zeros)


class Sums(NamedTuple):
    """What a loop carries: the sums of the values less a shift, and of their squares."""

    first: Array
    second: Array
    lowest: Array
    highest: Array

    @classmethod
    def about(cls, shift: Array) -> "Sums":
        return cls(jnp.zeros_like(shift), jnp.zeros_like(shift), shift, shift)

    def added(self, values: Array, shift: Array) -> "Sums":
        gap = values - shift
        lowest, highest = fast_min(self.lowest, values), fast_max(self.highest, values)
        return Sums(self.first + gap, self.second + gap * gap, lowest, highest)

    def moments(self, shift: Array, steps: Numbers) -> Moments:
        first, second, lowest, highest = (each.astype(float) for each in self)
        length = jnp.zeros_like(first) + steps
        mean = first / length
        return Moments(shift.astype(float) + mean, second - first * mean, lowest, highest, length)


@dataclasses.dataclass(frozen=True)
class SummedSteps(Generic[Carry]):
    """The steps of a loop, each of which first adds the `values` of its carry to the sums."""

    step: Callable[[Count, Carry], Carry]
    values: Callable[[Carry], Array]
    shift: Array

    def one(self, i: Count, old: tuple[Carry, Sums]) -> tuple[Carry, Sums]:
        carry, sums = old
        return self.step(i, carry), sums.added(self.values(carry), self.shift)

    def _two(self, i: Count, old: tuple[Carry, Sums]) -> tuple[Carry, Sums]:
        carry, sums = self.one(i, old)
        return self.one(i, (jax.tree.map(rounded, carry), sums))

    def in_pairs(
        self, count: Count, carry: Carry, sums: Sums, wanted: Array | bool
    ) -> tuple[Carry, Sums]:
        """Take `count` steps. The sums are right only if they are `wanted`.

        They do not fit a CPU's registers, and here they are fetched and stored once for two steps.
        """
        pairs = jnp.where(wanted, count >> 1, 0)
        carry, sums = lax.fori_loop(0, pairs, self._two, (carry, sums))
        left = count - 2 * pairs
        sums = select(left == 1, sums.added(self.values(carry), self.shift), sums)
        return lax.fori_loop(0, left, self.step, carry), sums


def merged(a: Moments, b: Moments) -> Moments:
    length = a.length + b.length
    gap = b.mean - a.mean
    return Moments(
        mean=a.mean + gap * (b.length / length),
        squares=a.squares + b.squares + gap * gap * (a.length * b.length / length),
        lowest=fast_min(a.lowest, b.lowest),
        highest=fast_max(a.highest, b.highest),
        length=length,
    )
