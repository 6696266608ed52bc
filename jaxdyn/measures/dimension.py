"""The Kaplan-Yorke dimension: j + (sum of the first j exponents) / |exponent j + 1|.

Here j is the largest number of leading exponents whose sum is not negative.
"""

import numpy as np

from jaxdyn.engine.batch import Batch
from jaxdyn.engine.run import Outcome
from jaxdyn.kernel.codes import Reason, Regime


def kaplan_yorke(outcome: Outcome, size: int) -> np.ndarray:
    """Return each orbit's dimension; NaN where the computed exponents do not determine it."""
    exponents = outcome.exponents.astype(float)
    # On a torus an exponent within its error is zero, whichever sign the run gave it.
    is_zero = abs(exponents) <= 3 * outcome.error
    is_zero[0] = True
    is_torus = np.isin(outcome.regime, (Regime.quasiperiodic, Regime.strange_nonchaotic))
    exponents[is_zero & is_torus] = 0
    sums = np.cumsum(np.pad(exponents, [(1, 0), (0, 0)]), axis=0)
    j = len(exponents) - (sums >= 0)[::-1].argmax(axis=0)
    orbits = np.arange(len(j))
    following = np.pad(exponents, [(0, 1), (0, 0)], constant_values=np.nan)[j, orbits]
    dimension = np.where(j == size, size, j + sums[j, orbits] / abs(following))
    is_unknown = outcome.diverged | (outcome.regime == Regime.undecided)
    is_unknown |= outcome.reason == Reason.trapped
    return np.where(outcome.period > 0, 0.0, np.where(is_unknown, np.nan, dimension))


def dimension_of(batch: Batch) -> np.ndarray:
    return kaplan_yorke(batch.outcome, batch.system.dynamics.size)
