"""The lift of an angle: its next value before whole turns are taken out.

The lift tells one turn forwards from none, which the reduced angle cannot.
"""

from typing import NamedTuple

import numpy as np
from jax import Array

from jaxdyn.errors import NotApplicableError
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.system.angles import SAMPLES, remainders, sampled, states_near, term_values
from jaxdyn.system.system import System
from jaxdyn.system.trajectory import images


class Lift(NamedTuple):
    """The lifted angle is `factor` times one term of the step, plus `offset`."""

    term: int  # its number in the step's graph
    factor: float = 1.0
    offset: float = 0.0


class RotatingAngle(NamedTuple):
    variable: int
    period: float
    lift: Lift | None  # None where the equations show none that can be trusted

    def advance(self, dynamics: Dynamics, x: Array, theta: Array) -> Array:
        """Return by how many turns one step moves the lifted angle."""
        assert self.lift is not None
        [value] = term_values(dynamics, (self.lift.term,), x, theta)
        value = value[self.variable] if value.ndim else value
        return (self.lift.factor * value + self.lift.offset - x[self.variable]) / self.period


def _is_whole(turns: np.ndarray) -> bool:
    return bool((abs(turns - turns.round()) < 1e-9).all())


def first_angle(system: System) -> RotatingAngle | None:
    """Return the first independent variable that is an angle, if there is one."""
    dynamics = system.dynamics
    periods = system.space.angle_periods
    angles = [i for i in dynamics.independent if periods[i]]
    if not angles:
        return None
    i = angles[0]
    angle = RotatingAngle(i, float(periods[i]), None)
    if dynamics.composed or system.levels:
        return angle

    graph = dynamics.program.graph
    output = graph.outputs[0 if dynamics.array_name else i]
    states = states_near(system.x0)
    after = images(dynamics, states, system.theta)[:, i]
    shifts = np.vstack([np.zeros(dynamics.size), np.diag(periods)[angles]])
    shifted = (states + shifts[:, None]).reshape(-1, dynamics.size)
    for term in [*(each.dividend for each in remainders(dynamics, output)[:1]), output]:
        [values] = sampled(dynamics, [term], shifted, system.theta)
        if values.shape[1:] not in ((), (dynamics.size,)):
            continue
        values = (values[:, i] if values.ndim > 1 else values).reshape(len(shifts), SAMPLES)
        # The term is in the angle's own units, or else in turns.
        for factor in (1.0, angle.period):
            offsets = (system.space.origins[i], 0.0, -angle.period / 2)
            fitting = [
                b for b in offsets if _is_whole((factor * values[0] + b - after) / periods[i])
            ]
            if not fitting:
                continue
            own, *others = factor * (values[1:] - values[0]) / periods[i]
            if _is_whole(own) and (abs(own.round()) > 1).all():
                raise NotApplicableError(
                    f"One turn of {dynamics.variables[i]} is mapped on to {own[0]:.0f} turns, so "
                    "the map has no rotation number."
                )
            # Where another angle is added to this one, the lift jumps each time that one wraps.
            if np.allclose(own, 1) and np.allclose(others, 0):
                return angle._replace(lift=Lift(graph.terms.index(term), factor, float(fitting[0])))
            return angle
    return angle
