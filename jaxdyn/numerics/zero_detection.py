"""Where test functions vanish along a curve that continuation has sampled.

A change of sign between two samples is solved for by bracketing. A dip towards zero is searched for
a pair of zeros that the samples stepped over.
"""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from jaxdyn.numerics.continuation import Arc, ContinuationPoint, DefiningEquations, StalledError
from jaxdyn.numerics.root_bracketing import chandrupatla

_NOISE = 1e-10  # a test function this small at both ends of a step vanishes all along it


def vanishes_along(samples: list[ContinuationPoint], name: str) -> bool:
    """Tell whether a test function is zero all along the curve, as under a conservation law."""
    return len(samples) > 5 and np.mean([abs(s.tests[name]) < _NOISE for s in samples]).item() > 0.5


def zeros(
    equations: DefiningEquations, samples: list[ContinuationPoint]
) -> Iterator[tuple[str, ContinuationPoint | None, Arc]]:
    """Yield each zero or jump of a test function: its name, the sample (None if lost), the arc."""
    for name in samples[0].tests:
        values = np.array([sample.tests[name] for sample in samples])

        if vanishes_along(samples, name):
            continue

        def test(sample: ContinuationPoint, name: str = name) -> float:
            return sample.tests[name]

        for i, (a, b) in enumerate(itertools.pairwise(values)):
            jumps = (
                samples[i].is_across_from(samples[i + 1])
                and math.dist(samples[i].u, samples[i + 1].u) < 1e-5
            )
            if jumps or not (np.isfinite(a + b) and max(abs(a), abs(b)) > _NOISE):
                continue
            arc = Arc(equations, samples[i], samples[i + 1])
            try:
                if arc.length <= 0:
                    continue
                if (a < 0) != (b < 0):
                    yield name, arc.at(arc.root(test)), arc
                elif _dips(values, i):
                    yield from ((name, arc.at(s), arc) for s in _hidden_zeros(arc, test))
            except StalledError:
                yield name, None, arc


def _dips(values: np.ndarray, i: int) -> bool:
    """Tell whether the function comes so near zero around step i that it may cross twice."""
    window = values[max(0, i - 1) : i + 3]
    window = np.abs(window[window * values[i] > 0])
    lowest = min(abs(values[i]), abs(values[i + 1]))
    return bool(window.size and lowest <= window.min() and lowest < 2 * (window.max() - lowest))


def _hidden_zeros(arc: Arc, test: Callable[[ContinuationPoint], float]) -> list[float]:
    sign = np.sign(test(arc.a))
    lower, beside = (arc.a, 1e-4) if abs(test(arc.a)) < abs(test(arc.b)) else (arc.b, 1 - 1e-4)
    if sign * test(arc.at(beside * arc.length)) >= sign * test(lower):
        return []  # the bottom of the dip is in the neighbouring step
    from scipy.optimize import minimize_scalar  # seldom needed, slow to load

    bottom = minimize_scalar(
        lambda s: sign * test(arc.at(s)),
        bounds=(0, arc.length),
        options={"xatol": 1e-9 * arc.length},
    )
    if bottom.fun < -1e-14:
        return [arc.root(test, 0, bottom.x), arc.root(test, bottom.x)]
    # Two multipliers that cross together, as under a symmetry, only touch zero.
    inner = 1e-4 < bottom.x / arc.length < 1 - 1e-4
    if not (inner and bottom.fun < 1e-7 * min(sign * test(arc.a), sign * test(arc.b)) + 1e-9):
        return []
    h = 1e-6 * arc.length
    slope = lambda s: test(arc.at(s + h)) - test(arc.at(s - h))  # noqa: E731
    return [chandrupatla(slope, bottom.x - 50 * h, bottom.x + 50 * h, 1e-16) or bottom.x]
