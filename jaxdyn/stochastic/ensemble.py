"""What noise does to many orbits from one start: their moments, and the risk of a low level."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping

import numpy as np

from jaxdyn.compiler.rows import Columns
from jaxdyn.engine.check import SAMPLE, Job, Results
from jaxdyn.engine.pool import Pool
from jaxdyn.engine.run import ExecutionContext
from jaxdyn.engine.schedule import MAX_STEPS, Settings
from jaxdyn.errors import InputError, NotApplicableError, choice, count, finite
from jaxdyn.maps.draws import MAX_SEED
from jaxdyn.maps.map import Map
from jaxdyn.measures.quantities import Quantities, names_of
from jaxdyn.progress import progress_bar
from jaxdyn.results.base import BULK, Parts, Result
from jaxdyn.results.table import Table, show
from jaxdyn.stochastic.linear import Spread, linear_spread
from jaxdyn.stochastic.paths import PathConfig, run_paths
from jaxdyn.stochastic.pooling import Pooled, times_of
from jaxdyn.system.arguments import accepts_model_keywords
from jaxdyn.system.noisy import NoisySystem, noisy_system
from jaxdyn.system.prepare import prepare
from jaxdyn.system.skeleton import is_noisy, skeleton

_MOST_VARIABLES = 32
_CHUNK = 2**16  # numbers of covariances; it is fixed, so that the order of all sums is
_CLOUD = 3000  # states that a picture shows


@dataclasses.dataclass(frozen=True, eq=False)
class Risk:
    """The chance of being below a level at any step, and the mean step at which that first is."""

    levels: dict[str, float]
    probability: float
    error: float
    mean_time: float  # of the paths that fell
    mean_time_error: float
    time: np.ndarray = dataclasses.field(metadata=BULK)
    by_time: np.ndarray = dataclasses.field(metadata=BULK)  # the chance up to each of those steps


@dataclasses.dataclass(frozen=True, eq=False)
class SamplingErrors:
    mean: dict[str, float]
    variance: dict[str, float]
    exponent: float


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Ensemble(Result):
    """`mean`, `covariance` and `exponent` are over all paths and the steps after the transient."""

    model: str
    variables: tuple[str, ...]
    paths: int
    transient: int
    steps: int
    mean: dict[str, float]
    covariance: np.ndarray
    exponent: float
    errors: SamplingErrors
    final_mean: dict[str, float]  # over the paths, at the last step
    final_covariance: np.ndarray
    escaped: float  # the share of the paths that no moment covers
    below: Risk | None
    linear: tuple[Spread, ...]
    notes: tuple[str, ...]
    cloud: np.ndarray = dataclasses.field(metadata=BULK)  # some late states

    def table(self) -> Table:
        errors = self.errors
        rows: list[tuple[str, float, float]] = []
        for i, name in enumerate(self.variables):
            rows.append((f"mean of {name}", self.mean[name], errors.mean[name]))
            rows.append((f"variance of {name}", self.covariance[i, i], errors.variance[name]))
        rows.append(("largest Lyapunov exponent", self.exponent, errors.exponent))
        if risk := self.below:
            event = " or ".join(f"{name} < {level:g}" for name, level in risk.levels.items())
            rows.append((f"chance of {event} by step {self.steps:,}", risk.probability, risk.error))
            rows += [("mean step of the first fall", risk.mean_time, risk.mean_time_error)] * (
                risk.probability > 0
            )
        cells = [[name, show(value, 6), show(error, 2)] for name, value, error in rows]
        for each in self.linear[:8]:
            deviations = show([float(f"{v:.4g}") for v in np.sqrt(each.covariance.diagonal())])
            cells.append([f"linear standard deviations at {show(each.state)}", deviations, "-"])
        title = (
            f"{self.model}: {self.paths:,} paths, with moments over the steps "
            f"{self.transient + 1:,} to {self.steps:,}"
        )
        return Table(title, ["quantity", "value", "standard error"], cells)

    def parts(self) -> Parts:
        from jaxdyn.results.datasets import grid, path, records

        names = {"variable": list(self.variables), "other": list(self.variables)}
        moments = [("mean", np.array([*self.mean.values()])), ("covariance", self.covariance)]
        points = (
            {"point": i, "state": each.state, "covariance": each.covariance.ravel()}
            for i, each in enumerate(self.linear)
        )
        risk = np.column_stack([self.below.time, self.below.by_time]) if self.below else None
        return {
            "summary": records([self]),
            "moments": grid(names, moments),
            "linear": records(points),
            "below": path(["step", "probability"], risk),
            "cloud": path(self.variables, self.cloud),
        }


@accepts_model_keywords
def noise(
    model: Map,
    *,
    paths: int = 10_000,
    steps: int = 1000,
    transient: int | None = None,
    below: Mapping[str, float] | None = None,
    seed: int = 0,
    device: str = "auto",
    backend: str = "auto",
    workers: int | None = None,
) -> Ensemble:
    """Run many noisy paths from the initial state, for `steps` steps in all.

    The moments and the exponent leave out the `transient`, by default the first half of the steps.
    `below={"x": 0.1}` adds the chance that x is under that level at any step, even if it recovers.
    `linear` has the covariance that weak noise gives about each point of the stable cycle.
    """
    system = _checked_system(model, seed)
    paths = count("paths", paths, 1, 10**9)
    steps = count("steps", steps, 1, MAX_STEPS)
    transient = count("transient", steps // 2 if transient is None else transient, 0, steps - 1)
    if not isinstance(below, Mapping | None):
        raise InputError("Give each level with its name, as in below={'x': 0.1}.")
    levels = {
        choice("variable or definition", name, names_of(system)): finite(f"The level of {name}", v)
        for name, v in (below or {}).items()
    }
    config = PathConfig(system.stepwise, Quantities.of(system, list(levels)))
    run = _Run(system, config, transient, steps, np.array([*levels.values()]))
    pool = Pool(device, workers, backend=backend).for_job(run.job(paths))
    with progress_bar(f"Following {paths:,} paths on {pool}", paths) as advance:
        size = max(256, _CHUNK // len(model.variables) ** 2 // 8)
        chunks = enumerate(range(i, min(i + size, paths)) for i in range(0, paths, size))
        in_order = _in_order(pool.map(run.pooled, chunks, advance))
        pooled, last = next(in_order)
        with np.errstate(all="ignore"):
            pooled = functools.reduce(Pooled.merged, (each for each, _ in in_order), pooled)
    linear = linear_spread(system)
    named = system.dynamics.named
    known = 1.0 if pooled.means.number else np.nan
    risk = _risk(pooled, levels, paths, steps) if levels else None
    return Ensemble(
        model=model.name,
        variables=model.variables,
        paths=paths,
        transient=transient,
        steps=steps,
        mean=named(pooled.means.mean * known),
        covariance=pooled.covariance,
        exponent=float(pooled.exponents.mean[0] * known),
        errors=SamplingErrors(
            named(pooled.means.errors), named(pooled.squares.errors), pooled.exponents.errors[0]
        ),
        final_mean=named(pooled.last.mean * known),
        final_covariance=pooled.last.covariance,
        escaped=1 - pooled.means.number / paths,
        below=risk,
        linear=linear,
        notes=(*_notes(system, pooled, paths, risk, linear), *system.notes),
        cloud=_cloud(system, last, steps, max(16, len(linear))),
    )


def _checked_system(model: Map, seed: int) -> NoisySystem:
    if not is_noisy(model):
        raise NotApplicableError(
            f'{model.name} has no noise. Declare a draw under [noise], as in xi = "normal", and '
            "use it in an equation. Without noise, `orbit` and `lyapunov` follow the one orbit."
        )
    if len(model.variables) > _MOST_VARIABLES:
        raise NotApplicableError(
            f"An ensemble takes up to {_MOST_VARIABLES} variables, and {model.name} has "
            f"{len(model.variables):,}. `lyapunov` and `scan` give its statistics, with --measure."
        )
    return noisy_system(model, prepare(skeleton(model)), None, count("seed", seed, 0, MAX_SEED))


@dataclasses.dataclass(frozen=True, eq=False)
class _Run:
    system: NoisySystem
    config: PathConfig
    transient: int
    steps: int
    levels: np.ndarray

    def inputs(self, numbers: range) -> tuple[np.ndarray, np.ndarray]:
        theta = np.tile(self.system.theta, (len(numbers), 1))
        theta[:, -1] = numbers
        return theta, self.system.with_time(np.tile(self.system.x0, (len(numbers), 1)), 0)

    def pooled(self, numbers: range, context: ExecutionContext) -> tuple[Pooled, np.ndarray]:
        """Return the chunk's averages, and the last states of its first paths."""
        inputs = Columns.of(*self.inputs(numbers))
        paths = run_paths(self.config, inputs, self.transient, self.steps, self.levels, context)
        with np.errstate(all="ignore"):
            return Pooled.of(paths, self.steps), paths.state[:_CLOUD, :-1]

    def job(self, paths: int) -> Job:
        settings = Settings(0, self.steps, 1)
        sample = self.inputs(range(SAMPLE))
        return Job(self.config, paths, self.config.step_cost, settings, *sample, self._sampled)

    def _sampled(
        self, theta: Columns, starts: Columns, settings: Settings, context: ExecutionContext
    ) -> Results:
        steps = settings.transient + settings.steps
        found = run_paths(self.config, theta + starts, 0, steps, self.levels, context)
        return {name: getattr(found, name) for name in ("state", "first", "growth", "fell")}


def _in_order(
    done: Iterator[tuple[int, tuple[Pooled, np.ndarray]]],
) -> Iterator[tuple[Pooled, np.ndarray]]:
    waiting = {}
    following = 0
    for number, result in done:
        waiting[number] = result
        while following in waiting:
            yield waiting.pop(following)
            following += 1


def _risk(pooled: Pooled, levels: dict[str, float], paths: int, steps: int) -> Risk:
    chance = pooled.times.number / paths
    return Risk(
        levels=levels,
        probability=chance,
        error=float(np.sqrt(chance * (1 - chance) / paths)),
        mean_time=float(pooled.times.mean[0]) if chance else np.nan,
        mean_time_error=float(pooled.times.errors[0]),
        time=times_of(steps),
        by_time=pooled.fallen / paths,
    )


def _cloud(system: NoisySystem, last: np.ndarray, steps: int, length: int) -> np.ndarray:
    """Paths may circle in step, so each is followed a little further."""
    last = last[: max(1, _CLOUD // length)]
    theta = np.tile(system.theta, (len(last), 1))
    theta[:, -1] = range(len(last))
    states = system.single_steps(last, theta, length, first=steps).reshape(-1, last.shape[1])
    return states[np.isfinite(states).all(axis=1)]


def _notes(
    system: NoisySystem, pooled: Pooled, paths: int, risk: Risk | None, linear: tuple[Spread, ...]
) -> Iterator[str]:
    if lost := paths - pooled.means.number:
        yield (
            f"{lost:,} of the paths ran off or reached a state where the map is undefined. The "
            "moments and the exponent leave them out."
        )
    if risk and risk.probability in (0, 1):
        what = "No path" if risk.probability == 0 else "Every path"
        yield f"{what} fell, so with 95% confidence the chance is within {3 / paths:.2g} of that."
    if not linear:
        yield "Without noise the start reaches no stable cycle, so there is no linear covariance."
    if angles := list(system.angle_periods):
        yield f"The moments of {show(angles)} are not circular, as those of `--measure` are."
