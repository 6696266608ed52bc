"""The regime of an orbit that reached no cycle, judged against its own finite-time error."""

import enum
import math

import numpy as np

from jaxdyn.engine.kernel import Record
from jaxdyn.engine.schedule import Settings


class Regime(enum.IntEnum):
    """The codes are part of the stored format."""

    fixed = 0
    periodic = 1
    quasiperiodic = 2
    chaotic = 3
    hyperchaotic = 4
    escaped = 5
    undecided = 6


REGIMES = tuple(regime.name for regime in Regime)
_SHORTEST = 100  # steps; below this the scatter of the segments says nothing


def judge(
    record: Record, settings: Settings, angles: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the exponents in descending order, their standard errors, and the regime."""
    steps, segments = settings.steps, len(settings.segments)
    fields = [record.total, record.squares, record.highest - record.lowest, record.recent]
    total, squares, swing, recent = stacked = np.array(fields, float)
    mixed = np.flatnonzero((total[1:] > total[:-1]).any(axis=0))
    order = np.argsort(-total[:, mixed], axis=0)
    stacked[..., mixed] = np.take_along_axis(stacked[..., mixed], order[None], axis=1)
    # The standard error of the total, by batch means.
    spread = np.sqrt(np.maximum(squares * steps - total**2, 0) / (segments - 1))
    spread[total == -np.inf] = 0
    regime = np.full(total.shape[1], Regime.undecided, np.int8)
    if steps < _SHORTEST:
        return total / steps, spread / steps, regime

    # Shear stretches a vector in proportion to time, so growth must beat that to be exponential.
    shear = math.log(steps)
    positive = (total > 3 * spread) & (total > shear) & (recent > total / 16)
    span = record.top - record.bottom
    # A tiny population on its way up, or an orbit on its way out, has not converged.
    growing = ((span[1] > 30 * span[0]) & (span[0] > 0)).any(axis=0)
    # Inside an invariant axis, growth across it is no chaos: the motion within may be a torus.
    frozen = (span[1] == 0).sum(axis=0)
    neutral = (np.abs(total) <= np.minimum(3 * spread, shear)).any(axis=0)
    chaotic = positive[0] & ~growing & ~(neutral & (positive.sum(axis=0) <= frozen))
    regime[chaotic] = Regime.chaotic
    if len(total) > 1:
        regime[chaotic & positive[1] & (len(span[1]) - frozen > 1)] = Regime.hyperchaotic

    # On a torus the stretch swings within bounds, and neither drifts nor wanders.
    rounding = 100 * steps * np.finfo(record.total.dtype).eps
    allowed = 4.5 * np.sqrt(squares[0] * steps) / segments + rounding
    if len(total) > 1:
        allowed += np.where(np.abs(total[0] + total[1]) <= allowed, shear, 0)
    bounded = np.isfinite(allowed) & (swing[0] <= np.minimum(allowed, shear + 3))
    # The orbit's range must stand still too: strictly so where it could be a slow spiral, whose
    # two leading exponents are equal.
    spiral = total[0] - total[1] < 3 * allowed if len(total) > 1 else True
    slack = np.where(spiral, 0.05, 0.3) * span[1] + 1e-6 * span[1].max(axis=0)
    slack[angles] = np.inf
    ends_move = np.maximum(*(np.abs(end[1] - end[0]) for end in (record.top, record.bottom)))
    regime[bounded & (ends_move < slack).all(axis=0)] = Regime.quasiperiodic
    return total / steps, spread / steps, regime
