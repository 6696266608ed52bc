"""The kernel's whole outcome for a list of points, for analyses that go on from the last states."""

from collections.abc import Callable
from typing import Any

from jaxdyn.engine.pool import Pool
from jaxdyn.engine.run import Outcome, run_orbits
from jaxdyn.engine.schedule import Settings
from jaxdyn.maps.map import Map
from jaxdyn.orbits.grid import Grid


def run_points(
    model: Map,
    points: Grid,
    settings: Settings,
    pool: Pool,
    advance: Callable[[int], None] = lambda done: None,
) -> Outcome:
    """Run the paired `points` in chunks, and return their outcomes in order."""
    size = len(model.variables)
    whole = Outcome.escaped(size, settings.exponents, points.size)
    blocks = points.tapering_blocks(pool.chunk_size(points.size, size, settings), pool.threads)

    def work(part: Grid, device: Any) -> Outcome:
        return run_orbits(*part.orbits(model, device), settings)

    for (cut,), outcome in pool.map(work, ((block, points[block]) for block in blocks)):
        for name, values in vars(outcome).items():
            getattr(whole, name)[..., cut] = values
        advance(cut.stop - cut.start)
    return whole
