"""A cloud of states that covers an aperiodic attractor."""

import numpy as np
from scipy.spatial import KDTree

from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.system.trajectory import skip, trajectories

_PIECES = 64


def cover(
    dynamics: Dynamics, theta: np.ndarray, start: np.ndarray, scale: np.ndarray, torus: bool
) -> tuple[np.ndarray, float]:
    """Return the cloud, and the scaled distance from it within which the attractor lies.

    The cloud is made of pieces of one orbit. Near a resonance an orbit creeps round its torus, and
    stretches of it would pass for separate attractors; so the pieces are spread further apart until
    neither its start nor a much later stretch adds anything. The distance is NaN if that fails, as
    it does for a long transient.
    """
    length = 512 if dynamics.size <= 4 else 64
    jitter = np.random.default_rng(0).uniform(1, 2, _PIECES + 7)
    jitter[_PIECES - 1 :] *= _PIECES / 4
    for gap in length * 8 ** np.arange(4 if torus else 3):
        starts = [start]
        for factor in jitter:
            starts.append(skip(dynamics, starts[-1], theta, int(gap * factor)))
        pieces = trajectories(dynamics, np.array(starts), theta, length)
        cloud = pieces[:_PIECES].reshape(-1, dynamics.size)
        if np.isnan(pieces).any():
            break
        places = dynamics.space.embedded(pieces, scale)
        size = places.shape[-1]
        half = KDTree(places[_PIECES // 3 : _PIECES : 2].reshape(-1, size), balanced_tree=False)
        between, first, later = (
            half.query(part.reshape(-1, size), workers=-1)[0]
            for part in (places[_PIECES // 3 + 1 : _PIECES : 6], places[0], places[_PIECES:])
        )
        usual = 3 * np.quantile(between, 0.9) + 1e-9
        if np.median(first) <= usual and np.quantile(later, 0.9) <= usual:
            return cloud, max(2 * float(np.quantile(np.r_[between, later], 0.995)), 1e-9)
        if usual < 2e-9:  # the orbit has left for a cycle
            break
    return cloud, np.nan
