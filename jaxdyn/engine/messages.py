"""What must be said of an outcome besides its numbers."""

import warnings
from collections import Counter

import numpy as np

from jaxdyn.engine.run import Outcome
from jaxdyn.errors import JaxdynWarning
from jaxdyn.kernel.codes import Reason, Regime
from jaxdyn.results.table import show
from jaxdyn.system.system import System

# Each follows "The orbit" or "12 orbit(s)".
ADVICE = {
    Reason.short: "ran too few steps to judge. Run at least 100, or 100 seasons.",
    Reason.growing: (
        "had not settled: a variable was still growing. Raise the transient. If that variable "
        "grows for ever, as a clock or an angle does, wrap it."
    ),
    Reason.across: (
        "stayed where a variable is constant, such as an absent population. The positive exponent "
        "is growth away from there, not chaos. Start that variable elsewhere, or raise the "
        "transient."
    ),
    Reason.approaching: (
        "contracted without reaching a cycle: the approach is slow, or the period is longer than "
        "max_period. Raise the transient or max_period."
    ),
    Reason.lingering: (
        "rested beside a cycle that does not attract it, or barely does. Raise the transient, or "
        "start further from that cycle."
    ),
    Reason.drifting: (
        "had not settled. With memory an orbit nears its attractor only as a power of the time, so "
        "run ten times as many steps."
    ),
    Reason.weak: "had a leading exponent that this run cannot tell from zero. Run more steps.",
    Reason.wrinkled: (
        "is not chaotic, but too wrinkled to tell a smooth torus from a strange attractor. Run "
        "more steps."
    ),
    Reason.unstable: (
        "landed exactly on an unstable cycle, where only the start, a clip or rounding holds an "
        "orbit. Unless a clip sent it there, move the start slightly to see an attractor."
    ),
    Reason.rounding: (
        "reached zero or an unstable cycle only by rounding, as do the starts beside it; the "
        "exponents are those of that end state. In binary arithmetic a slope of 2 uses up a digit "
        "at each step: move such a parameter slightly, to 1.9999999. A population below 1e-308 "
        "becomes zero: write the map for its logarithm."
    ),
    Reason.trapped: (
        "stayed trapped in an invariant subspace that repels its neighbours, such as an axis or "
        "the diagonal of equal patches. That is no attractor, and a positive exponent is growth "
        "away from there. Start with unequal values, none of them zero."
    ),
    Reason.underflow: (
        "reached zero only by rounding: a population fell below the smallest number that the "
        "computer has. What it would do next is unknown, so there are no exponents."
    ),
    Reason.logarithms: (
        "had a population that becomes zero only by rounding, and recovers in exact arithmetic. "
        "The verdict and the exponents were computed in logarithms, where that cannot happen."
    ),
    Reason.undefined: (
        "did not grow without bound, but reached a state where the map is undefined, such as a "
        "root or a logarithm of a negative number."
    ),
    Reason.no_derivative: (
        "met states where the map has a value but no derivative, as where it divides by an extinct "
        "population. It has no exponents there; see the orbit itself."
    ),
}
PRESERVES_VOLUME = (
    "The map preserves volume here, if need be after a change of variables such as to logarithms. "
    "So nothing attracts: orbits stay on their own curves, or wander in a chaotic sea."
)
HIDDEN = (
    "had an exponent that is below what rounding resolves, about 32 or more under the leading one. "
    "It and those after it are NaN."
)
# These can mislead in a single orbit. The others only explain an `undecided`, which cannot.
_MISLEADING = ("unstable", "rounding", "undefined", "trapped", "underflow", "logarithms")
_ALWAYS = (*(ADVICE[Reason[name]] for name in _MISLEADING), HIDDEN)
_NOTABLE = 0.02  # of all orbits
_MOST_REPLAYED = 10**6  # numbers


def count_reasons(outcome: Outcome) -> Counter[str]:
    """Count the orbits to which each remark applies."""
    counts = np.bincount(outcome.reason, minlength=len(Reason))
    found = Counter({text: int(counts[reason]) for reason, text in ADVICE.items()})
    unresolved = np.isnan(outcome.exponents[-1]) & ~np.isnan(outcome.exponents[0])
    return +found + Counter({HIDDEN: int(unresolved.sum())})


def warn_of(remarks: Counter[str], orbits: int) -> None:
    for text, count in remarks.most_common():
        if text in _ALWAYS or (count >= _NOTABLE * orbits and orbits > 1):
            subject = "The orbit" if orbits == 1 else f"{count:,} orbit(s)"
            warnings.warn(f"{subject} {text}", JaxdynWarning, stacklevel=3)


def divergence_note(system: System, regime: int, reason: int, step: int, last: np.ndarray) -> str:
    """Say why the model's orbit ends at `step`, where its state is `last`."""
    state = show(system.dynamics.named(last))
    replayed = min(step + 1, _MOST_REPLAYED // len(last))
    path = system.single_steps(system.x0[None], system.theta, replayed)[0]
    if regime == Regime.extinct:
        gone = np.flatnonzero((last >= 0) & (last < 1e-60))
        times = {i: np.append(np.flatnonzero(path[:, i] == 0), step)[0] for i in gone}
        deaths = [
            f"{system.variables[i]} at step {times[i]:,}"
            for i in sorted(gone, key=times.__getitem__)
        ]
        return (
            f"A population dies out ({show(deaths)}), and at step {step:,} the map is undefined, "
            "as at 0/0. A number below 1e-308 is zero by rounding. To go on from there, give the "
            "map a value with where(...)."
        )
    if slip := _slip_below_zero(system, path, last):
        warnings.warn(slip, JaxdynWarning, stacklevel=3)
        return slip
    if reason == Reason.undefined:
        return f"The orbit {ADVICE[Reason.undefined]} That is at step {step:,}: {state}."
    return f"The orbit grows without bound: it leaves after step {step:,} ({state})."


def _slip_below_zero(system: System, path: np.ndarray, last: np.ndarray) -> str | None:
    """Describe how an orbit that should have stayed at zero was rounded to below it, if it was."""
    lands = abs(path[1:]) < 1e-14 * path[:-1]
    for i in np.flatnonzero(lands.any(axis=0) & (last < 0)).tolist():
        step = int(lands[:, i].argmax()) + 1
        landed = np.where(np.arange(len(last)) == i, 0, path[step])
        if system.single_steps(landed[None], system.theta, 2, first=step)[0, 1, i] == 0:
            return (
                f"The orbit escapes only by rounding: {system.variables[i]} lands on 0 at step "
                f"{step:,}, where it would stay, but is computed as just below it. Move the start "
                "slightly."
            )
    return None
