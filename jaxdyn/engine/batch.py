"""The kernel's whole outcome for a list of points, for analyses that go on from the last states."""

import functools
from collections.abc import Callable

from jaxdyn.compiler.rows import Columns
from jaxdyn.engine.check import SAMPLE, Job, Results
from jaxdyn.engine.grid import Grid
from jaxdyn.engine.pool import Pool
from jaxdyn.engine.rotation_number import Turner, rotations
from jaxdyn.engine.run import Outcome, Place, setup_for, step_cost
from jaxdyn.engine.run_system import follow_orbits
from jaxdyn.engine.schedule import Settings
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.maps.map import Map, dynamics_of


def job_of(model: Map, grid: Grid, settings: Settings, turner: Turner | None = None) -> Job:
    """Describe the work of following the grid's orbits, with rotation numbers if `turner`."""
    dynamics = dynamics_of(model)
    setup = setup_for(dynamics, settings.exponents, settings.dtype)
    theta, starts = grid.sample(SAMPLE).orbits(model)
    return Job(
        code=(setup, turner is not None),
        orbits=grid.size,
        step_cost=step_cost(setup),
        settings=settings,
        theta=theta.rows(),
        starts=starts.rows(),
        compute=functools.partial(_all_results, dynamics, turner),
    )


def _all_results(
    dynamics: Dynamics,
    turner: Turner | None,
    theta: Columns,
    starts: Columns,
    settings: Settings,
    place: Place,
) -> Results:
    outcome = follow_orbits(dynamics, theta, starts, settings, place)
    names = ("exponents", "regime", "period", "feasible", "state")
    results = {name: getattr(outcome, name).T for name in names}
    if turner:
        found = rotations(dynamics, turner, theta, starts, outcome, settings.steps, place)
        results["rotation"] = found
    return results


def run_points(
    model: Map,
    points: Grid,
    settings: Settings,
    pool: Pool,
    advance: Callable[[float], None] = lambda done: None,
) -> Outcome:
    """Run the paired `points` in chunks, and return their outcomes in order."""
    dynamics, pool = dynamics_of(model), pool.for_job(job_of(model, points, settings))
    blocks = points.tapering_blocks(pool.chunk_size(), pool.racers)

    def work(part: Grid, place: Place) -> Outcome:
        return follow_orbits(dynamics, *part.orbits(model), settings, place)

    done = dict(pool.map(work, enumerate(points[block] for block in blocks), advance))
    return Outcome.joined([done[number] for number in range(len(blocks))])
