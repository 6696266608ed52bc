"""One orbit: its states, and its Lyapunov spectrum."""

import dataclasses
import warnings

import numpy as np

from jaxdyn.engine.device import local_devices
from jaxdyn.engine.regimes import REGIMES
from jaxdyn.engine.run import run_orbits
from jaxdyn.engine.schedule import MAX_STEPS, Settings
from jaxdyn.engine.tiles import Family
from jaxdyn.engine.trajectory import skip, trajectories
from jaxdyn.errors import JaxdynWarning, choice, count
from jaxdyn.maps.map import Map, parts
from jaxdyn.orbits.grid import check_memory
from jaxdyn.results import Result, Table, show

UNSTABLE_WARNING = (
    "landed exactly on an unstable cycle, where only the start or rounding holds an orbit. "
    "Move the start slightly to see an attractor."
)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Spectrum(Result):
    """Lyapunov exponents in descending order, with their standard errors and the verdict."""

    model: str
    exponents: np.ndarray
    errors: np.ndarray
    regime: str
    period: int
    kaplan_yorke: float  # NaN where the computed exponents do not determine it
    feasible: bool | None

    def table(self) -> Table:
        title = f"{self.model}: {self.regime}" + (f", period {self.period}" if self.period else "")
        if not np.isnan(self.kaplan_yorke):
            title += f", Kaplan-Yorke dimension {self.kaplan_yorke:.4g}"
        if self.feasible is False and self.regime != "escaped":
            title += "; a population fell below zero"
        pairs = enumerate(zip(self.exponents, self.errors), start=1)
        rows = [[k, value, show(error, 2)] for k, (value, error) in pairs]
        return Table(title, ["exponent", "value", "standard error"], rows)


def lyapunov(
    model: Map,
    *,
    transient: int = 1000,
    steps: int = 100_000,
    exponents: int | None = None,
    max_period: int = 256,
) -> Spectrum:
    """Return the spectrum of the orbit from the model's initial state, or its leading exponents.

    On a confirmed cycle the exponents come from the multipliers, and their error is zero.
    """
    dynamics, x0, theta = parts(model)
    settings = Settings.checked(dynamics.size, transient, steps, exponents, False, max_period)
    family = Family(dynamics, theta, (), np.empty((0, 1)), local_devices("cpu")[0])
    outcome = run_orbits(family, x0[:, None], settings)
    if outcome.unstable[0]:
        warnings.warn(f"The orbit {UNSTABLE_WARNING}", JaxdynWarning, stacklevel=2)
    values, regime = outcome.exponents[:, 0], REGIMES[outcome.regime[0]]
    errors, period = outcome.error[:, 0], int(outcome.period[0])
    # On a torus an exponent within its error is zero, whichever sign the run gave it.
    zero = (np.abs(values) <= 3 * errors) | (np.arange(len(values)) == 0)
    settled = np.where(zero, 0, values) if regime == "quasiperiodic" else values
    dimension = 0.0 if period else _kaplan_yorke(settled, dynamics.size)
    feasible = bool(outcome.feasible[0]) if model.positive else None
    return Spectrum(model.name, values, errors, regime, period, dimension, feasible)


def _kaplan_yorke(exponents: np.ndarray, size: int) -> float:
    """Return j + (sum of the first j) / |exponent j + 1|, for the last j whose sum is >= 0."""
    if np.isnan(exponents).any():
        return np.nan
    sums = np.concatenate([[0], np.cumsum(exponents)])
    j = int(np.flatnonzero(sums >= 0)[-1])
    if j == len(exponents):
        return float(size) if j == size else np.nan
    return float(j + sums[j] / abs(exponents[j]))


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Orbit(Result):
    """States by time: `states` is (time, variable), and `orbit["x"]` one variable's series."""

    model: str
    variables: tuple[str, ...]
    time: np.ndarray
    states: np.ndarray  # NaN from the escape on
    escaped: bool

    def __getitem__(self, variable: str) -> np.ndarray:
        return self.states[:, self.variables.index(choice("variable", variable, self.variables))]

    def table(self) -> Table:
        kept = np.flatnonzero(~np.isnan(self.states[:, 0]))
        title = f"{self.model}: steps {self.time[0]} to {self.time[-1]}"
        if self.escaped:
            title += f", escaped by step {self.time[len(kept)]}"
        shown = kept if len(kept) <= 24 else np.r_[kept[:8], kept[-16:]]
        rows = [[int(self.time[i]), *self.states[i, :8]] for i in shown]
        if len(shown) < len(kept):
            rows.insert(8, ["..."] * len(rows[0]))
        return Table(title, ["step", *self.variables[:8]], rows)


def orbit(model: Map, *, transient: int = 0, steps: int = 1000) -> Orbit:
    """Return the `steps` + 1 states from step `transient` on."""
    dynamics, x0, theta = parts(model)
    transient = count("transient", transient, 0, MAX_STEPS)
    steps = count("steps", steps, 0, MAX_STEPS)
    check_memory("The orbit", 8 * steps * (dynamics.size + 1), "Move steps into the transient.")
    start = np.asarray(skip(dynamics, x0, theta, transient)) if transient else x0
    states = trajectories(dynamics, start[None], theta, steps + 1)[0]
    time = np.arange(transient, transient + steps + 1)
    return Orbit(model.name, model.variables, time, states, bool(np.isnan(states[-1, 0])))
