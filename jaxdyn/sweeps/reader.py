"""Reading a stored scan, and telling which of its blocks are whole."""

import itertools
import json
import warnings
from collections.abc import Iterator
from pathlib import Path

import xarray as xr

from jaxdyn.engine.grid import Block
from jaxdyn.errors import InputError, JaxdynWarning
from jaxdyn.files import PathLike
from jaxdyn.kernel.codes import DIVERGED
from jaxdyn.sweeps.schema import FORMAT, measure_names


def read_scan(path: PathLike) -> xr.Dataset:
    """Open a stored scan, Zarr or NetCDF, without loading or checking it."""
    path = Path(path).expanduser()
    if not path.exists():
        raise InputError(f"There is no {path}. Check the path.")
    try:
        if path.is_dir():
            scan = xr.open_zarr(path, chunks=None, consolidated=True)
        else:
            scan = xr.open_dataset(path, engine="h5netcdf", cache=False)
        version = scan.attrs["jaxdyn_format"]
    except (OSError, KeyError, ValueError, RuntimeError):
        raise InputError(f"{path} is no scan. Give a .zarr or .nc that `scan` wrote.") from None
    if version != FORMAT:
        raise InputError(f"{path} has format {version}, and this version reads {FORMAT}. Upgrade.")
    for name, stored in json.loads(scan.attrs.get("stored_as", "{}")).items():
        scan = scan.assign_coords({name: (scan[stored].dims, scan[stored].values)}).drop_vars(
            stored
        )
    return scan


def open_scan(path: PathLike) -> xr.Dataset:
    """As `read_scan`, with a warning if a block passes for finished but has lost a part."""
    scan = read_scan(path)
    if Path(path).expanduser().is_dir():
        chunks = Chunks(Path(path).expanduser(), scan)
        damaged = sum(chunks.exists("regime", b) and not chunks.are_present(b) for b in chunks)
        if damaged:
            warnings.warn(
                f"{damaged:,} block(s) of {path} have lost data, and read as NaN or as unfinished. "
                "Run the same scan again to compute them.",
                JaxdynWarning,
                stacklevel=2,
            )
    return scan


class Chunks:
    """The files of a Zarr store's results, one for each result and block."""

    def __init__(self, path: Path, scan: xr.Dataset) -> None:
        self.path = path
        self.scan = scan
        self.shape: tuple[int, ...] = scan["regime"].encoding["chunks"]
        self.results = [  # in the order in which they are written
            name
            for name in ("lyapunov", "period", "feasible", *measure_names(scan), "regime")
            if name in scan.data_vars
        ]

    def __iter__(self) -> Iterator[Block]:
        sizes = self.scan["regime"].shape
        for corner in itertools.product(*map(range, [0] * len(sizes), sizes, self.shape)):
            yield tuple(slice(i, min(i + s, n)) for i, s, n in zip(corner, self.shape, sizes))

    def file(self, name: str, block: Block) -> Path:
        position = [str(cut.start // size) for cut, size in zip(block, self.shape)]
        return self.path.joinpath(name, "c", *position, *(["0"] if name == "lyapunov" else []))

    def exists(self, name: str, block: Block) -> bool:
        return self.file(name, block).is_file() and self.file(name, block).stat().st_size > 0

    def are_present(self, block: Block) -> bool:
        missing = {name for name in self.results if not self.exists(name, block)}
        if missing and "program" not in self.scan.attrs:
            # Stores without this attribute leave out a chunk that is all false, or all NaN.
            missing.discard("feasible")
            if missing == {"lyapunov"}:
                return bool(self.read("regime", block).isin(DIVERGED).all())
        return not missing

    def are_whole(self, block: Block) -> bool:
        """A chunk that was cut short is present, but cannot be decoded."""
        try:
            return self.are_present(block) and all(self.read(n, block).size for n in self.results)
        except (OSError, RuntimeError, ValueError):
            return False

    def read(self, name: str, block: Block) -> xr.DataArray:
        return self.scan[name][block].compute()
