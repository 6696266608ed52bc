"""The type of a cycle where the map may have a corner or an infinite slope."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.periodic.multipliers import STABILITIES, multipliers_of, stability_code
from jaxdyn.tracing.safe_derivatives import INFINITE

Jacobians = Callable[[np.ndarray], np.ndarray]  # of the cycle's map, at each row


class StabilityType(NamedTuple):
    multipliers: np.ndarray
    stability: str
    remark: str = ""


def stability_type(
    dynamics: Dynamics, jacobians: Jacobians, x: np.ndarray, scale: np.ndarray, tolerance: float
) -> StabilityType:
    """Describe the cycle through x, by its Jacobian and those just beside it."""

    def multipliers(A: np.ndarray) -> np.ndarray:
        return dynamics.space.own_multipliers(multipliers_of(A))

    def kind(A: np.ndarray) -> str:
        return STABILITIES[stability_code(np.abs(multipliers(A)), tolerance)]

    # Beside each axis that the point lies on, and then to either side of the point itself.
    along_axes = (x + 1e-9 * scale * (np.arange(len(x)) != i) for i in np.flatnonzero(x == 0)[:16])
    shift = 1e-9 * scale * np.linspace(1, 0.6, len(x)) * (x != 0)
    A, *beside = jacobians(np.array([x, x + shift, x - shift, *along_axes]))
    if not (np.abs(A) < INFINITE).all() or any((np.abs(B) > INFINITE).any() for B in beside):
        remark = "has an infinite derivative at it or right beside it, so multipliers give no type"
        return StabilityType(
            np.full(len(dynamics.independent), np.nan, complex), "undecided", remark
        )
    values = multipliers(A)
    sides = [B for B in beside[:2] if np.isfinite(B).all()]
    if dynamics.program.corners and len(sides) == 2:
        balanced = [B * scale / scale[:, None] for B in sides]
        if np.abs(balanced[0] - balanced[1]).max() > 1e-4 * (1 + np.abs(balanced).max()):
            others = [B for B in sides if np.abs(B).max(axis=1).all()]  # no clip flattens these
            agreed = all(kind(B) == kind(A) for B in others)
            remark = "lies on a corner of the map, and these multipliers are those of one side"
            return StabilityType(values, kind(A) if agreed else "undecided", remark)
    return StabilityType(values, kind(A))
