"""Holding bifurcations against orbits: where one does not explain the other, that is said."""

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from jaxdyn.bifurcation import coverage
from jaxdyn.kernel.codes import REGIMES, Regime
from jaxdyn.text import words

if TYPE_CHECKING:
    from jaxdyn.bifurcation.branches import Bifurcations
    from jaxdyn.bifurcation.curves import Curves
    from jaxdyn.orbits.diagram import Diagram

_NEAR = 0.01  # of a range; orbits settle slowly beside a bifurcation, which blurs it by this much
_CAUSES = (
    "The start may cross into another attractor's basin there, or a branch may have been missed; "
    "`basins` tells which."
)
_MOST_NAMED = 4


def _name(regime: str, period: int) -> str:
    return words.with_article(words.cycle(period)) if period else regime


def _listed(places: list[str]) -> str:
    more = len(places) - _MOST_NAMED
    return "; ".join(places[:_MOST_NAMED]) + (f"; and {more} more" if more > 0 else "")


def diagram_notes(found: "Bifurcations", diagram: "Diagram") -> Iterator[str]:
    followed = {branch.period for branch in found.branches} or {1}
    name = found.parameter
    places = np.array([point.parameters[name] for point in found.points])
    pad = _NEAR * np.ptp(found.range)
    order = np.argsort(diagram.values)
    order = order[
        (diagram.values[order] >= found.range[0]) & (diagram.values[order] <= found.range[1])
    ]
    of_cycles: list[str] = []
    of_others: list[str] = []
    for regime, period in zip(diagram.regime, diagram.period):
        for i, j in itertools.pairwise(order[regime[order] != "undecided"]):
            low, high = diagram.values[[i, j]]
            names = _name(regime[i], period[i]), _name(regime[j], period[j])
            if names[0] != names[1] and not ((low - pad <= places) & (places <= high + pad)).any():
                text = f"from {names[0]} to {names[1]} near {name} = {(low + high) / 2:.5g}"
                if followed & {period[i], period[j]}:
                    of_cycles.append(text)
                elif not {regime[i], regime[j]}.isdisjoint(("escaped", "extinct")):
                    of_others.insert(0, text)
                else:
                    of_others.append(text)
    if of_cycles:
        yield f"No bifurcation that was found explains the change {_listed(of_cycles)}. {_CAUSES}"
    if of_others:
        yield (
            f"The branches that were followed do not explain the change {_listed(of_others)}. "
            "Longer cycles, invariant curves and chaos have bifurcations and crises of their own."
        )
    if unvisited := _unvisited(found, diagram, order, pad):
        yield (
            f"A stable cycle exists for {name} in {coverage.stretches_text(unvisited)}, but the "
            "orbits drawn there go elsewhere: the start lies outside its basin."
        )


def _unvisited(
    found: "Bifurcations", diagram: "Diagram", order: np.ndarray, pad: float
) -> list[coverage.Stretch]:
    """Return where some branch is stable, and no orbit has the period of any that is."""
    values = diagram.values[order]
    stable, visited = np.zeros((2, len(values)), bool)
    for branch in found.branches:
        attracts = np.maximum(branch.spectral_radius[1:], branch.spectral_radius[:-1]) < 1 + 1e-6
        attracts &= branch.spectral_radius[1:] + branch.spectral_radius[:-1] < 2 - 1e-9
        low, high = np.sort([branch.values[:-1][attracts], branch.values[1:][attracts]], axis=0)
        here = ((low <= values[:, None]) & (values[:, None] <= high)).any(axis=1)
        stable |= here
        visited |= here & (diagram.period[:, order] == branch.period).any(axis=0)
    missed = stable & ~visited & (diagram.regime[:, order] != "undecided").all(axis=0)
    edges = np.flatnonzero(np.diff(np.r_[0, missed, 0])).reshape(-1, 2)
    return [(values[i], values[j - 1]) for i, j in edges if values[j - 1] - values[i] > pad]


def plane_notes(
    found: "Curves", axes: dict[str, np.ndarray], regime: np.ndarray, period: np.ndarray
) -> Iterator[str]:
    """`axes` are those of the two arrays, and are the curves' parameters, in that order."""
    from scipy import ndimage, spatial

    decided = (regime >= 0) & (regime != Regime.undecided)
    if not decided.any():
        return
    # A strip of undecided points must not hide a change across it.
    nearest = ndimage.distance_transform_edt(~decided, return_distances=False, return_indices=True)
    regime, period = regime[*nearest], period[*nearest]
    inside = period == (found.curves[0].period if found.curves else 1)
    low, high = np.array(list(found.ranges.values())).T
    points = np.stack(np.meshgrid(*axes.values(), indexing="ij"), axis=-1)
    rim = ndimage.binary_dilation(inside) & ~inside & ((low <= points) & (points <= high)).all(-1)
    along = np.linspace(0, 1, 8)[:, None, None]
    lines = [c.values[:-1] + along * np.diff(c.values, axis=0) for c in found.curves]
    lines = [line.reshape(-1, 2) / (high - low) for line in lines] + [np.empty((0, 2))]
    distance, _ = spatial.KDTree(np.concatenate(lines)).query(points[rim] / (high - low))
    far = distance > 2 * _NEAR + 2 / min(regime.shape)
    places = []
    for code in np.unique(regime[rim][far]).astype(int):
        where = points[rim][far & (regime[rim] == code)]
        if len(where) > 2:
            example = ", ".join(f"{k} = {v:.4g}" for k, v in zip(axes, where[len(where) // 2]))
            places.append(f"to {REGIMES[code]} along {len(where):,} points, as at {example}")
    if places:
        changes = _listed(places)
        yield f"No curve that was found explains the change from the cycle {changes}. {_CAUSES}"
