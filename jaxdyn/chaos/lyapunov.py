"""The Lyapunov spectrum of one orbit: with its verdict, or as a pure function for JAX."""

import dataclasses
import functools
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdyn.compiler.backend import BACKENDS
from jaxdyn.compiler.rows import Columns
from jaxdyn.engine.batch import measured
from jaxdyn.engine.devices import cpu_backends
from jaxdyn.engine.long_cycles import long_period
from jaxdyn.engine.messages import PRESERVES_VOLUME, count_reasons, divergence_note, warn_of
from jaxdyn.engine.run import ExecutionContext, Outcome, kernel_config
from jaxdyn.engine.run_system import follow_orbits, in_iterates
from jaxdyn.engine.schedule import Settings
from jaxdyn.engine.transverse import split_exponents
from jaxdyn.errors import NotApplicableError, choice
from jaxdyn.kernel.codes import REGIMES, Reason
from jaxdyn.kernel.state import KernelConfig, generic_frame
from jaxdyn.kernel.stepper import Stepper
from jaxdyn.kernel.tangent import Interval, run_interval, unresolved, weights_for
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
from jaxdyn.system.skeleton import has_memory
from jaxdyn.system.subspaces import equations_of, nudged
from jaxdyn.system.system import System
from jaxdyn.system.volume import preserves_volume
from jaxdyn.text import words

_SHORTEST_FADED = 1000  # steps; a shorter run asks for finite-time exponents, which are plain means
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
    elif regime in ("quasiperiodic", "chaotic", "hyperchaotic") and not outcome.underflowed[0]:
        state = outcome.last[:, 0]
        if regime == "quasiperiodic" and (period := long_period(system, state)):
            regime = "periodic"
            dimension = 0.0
            results |= {"kaplan_yorke": np.zeros(1)} if "kaplan_yorke" in results else {}
            notes.append("The cycle is longer than max_period, so its exponents are averages.")
        elif not system.aperiodic and preserves_volume(dynamics, theta, state, values):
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
    elif regime != "undecided" and beside.reason[0] == Reason.none:
        what = words.with_article(words.attractor(regime, int(beside.period[0])))
        where = show(system.dynamics.named(beside.last[:, 0]))
        yield f"A start close by goes to {what}, with the state {where}."


@accepts_model_keywords
def spectrum(
    model: Map,
    *,
    transient: int = 1000,
    steps: int = 9000,
    exponents: int | None = None,
    seed: int = 0,
) -> jax.Array:
    """Return the Lyapunov exponents alone, as a function that works under `jit`, `vmap` and `grad`.

    >>> def leading(a):
    ...     return spectrum(model.replace(a=a))[0]
    >>> jax.vmap(jax.grad(leading))(jnp.linspace(0.1, 0.3, 5))

    They are averages over `steps`, in descending order; NaN if the orbit escapes. After a
    transient, a run of 1000 steps or more fades in and out, so that the gradient converges at a
    spiral and on a torus too. On a chaotic orbit it grows exponentially with the run's length.
    """
    if has_memory(model):
        raise NotApplicableError(f"{model.name} has memory. For its exponents, call `lyapunov`.")
    # Nothing is detected, so that a transformation changes no result.
    system = prepare_orbits(model, steps=0, seed=seed, detect=False)
    settings = Settings.checked(len(system.variables), transient, steps, exponents)
    config = kernel_config(system.extended, settings.exponents)
    x0, theta = system.in_jax()
    x0 = jnp.pad(x0, (0, system.extended.size - len(x0)))
    fades = transient > 0 and steps >= _SHORTEST_FADED
    averages = _averages(config, in_iterates(system, settings), fades, x0, theta)
    return system.per_step(averages[: settings.exponents])


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _averages(
    config: KernelConfig, settings: Settings, fades: bool, x0: jax.Array, theta: jax.Array
) -> jax.Array:
    stepper = Stepper(config.dynamics, theta, float)
    size = jnp.maximum(abs(x0), abs(stepper.step(x0)))
    weights = weights_for(config.dynamics.space.independent_part(size), float)

    def run(x: Array, frame: Array, steps: int) -> Interval:
        return run_interval(config, stepper, x, frame, weights, steps, 1)

    frame = jnp.asarray(generic_frame(config.vectors, len(weights)))
    if settings.alignment:
        frame = run(x0, frame, settings.alignment).frame
    settled = run(x0, frame, settings.transient)

    def add_step(i: jax.Array, carry: tuple[Interval, jax.Array]) -> tuple[Interval, jax.Array]:
        old, total = carry
        new = run(old.state, old.frame, 1)
        # A plain sum swings with the phase of its last step, and its gradient never settles.
        share = 2 * jnp.sin(np.pi * (i + 0.5) / settings.steps) ** 2 if fades else 1
        total += jnp.where(unresolved(config, new), np.nan, share * new.expansion)
        return new._replace(bounded=old.bounded & new.bounded), total

    start = settled, jnp.zeros(config.exponents)
    last, total = jax.lax.fori_loop(0, settings.steps, add_step, start)
    return jnp.where(last.bounded, -jnp.sort(-total / settings.steps), np.nan)
