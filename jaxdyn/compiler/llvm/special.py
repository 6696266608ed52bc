"""The error function, and the logarithm of the gamma function with its slope; as `elementary`."""

import math
from collections.abc import Callable

from jaxdyn.compiler.llvm.c_library import unless_rare
from jaxdyn.compiler.llvm.elementary import exp, log, polynomial, tan
from jaxdyn.compiler.llvm.ir import Scalar, call, where

ULPS = {"erf": 2, "lgamma": 12}

# The Chebyshev interpolant of erf(x) / x - 1 in x^2, for |x| <= 1.
_ERF_NEAR = (
    0.12837916709551256, -0.37612638903183543, 0.11283791670945006, -0.02686617064323777,
    0.0052239776071164225, -0.0008548325975389692, 0.00012055294904839707,
    -1.492473690741966e-05, 1.6447424703317362e-06, -1.6208483801871705e-07,
    1.3720064546777686e-08, -7.795898827002142e-10,
)  # fmt: skip
# Of (1 - erf(x)) exp(x^2) in (x - 2.5) / (x + 2.5), for x from 1 to 6.
_ERF_FAR = (
    *(0.2108063640611436, -0.37173673394897294, 0.2517131932174488, -0.12503305237891782),
    *(0.03992253907546523, -0.003993701160123029, -0.0026423659518134547, 0.0008759152875774328),
    *(0.0002283799633257643, -0.00012887483134837842, -3.4175718896856294e-05),
    *(1.8596747731144528e-05, 7.499735050763299e-06, -2.2328516517555215e-06),
    -1.587633893127344e-06,
)
# Of lgamma(2 + z) / z, for |z| <= 1/2.
_LGAMMA_NEAR = (
    0.42278433509846713, 0.32246703342411326, -0.0673523010531981, 0.02058080842778038,
    -0.0073855510286719986, 0.002890510331034267, -0.0011927539118428156,
    0.0005096695154115458, -0.00022315475400520507, 9.945767355819498e-05,
    -4.49263133791557e-05, 2.0505590755833454e-05, -9.438715099211532e-06,
    4.38470440459836e-06, -2.0439048107029907e-06, 9.200527894968101e-07,
    -4.3252393445604814e-07, 2.78740805211359e-07, -1.3219945666117874e-07,
)  # fmt: skip
# The Bernoulli numbers B(2), B(4), ..., which give both functions for a large argument.
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6)
_LARGE = 9  # from here on, those are enough


def erf(x: Scalar) -> Scalar:
    size = where(abs(x) > 6, 6, abs(x))
    near = size + size * polynomial(size * size, _ERF_NEAR)
    far = 1 - exp(-(size * size)) * polynomial((size - 2.5) / (size + 2.5), _ERF_FAR)
    return call("copysign", where(size < 1, near, far), x)


def lgamma(x: Scalar) -> Scalar:
    return unless_rare(positive_lgamma(x), x < 0, "lgamma", x)


def positive_lgamma(x: Scalar) -> Scalar:
    """Whole steps lead to within 1/2 of 2, or else Stirling's series holds."""
    z = x - call("roundeven", x)
    large = x > _LARGE - 0.5
    whole = x - z
    steps = where(whole < 1, x * (x + 1), where((whole < 2) | large, x, 1))
    for k in range(2, _LARGE - 1):
        steps = where((whole > k) & ~large, steps * (z + k), steps)
    logarithm = log(steps)
    small = z * polynomial(z, _LGAMMA_NEAR) + where(whole < 2, -logarithm, logarithm)
    terms = [b / (2 * n * (2 * n - 1)) for n, b in enumerate(_BERNOULLI, start=1)]
    tail = polynomial((1 / x) * (1 / x), terms) * (1 / x) + (math.log(math.tau) - 1) / 2
    return where(large, (x - 0.5) * (logarithm - 1) + tail, small)


def digamma(x: Scalar) -> Scalar:
    """Beside its zeros the error is small only in absolute terms."""
    y = where(x < 0, 1 - x, x)
    z = y + 10
    offset = x - call("roundeven", x)
    terms = [b / (2 * n) for n, b in enumerate(_BERNOULLI, start=1)]
    tail = polynomial(1 / (z * z), terms) / (z * z) + 0.5 / z
    for k in reversed(range(10)):
        tail = tail + 1 / (y + k)
    reflection = where(x < 0, math.pi / tan(math.pi * offset), 0.0)
    return where((x <= 0) & offset.equals(0), math.nan, log(z) - tail - reflection)


FUNCTIONS: dict[str, Callable[..., Scalar]] = {f.__name__: f for f in (erf, lgamma, digamma)}
