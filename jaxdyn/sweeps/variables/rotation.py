"""The rotation number at each point of a scan."""

import functools

import numpy as np

from jaxdyn.engine.batch import Batch, Measure
from jaxdyn.engine.rotation_number import Rotating, rotating_variables, turn
from jaxdyn.kernel.codes import Regime
from jaxdyn.sweeps.variables.variable import ScanVariable
from jaxdyn.system.lift import RotatingAngle
from jaxdyn.system.system import System

_SHORT_CYCLE = 32  # iterates


def _rotation_numbers(rotating: Rotating, batch: Batch) -> np.ndarray:
    system = batch.system
    outcome = batch.outcome
    periods = system.iterates(outcome.period)
    is_angle = isinstance(rotating, RotatingAngle)
    wanders = ~outcome.diverged if is_angle else outcome.regime == Regime.quasiperiodic
    # A weighted average needs far fewer steps than an exponent does.
    average_length = max(64, batch.settings.steps // system.steps(5))
    # Short cycles go apart from long ones, for which they would have to wait.
    groups = [
        ((periods >= (1 if is_angle else 2)) & (periods <= _SHORT_CYCLE), _SHORT_CYCLE),
        (periods > _SHORT_CYCLE, 1 << int(periods.max()).bit_length()),
        (wanders & (periods == 0), average_length),
    ]
    found = np.full(len(periods), np.nan)
    for group, length in groups:
        members = np.flatnonzero(group)
        if not isinstance(rotating, RotatingAngle):
            # Of an extinct population, only rounding errors turn.
            alive = abs(outcome.last.T[members]) >= 1e-12 * abs(batch.starts.rows(members))
            members = members[alive[:, list(rotating)].all(axis=1)]
        if members.size:
            rows = batch.theta.rows(members), outcome.last.T[members], periods[members]
            found[members] = turn(system.dynamics, rotating, *rows, length, batch.context).rotation
    return found


def _measure_for(system: System) -> Measure:
    return functools.partial(_rotation_numbers, rotating_variables(system))


ROTATION = ScanVariable("rotation", "rotation number, turns per step", _measure_for)
