"""A first closed invariant curve: from an orbit on it, or from the focus that it surrounds."""

import dataclasses
from fractions import Fraction

import numpy as np

from jaxdyn.engine.rotation_number import Turner, turn, turner_of
from jaxdyn.engine.run import Place
from jaxdyn.periodic.saddles import cycles_at
from jaxdyn.system.lift import RotatingAngle
from jaxdyn.system.scaled import Chart
from jaxdyn.tori import curve_continuation
from jaxdyn.tori.fourier_curve import Loop, refined

ROUGHEST = 1e-7  # residual of what still counts as a smooth curve
_TOLERANCE, _MOST_UNKNOWNS = 1e-11, 2100
_TRANSIENT, _STEPS, _LONGEST_LOCKED = 20_000, 2**15, 1024


def exact(guess: Loop, free: str = "rotation", most: int = _MOST_UNKNOWNS) -> Loop | None:
    """Return the curve to nearly full precision, if it is a smooth curve of the map itself."""
    modes = most // (2 * guess.chart.size)
    guess = guess.with_modes(min(guess.modes, guess.modes_needed(_TOLERANCE), modes))
    loop = refined(guess, free, _TOLERANCE, modes)
    return loop if loop and loop.residual < ROUGHEST and abs(loop.unfolding) < 1e-9 else None


def _rotations(
    chart: Chart, turner: Turner, y: np.ndarray, c: np.ndarray, steps: int = _STEPS, period: int = 0
) -> np.ndarray:
    rows = np.tile(chart.theta(c), (len(y), 1)), chart.states(y), np.full(len(y), period)
    return turn(chart.dynamics, turner, *rows, steps, Place()).rotation


def _turners(chart: Chart) -> list[Turner]:
    """An orbit that does not go round an angle may still circle a focus."""
    first = turner_of(chart.system)
    if isinstance(first, RotatingAngle):
        return [first, (chart.free[0], chart.free[1])] if chart.size > 1 else [first]
    # Seen in the first two variables, a curve in more of them can cross itself.
    return [first, *((chart.free[0], j) for j in chart.free[2:5])]


def locked_ratio(chart: Chart, y: np.ndarray, c: np.ndarray) -> Fraction | None:
    """Return the ratio of the cycle on which the orbit from y settles, if that goes round."""
    path = chart.paths(chart.images(y[None], c, 5 * _TRANSIENT), c, _LONGEST_LOCKED)[0]
    returns, turner = (
        np.flatnonzero(chart.distance(path[1:], path[0]) < 1e-9) + 1,
        _turners(chart)[0],
    )
    if not returns.size or (returns[0] <= 2 and not isinstance(turner, RotatingAngle)):
        return None
    [value] = _rotations(chart, turner, path[:1], c, int(returns[0]), int(returns[0]))
    ratio = None if np.isnan(value) else Fraction(value).limit_denominator(int(returns[0]))
    # A cycle that flips have doubled turns by one half, on no closed curve.
    return (
        ratio
        if ratio is None or isinstance(turner, RotatingAngle) or ratio.denominator > 2
        else None
    )


def from_orbit(
    chart: Chart,
    y: np.ndarray,
    c: np.ndarray,
    rotation: float | None = None,
    most: int = _MOST_UNKNOWNS,
) -> Loop | None:
    """Return the curve on which the orbit from y ends, or one beside it with a given rotation."""
    [start] = chart.images(y[None], c, _TRANSIENT)
    orbit = chart.paths(start[None], c, _STEPS)[0]
    if np.isnan(orbit).any() or chart.distance(orbit[-64:], orbit[-1]).max() < 1e-6:
        return None
    for turner in _turners(chart):
        [value], [half] = (
            _rotations(chart, turner, start[None], c, n) for n in (_STEPS, _STEPS // 2)
        )
        if abs(value - half) < 1e-6 and abs(value - round(value)) > 1e-9:
            guesses = [Loop.of_orbit(chart, orbit, value, c, modes) for modes in (16, 48, 128)]
            guess = min(guesses, key=lambda each: each.residual)
            if guess.residual > 0.05:
                continue
            if not guess.preserves_area:
                return exact(guess, most=most)
            return exact(dataclasses.replace(guess, rotation=rotation or value), "unfolding", most)
    return None


def with_rotation(chart: Chart, c: np.ndarray, rotation: float) -> Loop | None:
    """Search starts above and below the initial state, where a map that preserves area has many."""
    for turner in _turners(chart):
        centre, reach = chart.start, 1.0
        for _ in range(5):
            starts = centre + np.outer(np.linspace(-reach, reach, 128), [0, 1])
            long, short = (_rotations(chart, turner, starts, c, n) for n in (8192, 4096))
            miss = np.where(abs(long - short) < 1e-8, abs(long - rotation), np.inf)
            miss = np.nan_to_num(miss, nan=np.inf)
            centre, reach = starts[miss.argmin()], reach / 10
        if miss.min() < 1e-3 and (loop := from_orbit(chart, centre, c, rotation)):
            return loop
    return None


def about_focus(chart: Chart, c: np.ndarray) -> Loop | None:
    """Return the innermost curve about a focus, whether it attracts or not.

    Scaling the map about the focus puts its multipliers on the unit circle, where a curve is born.
    That curve is followed as the scaling is undone.
    """
    for focus in cycles_at(chart, c, 1):
        turning = focus.multipliers[focus.multipliers.imag > 1e-6]
        if turning.size:
            value = turning[np.argmin(abs(np.log(abs(turning))))]
            unfolding = 1 / abs(value) - 1
            centre = Loop(chart, focus.point[None], np.zeros(chart.size), 0.0, c, unfolding)
            if first := curve_continuation.born_at(centre, ("rotation", "unfolding")):
                family = curve_continuation.follow(
                    first, *sorted([0, unfolding + np.sign(unfolding) / 2])
                )
                if family.loops[-1].unfolding == 0 and (loop := exact(family.loops[-1])):
                    return loop
    return None
