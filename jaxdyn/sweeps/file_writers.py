"""A finished scan as one NetCDF or CSV file."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxdyn.files import replacing
from jaxdyn.kernel.codes import REGIMES
from jaxdyn.sweeps.schema import axis_names, measure_names, slabs

if TYPE_CHECKING:
    import xarray as xr


def write_netcdf(scan: xr.Dataset, path: Path) -> None:
    with replacing(path) as draft:
        scan.to_netcdf(draft, engine="h5netcdf")


def write_csv(scan: xr.Dataset, path: Path) -> None:
    """Write one row for each point, with the regime by name."""
    from jaxdyn.results.save import write_csv_rows  # pandas is slow to load

    with replacing(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        for number, slab in enumerate(slabs(scan, 2**16)):
            regime = slab["regime"]
            columns = [(name, slab[name].broadcast_like(regime)) for name in axis_names(scan)]
            for k in slab["exponent"].values:
                columns.append((f"lyapunov_{k}", slab["lyapunov"].sel(exponent=k)))
            columns += [("period", slab["period"]), ("regime", regime.copy(data=_NAMES[regime]))]
            columns += [
                (k, slab[k]) for k in ("feasible", *measure_names(slab)) if k in slab.data_vars
            ]
            if number == 0:
                write_csv_rows(file, [[name for name, _ in columns]])
            flat = (each.transpose(*regime.dims).values.ravel().tolist() for _, each in columns)
            write_csv_rows(file, zip(*flat))


_NAMES = np.array(REGIMES)
WRITERS = {".nc": write_netcdf, ".csv": write_csv}
