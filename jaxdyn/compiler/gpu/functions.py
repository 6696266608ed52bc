"""Elementary functions for a GPU thread, where they differ from the CPU's.

A thread can branch cheaply, so it leaves extreme arguments to `libm`. And most cards are 32 to 64
times slower in double precision, so the commonest functions of floats stay in single precision.
`ULPS` gives their largest errors, in units of a float's last place.
"""

import math
from collections.abc import Callable

import numpy as np

from jaxdyn.compiler.llvm import elementary
from jaxdyn.compiler.llvm.c_library import unless_rare
from jaxdyn.compiler.llvm.elementary import fma, polynomial
from jaxdyn.compiler.llvm.ir import FLOAT, INT, Scalar, call, where

ULPS = {"exp": 1.5, "log": 1.5, "sin": 2, "cos": 2, "tanh": 4, "pow": 2}  # and 2 |y log x| more
SINGLE = np.dtype(np.float32)
_INT32 = np.dtype(np.int32)
_ROUNDER = 1.5 * 2.0**23  # adding this rounds a float to a whole number, in its lowest bits
# Each part is a float, and together they give the number to more than a float's precision.
_LN2 = (0.693145751953125, 1.428606765330187e-06)
_HALF_PI = (1.5707963705062866, -4.371138828673793e-08, -1.7151245100058819e-15)
_SMALLEST = float(np.finfo(SINGLE).tiny)


def exp(x: Scalar) -> Scalar:
    """The power of two is added to the exponent's bits, which takes no floating-point unit."""
    rounded = fma(x, 1 / math.log(2), elementary.ROUNDER)
    n = rounded - elementary.ROUNDER
    r = fma(n, -elementary.LN2[1], fma(n, -elementary.LN2[0], x))
    near_one = polynomial(r, [1, 1, *(each / 2 for each in elementary.EXP_TAIL)])
    usual = (near_one.view(INT) + (rounded.view(INT) << 52)).view(FLOAT)
    high_word = (x.view(INT) >> 32).astype(_INT32) & 0x7FFFFFFF
    return unless_rare(usual, high_word >= int(np.float64(708).view(INT)) >> 32, "exp", x)


def _expm1_parts(x: Scalar) -> tuple[Scalar, Scalar]:
    """Return expm1(r) and 2^(n - 1), for a float x = n ln 2 + r."""
    x = elementary.clipped(x, -87.9, 89.0)
    rounded = fma(x, 1 / math.log(2), _ROUNDER + 126)
    n = rounded - (_ROUNDER + 126)
    r = fma(n, -_LN2[1], fma(n, -_LN2[0], x))
    tail = polynomial(r, [1 / math.factorial(k) for k in range(2, 8)])
    bits = where(n < -125, 0, rounded.view(_INT32) << 23)
    return fma(r * r, tail, r), bits.view(SINGLE)


def single_exp(x: Scalar) -> Scalar:
    excess, power = _expm1_parts(x)
    return fma(fma(excess, 2, 2), power, -0.0)


def single_tanh(x: Scalar) -> Scalar:
    excess, power = _expm1_parts(2 * elementary.clipped(abs(x), 0, 10))
    half = fma(excess, power, power - 0.5)  # of expm1(2 |x|)
    return call("copysign", half / (half + 1), x)


def single_log(x: Scalar) -> Scalar:
    root_half = int(np.float32(math.sqrt(0.5)).view(_INT32))
    shifted = x.view(_INT32) - root_half
    k = (shifted >> 23).astype(SINGLE)
    f = ((shifted & (2**23 - 1)) + root_half).view(SINGLE) - 1
    s = f / (f + 2)
    half_square = 0.5 * f * f
    tail = (s * s) * polynomial(s * s, [2 / 3, 2 / 5, 2 / 7, 2 / 9])
    usual = k * _LN2[0] + (f + (s * (half_square + tail) - half_square + k * _LN2[1]))
    return elementary.log_at_edges(x, usual)


def single_power(x: Scalar, y: Scalar) -> Scalar:
    product = y * single_log(x)
    # A whole or half exponent can give an exact result, on which a comparison may hang.
    may_be_exact = call("floor", y + y).equals(y + y) & (x.view(_INT32) & (2**12 - 1)).equals(0)
    rare = ~((x >= _SMALLEST) & (abs(product) < 80)) | may_be_exact
    settled = (x.view(_INT32).equals(0) & (y > 0)) | (x.differs(x) & y.differs(0))
    return unless_rare(single_exp(product), rare & ~settled, "pow", x, y)


def _sine_and_cosine(x: Scalar) -> tuple[Scalar, Scalar]:
    rounded = fma(x, 2 / math.pi, _ROUNDER)
    r = x
    for part in _HALF_PI:
        r = fma(rounded - _ROUNDER, -part, r)
    return elementary.in_quadrant(r, rounded.view(_INT32), terms=5)


def single_sin(x: Scalar) -> Scalar:
    return unless_rare(where(x.equals(0), x, _sine_and_cosine(x)[0]), abs(x) > 1e5, "sin", x)


def single_cos(x: Scalar) -> Scalar:
    return unless_rare(_sine_and_cosine(x)[1], abs(x) > 1e5, "cos", x)


FUNCTIONS: dict[tuple[str, np.dtype], Callable[..., Scalar]] = {
    ("exp", FLOAT): exp,
    ("exp", SINGLE): single_exp,
    ("log", SINGLE): single_log,
    ("pow", SINGLE): single_power,
    ("sin", SINGLE): single_sin,
    ("cos", SINGLE): single_cos,
    ("tanh", SINGLE): single_tanh,
}
