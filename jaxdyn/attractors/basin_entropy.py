"""How tangled basins are: basin entropy, boundary entropy and the uncertainty exponent.

The labels are an array with one axis for each axis of the grid, which is cut into boxes. A box in
which label j has the share p_j has the entropy -sum_j p_j log p_j.
"""

import numpy as np


def _shares(labels: np.ndarray, side: int, label: int) -> np.ndarray:
    """Return the share of one label in each whole box. Boxes do not overlap."""
    counts = np.asarray(labels == label)
    for axis, length in enumerate(labels.shape):
        boxes = np.moveaxis(counts, axis, 0)[: length - length % side]
        sums = boxes.reshape(-1, side, *boxes.shape[1:]).sum(axis=1, dtype=np.int32)
        counts = np.moveaxis(sums, 0, axis)
    return counts.ravel() / side**labels.ndim


def entropies(labels: np.ndarray, side: int) -> tuple[float, float]:
    """Return the mean Shannon entropy of the labels over all boxes, and over the mixed ones."""
    entropy = np.zeros(np.prod([length // side for length in labels.shape]))
    for label in np.unique(labels):
        share = _shares(labels, side, label)
        entropy -= share * np.log(share + (share == 0))
    mixed = entropy[entropy > 0]
    return float(entropy.mean()), float(mixed.mean()) if mixed.size else 0.0


def uncertainty_exponent(labels: np.ndarray) -> float:
    """Return the slope of log(share of mixed boxes) against log(side); NaN without a boundary.

    It is 1 for a smooth boundary, and the grid's dimension less the boundary's in general.
    """
    longest = min(30, min(labels.shape) // 10)
    sides = np.arange(max(2, longest // 6), longest + 1)
    shares = np.array([_mixed_share(labels, side) for side in sides])
    if (shares > 0).sum() < 3:
        return np.nan
    return float(np.polyfit(np.log(sides[shares > 0] - 1), np.log(shares[shares > 0]), 1)[0])


def _mixed_share(labels: np.ndarray, side: int) -> float:
    high = low = labels[tuple(slice(length - length % side) for length in labels.shape)]
    for _ in range(labels.ndim):
        high = np.moveaxis(high.reshape(-1, side, *high.shape[1:]).max(axis=1), 0, -1)
        low = np.moveaxis(low.reshape(-1, side, *low.shape[1:]).min(axis=1), 0, -1)
    return float((high != low).mean())
