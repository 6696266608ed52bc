"""Zarr stores that fill block by block, and survive being killed.

Zarr writes each chunk under a temporary name and renames it. A block's `regime` chunk is written
last, so a block is finished exactly when that chunk exists; until then it reads as UNFINISHED.
"""

import contextlib
import json
import shutil
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
import numpy as np
import xarray as xr
import zarr

from jaxdyn.errors import InputError, JaxdynError
from jaxdyn.files import PathLike, already_exists, draft_of
from jaxdyn.orbits.grid import Block
from jaxdyn.orbits.layout import FORMAT, Layout


class FinishedError(InputError):
    """The store holds the very scan that was asked for, and nothing is left to compute."""


class Store:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.group: Any = zarr.open_group(path, mode="r+")
        self.block_shape: tuple[int, ...] = zarr.open_array(path / "regime", mode="r").chunks

    def has(self, block: Block) -> bool:
        position = (str(cut.start // size) for cut, size in zip(block, self.block_shape))
        chunk = self.path.joinpath("regime", "c", *position)
        return chunk.is_file() and chunk.stat().st_size > 0

    def write(self, block: Block, arrays: dict[str, np.ndarray]) -> None:
        try:
            for name in sorted(arrays, key=lambda name: name == "regime"):
                self.group[name][block] = arrays[name]
        except OSError as error:
            raise JaxdynError(
                f"Cannot write to {self.path}: {error.strerror}. The finished chunks are kept: "
                "mend that, then run the same command to resume."
            ) from None


@contextlib.contextmanager
def writing(path: Path, layout: Layout, chunk: int, overwrite: bool) -> Iterator[Store]:
    """Yield the store at `path`, new or to be resumed, for this process alone to write."""
    target = path.resolve()
    # The system frees this lock when its holder dies, however that happens.
    lock = filelock.FileLock(target.with_name(f".{target.name}.lock"))
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(
            f"Another process is writing {path}. Wait for it, or choose another name."
        ) from None
    try:
        resume = _holds_something(target)
        try:
            if resume:
                _check_resumable(path, layout)
        except InputError:
            # An unfinished copy of this very scan is resumed even so: the result is the same.
            if not overwrite:
                raise
            resume = False
        if not resume:
            _create(target, layout, layout.grid.block_shape(chunk))
        yield Store(target)
    finally:
        with contextlib.suppress(OSError):
            Path(lock.lock_file).unlink()
        lock.release()


def _holds_something(path: Path) -> bool:
    return path.exists() and any(path.iterdir())


def _create(path: Path, layout: Layout, block_shape: tuple[int, ...]) -> None:
    if _holds_something(path) and not any((path / n).exists() for n in ("zarr.json", ".zgroup")):
        raise InputError(f"{path} is a folder but no Zarr store, so it stays. Choose another name.")
    draft, old = draft_of(path), draft_of(path)
    try:
        fingerprint = json.dumps(layout.fingerprint().tolist())
        attributes = layout.attributes() | {"fingerprint": fingerprint}
        group = zarr.open_group(draft, mode="w-", zarr_format=3, attributes=attributes)
        for name, (dim, values) in layout.coordinates().items():
            group.create_array(name, data=values, dimension_names=[dim])
        paired = {"coordinates": " ".join(layout.names)} if layout.grid.paired else {}
        for name, variable in layout.variables().items():
            group.create_array(
                name,
                shape=variable.shape,
                chunks=block_shape + variable.shape[len(block_shape) :],
                dtype=variable.dtype,
                fill_value=variable.fill,
                dimension_names=variable.dims,
                attributes=variable.attrs | paired,
            )
        with warnings.catch_warnings():
            # Zarr calls consolidated metadata provisional, and xarray warns where it is missing.
            warnings.simplefilter("ignore")
            zarr.consolidate_metadata(str(draft))
        if path.exists():
            path.rename(old)
        draft.rename(path)
    finally:
        for leftover in (draft, old):
            shutil.rmtree(leftover, ignore_errors=True)


def _check_resumable(path: Path, layout: Layout) -> None:
    try:
        stored = open_scan(path)
    except InputError:
        raise already_exists(path, "already exists, and is no scan that can be resumed") from None
    differs = [
        key
        for key, value in layout.attributes().items()
        if not key.endswith("_version") and stored.attrs.get(key) != value
    ]
    differs += [
        f"values of {name}"
        for name, (dim, values) in layout.coordinates().items()
        if name in layout.names and name in stored.coords
        if stored[name].dims != (dim,) or not np.array_equal(stored[name].values, values)
    ]
    then = json.loads(stored.attrs.get("fingerprint", "[]"))
    now = layout.fingerprint()
    if not differs and not (len(then) == len(now) and np.allclose(then, now, 1e-9, 1e-14, True)):
        differs = ["equations"]
    if differs:
        raise already_exists(path, f"holds another scan (it differs in: {', '.join(differs)})")
    store = Store(path)
    if all(map(store.has, layout.grid.blocks(store.block_shape))):
        raise FinishedError(already_exists(path, "already holds this scan, finished"))


def open_scan(path: PathLike) -> xr.Dataset:
    """Open a stored scan, Zarr or NetCDF, without loading it."""
    path = Path(path).expanduser()
    if not path.exists():
        raise InputError(f"There is no {path}. Check the path.")
    try:
        if path.is_dir():
            scan = xr.open_zarr(path, chunks=None, consolidated=True)
        else:
            scan = xr.open_dataset(path, engine="h5netcdf", cache=False)
        version = scan.attrs["jaxdyn_format"]
    except (OSError, KeyError, ValueError):
        raise InputError(f"{path} is no scan. Give a .zarr or .nc that `scan` wrote.") from None
    if version != FORMAT:
        raise InputError(f"{path} has format {version}, and this version reads {FORMAT}. Upgrade.")
    return scan
