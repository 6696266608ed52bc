"""Where the orbits of a study start, and at which values it looks for further attractors."""

import numpy as np

from jaxdyn.maps.map import Box, Map
from jaxdyn.orbits.diagram import Diagram
from jaxdyn.study.stability import Stable
from jaxdyn.study.stretches import RegimeStretch
from jaxdyn.system.prepare import prepare
from jaxdyn.system.subspaces import nudged, shared_projector
from jaxdyn.system.system import System
from jaxdyn.system.trajectory import images

Window = dict[str, tuple[float, float]]


def off_diagonals(model: Map, ranges: Box) -> Map:
    """Move a start from which symmetry would keep two variables equal for ever."""
    system = prepare(model, ranges)
    free = list(system.space.independent)
    for value in np.linspace(*next(iter(ranges.values())), 5)[1:-1]:
        theta = system.replace(**{next(iter(ranges)): value}).theta
        path = system.single_steps(system.x0[None], theta, 4)[0][:, free]
        moving = path[:, (path != 0).any(axis=0)]
        if not moving.size or shared_projector(moving) is None:
            return model
    moved = [float(f"{value:.6g}") for value in nudged(system, system.x0)]
    return model.replace(**dict(zip(model.variables, moved)))


def window_about(system: System, diagram: Diagram) -> Window:
    """Return a box of starts around everything that the diagram saw, and its mirror image."""
    model = system.model
    states = diagram.states.reshape(-1, len(model.variables))
    bounded = np.vstack([states[~np.isnan(states[:, 0])], system.x0])
    low, high = np.quantile(bounded, [0.001, 0.999], axis=0)
    low, high = np.minimum(low, system.x0), np.maximum(high, system.x0)
    if not system.space.dependent and _is_odd(system):
        low, high = np.minimum(low, -high), np.maximum(high, -low)
    pad = 0.25 * np.maximum(high - low, np.abs(high)) + 1e-3 * (high == low)
    ends = zip(model.variables, low - pad, high + pad)
    box = {k: (0.0 if k in model.positive else a, b) for k, a, b in ends}
    return {**box, **system.angle_ranges, **model.box}


def beside_subcritical_points(stable: list[Stable], low: float, high: float) -> list[float]:
    """Attractors coexist there, often over too short a range for an even grid of values."""
    points = [points[0] for each in stable for points in each.ends if points]
    return [
        float(
            np.clip(value + 1e-3 * (high - low) * (1 if point.side == "above" else -1), low, high)
        )
        for point in points
        if point.criticality == "subcritical"
        for value in point.parameters.values()
    ]


def unvisited(stable: list[Stable], phases: list[RegimeStretch], width: float) -> list[float]:
    """Return values at which a cycle is stable, and yet the initial state goes elsewhere."""
    overlaps = [
        (max(each.low, phase.low), min(each.high, phase.high))
        for each in stable
        for phase in phases
        if phase.period != each.period and phase.regime != "undecided"
    ]
    return [(low + high) / 2 for low, high in overlaps if high - low > 5e-3 * width][:6]


def _is_odd(system: System) -> bool:
    """Tell whether f(-x) = -f(x) at the start, so that each attractor has a mirror image."""
    image, opposite = images(system.dynamics, np.array([system.x0, -system.x0]), system.theta)
    return bool(system.x0.any() and np.allclose(image, -opposite, rtol=1e-12, atol=0))
