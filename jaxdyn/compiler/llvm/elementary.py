"""Elementary functions of doubles in plain arithmetic, so that they run in every lane at once.

`ULPS` gives the largest error of each, in units of the last place. Subnormal numbers count as
zero, as they do under XLA. Arguments that a fast method cannot take go to the C library.
"""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from jaxdyn.compiler.llvm.c_library import unless_rare
from jaxdyn.compiler.llvm.ir import FLOAT, INT, Memory, Scalar, call, where

ULPS = {"exp": 1.5, "expm1": 2.5, "log": 1.5, "log1p": 2, "sin": 2, "cos": 2, "tan": 4}
ULPS |= {"sinh": 3, "cosh": 2, "tanh": 4, "atan": 2.5, "atan2": 3, "logistic": 3}
ULPS |= {"asin": 4, "acos": 4}
ULPS |= {"pow": 2}  # and |y| more, for x^y

SMALLEST = 2.0**-1022  # of the normal numbers
# The product of the leading part with a whole number is exact.
LN2 = (0.6931471803691238, 1.9082149292705877e-10)
HALF_PI = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)
# Adding this rounds a double to a whole number, which then stands in its lowest bits.
ROUNDER = 1.5 * 2.0**52
# The Chebyshev interpolant of 2 (exp(r) - 1 - r) / r^2 on |r| <= ln(2) / 2.
EXP_TAIL = (
    1.0000000000000002, 0.33333333333333337, 0.08333333333324808, 0.01666666666666011,
    0.0027777777834517518, 0.0003968253972617651, 4.9603042451972865e-05,
    5.511453681238159e-06, 5.524024343476387e-07, 5.02008221640298e-08,
)  # fmt: skip
# Of (2 atanh(s) / s - 2) / s^2 in s^2, for |s| <= 3 - 2 sqrt(2).
_LOG_TAIL = (
    0.666666666666667, 0.3999999999989945, 0.28571428626001427, 0.22222211130560726,
    0.18182889433757515, 0.15331711346672997, 0.14616576421644387,
)  # fmt: skip
# Of 2 atanh(s) / (s ln 2), likewise.
_LOG2_SERIES = (
    2.8853900817779268, 0.9617966939259898, 0.5770780163455203, 0.4121985858409005,
    0.32059853491395984, 0.262334352504183, 0.2209130842311768, 0.2136589569431927,
)  # fmt: skip
# Of (2^r - 1) / r on |r| <= 1 / 2.
_EXP2_TAIL = (
    0.6931471805599453, 0.24022650695910097, 0.0555041086648216, 0.009618129107606888,
    0.0013333558146416936, 0.0001540353044173605, 1.525273382983612e-05, 1.321544258792169e-06,
    1.0178062445845774e-07, 7.072585949269223e-09, 4.4549605981865186e-10,
)  # fmt: skip
# Of (atan(t) / t - 1) / t^2 in t^2, for |t| <= tan(pi / 8).
_ATAN_TAIL = (
    -0.3333333333333333, 0.19999999999995513, -0.1428571428466518, 0.11111111015146714,
    -0.0909090457366906, 0.07692183087342026, -0.06664509989818045, 0.058581362519061465,
    -0.05085383488842831, 0.03922974453661223, -0.019174543572021332,
)  # fmt: skip


def fma(a: Scalar, b: Scalar | float, c: Scalar | float) -> Scalar:
    """Return a b + c, rounded once."""
    return call("fma", a, b, c)


def polynomial(x: Scalar, coefficients: Sequence[Scalar | float]) -> Scalar:
    """Evaluate by Estrin's scheme, whose short chains of dependence keep the processor busy."""
    terms = [x.like(each) for each in coefficients]
    # Horner's rule has fewer operations. It takes the last few terms, and on a GPU all of them,
    # since other threads fill the waits there.
    while len(terms) > 3 and not x.code.on_gpu:
        pairs = [terms[i : i + 2] for i in range(0, len(terms), 2)]
        terms = [p[0] + p[1] * x if len(p) == 2 else p[0] for p in pairs]
        x = x * x
    return functools.reduce(lambda total, term: fma(total, x, term), reversed(terms))


def clipped(x: Scalar, low: float, high: float) -> Scalar:
    """NaN passes through."""
    x = where(x < low, low, x)
    return where(x > high, high, x)


def _exp_parts(x: Scalar) -> tuple[Scalar, Scalar]:
    """Return 2 expm1(r) and 2^(n - 1), for x = n ln 2 + r.

    Past the limits their product is zero or overflows, as it should.
    """
    x = clipped(x, -708.7, 710.0)
    rounded = fma(x, 1 / math.log(2), ROUNDER + 1022)
    n = rounded - (ROUNDER + 1022)
    r = x + n * -LN2[0] + n * -LN2[1]
    return (r * r) * polynomial(r, EXP_TAIL) + (r + r), (rounded.view(INT) << 52).view(FLOAT)


def exp(x: Scalar) -> Scalar:
    excess, power = _exp_parts(x)
    # A product would be fused with the next addition, and exp(x) - exp(x) would not be zero.
    return fma(excess + 2, power, -0.0)


def expm1(x: Scalar) -> Scalar:
    excess, power = _exp_parts(x)
    result = fma(excess, 0.5 * power, power - 0.5)
    return where(abs(x) < 1e-17, x, result + result)


def _binary_parts(x: Scalar) -> tuple[Scalar, Scalar]:
    """Return k and m, for a positive x = 2^k m with m within a factor of sqrt(2) from 1."""
    shifted = x.view(INT) + (0x3FF0000000000000 - 0x3FE6A09E667F3BCD)
    biased = x.code.binary(">>>", shifted, shifted.like(52))
    k = (biased | 0x4330000000000000).view(FLOAT) - (2.0**52 + 1023)
    return k, ((shifted & (2**52 - 1)) + 0x3FE6A09E667F3BCD).view(FLOAT)


def _log_parts(x: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    """Return k, f and log(1 + f) - f, for a positive x = 2^k (1 + f) with 1 + f near 1."""
    k, m = _binary_parts(x)
    f = m - 1
    s = f / (f + 2)
    half_square = 0.5 * f * f
    return k, f, s * (half_square + (s * s) * polynomial(s * s, _LOG_TAIL)) - half_square


def log_at_edges(x: Scalar, usual: Scalar) -> Scalar:
    smallest = float(np.finfo(x.dtype).tiny)
    edge = where(x < 0, math.nan, where(x < smallest, -math.inf, x))
    return where((x >= smallest) & (x < math.inf), usual, edge)


def log(x: Scalar) -> Scalar:
    k, f, rest = _log_parts(x)
    return log_at_edges(x, k * LN2[0] + (f + (rest + k * LN2[1])))


def log1p(x: Scalar) -> Scalar:
    u = x + 1
    k, f, rest = _log_parts(u)
    lost = (x - (u - 1)) / u
    usual = k * LN2[0] + (f + (rest + lost + k * LN2[1]))
    return where(abs(x) < 1e-17, x, log_at_edges(u, usual))


def power(x: Scalar, y: Scalar) -> Scalar:
    """For x = 2^k m, this is 2^n 2^r, where y k + y log2(m) = n + r."""
    k, m = _binary_parts(x)
    s = (m - 1) / (m + 1)
    factor, series = y * s, polynomial(s * s, _LOG2_SERIES)
    whole = fma(factor, series, y * k)
    rounded = whole + (ROUNDER + 1023)
    # y k - n is rounded only once it is small, or the error would be |y log x| ulps.
    r = fma(factor, series, fma(y, k, (ROUNDER + 1023) - rounded))
    scale = (rounded.view(INT) << 52).view(FLOAT)
    usual = fma(fma(r, polynomial(r, _EXP2_TAIL), 1), scale, -0.0)
    # The tests are signs of integers, which cost less to combine than a vector's flags. Zero,
    # infinity, NaN and negative numbers all fail that of k.
    most = where(abs(y) < 1e6, 1021, y.like(0)).view(INT)
    beyond = (most - 1 - abs(k).view(INT)) | (most - 1 - abs(whole).view(INT))
    # A result this near a short binary fraction may be exact, like 3^2, and a comparison may
    # hang on that.
    short = ((usual.view(INT) + 64) & (2**24 - 128)) - 1
    result = Memory(x.code, (), FLOAT, usual.varying)
    result.store(0, usual)
    with x.code.when(unusual := (beyond | short) < 0):
        # These stay fast, for extinct and escaped orbits.
        is_extreme = (x.view(INT).equals(0) | x.equals(math.inf)) & (y > 0)
        is_kept = is_extreme | x.equals(1) | (x.differs(x) & y.differs(0))
        result.store(0, unless_rare(where(is_kept, x, usual), unusual & ~is_kept, "pow", x, y))
    return result.load(0)


def sine_and_cosine(x: Scalar) -> tuple[Scalar, Scalar]:
    rounded = fma(x, 2 / math.pi, ROUNDER)
    r = x
    for part in HALF_PI:
        r = fma(rounded - ROUNDER, -part, r)
    sine, cosine = in_quadrant(r, rounded.view(INT), terms=8)
    return where(x.equals(0), x, sine), cosine


def in_quadrant(r: Scalar, quadrant: Scalar, terms: int) -> tuple[Scalar, Scalar]:
    """Return the sine and cosine of r + quadrant pi / 2, for |r| <= pi / 4, by Taylor's series."""
    s = r * r
    odd_terms = [(-1) ** k / math.factorial(2 * k + 1) for k in range(1, terms + 1)]
    even_terms = [(-1) ** k / math.factorial(2 * k) for k in range(1, terms + 1)]
    sine = r + (r * s) * polynomial(s, odd_terms)
    cosine = 1 + s * polynomial(s, even_terms)
    odd = (quadrant & 1).differs(0)
    opposite = (quadrant & 2).differs(0)
    sine, cosine = where(odd, cosine, sine), where(odd, -sine, cosine)
    return where(opposite, -sine, sine), where(opposite, -cosine, cosine)


def _too_large_to_reduce(x: Scalar) -> Scalar:
    return abs(x) > 1e12


def sin(x: Scalar) -> Scalar:
    return unless_rare(sine_and_cosine(x)[0], _too_large_to_reduce(x), "sin", x)


def cos(x: Scalar) -> Scalar:
    return unless_rare(sine_and_cosine(x)[1], _too_large_to_reduce(x), "cos", x)


def tan(x: Scalar) -> Scalar:
    sine, cosine = sine_and_cosine(x)
    return unless_rare(sine / cosine, _too_large_to_reduce(x), "tan", x)


def sinh(x: Scalar) -> Scalar:
    e = expm1(abs(x))
    return unless_rare(call("copysign", 0.5 * (e + e / (e + 1)), x), abs(x) > 709, "sinh", x)


def cosh(x: Scalar) -> Scalar:
    e = exp(abs(x))
    return unless_rare(0.5 * e + 0.5 / e, abs(x) > 709, "cosh", x)


def tanh(x: Scalar) -> Scalar:
    e = expm1(2 * clipped(abs(x), 0, 25))
    return call("copysign", e / (e + 2), x)


def angle_of(rise: Scalar, run: Scalar) -> Scalar:
    """Return atan(rise / run) for two numbers that are not negative."""
    steep = rise > run * (math.sqrt(2) + 1)
    middle = rise > run * (math.sqrt(2) - 1)
    t = where(steep, -run, where(middle, rise - run, rise))
    t = t / where(steep, rise, where(middle, rise + run, run))
    share = where(steep, 1, where(middle, t.like(0.5), 0))
    small = (t * (t * t)) * polynomial(t * t, _ATAN_TAIL) + share * HALF_PI[1]
    return share * HALF_PI[0] + (t + small)


def atan(x: Scalar) -> Scalar:
    return call("copysign", angle_of(abs(x), x.like(1)), x)


def atan2(y: Scalar, x: Scalar) -> Scalar:
    angle = angle_of(abs(y), abs(x))
    size = abs(x) + abs(y)
    usual = call("copysign", where(x < 0, math.pi - (angle - 2 * HALF_PI[1]), angle), y)
    return unless_rare(usual, (size < 1e-280) | (size > 1e300), "atan2", y, x)


def asin(x: Scalar) -> Scalar:
    return call("copysign", angle_of(abs(x), call("sqrt", (1 - x) * (1 + x))), x)


def acos(x: Scalar) -> Scalar:
    return 2 * angle_of(call("sqrt", 1 - x), call("sqrt", 1 + x))


def logistic(x: Scalar) -> Scalar:
    return 1 / (1 + exp(-x))


def short_remainder(a: Scalar, b: Scalar) -> tuple[Scalar, Scalar]:
    """Return the remainder and the quotient of positive numbers; exact for a quotient to 2^51."""
    quotient = call("floor", a / b)
    # The division may have rounded up to the next whole number.
    quotient = where(fma(-quotient, b, a) < 0, quotient - 1, quotient)
    return fma(-quotient, b, a), quotient


def remainder(x: Scalar, y: Scalar) -> Scalar:
    """Return C's fmod, which is exact and has the sign of x."""
    b = abs(y)
    rest, quotient = short_remainder(abs(x), b)
    usual = call("copysign", rest, x)
    return unless_rare(usual, (quotient > 2.0**51) | (b < 1e-280) | (b > 1e300), "fmod", x, y)


FUNCTIONS: dict[str, Callable[..., Scalar]] = {
    each.__name__: each
    for each in (exp, expm1, log, log1p, sin, cos, tan, sinh, cosh, tanh, atan, atan2, logistic)
} | {"asin": asin, "acos": acos, "pow": power, "rem": remainder}
