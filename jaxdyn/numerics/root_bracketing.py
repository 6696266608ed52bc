"""A zero between two points. SciPy has this too, but takes half a second to load."""

import math
from collections.abc import Callable

_MOST_TRIALS = 200


def chandrupatla(
    function: Callable[[float], float], a: float, b: float, tolerance: float
) -> float | None:
    """Return where the sign changes, by Chandrupatla's method. None if it does not, or at a NaN.

    The sign always changes between a and b, of which a is the newer; c was dropped last.
    """
    fa = float(function(a))
    fb = float(function(b))
    share = 0.5
    if not (fa <= 0 <= fb or fb <= 0 <= fa):
        return None
    for _ in range(_MOST_TRIALS):
        best = a if abs(fa) < abs(fb) else b
        enough = tolerance + 4 * math.ulp(a)
        if fa == 0 or fb == 0 or abs(b - a) <= enough:
            break
        least = enough / 2 / abs(b - a)
        x = a + min(max(share, least), 1 - least) * (b - a)
        if math.isnan(fx := float(function(x))):
            return None
        if (fx < 0) == (fa < 0):
            c, fc = a, fa
        else:
            c = b
            fc = fb
            b = a
            fb = fa
        a = x
        fa = fx
        share = 0.5
        along, rise = (a - b) / (c - b), (fa - fb) / (fc - fb)
        if rise * rise < along and (1 - rise) * (1 - rise) < 1 - along:
            # The parabola x(f) through the three points is monotonic, and so can be trusted.
            share = fa / (fb - fa) * fc / (fb - fc)
            share += (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
    return float(best)
