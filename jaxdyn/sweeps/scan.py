"""Spectra, periods and regimes over a grid of parameters and starts."""

from __future__ import annotations

import contextlib
import math
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from jaxdyn.engine.batch import job_of, measured
from jaxdyn.engine.cluster import CheckedWorkers
from jaxdyn.engine.grid import Block, Grid, check_memory
from jaxdyn.engine.messages import count_reasons, warn_of
from jaxdyn.engine.pool import Pool
from jaxdyn.engine.run import ExecutionContext
from jaxdyn.engine.schedule import Settings
from jaxdyn.errors import count
from jaxdyn.files import PathLike, check_output
from jaxdyn.kernel.codes import REGIMES
from jaxdyn.maps.map import Map, dynamics_of
from jaxdyn.measures.catalog import (
    WINDOW,
    NamedMeasure,
    Wanted,
    functions_of,
    items_of,
    longest_run,
    measures_of,
)
from jaxdyn.progress import progress_bar
from jaxdyn.sweeps import file_writers
from jaxdyn.sweeps.schema import ScanSchema
from jaxdyn.sweeps.variables import SCAN_VARIABLES
from jaxdyn.system.arguments import accepts_model_keywords
from jaxdyn.system.prepare import prepare_orbits
from jaxdyn.system.skeleton import check_plain

if TYPE_CHECKING:
    import xarray as xr


@accepts_model_keywords
def scan(
    model: Map,
    axes: Mapping[str, ArrayLike],
    *,
    transient: int = 1000,
    steps: int = 9000,
    shortcut: bool = True,
    exponents: int | None = None,
    rotation: bool = False,
    measure: Wanted = (),
    window: int = WINDOW,
    paired: bool = False,
    max_period: int = 256,
    dtype: DTypeLike = "float64",
    out: PathLike | None = None,
    overwrite: bool = False,
    device: str = "auto",
    backend: str = "auto",
    workers: int | None = None,
    client: Any = None,
    chunk: int | None = None,
    progress: bool | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Return `lyapunov`, `period`, `regime` and `feasible` at every point of a grid.

    `axes` maps parameters or state variables to their values. The grid is their product or, with
    `paired`, their values side by side. Each orbit runs `transient` steps and then `steps` more,
    over which its leading `exponents` (by default all) are averaged. `shortcut` retires orbits that
    have escaped or reached a stable cycle. `measure` names further variables, such as "mean:x",
    which becomes `mean_x`; entropies take `window` values. `rotation` adds the rotation number.

    `out` is a `.zarr`, `.nc` or `.csv` path. A Zarr store is filled chunk by chunk, is resumed by
    the same call, and comes back unloaded. `device` is auto, cpu or gpu; `backend` is auto, native
    or xla; `client` is a Dask client. Results do not depend on `workers`, `client` or `chunk`.
    `seed` fixes the draws of any noise, of which each point has its own.
    """
    size = dynamics_of(model).size
    settings = Settings.checked(size, transient, steps, exponents, shortcut, max_period, dtype)
    schema = checked_schema(
        model, Grid.checked(model, axes, paired), settings, measure, rotation, window, seed
    )
    pool = Pool(device, workers, client, backend)
    to_store = str(out).lower().rstrip("/\\").endswith(".zarr")
    path = (
        None
        if out is None
        else check_output(out, [".zarr", *file_writers.WRITERS], overwrite or to_store)
    )
    pool, chunk = _readied(schema, pool, chunk)

    if path and to_store:
        from jaxdyn.sweeps import reader, zarr_writer

        with zarr_writer.writing(path, schema, chunk, overwrite) as (target, blocks):
            _fill(schema, blocks, target.write, pool, progress)
        return reader.read_scan(path)

    # So is xarray, which can load while the kernel is compiled.
    threading.Thread(target=_load_xarray).start()
    result = schema.dataset(_in_memory(schema, pool, chunk, progress))
    if path:
        with progress_bar(f"Writing {path}"):
            file_writers.WRITERS[path.suffix.lower()](result, path)
    return result


@accepts_model_keywords
def scan_chunks(
    model: Map,
    axes: Mapping[str, ArrayLike],
    *,
    transient: int = 1000,
    steps: int = 9000,
    shortcut: bool = True,
    exponents: int | None = None,
    rotation: bool = False,
    measure: Wanted = (),
    window: int = WINDOW,
    max_period: int = 256,
    device: str = "auto",
    workers: int | None = None,
    chunk: int | None = None,
    seed: int = 0,
) -> Iterator[tuple[Block, xr.Dataset]]:
    """Yield each chunk of a `scan` as it is finished: a slice for each axis, and its results.

    Closing the iterator stops the work, as does `cancellable`.
    """
    size = dynamics_of(model).size
    settings = Settings.checked(size, transient, steps, exponents, shortcut, max_period)
    grid = Grid.checked(model, axes)
    schema = checked_schema(model, grid, settings, measure, rotation, window, seed)
    pool, chunk = _readied(schema, Pool(device, workers), chunk)
    blocks = schema.grid.tapering_blocks(chunk, pool.independent_workers)
    done = pool.map(_scan_block, ((block, schema[block]) for block in blocks))
    return ((block, schema[block].dataset(arrays)) for block, (arrays, _) in done)


def count_regimes(schema: ScanSchema, pool: Pool, chunk: int | None) -> dict[str, int]:
    """Return how many points have each regime. This alone does not wait for xarray to load."""
    codes = _in_memory(schema, *_readied(schema, pool, chunk), True)["regime"]
    return {name: int((codes == code).sum()) for code, name in enumerate(REGIMES)}


def checked_schema(
    model: Map,
    grid: Grid,
    settings: Settings,
    measure: Wanted,
    rotation: bool,
    window: int = WINDOW,
    seed: int = 0,
) -> ScanSchema:
    system = prepare_orbits(model, grid.axes, steps=longest_run(settings, window), seed=seed)
    wanted = [*items_of(measure), *["rotation"] * bool(rotation)]
    if "rotation" in wanted:
        check_plain(model, grid.axes, "a rotation number")
    measures = {
        name: NamedMeasure(each.long_name, each.measure_for(system))
        for name, each in SCAN_VARIABLES.items()
        if name in wanted
    }
    measures |= measures_of(system, wanted, window, others=list(SCAN_VARIABLES))
    return ScanSchema(system, grid, settings, measures)


def _readied(schema: ScanSchema, pool: Pool, chunk: int | None) -> tuple[Pool, int]:
    """Return the pool, once it is known to be fit for the work, and the points in a chunk."""
    chunk = None if chunk is None else count("chunk", chunk, 1, 2**24)
    if pool.client:
        pool.cluster = CheckedWorkers(pool.client, schema.system.model)
    pool = pool.for_job(
        job_of(schema.system, schema.grid, schema.settings, functions_of(schema.measures))
    )
    return pool, chunk or pool.chunk_size()


def _in_memory(
    schema: ScanSchema, pool: Pool, chunk: int, progress: bool | None
) -> dict[str, np.ndarray]:
    each = 8 * schema.settings.exponents + 8 * len(schema.measures) + 4
    mend = "Stream it to a store: --out FILE.zarr (out= in Python)."
    check_memory("The scan", schema.grid.size * each, mend)
    arrays = {name: np.empty(v.shape, v.dtype) for name, v in schema.variables().items()}

    def keep(block: Block, values: dict[str, np.ndarray]) -> None:
        for name, array in arrays.items():
            array[block] = values[name]

    _fill(
        schema, schema.grid.tapering_blocks(chunk, pool.independent_workers), keep, pool, progress
    )
    return arrays


def _load_xarray() -> None:
    with contextlib.suppress(RuntimeError):  # after Ctrl-C, Python may be shutting down
        import xarray as xr

        xr.Variable("x", np.zeros(1))  # which imports Dask, if that is installed


def _points(blocks: Iterable[Block]) -> int:
    return sum(math.prod(cut.stop - cut.start for cut in block) for block in blocks)


def _fill(
    schema: ScanSchema,
    blocks: list[Block],
    write: Callable[..., None],
    pool: Pool,
    progress: bool | None,
) -> None:
    grid = schema.grid
    done = grid.size - _points(blocks)
    remarks = Counter[str]()
    title = f"Scanning {grid.size:,} points on {pool}" + (f"; {done:,} are stored" if done else "")
    tasks = ((block, schema[block]) for block in blocks)
    with progress_bar(title, grid.size, progress, done) as advance:
        for block, (arrays, said) in pool.map(_scan_block, tasks, advance):
            write(block, arrays)
            remarks += said
    warn_of(remarks, grid.size - done)


def _scan_block(
    part: ScanSchema, context: ExecutionContext
) -> tuple[dict[str, np.ndarray], Counter[str]]:
    theta, starts = part.grid.orbits(part.system)
    outcome, flat = measured(
        part.system, functions_of(part.measures), theta, starts, part.settings, context, brief=True
    )
    flat |= {
        "lyapunov": outcome.exponents.T,
        "period": outcome.period,
        "feasible": outcome.feasible,
        "regime": outcome.regime,
    }
    arrays = {
        k: flat[k].reshape(v.shape).astype(v.dtype, copy=False) for k, v in part.variables().items()
    }
    return arrays, count_reasons(outcome)
