"""Orbits that ended on an unstable set, where rounding may have put them."""

import numpy as np

from jaxdyn.compiler.rows import Columns
from jaxdyn.engine.run import ExecutionContext, Outcome, run_orbits
from jaxdyn.engine.schedule import Settings
from jaxdyn.kernel.codes import Reason, Regime
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.system.logarithms import from_logarithms, in_logarithms, never_zero, to_logarithms


def with_rounding_explained(
    dynamics: Dynamics,
    theta: Columns,
    starts: Columns,
    outcome: Outcome,
    settings: Settings,
    context: ExecutionContext,
) -> Outcome:
    """Give each `suspect` orbit its true reason, and a true verdict if it only underflowed."""
    if not (suspects := np.flatnonzero(outcome.reason == Reason.suspect.value)).size:
        return outcome
    outcome = outcome.copy()
    quiet = context._replace(report=lambda _: context.report(0))
    vanished = (outcome.last.T[suspects] == 0) & (starts.rows(suspects) != 0)
    is_underflow = (vanished & never_zero(dynamics)).any(axis=1)
    for mend, which in ((_in_logarithms, is_underflow), (_from_beside, ~is_underflow)):
        if (chosen := suspects[which]).size:
            inputs = theta.rows(chosen), starts.rows(chosen)
            mend(dynamics, *inputs, settings, quiet, outcome, chosen)
    return outcome


def _in_logarithms(
    dynamics: Dynamics,
    theta: np.ndarray,
    starts: np.ndarray,
    settings: Settings,
    context: ExecutionContext,
    outcome: Outcome,
    chosen: np.ndarray,
) -> None:
    """Replace the chosen orbits by those of the logarithms. The rest have no exponents."""
    logarithms = Columns.of(to_logarithms(dynamics, starts))
    again = run_orbits(in_logarithms(dynamics), Columns.of(theta), logarithms, settings, context)
    is_settled = ~again.diverged & (again.regime != Regime.undecided)
    is_settled &= np.isin(again.reason, (Reason.none, Reason.confined, Reason.rigid))
    outcome.exponents[:, chosen] = np.where(is_settled, again.exponents, np.nan)
    outcome.error[:, chosen] = np.where(is_settled, again.error, np.nan)
    outcome.regime[chosen] = np.where(is_settled, again.regime, Regime.undecided)
    outcome.period[chosen] = np.where(is_settled, again.period, 0)
    outcome.reason[chosen] = np.where(is_settled, Reason.logarithms, Reason.underflow)
    outcome.last[:, chosen[is_settled]] = from_logarithms(dynamics, again.last.T[is_settled]).T


def _from_beside(
    dynamics: Dynamics,
    theta: np.ndarray,
    starts: np.ndarray,
    settings: Settings,
    context: ExecutionContext,
    outcome: Outcome,
    chosen: np.ndarray,
) -> None:
    """If a start close by ends on an unstable set too, rounding did it."""
    is_free = np.isin(range(dynamics.size), dynamics.independent)
    moved = starts * (1 - 1e-4 * np.sqrt(np.arange(2.1, dynamics.size + 2)) * is_free)
    again = run_orbits(dynamics, Columns.of(theta), Columns.of(moved), settings, context, True)
    rounded = chosen[again.reason == Reason.suspect]
    outcome.reason[chosen] = np.where(outcome.period[chosen] > 0, Reason.unstable, Reason.across)
    outcome.reason[rounded] = Reason.rounding
    outcome.regime[rounded] = Regime.undecided
    outcome.period[rounded] = 0
