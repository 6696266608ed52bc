"""The stability of a fixed point of a map with memory.

With J = Dg there and the orders v_i, small deviations grow like m^n for each root m of

    det(diag(m (1 - 1/m)^v_i) - J) = 0

outside the unit circle. Without such a root they decay, as a power of n. With one order, an
eigenvalue z of J has no such root if |arg z| > v pi/2 and |z| < (2 cos((|arg z| - pi)/(2 - v)))^v.
With several, the roots are counted by the argument principle, along the unit circle.
"""

import numpy as np

from jaxdyn.errors import NotApplicableError
from jaxdyn.maps.kinds import orders_of
from jaxdyn.periodic.multipliers import stacked_eigenvalues
from jaxdyn.system.system import System

ON_THE_EDGE = -1  # in place of a count: a root lies on the unit circle
_SINGULAR = 1e-9  # an eigenvalue of J this small is zero
_MOST_HALVINGS = 48
_AT_ONCE = 2**19  # numbers


def check_fixed_points(system: System, period: int) -> None:
    """Refuse what has no meaning with memory. `system` is that of the order 1."""
    if period != 1:
        raise NotApplicableError(
            f"{system.name} has memory, so only its fixed points repeat exactly. Leave the period "
            "at 1. `lyapunov` and `diagram` show the cycles that orbits approach."
        )
    if system.space.dependent and len({*orders_of(system.model._dynamics.rule)}) > 1:
        raise NotApplicableError(
            f"The differences of {system.name} cancel in a sum, so its fixed points are not "
            "isolated, and with unequal orders that sum is not conserved. Give all variables one "
            "order. `orbit`, `lyapunov`, `diagram` and `scan` work as it is."
        )


def edge_of_stability(order: float) -> np.ndarray:
    """Return the closed curve within which each eigenvalue of J must lie, for one order."""
    angle = np.linspace(0, np.pi, 400)
    upper = (2 * np.sin(angle / 2)) ** order * np.exp(1j * (angle + order * (np.pi - angle) / 2))
    return np.append(upper, upper[::-1].conj())


def unstable_roots(J: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """Return the number of roots outside the unit circle, for matrices (points, n, n)."""
    with np.errstate(all="ignore"):
        z = stacked_eigenvalues(J)
        angle, order = abs(np.angle(z)), orders[:, 0]
        radius = (2 * np.cos((angle - np.pi) / (2 - order))) ** order
        counts = ((angle <= order * np.pi / 2) | (abs(z) > radius)).sum(axis=0)
    smallest = abs(z).min(axis=0)
    is_regular = smallest > _SINGULAR
    is_on_edge = (abs(abs(z) - radius) < 1e-14).any(axis=0)
    counts = np.where(is_regular & ~is_on_edge, counts, ON_THE_EDGE)
    mixed = np.flatnonzero(is_regular & (orders != orders[:, :1]).any(axis=1))
    for part in np.array_split(mixed, 1 + 100 * J[mixed].size // _AT_ONCE) if mixed.size else ():
        counts[part] = _by_winding(J[part], orders[part], smallest[part])
    return counts


def _characteristic(J: np.ndarray, orders: np.ndarray, log_angle: np.ndarray) -> np.ndarray:
    """Return the determinant at m = e^(i angle), for one angle in each row."""
    angle = np.exp(log_angle)
    # This is log(1 - 1/m), from the angle's logarithm: a small order needs angles like 1e-100.
    logarithm = log_angle + np.log(np.sinc(angle / (2 * np.pi))) + 0.5j * (np.pi - angle)
    diagonal = np.exp(1j * angle[:, None] + orders * logarithm[:, None])
    matrices = diagonal[:, None] * np.eye(J.shape[1]) - J
    if J.shape[1] == 2:  # LAPACK takes several times as long
        return matrices[:, 0, 0] * matrices[:, 1, 1] - matrices[:, 0, 1] * matrices[:, 1, 0]
    return np.asarray(np.linalg.det(matrices))


def _by_winding(J: np.ndarray, orders: np.ndarray, smallest: np.ndarray) -> np.ndarray:
    """Far out the determinant turns like m^n. Each root outside takes one turn from that."""
    lowest = np.log(1e-6 * np.minimum(smallest, 1)) / orders.min(axis=1)
    near_one = np.linspace(lowest, -3, 32, endpoint=False, axis=1)
    rest = np.log(np.linspace(np.exp(-3), np.pi, 32))
    places = np.hstack([near_one, np.tile(rest, (len(J), 1))])
    owner = np.repeat(np.arange(len(J)), places.shape[1])
    values = _characteristic(J[owner], orders[owner], places.ravel()).reshape(places.shape)
    # Each arc is halved until the determinant changes little along it.
    owner = owner.reshape(places.shape)[:, 1:].ravel()
    a, b, at_a, at_b = (x[:, cut].ravel() for x in (places, values) for cut in np.s_[:-1, 1:])
    turned = np.zeros(len(J))
    for _ in range(_MOST_HALVINGS):
        with np.errstate(all="ignore"):
            change = np.log(at_b / at_a)
        is_small = abs(change) < 0.6
        turned += np.bincount(owner[is_small], change.imag[is_small], len(J))
        owner, a, b, at_a, at_b = (each[~is_small] for each in (owner, a, b, at_a, at_b))
        if not 0 < len(owner) < _AT_ONCE:
            break
        middle = (a + b) / 2
        at_middle = _characteristic(J[owner], orders[owner], middle)
        pairs = (owner, owner), (a, middle), (middle, b), (at_a, at_middle), (at_middle, at_b)
        owner, a, b, at_a, at_b = map(np.concatenate, pairs)
    counts = J.shape[1] - np.round(turned / np.pi).astype(int)
    counts[owner] = ON_THE_EDGE
    return counts


def type_codes(counts: np.ndarray, size: int) -> np.ndarray:
    """Return the index into `STABILITIES`, for a fixed point with so many free variables."""
    return np.select([counts == ON_THE_EDGE, counts == 0, counts < size], [3, 0, 1], 2)
