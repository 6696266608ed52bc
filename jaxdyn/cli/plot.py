from pathlib import Path
from typing import Annotated

from jaxdyn.cli.common import Json, Log, Output, Overwrite, Panels, Size, look
from jaxdyn.cli.signatures import Argument, Option


def plot(
    store: Annotated[Path, Argument(help="A .zarr store or .nc file that `scan` wrote.")],
    *,
    plot: Annotated[
        Path | None, Option("--plot", "--out", help="The picture.  [default: STORE.png]")
    ] = None,
    size: Size = None,
    log: Log = None,
    panels: Panels = None,
    as_json: Json = False,
    overwrite: Overwrite = False,
) -> None:
    """Redraw a stored scan without recomputing it."""
    from jaxdyn.cli.summary import ScanSummary
    from jaxdyn.sweeps.reader import open_scan

    scan = open_scan(store)
    output = Output(
        as_json, plot or store.with_suffix(".png"), overwrite, None, look(size, log, panels)
    )
    output.draw(scan)
    output.print(ScanSummary.of(scan))
