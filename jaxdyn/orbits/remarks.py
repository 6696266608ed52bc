"""What must be said of an outcome besides its numbers."""

import warnings
from collections import Counter

import numpy as np

from jaxdyn.engine.run import Outcome
from jaxdyn.engine.trajectory import trajectories
from jaxdyn.engine.verdicts import ADVICE, HIDDEN, Reason, Regime
from jaxdyn.errors import JaxdynWarning
from jaxdyn.maps.map import Map, parts
from jaxdyn.results import show

# These can mislead in a single orbit. The others only explain an `undecided`, which cannot.
_ALWAYS = (ADVICE[Reason.unstable], ADVICE[Reason.rounding], ADVICE[Reason.undefined], HIDDEN)
_NOTABLE = 0.02  # of all orbits
_MOST_REPLAYED = 10**6  # numbers


def tally(outcome: Outcome) -> Counter[str]:
    """Count the orbits to which each remark applies."""
    counts = np.bincount(outcome.reason, minlength=len(Reason))
    found = Counter({text: int(counts[reason]) for reason, text in ADVICE.items()})
    drowned = np.isnan(outcome.exponents[-1]) & ~np.isnan(outcome.exponents[0])
    return +found + Counter({HIDDEN: int(drowned.sum())})


def warn_of(remarks: Counter[str], orbits: int) -> None:
    for text, count in remarks.most_common():
        if text in _ALWAYS or (count >= _NOTABLE * orbits and orbits > 1):
            subject = "The orbit" if orbits == 1 else f"{count:,} orbit(s)"
            warnings.warn(f"{subject} {text}", JaxdynWarning, stacklevel=3)


def loss_note(model: Map, regime: int, reason: int, step: int, last: np.ndarray) -> str:
    """Say why the model's orbit ends at `step`, where its state is `last`."""
    dynamics, x0, theta = parts(model)
    state = show(dynamics.named(last))
    if regime == Regime.extinct:
        path = trajectories(dynamics, x0[None], theta, min(step + 1, _MOST_REPLAYED // len(x0)))[0]
        gone = np.flatnonzero((last >= 0) & (last < 1e-60))
        times = {i: np.append(np.flatnonzero(path[:, i] == 0), step)[0] for i in gone}
        deaths = [f"{model.variables[i]} at step {times[i]:,}" for i in sorted(gone, key=times.get)]
        return (
            f"A population dies out ({show(deaths)}), and at step {step:,} the map is undefined, "
            "as at 0/0. A number below 1e-308 is zero by rounding. To go on from there, give the "
            "map a value with where(...)."
        )
    if reason == Reason.undefined:
        return f"The orbit {ADVICE[Reason.undefined]} That is at step {step:,}: {state}."
    return f"The orbit grows without bound: it leaves after step {step:,} ({state})."
