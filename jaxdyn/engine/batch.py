"""Many orbits of one system as a job for the pool, with further measures of each."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxdyn.compiler.rows import Columns
from jaxdyn.engine.check import SAMPLE, Job, Results
from jaxdyn.engine.grid import Grid
from jaxdyn.engine.pool import Pool
from jaxdyn.engine.run import ExecutionContext, Outcome, kernel_config, step_cost
from jaxdyn.engine.run_memory import memory_config, memory_step_cost
from jaxdyn.engine.run_system import follow_orbits
from jaxdyn.engine.schedule import Settings
from jaxdyn.errors import InputError
from jaxdyn.kernel.moments import Observer
from jaxdyn.system.memory import MemorySystem
from jaxdyn.system.noisy import NoisySystem
from jaxdyn.system.system import System
from jaxdyn.system.trajectory import images


class Batch(NamedTuple):
    """Orbits that have been followed. There is a row of `theta` and of `starts` for each."""

    system: System
    theta: Columns
    starts: Columns
    settings: Settings
    context: ExecutionContext
    outcome: Outcome
    shared: dict[Hashable, Any]  # where measures keep what others need too

    def after_transient(self, members: np.ndarray) -> np.ndarray:
        """Return the first state of these orbits that counts, as `system.stepwise` takes it."""
        starts = self.system.with_time(self.starts.rows(members), 0)
        theta = self.theta.rows(members)
        return images(self.system.stepwise, starts, theta, self.settings.transient, registers=4)


# Returns one number for each orbit. If it has an `observer`, the kernel gathers those moments.
Measure = Callable[[Batch], np.ndarray]


def measured(
    system: System,
    measures: Mapping[str, Measure],
    theta: Columns,
    starts: Columns,
    settings: Settings,
    context: ExecutionContext,
    brief: bool = False,
) -> tuple[Outcome, Results]:
    """Follow orbits, and take each measure of them."""
    if system.ordinary is None or not (plain := system.is_ordinary(rows := theta.rows())).any():
        return _measured(system, measures, theta, starts, settings, context, brief)
    # Where the noise has size 0, or the order is 1, the results are those of the ordinary map.
    own = rows[:, : len(system.parameters)]
    outcomes, results = [], []
    for part, values, chosen in ((system.ordinary, own, plain), (system, rows, ~plain)):
        if (members := np.flatnonzero(chosen)).size:
            inputs = Columns.of(values[members]), Columns.of(starts.rows(members))
            outcome, found = _measured(part, measures, *inputs, settings, context, brief)
            outcomes.append(dataclasses.replace(outcome, moments=outcome.moments[:0]))
            results.append(found)
    order = np.argsort(np.argsort(~plain, kind="stable"))
    joined = {name: np.concatenate([each[name] for each in results])[order] for name in measures}
    return Outcome.joined(outcomes)[order], joined


def _measured(
    system: System,
    measures: Mapping[str, Measure],
    theta: Columns,
    starts: Columns,
    settings: Settings,
    context: ExecutionContext,
    brief: bool,
) -> tuple[Outcome, Results]:
    brief = brief and not measures
    outcome = follow_orbits(system, theta, starts, settings, context, brief, _observer(measures))
    batch = Batch(system, theta, starts, settings, context, outcome, {})
    return outcome, {
        name: np.where(outcome.underflowed, np.nan, measure(batch))
        for name, measure in measures.items()
    }


def _observer(measures: Mapping[str, Measure]) -> Observer | None:
    return next(filter(None, (getattr(each, "observer", None) for each in measures.values())), None)


def check_precision(system: System, settings: Settings) -> None:
    if system.ordinary and settings.dtype != "float64":
        raise InputError("Noise and memory need double precision. Leave dtype at float64.")


def job_of(
    system: System, grid: Grid, settings: Settings, measures: Mapping[str, Measure] | None = None
) -> Job:
    """Describe the work of following the grid's orbits."""
    measures = measures or {}
    check_precision(system, settings)
    dynamics = system.extended if isinstance(system, NoisySystem) else system.dynamics
    config = kernel_config(dynamics, min(settings.exponents, dynamics.size), settings.dtype)
    cost = step_cost(config)
    if isinstance(system, MemorySystem):
        cost = memory_step_cost(memory_config(system, settings.exponents))
    theta, starts = grid.sample(SAMPLE).orbits(system)
    return Job(
        code=(config, system.stepwise, *measures),
        orbits=grid.size,
        step_cost=cost,
        settings=settings,
        theta=theta.rows(),
        starts=starts.rows(),
        compute=functools.partial(_all_results, system, measures),
    )


def _all_results(
    system: System,
    measures: Mapping[str, Measure],
    theta: Columns,
    starts: Columns,
    settings: Settings,
    context: ExecutionContext,
) -> Results:
    outcome, results = measured(system, measures, theta, starts, settings, context)
    names = ("exponents", "regime", "period", "feasible", "state")
    return {name: getattr(outcome, name).T for name in names} | results


def run_points(
    system: System,
    points: Grid,
    settings: Settings,
    pool: Pool,
    advance: Callable[[float], None] = lambda done: None,
) -> Outcome:
    """Run the paired `points` in chunks, and return their outcomes in order."""
    return measure_points(system, {}, points, settings, pool, advance)[0]


def measure_points(
    system: System,
    measures: Mapping[str, Measure],
    points: Grid,
    settings: Settings,
    pool: Pool,
    advance: Callable[[float], None],
) -> tuple[Outcome, Results]:
    """As `run_points`, and take each measure of them too."""
    pool = pool.for_job(job_of(system, points, settings, measures))
    blocks = points.tapering_blocks(pool.chunk_size(), pool.independent_workers)

    def work(part: Grid, context: ExecutionContext) -> tuple[Outcome, Results]:
        return measured(system, measures, *part.orbits(system), settings, context)

    done = dict(pool.map(work, enumerate(points[block] for block in blocks), advance))
    outcomes, results = zip(*(done[number] for number in range(len(blocks))))
    joined = {name: np.concatenate([each[name] for each in results]) for name in measures}
    bare = [dataclasses.replace(each, moments=each.moments[:0]) for each in outcomes]
    return Outcome.joined(bare), joined
