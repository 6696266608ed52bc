"""What a CPU takes from the C library, written out for a GPU, which has none.

These functions see only rare arguments, so each is called, and not written into the hot loop.
Subnormal arguments count as zero, as they do on the CPU.
"""

import inspect
import math
from collections.abc import Callable

from jaxdyn.compiler.llvm import elementary, special
from jaxdyn.compiler.llvm.c_library import symbol
from jaxdyn.compiler.llvm.elementary import exp, fma, log, log1p
from jaxdyn.compiler.llvm.ir import FLOAT, INT, Code, Memory, Scalar, UnsupportedError, call, where

Pair = tuple[Scalar, Scalar]  # an unevaluated sum of two doubles, which has about 32 digits
# The first 1196 bits of 2 / pi.
TWO_OVER_PI = int(
    "A2F9836E4E441529FC2757D1F534DDC0DB6295993C439041FE5163ABDEBBC561B7246E3A424"
    "DD2E006492EEA09D1921CFE1DEB1CB129A73EE88235F52EBB4484E99C7026B45F7E413991D6"
    "39835339F49C845F8BBDF9283B1FF897FFDE05980FEF2F118B5A0A6D1F6D367ECF27CB09B74"
    "F463F669E5FEA2D7527BAC7EBE5F17B3D0739F78A5292EA6BFB5FB11F8D5D0856033046FC7",
    16,
)
_LN2 = (0.6931471805599453, 2.3190468138462996e-17)
_LONGEST_SERIES = 22  # terms of exp(r), for 30 digits where |r| < 0.35


def _product(a: Scalar, b: Scalar | float) -> Pair:
    """Return a b exactly. A plain product might be fused with the addition that follows it."""
    high = fma(a, b, -0.0)
    return high, fma(a, b, -high)


def _sum(a: Scalar, b: Scalar) -> Pair:
    """Return a + b exactly, by Knuth's two-sum."""
    high = a + b
    part = high - a
    return high, (a - (high - part)) + (b - part)


def _two_to(n: Scalar) -> Scalar:
    return ((n + 1023) << 52).view(FLOAT)


def _exponent(x: Scalar) -> Scalar:
    return (abs(x).view(INT) >> 52) - 1023


def _variable(start: Scalar) -> Memory:
    variable = Memory(start.code, (), start.dtype, False)
    variable.store(0, start)
    return variable


def _precise_exp(high: Scalar, low: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    """Return a pair near 1 and a whole number n, such that exp(high + low) is pair * 2^n."""
    n = call("roundeven", high * (1 / math.log(2)))
    whole, rest = _product(n, -_LN2[0])
    r, lost = _sum(high, whole)
    r, small = _sum(r, lost + (rest + fma(n, -_LN2[1], low)))
    total, error = _variable(r.like(1)), _variable(r.like(0))
    with r.code.count(_LONGEST_SERIES) as i:  # Horner's rule: total = 1 + total r / k
        k = (_LONGEST_SERIES - i).astype(FLOAT)
        a, b = _product(total.load(0), r)
        b = b + (total.load(0) * small + error.load(0) * r)
        quotient = a / k
        new, lost = _sum(r.like(1), quotient)
        total.store(0, new)
        error.store(0, lost + (fma(-quotient, k, a) + b) / k)
    return total.load(0), error.load(0), n.astype(INT)


def _positive_power(x: Scalar, y: Scalar) -> Scalar:
    """With 26 digits or more before the last rounding, a result that is a double is exact."""
    guess = log(x)
    # One step of Newton's method: log x = guess + (x / exp(guess) - 1).
    high, low, n = _precise_exp(guess, x.like(0))
    correction = ((x * _two_to(-(n >> 1)) * _two_to((n >> 1) - n) - high) - low) / high
    product, lost = _product(y, guess)
    beyond = ~(abs(product) < 746)
    high, low, n = _precise_exp(where(beyond, 0, product), where(beyond, 0, lost + y * correction))
    usual = (high + low) * _two_to(n >> 1) * _two_to(n - (n >> 1))
    return where(beyond, where(product > 0, math.inf, x.like(0)), usual)


def power(x: Scalar, y: Scalar) -> Scalar:
    size = abs(x)
    whole = call("floor", y).equals(y)
    result = where(size.equals(1), 1, _positive_power(size, y))
    odd = whole & call("floor", y * 0.5).differs(y * 0.5)
    result = where(odd, call("copysign", result, x), result)
    has_no_root = (x <= -elementary.SMALLEST) & (size < math.inf) & ~whole
    result = where(has_no_root | x.differs(x) | y.differs(y), math.nan, result)
    return where(y.equals(0) | x.equals(1), 1, result)


def _sine_and_cosine(x: Scalar) -> Pair:
    """Payne and Hanek's reduction: x 2 / pi modulo 4, from all the bits of 2 / pi that matter."""
    code = x.code
    scaled = x * 2.0**-200  # so that no part of 2 / pi underflows
    parts = Memory(code, (23,), FLOAT, False)
    for j in range(parts.size):
        bits = (TWO_OVER_PI >> (1196 - 52 * (j + 1))) % 2**52
        parts.store(j, x.like(math.ldexp(bits, 200 - 52 * (j + 1))))
    turns, total, error = (_variable(x.like(0)) for _ in range(3))
    with code.count(parts.size) as i:
        for term in _product(scaled, parts.load(i)):
            new, lost = _sum(total.load(0), fma(call("roundeven", term * 0.25), -4, term))
            turns.store(0, turns.load(0) + call("roundeven", new))
            new, lost = _sum(new - call("roundeven", new), lost + error.load(0))
            total.store(0, new)
            error.store(0, lost)
    high, low = _product(total.load(0), math.pi / 2)
    r = high + (low + total.load(0) * elementary.HALF_PI[1] + error.load(0) * (math.pi / 2))
    return elementary.in_quadrant(r, turns.load(0).astype(INT), terms=8)


def tan(x: Scalar) -> Scalar:
    sine, cosine = _sine_and_cosine(x)
    return sine / cosine


def cosh(x: Scalar) -> Scalar:
    """Only for |x| > 700, where exp(|x|) would overflow before the result does."""
    root = exp(0.5 * abs(x))
    return (0.5 * root) * root


def atan2(y: Scalar, x: Scalar) -> Scalar:
    """Only for a point near the origin or very far from it, which is first moved along its ray."""
    a, b = (where(abs(each) < elementary.SMALLEST, 0, abs(each)) for each in (y, x))
    scale = where(a + b > 1, 2.0**-200, a.like(2.0**200))
    infinite = a.equals(math.inf) | b.equals(math.inf)
    rise, run = (where(infinite, v.equals(math.inf).astype(FLOAT), v * scale) for v in (a, b))
    angle = where(rise.equals(0), 0, elementary.angle_of(rise, run))
    angle = where(x.view(INT) < 0, math.pi - (angle - 2 * elementary.HALF_PI[1]), angle)
    return call("copysign", angle, y)


def fmod(x: Scalar, y: Scalar) -> Scalar:
    """Long division, which takes 50 bits of the quotient at each turn."""
    divisor = abs(y)
    defined = (abs(x) < math.inf) & (divisor >= elementary.SMALLEST)
    rest = _variable(where(defined, abs(x), math.nan))
    with x.code.loop(lambda: rest.load(0) >= divisor):
        a = rest.load(0)
        shift = _exponent(a) - _exponent(divisor) - 50
        b = (divisor.view(INT) + (where(shift > 0, shift, 0) << 52)).view(FLOAT)
        rest.store(0, elementary.short_remainder(a, b)[0])
    return call("copysign", rest.load(0), x)


def lgamma(x: Scalar) -> Scalar:
    """Only for x < 0, by Euler's reflection formula."""
    sine, _ = elementary.sine_and_cosine(math.pi * abs(x - call("roundeven", x)))
    usual = math.log(math.pi) - log(sine) - special.positive_lgamma(1 - x)
    return where(x.equals(-math.inf), math.inf, usual)


def asinh(x: Scalar) -> Scalar:
    a = abs(x)
    usual = log1p(a + a * a / (1 + call("sqrt", 1 + a * a)))
    return call("copysign", where(a > 1e150, log(a) + math.log(2), usual), x)


def acosh(x: Scalar) -> Scalar:
    usual = log1p((x - 1) + call("sqrt", x - 1) * call("sqrt", x + 1))
    return where(x > 1e150, log(x) + math.log(2), usual)


def atanh(x: Scalar) -> Scalar:
    a = abs(x)
    return call("copysign", 0.5 * log1p((a + a) / (1 - a)), x)


def cbrt(x: Scalar) -> Scalar:
    a = abs(x)
    guess = exp(log(a) / 3)
    better = guess - (guess - a / (guess * guess)) / 3
    return call("copysign", where((guess > 0) & (guess < math.inf), better, guess), x)


def log2(x: Scalar) -> Scalar:
    usual = log(x) * (1 / math.log(2))
    is_a_power = (x.view(INT) & (2**52 - 1)).equals(0)
    return where(is_a_power, call("roundeven", usual), usual)


FUNCTIONS: dict[str, Callable[..., Scalar]] = {
    each.__name__: each
    for each in (exp, tan, cosh, atan2, fmod, lgamma, asinh, acosh, atanh, cbrt, log2)
} | {
    "pow": power,
    "exp2": lambda x: power(x.like(2), x),
    "sin": lambda x: _sine_and_cosine(x)[0],
    "cos": lambda x: _sine_and_cosine(x)[1],
    "sinh": lambda x: call("copysign", cosh(x), x),
}


def definitions(caller: Code) -> list[str]:
    """Return the text of each function that the code calls, and of all that is only declared."""
    lines = []
    declarations = set(caller.declarations)
    for name in sorted(caller.library):
        if name not in FUNCTIONS:
            raise UnsupportedError(f"the GPU's kernel has no function {name}")
        code = Code(lanes=1, on_gpu=True)
        function = FUNCTIONS[name]
        arguments = [Scalar(code, f"%{p}", FLOAT, False) for p in "xy"]
        arguments = arguments[: len(inspect.signature(function).parameters)]
        result = function(*arguments)
        own = symbol(code, name)
        assert not (code.library or code.scratch or code.tables)
        lines += [f"define internal double @{own}({', '.join(map(str, arguments))}) noinline {{"]
        lines += [*code.entry, *code.lines, f"ret {result}", "}"]
        declarations = {each for each in declarations if f"@{own}(" not in each} | code.declarations
    return [*lines, *sorted(declarations)]
