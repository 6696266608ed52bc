"""Following a closed invariant curve as a parameter changes.

The rotation number passes a tongue at each ratio, where no smooth curve solves the equations.
Narrow ones are stepped over. So a step that fails is tried longer as well as shorter, and the
family ends only where neither helps.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxdyn.numerics import continuation
from jaxdyn.numerics.continuation import Arc, ContinuationPoint
from jaxdyn.periodic.saddles import eigen
from jaxdyn.tori.fourier_curve import FEWEST_MODES, FourierCurve, InvarianceEquations

_TOLERANCE = 1e-7
MOST_UNKNOWNS = 520
_LONGEST_STEP = 0.03
_SHORTEST_STEP = 1e-4
_MOST_STEPS = 400
_TRIES = (1, 0.6, 1.7, 0.3, 3, 0.1)  # times the step that was meant


class Family(NamedTuple):
    loops: list[FourierCurve]
    folds: list[FourierCurve]
    end: str  # "edge", "point" where the curve shrinks to one, "rough" or "limit"


@dataclasses.dataclass(frozen=True)
class CurveStep:
    """A curve and the way on from it, which is kept as the curve that a unit step would add."""

    loop: FourierCurve
    change: FourierCurve
    unknown: tuple[str, str]  # what the phase condition fixes, and what the family runs along

    @classmethod
    def along(cls, loop: FourierCurve, unknown: tuple[str, str], way: float) -> "CurveStep":
        zero = dataclasses.replace(
            loop, nodes=0 * loop.nodes, rotation=0, c=0 * loop.c, unfolding=0
        )
        return cls(loop, _with(zero, unknown[1], way), unknown)

    def with_modes(self, modes: int) -> tuple[InvarianceEquations, ContinuationPoint]:
        equations = InvarianceEquations(self.loop.with_modes(modes), self.unknown)
        tangent = equations.unknowns(self.change.with_modes(modes))
        return equations, ContinuationPoint(
            equations.unknowns(equations.near), tangent, {}, equations.near
        )

    def step(self, length: float) -> "CurveStep | None":
        most = MOST_UNKNOWNS // (2 * self.loop.scaled.size)
        modes = min(most, self.loop.modes_needed(_TOLERANCE))
        guess = None
        while True:
            equations, origin = self.with_modes(modes)
            start = None if guess is None else equations.unknowns(guess.with_modes(modes))
            new = continuation.step(equations, origin, length, start)
            if new is None or math.dist(new.u, origin.u) > 2 * length + 0.02 * (length == 0):
                return None
            if new.detail.residual < _TOLERANCE:
                return CurveStep(new.detail, equations.loop(new.tangent), self.unknown)
            if modes >= most:
                return None
            modes = min(2 * modes, most)
            guess = new.detail

    @property
    def value(self) -> float:
        return float(np.ravel(getattr(self.loop, self.unknown[1]))[0])

    @property
    def speed(self) -> float:
        return float(np.ravel(getattr(self.change, self.unknown[1]))[0])


def _with(loop: FourierCurve, name: str, value: float) -> FourierCurve:
    return dataclasses.replace(loop, **{name: np.array([value]) if name == "c" else value})  # type: ignore[arg-type]


def born_at(centre: FourierCurve, unknown: tuple[str, str]) -> CurveStep | None:
    """Return a small curve about a fixed point that has multipliers on the unit circle."""
    values, vectors = eigen(centre.scaled.linear(centre.centre[None], centre.c)[1][0])
    values *= 1 + centre.unfolding
    i = np.argmin(np.where(values.imag > 0, abs(abs(values) - 1), np.inf))
    wave = np.exp(1j * math.tau * np.arange(2 * FEWEST_MODES + 1) / (2 * FEWEST_MODES + 1))
    shape = np.outer(wave, vectors[i]).real * 2**0.5
    at = dataclasses.replace(centre, rotation=float(np.angle(values[i]) / math.tau))
    for size in (5e-3, 1e-3, 2e-2):
        small = dataclasses.replace(at, nodes=centre.centre + size * shape)
        change = dataclasses.replace(CurveStep.along(small, unknown, 0).change, nodes=shape)
        if first := CurveStep(small, change, unknown).step(0):
            return first
    return None


def _root(
    a: CurveStep, b: CurveStep, test: Callable[[ContinuationPoint], float]
) -> FourierCurve | None:
    modes = max(a.loop.modes, b.loop.modes)
    equations, first = a.with_modes(modes)
    arc = Arc(equations, first, b.with_modes(modes)[1])
    try:
        return arc.at(arc.root(test, tolerance=1e-12)).detail
    except continuation.StalledError:
        return None


def _fold(a: CurveStep, b: CurveStep) -> FourierCurve | None:
    """At a fold a normal exponent is zero, which passing tongues disturb less than the tangent."""
    if a.loop.normal_exponent * b.loop.normal_exponent < 0:
        fold = _root(a, b, lambda sample: sample.detail.normal_exponent)
        if fold and a.loop.scaled.size > 2:  # a second torus can be born instead
            return fold if a.speed * b.speed < 0 else None
        return fold
    return None


def follow(first: CurveStep, low: float, high: float) -> Family:
    """Follow a family as far as it goes between two values."""
    loops = [first.loop]
    here = first
    length = 0.01
    folds: list[FourierCurve] = []
    for _ in range(_MOST_STEPS):
        if not (
            here.loop.winding.any()
            or np.sum(here.change.nodes * (here.loop.nodes - here.loop.centre)) > 0
        ):
            length = min(length, here.loop.size / 2)
        for factor in _TRIES:
            if new := here.step(factor * length):
                break
        if not new or factor * length < _SHORTEST_STEP:
            return Family(loops, folds, "rough")
        if (
            here.unknown == ("rotation", "c")
            and (fold := _fold(here, new))
            and low <= fold.c[0] <= high
        ):
            folds.append(fold)
            loops.append(fold)
        if not low <= new.value <= high:
            edge = np.clip(new.value, low, high)
            last = _root(here, new, lambda sample, edge=edge: sample.u[-1] - edge)  # type: ignore[misc]
            return Family(
                [*loops, _with(last, here.unknown[1], edge)] if last else loops, folds, "edge"
            )
        loops.append(new.loop)
        if new.loop.size < min(2e-3, here.loop.size):
            return Family(loops, folds, "point")
        here = new
        length = length * min(1.5, 1.5 * factor)
        length = min(length, _LONGEST_STEP * max(1, 2 * here.loop.size))
        length = min(length, _LONGEST_STEP / (abs(here.speed) + 1e-9))
    return Family(loops, folds, "limit")
