import contextlib
import sys
from pathlib import Path
from typing import Annotated, Any

import jaxdyn as jd
from jaxdyn.cli import common
from jaxdyn.cli.signatures import Option
from jaxdyn.errors import FinishedError, InputError


@common.model_command("out")
def scan(
    request: common.Request,
    *,
    out: Annotated[
        Path | None, Option(help="A .zarr store (streamed, resumable), or a .nc or .csv file.")
    ] = None,
    curves: Annotated[
        bool, Option("--curves", help="Draw the bifurcation curves over the picture.")
    ] = False,
    rotation: Annotated[
        bool, Option("--rotation", help="Add rotation numbers, and colour tongues by their ratio.")
    ] = False,
    measure: common.Measure = None,
    window: common.Window = 2000,
    transient: common.Transient = 1000,
    steps: common.Steps = 9000,
    exponents: common.Exponents = None,
    max_period: common.MaxPeriod = 256,
    shortcut: common.Shortcut = True,
    dtype: Annotated[str, Option(help="The precision: float64 or float32.")] = "float64",
    device: common.Device = "auto",
    backend: common.Backend = "auto",
    seed: common.Seed = 0,
    workers: common.Workers = None,
    scheduler: Annotated[str | None, Option(help="The address of a Dask scheduler.")] = None,
    chunk: Annotated[int | None, Option(help="Points in one chunk of work and storage.")] = None,
) -> None:
    """Compute exponents, periods and regimes at every point of a grid."""
    from jaxdyn.cli.summary import ScanSummary
    from jaxdyn.engine.grid import Grid
    from jaxdyn.engine.pool import Pool
    from jaxdyn.engine.schedule import Settings
    from jaxdyn.sweeps.scan import checked_schema, count_regimes

    axes = request.given.axes()
    if curves and not (len(request.ranges(of_variables=False)) == len(axes) == 2):
        raise InputError("--curves needs a plane of two parameters. Give exactly two ranges.")
    if curves and not request.output.plot:
        raise InputError("--curves draws on the picture. Add --plot FILE, or use `jaxdyn curve`.")
    if not (out or request.output.plot):
        size = len(request.model.variables)
        settings = Settings.checked(size, transient, steps, exponents, shortcut, max_period, dtype)
        grid = Grid.checked(request.model, axes)
        schema = checked_schema(
            request.model, grid, settings, measure or (), rotation, window, seed
        )
        with _connected(scheduler) as client:
            counts = count_regimes(schema, Pool(device, workers, client, backend), chunk)
        sizes = dict(zip(schema.names, schema.grid.shape))
        request.output.print(ScanSummary(request.model.name, sizes, counts))
        return
    options: dict[str, Any] = {"transient": transient, "steps": steps, "shortcut": shortcut}
    options |= {"exponents": exponents, "max_period": max_period, "dtype": dtype}
    options |= {"rotation": rotation, "measure": measure or (), "window": window, "seed": seed}
    options |= {
        "device": device,
        "backend": backend,
        "workers": workers,
        "chunk": chunk,
        "progress": True,
    }
    options |= {"out": out, "overwrite": request.output.overwrite}
    try:
        with _connected(scheduler) as client:
            result = jd.scan(request.model, axes, client=client, **options)
    except FinishedError:
        if not (out and request.output.plot):
            raise
        from jaxdyn.sweeps.reader import open_scan

        result = open_scan(out)  # only the picture is still missing
    except KeyboardInterrupt:
        if out and out.is_dir():
            print(f"Stopped. The same command resumes {out}.", file=sys.stderr)
        raise
    request.output.print(ScanSummary.of(result))
    if curves:
        found = jd.bifurcation_curves(request.model, request.given.ranges)
        sys.stderr.writelines(f"{note}\n" for note in found.notes)
        request.output.draw(found, over=result)
    else:
        request.output.draw(result)


def _connected(address: str | None) -> Any:
    if address is None:
        return contextlib.nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install jaxdyn's `cluster` extra.") from None
    try:
        return Client(address, timeout=10)
    except (OSError, ValueError):
        raise InputError(
            f"No Dask scheduler answers at {address}. Start one, and give it as tcp://HOST:PORT."
        ) from None
