"""The three laws, each a transformation from a Map to a Map whose gains are ordinary parameters."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from jaxdyn.control.linear import (
    Gains,
    Linearization,
    checked_gains,
    linearize,
    plant_of,
    target_cycle,
)
from jaxdyn.control.rule import ControlRule, Target
from jaxdyn.errors import InputError, count, finite, positive_number, warn_each
from jaxdyn.maps.map import Map, build
from jaxdyn.maps.space import StateSpace
from jaxdyn.system.skeleton import NOISELESS
from jaxdyn.system.system import System


@dataclasses.dataclass(frozen=True)
class ControlLimits:
    """The largest input, the farthest from the target that a law acts, and its first step."""

    bound: float | None = None
    radius: float | None = None
    start: int = 0

    def __post_init__(self) -> None:
        count("The switch-on time", self.start, 0, 10**7)
        for name, value in (("bound", self.bound), ("radius", self.radius)):
            if value is not None:
                positive_number(f"The {name}", value)


def feedback(
    model: Map,
    gains: Gains = "lqr",
    *,
    via: str | None = None,
    period: int = 1,
    target: Mapping[str, float] | None = None,
    bound: float | None = None,
    radius: float | None = None,
    start: int = 0,
) -> Map:
    """Add u = -gains . (state - target) to the equation of the variable `via`.

    The target is the cycle of `period` that Newton reaches from the initial state, and it follows
    the parameters when they change; a given `target` stays put. `gains` is one number a variable
    and point of the cycle, "lqr" or "ogy"; they become the parameters k1, k2, ...
    u is clipped to `bound`, and is zero outside `radius` and before step `start`.
    """
    linear = linearize(model, "feedback", via=via, period=period)
    return _linear_law(
        plant_of(model, via), linear, gains, target, ControlLimits(bound, radius, start)
    )


def ogy(
    model: Map,
    gains: Gains = "ogy",
    *,
    via: str | None = None,
    period: int = 1,
    target: Mapping[str, float] | None = None,
    bound: float | None = None,
    radius: float | None = None,
    start: int = 0,
) -> Map:
    """Add u = -gains . (state - target) to the parameter `via`.

    As `feedback`, except that the law waits, with u = 0, while |u| would exceed `bound`.
    """
    linear = linearize(model, "ogy", via=via, period=period)
    return _linear_law(
        plant_of(model, via), linear, gains, target, ControlLimits(bound, radius, start)
    )


def hybrid(
    model: Map,
    rho: float,
    *,
    period: int = 1,
    bound: float | None = None,
    radius: float | None = None,
    start: int = 0,
) -> Map:
    """Return rho F(X) + (1 - rho) X, where F is `period` steps of the map.

    The input, (1 - rho) (X - F(X)), is limited as in `feedback`.
    """
    system = plant_of(model, None)
    _warn_of_noise(system)
    limits = ControlLimits(bound, radius, start)
    iterates = system.checked_period(period)
    target = following(system, *target_cycle(system, period)) if radius else None
    return closed_loop(system, "hybrid", None, iterates, target, [finite("rho", rho)], limits)


def _warn_of_noise(system: System) -> None:
    warn_each(note for note in system.notes if note == NOISELESS)


def _linear_law(
    system: System,
    linear: Linearization,
    gains: Gains,
    target: Mapping[str, float] | None,
    limits: ControlLimits,
) -> Map:
    _warn_of_noise(system)
    period = len(linear.points)
    if target is None:
        aim = following(system, linear.points, linear.scale)
    elif period > 1 or not isinstance(target, Mapping) or set(target) != set(system.variables):
        raise InputError(f"A given target is one point, by name: {', '.join(system.variables)}.")
    else:
        aim = Target((tuple(finite(name, target[name]) for name in system.variables),))
    values = checked_gains(linear, gains)
    if np.isnan(values).any():
        raise InputError("A law needs every gain. `design` chooses a free one.")
    return closed_loop(system, linear.method, linear.via, period, aim, values, limits)


def following(system: System, points: np.ndarray, scale: np.ndarray) -> Target:
    return Target(tuple(map(tuple, points)), tuple(system.parameters.values()), tuple(scale))


def closed_loop(
    system: System,
    method: str,
    via: str | None,
    period: int,
    target: Target | None,
    gains: Sequence[float] | np.ndarray,
    limits: ControlLimits,
) -> Map:
    model, plant = system.model, system.dynamics

    def free(name: str) -> str:
        return free(name + "_") if name in (*plant.variables, *plant.parameters) else name

    wanted = ["rho"] if method == "hybrid" else [f"k{i + 1}" for i in range(len(gains))]
    names = tuple(map(free, wanted))
    bound, radius = (
        free(k) if v else None for k, v in [("u_max", limits.bound), ("radius", limits.radius)]
    )
    clock = free("wait") if limits.start else None
    extras = {name: v for name, v in [(bound, limits.bound), (radius, limits.radius)] if name}
    loop = build(
        ControlRule(
            plant=plant,
            method=method,
            via=via,
            period=period,
            target=target,
            gains=names,
            bound=bound,
            radius=radius,
            clock=clock,
        ),
        f"{model.name} under {method} control",
        {**model.initial, **({clock: limits.start} if clock else {})},
        {**system.parameters, **dict(zip(names, gains)), **extras},
        positive=model.positive,
        box={**model.box, **({clock: (0, 1)} if clock else {})},
        array_name=None if clock else plant.array_name,
    )
    space = StateSpace((*plant.space.angles, None) if clock else plant.space.angles)
    return dataclasses.replace(loop, _dynamics=loop._dynamics.in_space(space))
