"""The regime of a noisy orbit, by the sign of its leading exponent."""

import dataclasses

import numpy as np

from jaxdyn.engine.run import Outcome
from jaxdyn.kernel.codes import Reason, Regime


def with_noisy_regimes(outcome: Outcome, steps: int) -> Outcome:
    """Replace the kernel's regimes, but where it found that the exponent means something else."""
    leading = outcome.exponents[0]
    reason = outcome.reason
    is_undecided = outcome.regime == Regime.undecided
    has_underflowed = is_undecided & (reason == Reason.suspect)
    misleads = np.isin(reason, (Reason.growing, Reason.across)) & (leading > 0)
    misleads |= np.isin(reason, (Reason.short, Reason.no_derivative))
    cases = [
        (outcome.diverged, outcome.regime, reason),
        (has_underflowed, Regime.undecided, Reason.underflow),
        (is_undecided & misleads, Regime.undecided, reason),
        # A stretch by less than e over the whole run has no sign.
        (leading * steps < -1, Regime.noisy_stable, Reason.none),
        (leading * steps > 1, Regime.noisy_chaotic, Reason.none),
    ]
    holds, regimes, reasons = zip(*cases)
    return dataclasses.replace(
        outcome,
        regime=np.select(holds, regimes, Regime.undecided).astype(np.int8),
        reason=np.select(holds, reasons, Reason.weak).astype(np.int8),
        exponents=np.where(has_underflowed, np.nan, outcome.exponents),
    )
