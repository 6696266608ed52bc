"""The one cycle that an analysis is about when the user names none."""

import numpy as np

from jaxdyn.errors import SearchError, count
from jaxdyn.maps.map import Map, parts
from jaxdyn.periodic.newton import SOLVED
from jaxdyn.periodic.search import MAX_PERIOD, CycleSearch, box_text, snapped
from jaxdyn.results.table import show
from jaxdyn.system.scales import Region
from jaxdyn.system.trajectory import trajectories


def cycle_name(period: int) -> str:
    """The period counts steps, not seasons."""
    return "fixed point" if period == 1 else f"cycle of period {period}"


def reached_cycle(model: Map, period: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Return the points of the cycle that Newton reaches from the initial state, and the scales.

    Where Newton fails, ends on a shorter cycle, or loses a population that the start has, the
    nearest cycle that does none of that takes its place.
    """
    dynamics, x0, theta = parts(model)
    region = Region.of(model)
    search = CycleSearch(model, region, count("period", period, 1, MAX_PERIOD))
    scale, alive = region.scale, [i for i in dynamics.positive if x0[i] > 0]

    def rank(orbit: np.ndarray) -> tuple[bool, float]:
        distance = np.linalg.norm(dynamics.difference(orbit, x0) / scale, axis=1)
        return bool((orbit[:, alive] <= 1e-9 * scale[alive]).any()), float(distance.min())

    [x], [error], _ = search.newton(x0[None], iterations=100)
    candidates = []
    if error < SOLVED and (np.abs(x / scale) < 1e7).all():
        orbit = trajectories(dynamics, x[None], theta, period)[0]
        if (np.abs(dynamics.difference(orbit[1:], orbit[0]) / scale).max(axis=1) > 1e-7).all():
            candidates.append(snapped(orbit, scale, dynamics.periods))
    if not candidates or rank(candidates[0])[0]:
        search.run(search.affordable(2**16))
        others = [cycle.points[:: dynamics.stride] for cycle in search.cycles()]
        candidates = [orbit for orbit in others if not rank(orbit)[0]] or candidates or others
    if not candidates:
        raise SearchError(
            f"{model.name} has no {cycle_name(period * dynamics.stride)} that Newton's method "
            f"reaches from {show(model.initial)}, nor from anywhere with {box_text(region.box)}. "
            "Change the parameters, or start nearer to one."
        )
    orbit = min(candidates, key=rank)
    nearest = np.argmin(np.linalg.norm(dynamics.difference(orbit, x0) / scale, axis=1))
    return np.roll(orbit, -nearest, axis=0), scale
