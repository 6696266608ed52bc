"""The Lyapunov spectrum of one orbit: with its verdict."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from jaxdyn.compiler.backend import BACKENDS
from jaxdyn.compiler.rows import Columns
from jaxdyn.engine.batch import measured
from jaxdyn.engine.devices import cpu_backends
from jaxdyn.engine.messages import PRESERVES_VOLUME, count_reasons, divergence_note, warn_of
from jaxdyn.engine.run import ExecutionContext, Outcome
from jaxdyn.engine.run_system import follow_orbits
from jaxdyn.engine.schedule import Settings
from jaxdyn.engine.transverse import split_exponents
from jaxdyn.errors import choice
from jaxdyn.kernel.codes import REGIMES, Reason
from jaxdyn.maps.map import Map, dynamics_of
from jaxdyn.measures.catalog import WINDOW, Wanted, functions_of, longest_run, measures_of
from jaxdyn.measures.dimension import kaplan_yorke
from jaxdyn.progress import progress_bar
from jaxdyn.results.base import Parts, Result
from jaxdyn.results.table import Table, show
from jaxdyn.system.arguments import accepts_model_keywords
from jaxdyn.system.memory import MemorySystem
from jaxdyn.system.noisy import NoisySystem
from jaxdyn.system.prepare import prepare_orbits
from jaxdyn.system.subspaces import equations_of, nudged
from jaxdyn.system.system import System
from jaxdyn.system.volume import preserves_volume
from jaxdyn.text import words

_SLOW_APPROACH = (
    "With memory an orbit nears its limit only as a power of the time. So the exponents of a "
    "stable orbit tend to 0 as the run gets longer, and not to a negative number."
)
_UNSURE_SIGN = (
    "The leading exponent is within three standard errors of 0, so a longer run could change its "
    "sign, and with that the regime."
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
    notes: tuple[str, ...] = ()
    measures: dict[str, float] = dataclasses.field(default_factory=dict)

    def table(self) -> Table:
        title = f"{self.model}: {self.regime}" + (f", period {self.period}" if self.period else "")
        if not np.isnan(self.kaplan_yorke):
            title += f", Kaplan-Yorke dimension {self.kaplan_yorke:.4g}"
        if self.feasible is False and self.regime not in ("escaped", "extinct"):
            title += "; a population fell below zero"
        pairs = enumerate(zip(self.exponents, self.errors), start=1)
        rows: list[list[object]] = [[k, value, show(error, 2)] for k, (value, error) in pairs]
        rows += [[name, value, None] for name, value in self.measures.items()]
        return Table(title, ["exponent", "value", "standard error"], rows)

    def parts(self) -> Parts:
        from jaxdyn.results.datasets import grid, records

        numbers = {"exponent": np.arange(len(self.errors)) + 1}
        columns = [("lyapunov", self.exponents), ("error", self.errors)]
        return {"exponents": grid(numbers, columns), "summary": records([self])}


@accepts_model_keywords
def lyapunov(
    model: Map,
    *,
    transient: int = 1000,
    steps: int = 100_000,
    exponents: int | None = None,
    max_period: int = 256,
    measure: Wanted = (),
    window: int = WINDOW,
    backend: str = "auto",
    seed: int = 0,
) -> Spectrum:
    """Return the spectrum of the orbit from the model's initial state, or its leading exponents.

    On a confirmed cycle the exponents come from the multipliers, and their error is zero. `backend`
    is auto, native or xla. `measure` and `window` are as for `scan`. `seed` fixes the draws of any
    noise.
    """
    size = dynamics_of(model).size
    settings = Settings.checked(size, transient, steps, exponents, False, max_period)
    system = prepare_orbits(model, steps=longest_run(settings, window), seed=seed)
    dynamics = system.dynamics
    x0 = system.x0
    theta = system.theta
    measures = functions_of(measures_of(system, measure, window))
    backend = choice("backend", backend, BACKENDS)
    with progress_bar(f"Following one orbit for {transient + steps:,} steps", 1) as advance:
        context = ExecutionContext(cpu_backends(backend)[0], advance, alone=True)
        outcome, results = measured(
            system, measures, Columns.of(theta[None]), Columns.of(x0[None]), settings, context
        )
    remarks = count_reasons(outcome)
    [code] = outcome.regime
    notes = [f"The orbit {text}" for text in remarks]
    if outcome.diverged[0]:
        step = int(outcome.steps_taken[0])
        last = outcome.last[:, 0]
        notes = [divergence_note(system, code, outcome.reason[0], step, last)]
    else:
        warn_of(remarks, 1)
    values = outcome.exponents[:, 0]
    errors = outcome.error[:, 0]
    regime = REGIMES[code]
    period = int(outcome.period[0])
    dimension = float(kaplan_yorke(outcome, dynamics.size)[0])
    if isinstance(system, MemorySystem):
        dimension = np.nan
        notes += [_SLOW_APPROACH] * bool(period and outcome.reason[0] == Reason.none)
    elif isinstance(system, NoisySystem):
        notes += [_UNSURE_SIGN] * bool(
            regime.startswith("noisy") and abs(values[0]) < 3 * errors[0]
        )
    elif outcome.reason[0] in (Reason.trapped, Reason.across, Reason.unstable):
        notes += _trap_notes(system, outcome, settings, context._replace(report=lambda _: None))
    elif outcome.reason[0] == Reason.long_cycle:
        notes.append("The cycle is longer than max_period, so its exponents are averages.")
    elif regime in ("quasiperiodic", "chaotic", "hyperchaotic") and not outcome.underflowed[0]:
        state = outcome.last[:, 0]
        if not system.aperiodic and preserves_volume(dynamics, theta, state, values):
            notes.append(PRESERVES_VOLUME)
    feasible = bool(outcome.feasible[0]) if model.positive else None
    return Spectrum(
        model=model.name,
        exponents=values,
        errors=errors,
        regime=regime,
        period=period,
        kaplan_yorke=dimension,
        feasible=feasible,
        notes=(*notes, *system.notes),
        measures={name: float(each[0]) for name, each in results.items()},
    )


def _trap_notes(
    system: System, outcome: Outcome, settings: Settings, context: ExecutionContext
) -> Iterator[str]:
    """Say which subspace holds an orbit that nothing else reaches, and what a nearby start does."""
    if system.aperiodic:
        return
    theta = system.theta[None]
    state = outcome.last[:, 0]
    free = {system.variables[i]: state[i] for i in system.space.independent}
    if equations := equations_of(free):
        steps = system.iterates(settings.steps)
        split = split_exponents(system.dynamics, theta, state[None], steps, context)
        if (across := system.per_step(split.values[0, 0])) > 0:
            nearest = min(outcome.exponents[:, 0], key=lambda value: abs(value - across))
            is_listed = abs(nearest - across) < 6 * system.per_step(split.errors[0, 0])
            yield (
                f"The subspace is {words.listed(equations)}, and the exponent across it is "
                f"{nearest if is_listed else across:+.3g}."
            )
    start = Columns.of(nudged(system, system.x0)[None])
    beside = follow_orbits(system, Columns.of(theta), start, settings, context)
    regime = REGIMES[beside.regime[0]]
    if beside.diverged[0]:
        yield f"A start close by ends as {regime}."
    elif regime != "undecided" and beside.reason[0] in (
        Reason.none,
        Reason.rigid,
        Reason.long_cycle,
    ):
        what = words.with_article(words.attractor(regime, int(beside.period[0])))
        where = show(system.dynamics.named(beside.last[:, 0]))
        yield f"A start close by goes to {what}, with the state {where}."
