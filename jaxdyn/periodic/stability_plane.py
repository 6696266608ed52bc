"""The type of one fixed point, or cycle, over a grid of parameters."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array
from numpy.typing import ArrayLike

from jaxdyn.compiler.cpu import LARGEST_NATIVE, map_batch
from jaxdyn.engine.grid import Grid, check_memory
from jaxdyn.engine.pool import Pool
from jaxdyn.engine.run import ExecutionContext
from jaxdyn.errors import warn_each
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.maps.map import Map, parameter_index
from jaxdyn.periodic.default_cycle import default_cycle
from jaxdyn.periodic.memory_stability import check_fixed_points, type_codes, unstable_roots
from jaxdyn.periodic.multipliers import STABILITIES, stability_code, stacked_eigenvalues
from jaxdyn.periodic.newton import follow_parameters, linearised
from jaxdyn.progress import progress_bar
from jaxdyn.results.names import coordinate_name
from jaxdyn.system.arguments import accepts_model_keywords
from jaxdyn.system.prepare import prepare
from jaxdyn.system.skeleton import NOISELESS, has_memory, is_noisy, orders_at, skeleton

TYPES = (*STABILITIES, "missing")
_CHUNK = 2**14  # points of a planar map


def _follow(
    dynamics: Dynamics, theta: Array, period: Array, x: Array, origin: Array, scale: Array
) -> tuple[Array, Array]:
    y = follow_parameters(dynamics, x, origin, theta, period, scale)
    y = jnp.where((abs(y) < 1e-14 * scale) & (period == 1), 0, y)
    return y, linearised(dynamics, y, theta, period)[1] + np.eye(len(x))


@accepts_model_keywords
def stability_plane(model: Map, axes: Mapping[str, ArrayLike], *, period: int = 1) -> xr.Dataset:
    """Return `stability`, `spectral_radius` and `state` of one fixed point over a parameter grid.

    The point is the one that Newton reaches from the initial state, carried from the model's own
    parameters to each point of the grid. It is `missing` past a fold, and where a population that
    must be positive is not. A map with memory has no multipliers, so its radius is NaN.
    """
    grid = Grid.checked(model, axes)
    for name in grid.axes:
        parameter_index(model, name)
    remembers = has_memory(model, grid.axes)
    system = prepare(skeleton(model), grid.axes).reduced()
    if remembers:
        check_fixed_points(system, period)
    if is_noisy(model):
        warn_each([NOISELESS])
    dynamics = system.dynamics
    origin = system.theta
    period = system.checked_period(period)
    n = dynamics.size
    check_memory("The plane", grid.size * 8 * (n + 2), "Use fewer values.")
    orbit, scale = default_cycle(system, period)
    width = max(16, _CHUNK * 4 // max(4, n**2))
    shared = (int(period), orbit[0], origin, scale)

    def work(part: Grid, context: ExecutionContext) -> tuple[np.ndarray, ...]:
        thetas = part.orbits(system)[0].rows()
        x, A = map_batch(_follow, (dynamics,), thetas, *shared, small=n <= LARGEST_NATIVE)
        context.report(part.size)
        with np.errstate(all="ignore"):
            moduli = np.abs(dynamics.space.own_multipliers(stacked_eigenvalues(A)))
        codes = stability_code(moduli)
        if remembers:
            codes = type_codes(unstable_roots(A - np.eye(n), orders_at(model, thetas)), len(moduli))
        return x.reshape(*part.shape, n), moduli[0].reshape(part.shape), codes.reshape(part.shape)

    state = np.empty((*grid.shape, n))
    radius = np.empty(grid.shape)
    types = np.empty(grid.shape, np.int8)
    blocks = grid.blocks(grid.block_shape(width))
    tasks = ((block, grid[block]) for block in blocks)
    with progress_bar(f"Following the {system.cycle_name(period)}", grid.size) as advance:
        for block, (x, largest, codes) in Pool("cpu").map(work, tasks, advance):
            state[block] = dynamics.space.wrapped(x)
            radius[block] = largest
            types[block] = codes
    negative = (state / scale)[..., list(dynamics.positive)] < -1e-9
    missing = np.isnan(radius) | np.isnan(state).any(axis=-1) | negative.any(axis=-1)
    types[missing] = TYPES.index("missing")
    radius[missing | remembers] = np.nan
    state[missing] = np.nan

    results = ["stability", "spectral_radius", "state", "variable"]
    dims = [coordinate_name(name, grid.axes, results) for name in grid.axes]
    flags = {"flag_values": list(range(len(TYPES))), "flag_meanings": " ".join(TYPES)}
    return xr.Dataset(
        {
            "stability": (dims, types, flags),
            "spectral_radius": (dims, radius),
            "state": ([*dims, "variable"], state),
        },
        dict(zip(dims, grid.axes.values())) | {"variable": list(model.variables)},
        {"model": model.name, "period": system.steps(period)},
    )
