"""Spectra, periods and regimes over a grid of parameters and starts."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxdyn.engine.pool import Pool
from jaxdyn.engine.run import run_orbits
from jaxdyn.engine.schedule import Settings
from jaxdyn.errors import JaxdynWarning, count
from jaxdyn.files import PathLike, check_output
from jaxdyn.maps.map import Map
from jaxdyn.orbits import export, store
from jaxdyn.orbits.grid import Block, Grid, check_memory
from jaxdyn.orbits.layout import Layout
from jaxdyn.orbits.progress import progress_bar
from jaxdyn.orbits.single import UNSTABLE_WARNING


def scan(
    model: Map,
    axes: Mapping[str, Any],
    *,
    transient: int = 1000,
    steps: int = 9000,
    shortcut: bool = True,
    exponents: int | None = None,
    paired: bool = False,
    max_period: int = 256,
    dtype: Any = "float64",
    out: PathLike | None = None,
    overwrite: bool = False,
    device: str = "auto",
    workers: int | None = None,
    client: Any = None,
    chunk: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Return `lyapunov`, `period`, `regime` and `feasible` at every point of a grid.

    `axes` maps parameters or state variables to their values. The grid is their product or, with
    `paired`, their values side by side. Each orbit runs `transient` steps and then `steps` more,
    over which its leading `exponents` (by default all) are averaged. `shortcut` retires orbits that
    have escaped or reached a stable cycle.

    `out` is a `.zarr`, `.nc` or `.csv` path. A Zarr store is filled chunk by chunk, is resumed by
    the same call, and comes back unloaded. `device` is auto, cpu or gpu; `client` is a Dask client.
    Results do not depend on `workers`, `client` or `chunk`.
    """
    grid = Grid.checked(model, axes, paired)
    size = len(model.variables)
    settings = Settings.checked(size, transient, steps, exponents, shortcut, max_period, dtype)
    layout, pool = Layout(model, grid, settings), Pool(device, workers, client)
    if chunk is None:
        chunk = pool.chunk_size(grid.size, size, settings)
    chunk = count("chunk", chunk, 1, 2**24)
    to_store = str(out).lower().rstrip("/\\").endswith(".zarr")
    path = (
        None
        if out is None
        else check_output(out, [".zarr", *export.WRITERS], overwrite or to_store)
    )

    if path and to_store:
        with store.writing(path, layout, chunk, overwrite) as target:
            blocks = [block for block in grid.blocks(target.block_shape) if not target.has(block)]
            _fill(layout, blocks, target.write, pool, progress)
        return store.open_scan(path)

    mend = "Stream it to a store: --out FILE.zarr (out= in Python)."
    check_memory("The scan", grid.size * (8 * settings.exponents + 4), mend)
    arrays = {name: np.empty(v.shape, v.dtype) for name, v in layout.variables().items()}

    def keep(block: Block, values: dict[str, np.ndarray]) -> None:
        for name, array in arrays.items():
            array[block] = values[name]

    _fill(layout, grid.tapering_blocks(chunk, pool.threads), keep, pool, progress)
    result = layout.dataset(arrays)
    if path:
        export.WRITERS[path.suffix.lower()](result, path)
    return result


def _points(blocks: Iterable[Block]) -> int:
    return sum(math.prod(cut.stop - cut.start for cut in block) for block in blocks)


def _fill(
    layout: Layout, blocks: list[Block], write: Callable[..., None], pool: Pool, progress: Any
) -> None:
    grid = layout.grid
    done, unstable = grid.size - _points(blocks), 0
    title = f"Scanning {grid.size:,} points on {pool}" + (f"; {done:,} are stored" if done else "")
    tasks = ((block, Layout(layout.model, grid[block], layout.settings)) for block in blocks)
    with progress_bar(progress, title, grid.size, done) as advance:
        for block, (arrays, held) in pool.map(_scan_block, tasks):
            write(block, arrays)
            advance(_points([block]))
            unstable += held
    if unstable:
        warnings.warn(f"{unstable:,} orbit(s) {UNSTABLE_WARNING}", JaxdynWarning, stacklevel=3)


def _scan_block(part: Layout, device: Any) -> tuple[dict[str, np.ndarray], int]:
    outcome = run_orbits(*part.grid.orbits(part.model, device), part.settings)
    flat = vars(outcome) | {"lyapunov": outcome.exponents.T}
    arrays = {k: flat[k].reshape(v.shape).astype(v.dtype) for k, v in part.variables().items()}
    return arrays, int(outcome.unstable.sum())
