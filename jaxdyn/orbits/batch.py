"""The kernel's whole outcome for a list of points, for analyses that go on from the last states."""

from collections.abc import Callable

from jaxdyn.engine.pool import Pool
from jaxdyn.engine.run import Outcome, Place
from jaxdyn.engine.schedule import Settings
from jaxdyn.maps.map import Map, dynamics_of
from jaxdyn.orbits.grid import Grid
from jaxdyn.orbits.outcomes import follow_orbits


def run_points(
    model: Map,
    points: Grid,
    settings: Settings,
    pool: Pool,
    advance: Callable[[float], None] = lambda done: None,
) -> Outcome:
    """Run the paired `points` in chunks, and return their outcomes in order."""
    dynamics = dynamics_of(model)
    blocks = points.tapering_blocks(pool.chunk_size(points.size, dynamics, settings), pool.racers)

    def work(part: Grid, place: Place) -> Outcome:
        return follow_orbits(dynamics, *part.orbits(model), settings, place)

    done = dict(pool.map(work, enumerate(points[block] for block in blocks), advance))
    return Outcome.joined([done[number] for number in range(len(blocks))])
