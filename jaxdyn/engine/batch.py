"""Many orbits of one system as a job for the pool, with further measures of each."""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from jaxdyn.compiler.rows import Columns
from jaxdyn.engine.check import SAMPLE, Job, Results
from jaxdyn.engine.grid import Grid
from jaxdyn.engine.pool import Pool
from jaxdyn.engine.run import ExecutionContext, Outcome, kernel_config, step_cost
from jaxdyn.engine.run_system import follow_orbits
from jaxdyn.engine.schedule import Settings
from jaxdyn.system.system import System


class Batch(NamedTuple):
    """Orbits that have been followed. There is a row of `theta` and of `starts` for each."""

    system: System
    theta: Columns
    starts: Columns
    settings: Settings
    context: ExecutionContext
    outcome: Outcome


Measure = Callable[[Batch], np.ndarray]  # returns one number for each orbit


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
    outcome = follow_orbits(system, theta, starts, settings, context, brief and not measures)
    batch = Batch(system, theta, starts, settings, context, outcome)
    return outcome, {
        name: np.where(outcome.underflowed, np.nan, measure(batch))
        for name, measure in measures.items()
    }


def job_of(
    system: System, grid: Grid, settings: Settings, measures: Mapping[str, Measure] | None = None
) -> Job:
    """Describe the work of following the grid's orbits."""
    measures = measures or {}
    config = kernel_config(system.dynamics, settings.exponents, settings.dtype)
    theta, starts = grid.sample(SAMPLE).orbits(system)
    return Job(
        code=(config, *measures),
        orbits=grid.size,
        step_cost=step_cost(config),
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
    pool = pool.for_job(job_of(system, points, settings))
    blocks = points.tapering_blocks(pool.chunk_size(), pool.independent_workers)

    def work(part: Grid, context: ExecutionContext) -> Outcome:
        return follow_orbits(system, *part.orbits(system), settings, context)

    done = dict(pool.map(work, enumerate(points[block] for block in blocks), advance))
    return Outcome.joined([done[number] for number in range(len(blocks))])
