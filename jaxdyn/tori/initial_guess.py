"""A first closed invariant curve: from an orbit on it, or from the focus that it surrounds."""

import dataclasses
from fractions import Fraction

import numpy as np

from jaxdyn.engine.rotation_number import Rotating, rotating_variables, turn
from jaxdyn.engine.run import ExecutionContext
from jaxdyn.periodic.saddles import cycles_at
from jaxdyn.system.lift import RotatingAngle
from jaxdyn.system.scaled import ScaledSystem
from jaxdyn.tori import curve_continuation
from jaxdyn.tori.fourier_curve import FourierCurve, refined

ROUGHEST = 1e-7  # residual of what still counts as a smooth curve
_TOLERANCE = 1e-11
_MOST_UNKNOWNS = 2100
_TRANSIENT = 20_000
_STEPS = 2**15
_LONGEST_LOCKED = 1024


def exact(
    guess: FourierCurve, unknown: str = "rotation", most: int = _MOST_UNKNOWNS
) -> FourierCurve | None:
    """Return the curve to nearly full precision, if it is a smooth curve of the map itself."""
    modes = most // (2 * guess.scaled.size)
    guess = guess.with_modes(min(guess.modes, guess.modes_needed(_TOLERANCE), modes))
    loop = refined(guess, unknown, _TOLERANCE, modes)
    return loop if loop and loop.residual < ROUGHEST and abs(loop.unfolding) < 1e-9 else None


def _rotations(
    scaled: ScaledSystem,
    rotating: Rotating,
    y: np.ndarray,
    c: np.ndarray,
    steps: int = _STEPS,
    period: int = 0,
) -> np.ndarray:
    rows = np.tile(scaled.theta(c), (len(y), 1)), scaled.states(y), np.full(len(y), period)
    return turn(scaled.dynamics, rotating, *rows, steps, ExecutionContext()).rotation


def _candidates_to_rotate(scaled: ScaledSystem) -> list[Rotating]:
    """An orbit that does not go round an angle may still circle a focus."""
    first = rotating_variables(scaled.system)
    if isinstance(first, RotatingAngle):
        return (
            [first, (scaled.independent[0], scaled.independent[1])] if scaled.size > 1 else [first]
        )
    # Seen in the first two variables, a curve in more of them can cross itself.
    return [first, *((scaled.independent[0], j) for j in scaled.independent[2:5])]


def locked_ratio(scaled: ScaledSystem, y: np.ndarray, c: np.ndarray) -> Fraction | None:
    """Return the ratio of the cycle on which the orbit from y settles, if that goes round."""
    path = scaled.paths(scaled.images(y[None], c, 5 * _TRANSIENT), c, _LONGEST_LOCKED)[0]
    returns = np.flatnonzero(scaled.distance(path[1:], path[0]) < 1e-9) + 1
    rotating = _candidates_to_rotate(scaled)[0]
    if not returns.size or (returns[0] <= 2 and not isinstance(rotating, RotatingAngle)):
        return None
    [value] = _rotations(scaled, rotating, path[:1], c, int(returns[0]), int(returns[0]))
    ratio = None if np.isnan(value) else Fraction(value).limit_denominator(int(returns[0]))
    # A cycle that flips have doubled turns by one half, on no closed curve.
    return (
        ratio
        if ratio is None or isinstance(rotating, RotatingAngle) or ratio.denominator > 2
        else None
    )


def from_orbit(
    scaled: ScaledSystem,
    y: np.ndarray,
    c: np.ndarray,
    rotation: float | None = None,
    most: int = _MOST_UNKNOWNS,
) -> FourierCurve | None:
    """Return the curve on which the orbit from y ends, or one beside it with a given rotation."""
    [start] = scaled.images(y[None], c, _TRANSIENT)
    orbit = scaled.paths(start[None], c, _STEPS)[0]
    if np.isnan(orbit).any() or scaled.distance(orbit[-64:], orbit[-1]).max() < 1e-6:
        return None
    for rotating in _candidates_to_rotate(scaled):
        [value], [half] = (
            _rotations(scaled, rotating, start[None], c, n) for n in (_STEPS, _STEPS // 2)
        )
        if abs(value - half) < 1e-6 and abs(value - round(value)) > 1e-9:
            guesses = [
                FourierCurve.of_orbit(scaled, orbit, value, c, modes) for modes in (16, 48, 128)
            ]
            guess = min(guesses, key=lambda each: each.residual)
            if guess.residual > 0.05:
                continue
            if not guess.preserves_area:
                return exact(guess, most=most)
            return exact(dataclasses.replace(guess, rotation=rotation or value), "unfolding", most)
    return None


def with_rotation(scaled: ScaledSystem, c: np.ndarray, rotation: float) -> FourierCurve | None:
    """Search starts above and below the initial state, where a map that preserves area has many."""
    for rotating in _candidates_to_rotate(scaled):
        centre = scaled.start
        reach = 1.0
        for _ in range(5):
            starts = centre + np.outer(np.linspace(-reach, reach, 128), [0, 1])
            long, short = (_rotations(scaled, rotating, starts, c, n) for n in (8192, 4096))
            miss = np.where(abs(long - short) < 1e-8, abs(long - rotation), np.inf)
            miss = np.nan_to_num(miss, nan=np.inf)
            centre = starts[miss.argmin()]
            reach = reach / 10
        if miss.min() < 1e-3 and (loop := from_orbit(scaled, centre, c, rotation)):
            return loop
    return None


def about_focus(scaled: ScaledSystem, c: np.ndarray) -> FourierCurve | None:
    """Return the innermost curve about a focus, whether it attracts or not.

    Scaling the map about the focus puts its multipliers on the unit circle, where a curve is born.
    That curve is followed as the scaling is undone.
    """
    for focus in cycles_at(scaled, c, 1):
        turning = focus.multipliers[focus.multipliers.imag > 1e-6]
        if turning.size:
            value = turning[np.argmin(abs(np.log(abs(turning))))]
            unfolding = 1 / abs(value) - 1
            centre = FourierCurve(
                scaled, focus.point[None], np.zeros(scaled.size), 0.0, c, unfolding
            )
            if first := curve_continuation.born_at(centre, ("rotation", "unfolding")):
                family = curve_continuation.follow(
                    first, *sorted([0, unfolding + np.sign(unfolding) / 2])
                )
                if family.loops[-1].unfolding == 0 and (loop := exact(family.loops[-1])):
                    return loop
    return None
