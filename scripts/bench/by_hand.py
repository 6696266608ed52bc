"""The benchmark's maps with hand-written Jacobians, as a Numba user writes them.

Each takes the state and the parameters, and returns the next state and the Jacobian by rows.
"""

import math
from typing import Any


def rosenzweig_macarthur(state: Any, p: Any) -> Any:
    x, y, r, K, b, c, H, m, h = state[0], state[1], p[0], p[1], p[2], p[3], p[4], p[5], p[6]
    q, z = 1 / (x + H), x * (1 / K)
    f, g = x * q, H * q * q * y
    j01, j11 = -h * b * f, 1 + h * (c * f - m)
    jacobian = 1 + h * (r * (1 - 2 * z) - b * g), j01, h * c * g, j11
    return (x + h * r * x * (1 - z) + j01 * y, j11 * y), jacobian


def holling4_harvest(state: Any, p: Any) -> Any:
    x, y, k, beta, a, b, c, d = state[0], state[1], 1 / p[0], p[1], p[2], p[3], p[4], p[5]
    n, q, w = 1 / (x * x * k + x + beta), 1 / (x + b), 1 / x
    u = c * d * y * w
    e, f = math.exp(1 - x - y * n - a * q), math.exp(c - u)
    j00 = e * (1 + x * (y * n * n * (2 * x * k + 1) + a * q * q - 1))
    return (x * e, y * f), (j00, -x * e * n, y * f * u * w, f * (1 - u))


def henon(state: Any, p: Any) -> Any:
    x, y = state[0], state[1]
    return (1 - p[0] * x * x + y, p[1] * x), (-2 * p[0] * x, 1.0, p[1], 0.0)


def folded_towel(state: Any, p: Any) -> Any:
    x, y, z = state[0], state[1], state[2]
    u, w, g = y + 0.35, 1 - 2 * z, 0.1 * (1 - 1.9 * x)
    image = p[0] * x * (1 - x) - 0.05 * u * w, g * (u * w - 1), p[1] * z * (1 - z) + 0.2 * y
    first, second = (
        (p[0] * (1 - 2 * x), -0.05 * w, 0.1 * u),
        (-0.19 * (u * w - 1), g * w, -2 * g * u),
    )
    return image, first + second + (0.0, 0.2, p[1] * w)
