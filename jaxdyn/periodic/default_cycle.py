"""The one cycle that an analysis is about when the user names none."""

import numpy as np

from jaxdyn.errors import SearchError
from jaxdyn.periodic.newton import SOLVED
from jaxdyn.periodic.search import CycleSearch
from jaxdyn.results.table import box_text, show
from jaxdyn.system.scales import Region
from jaxdyn.system.system import System
from jaxdyn.system.trajectory import trajectories


def default_cycle(system: System, period: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Return the points of the cycle that Newton reaches from the initial state, and the scales.

    Where Newton fails, ends on a shorter cycle, or loses a population that the start has, the
    nearest cycle that does none of that takes its place.
    """
    dynamics = system.dynamics
    x0 = system.x0
    theta = system.theta
    region = Region.of(system)
    search = CycleSearch(system, region, period)
    scale = region.scale
    alive = [i for i in dynamics.positive if x0[i] > 0]

    def rank(orbit: np.ndarray) -> tuple[bool, float]:
        distance = np.linalg.norm(dynamics.space.difference(orbit, x0) / scale, axis=1)
        return bool((orbit[:, alive] <= 1e-9 * scale[alive]).any()), float(distance.min())

    [x], [error], _ = search.newton(x0[None], iterations=100)
    candidates = []
    if error < SOLVED and (np.abs(x / scale) < 1e7).all():
        orbit = trajectories(dynamics, x[None], theta, period)[0]
        if (
            np.abs(dynamics.space.difference(orbit[1:], orbit[0]) / scale).max(axis=1) > 1e-7
        ).all():
            candidates.append(dynamics.space.snapped(orbit, scale))
    if not candidates or rank(candidates[0])[0]:
        search.run(search.affordable(2**16))
        others = [cycle.points[:: system.steps_per_iterate] for cycle in search.cycles()]
        candidates = [orbit for orbit in others if not rank(orbit)[0]] or candidates or others
    if not candidates:
        raise SearchError(
            f"{system.name} has no {system.cycle_name(period)} that Newton's method "
            f"reaches from {show(system.model.initial)}, nor from anywhere with "
            f"{box_text(region.box)}. Change the parameters, or start nearer to one."
        )
    orbit = min(candidates, key=rank)
    nearest = np.argmin(np.linalg.norm(dynamics.space.difference(orbit, x0) / scale, axis=1))
    return np.roll(orbit, -nearest, axis=0), scale
