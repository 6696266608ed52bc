"""The type of one fixed point, or cycle, over a grid of parameters."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr

from jaxdyn.bifurcation.multipliers import STABILITIES, stability_code
from jaxdyn.bifurcation.newton import linearised, track
from jaxdyn.bifurcation.reached import reached_cycle
from jaxdyn.engine.matrices import eigenvalues
from jaxdyn.engine.pool import Pool
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.maps.map import Map, parameter_index, parts
from jaxdyn.orbits.grid import Grid, check_memory
from jaxdyn.orbits.layout import coordinate_name

TYPES = (*STABILITIES, "missing")
_TILE = 64


@functools.partial(jax.jit, static_argnums=(0, 1))
def _follow(dynamics: Dynamics, period: int, thetas: Any, x: Any, origin: Any, scale: Any) -> Any:
    def one(theta: Any) -> Any:
        y = track(dynamics, x, origin, theta, period, scale)
        return y, linearised(dynamics, y, theta, period)[1] + jnp.eye(len(x))

    return jax.lax.map(one, thetas, batch_size=_TILE)


def stability_plane(model: Map, axes: Mapping[str, Any], *, period: int = 1) -> xr.Dataset:
    """Return `stability`, `spectral_radius` and `state` of one fixed point over a parameter grid.

    The point is the one that Newton reaches from the initial state, carried from the model's own
    parameters to each point of the grid. It is `missing` past a fold, and where a population that
    must be positive is not.
    """
    grid = Grid.checked(model, axes)
    for name in grid.axes:
        parameter_index(model, name)
    dynamics, _, origin = parts(model)
    n = dynamics.size
    check_memory("The plane", grid.size * 8 * (n + 2), "Use fewer values.")
    orbit, scale = reached_cycle(model, period)
    width = _TILE * max(1, 256 // n**2)

    def work(part: Grid, device: Any) -> tuple[np.ndarray, np.ndarray]:
        family, _ = part.orbits(model, device)
        thetas = np.tile(origin, (width, 1))
        thetas[: part.size, list(family.swept)] = family.values.T
        found = _follow(dynamics, period, jax.device_put(thetas, device), orbit[0], origin, scale)
        x, A = (np.asarray(each)[: part.size] for each in found)
        return x.reshape(*part.shape, n), np.abs(eigenvalues(np.moveaxis(A, 0, -1)))

    state, radius = np.empty((*grid.shape, n)), np.empty(grid.shape)
    types = np.empty(grid.shape, np.int8)
    blocks = grid.blocks(grid.block_shape(width))
    for block, (x, moduli) in Pool().map(work, ((block, grid[block]) for block in blocks)):
        state[block], radius[block] = dynamics.wrapped(x), moduli[0].reshape(x.shape[:-1])
        types[block] = stability_code(moduli).reshape(x.shape[:-1])
    negative = (state / scale)[..., list(dynamics.positive)] < -1e-9
    missing = np.isnan(radius) | np.isnan(state).any(axis=-1) | negative.any(axis=-1)
    types[missing], radius[missing], state[missing] = TYPES.index("missing"), np.nan, np.nan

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
        {"model": model.name, "period": period},
    )
