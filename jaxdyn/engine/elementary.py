"""exp, sin and cos in plain arithmetic, for float64 on the CPU.

XLA calls the C library for each sine, which stops a loop from being vectorised, and spends a
division on each exponential. These stay within two units of the last place.
"""

import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import lax

# Split so that the product of the leading part with a whole number is exact.
_LN2 = (0.6931471803691238, 1.9082149292705877e-10)
_HALF_PI = (1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21)
# The Chebyshev interpolant of 2 (exp(r) - 1 - r) / r^2 on |r| <= ln(2) / 2.
_EXP_TAIL = (
    *(1.0000000000000002, 0.33333333333333337, 0.08333333333324808, 0.01666666666666011),
    *(0.0027777777834517518, 0.0003968253972617651, 4.9603042451972865e-05),
    *(5.511453681238159e-06, 5.524024343476387e-07, 5.02008221640298e-08),
)


def _polynomial(x: Any, coefficients: Sequence[float]) -> Any:
    """Evaluate by Estrin's scheme, whose short chains of dependence keep the processor busy."""
    terms: list[Any] = list(coefficients)
    while len(terms) > 1:
        pairs = [terms[i : i + 2] for i in range(0, len(terms), 2)]
        terms, x = [p[0] + p[1] * x if len(p) == 2 else p[0] for p in pairs], x * x
    return terms[0]


def exp_factors(x: Any) -> tuple[Any, Any]:
    """Return two numbers whose product is exp(x): 2 exp(r) and 2^(n - 1), for x = n ln 2 + r."""
    # These comparisons let NaN through. Past the limits the product is 0 or overflows.
    x = jnp.where(x < -708.7, -708.7, x)
    x = jnp.where(x > 710.0, 710.0, x)
    n = lax.round(x * (1 / math.log(2)), lax.RoundingMethod.TO_NEAREST_EVEN)
    r = x - n * _LN2[0] - n * _LN2[1]
    tail = _polynomial(r, _EXP_TAIL)
    power = lax.bitcast_convert_type(n + (1022 + 2.0**52), jnp.int64) << 52
    return 2 + (r + r + r * r * tail), lax.bitcast_convert_type(power, jnp.float64)


def sin_cos(x: Any) -> tuple[Any, Any]:
    """Return both. Past |x| = 1e6, the error is that of rounding x itself."""
    n = lax.round(x * (2 / math.pi), lax.RoundingMethod.TO_NEAREST_EVEN)
    r = x - n * _HALF_PI[0] - n * _HALF_PI[1] - n * _HALF_PI[2]
    # An angle too large to reduce has no digits left, but its sine must stay bounded.
    r = jnp.where(jnp.abs(r) > 1, 0.5, r)
    s = r * r
    sine = r + r * s * _polynomial(s, [(-1) ** k / math.factorial(2 * k + 1) for k in range(1, 9)])
    cosine = 1 + s * _polynomial(s, [(-1) ** k / math.factorial(2 * k) for k in range(1, 9)])
    quadrant = n - 4 * jnp.floor(n * 0.25)
    odd = (quadrant == 1) | (quadrant == 3)
    sine, cosine = jnp.where(odd, cosine, sine), jnp.where(odd, -sine, cosine)
    return jnp.where(quadrant > 1, -sine, sine), jnp.where(quadrant > 1, -cosine, cosine)
