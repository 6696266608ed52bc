"""Zarr stores that fill block by block, and survive being killed or losing power.

A block's `regime` chunk is written last, once the others are on the disk. Until then the block
reads as UNFINISHED.
"""

import contextlib
import json
import os
import re
import shutil
import warnings
from collections.abc import Iterator
from pathlib import Path

import filelock
import numpy as np
import xarray as xr
import zarr

from jaxdyn.engine.grid import Block
from jaxdyn.errors import FinishedError, InputError, JaxdynError, JaxdynWarning
from jaxdyn.files import already_exists, draft_of, flush_to_disk
from jaxdyn.sweeps.reader import Chunks, read_scan
from jaxdyn.sweeps.schema import ScanSchema, axis_names, measure_names

# What Zarr writes inside an array's folder, with its drafts.
_ARRAY_FILE = re.compile(r"(zarr|c(/\d+)*)(\.json)?(\.\w+\.partial)?")


class Store:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.chunks = Chunks(path, read_scan(path))
        # Every chunk is written, even one that is all NaN, so that a missing one is a lost one.
        with zarr.config.set({"array.write_empty_chunks": True}):
            self.arrays = {k: zarr.open_array(path / k, mode="r+") for k in self.chunks.results}

    def write(self, block: Block, arrays: dict[str, np.ndarray]) -> None:
        try:
            for name in self.chunks.results:
                self.chunks.file(name, block).unlink(missing_ok=True)
            for name, array in self.arrays.items():
                array[block] = arrays[name]
                flush_to_disk(self.chunks.file(name, block))
        except OSError as error:
            raise JaxdynError(
                f"Cannot write to {self.path}: {error.strerror}. The finished chunks are kept: "
                "mend that, then run the same command to resume."
            ) from None


@contextlib.contextmanager
def writing(
    path: Path, schema: ScanSchema, chunk: int, overwrite: bool
) -> Iterator[tuple[Store, list[Block]]]:
    """Yield the store at `path`, for this process alone to write, and the blocks that it lacks."""
    target = path.resolve()
    lacking = None
    with _locked(target):
        try:
            if target.exists() and any(target.iterdir()):
                lacking = _unfinished_blocks(path, schema)
        except InputError:
            # An unfinished copy of this very scan is resumed even so: the result is the same.
            if not overwrite:
                raise
        if lacking is None:
            _create(target, schema, schema.grid.block_shape(chunk))
        store = Store(target)
        yield store, lacking or list(store.chunks)


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    # Where the file system has locks, this one is freed when its holder dies, however it does.
    lock = filelock.FileLock(path.with_name(f".{path.name}.lock"))
    try:
        lock.acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(
            f"Another process is writing {path}. Wait for it, or choose another name. If none is, "
            f"a writer was killed on a file system without locks: delete {lock.lock_file} and run "
            "this again."
        ) from None
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            Path(lock.lock_file).unlink()
        lock.release()


def _foreign_entries(path: Path) -> list[Path]:
    """Return what someone else has put into a store. Refuse a folder that cannot be replaced."""
    if not (path.exists() and any(path.iterdir())):
        return []
    try:
        attributes = json.loads((path / "zarr.json").read_text(encoding="utf-8"))["attributes"]
        stored_as = json.loads(attributes.get("stored_as", "{}"))
        axes = [stored_as.get(name, name) for name in json.loads(attributes["axes"])]
        ours = (
            {"zarr.json", "exponent", *_result_names(path), *axes}
            if attributes["jaxdyn_format"]
            else set()
        )
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is a folder but no Zarr store that jaxdyn wrote, so it stays. "
            "Choose another name."
        ) from None
    foreign = [entry for entry in path.iterdir() if entry.name not in ours]
    inside = (file for name in ours for file in (path / name).rglob("*") if file.is_file())
    stuck = [entry for entry in foreign if (entry / "zarr.json").exists()]
    for file in inside:
        own_name = "/".join(file.relative_to(path).parts[1:])
        if not (_ARRAY_FILE.fullmatch(own_name) or file.name in (".DS_Store", "Thumbs.db")):
            stuck.append(file)
    if stuck:
        raise _in_the_way(stuck[0])
    return foreign


def _in_the_way(entry: Path) -> InputError:
    return InputError(f"jaxdyn did not write {entry}, so the store stays. Move that out of it.")


def _create(path: Path, schema: ScanSchema, block_shape: tuple[int, ...]) -> None:
    foreign = _foreign_entries(path)
    draft = draft_of(path)
    old = draft_of(path)
    try:
        _write_metadata(draft, schema, block_shape)
        for entry in foreign:
            if (draft / entry.name).exists():
                raise _in_the_way(entry)
        if path.exists():
            path.rename(old)
        draft.rename(path)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    for entry in foreign:
        os.rename(old / entry.name, entry)
    shutil.rmtree(old, ignore_errors=True)


def _write_metadata(folder: Path, schema: ScanSchema, block_shape: tuple[int, ...]) -> None:
    group = zarr.open_group(folder, mode="w-", zarr_format=3, attributes=schema.attributes())
    paired = {"coordinates": " ".join(schema.names)} if schema.grid.paired else {}
    for name, variable in schema.variables().items():
        group.create_array(
            name,
            shape=variable.shape,
            chunks=block_shape + variable.shape[len(block_shape) :],
            dtype=variable.dtype,
            fill_value=variable.fill,
            dimension_names=variable.dims,
            attributes=variable.attrs | paired,
        )
    stored_as: dict[str, str] = {}
    for name, (dim, values) in reversed(schema.coordinates().items()):
        # On a disk that ignores case, the axes H and h cannot both have a folder of their name.
        free = name
        while free in group or (free != name and free in schema.names):
            free = stored_as[name] = free + "_"
        group.create_array(free, data=values, dimension_names=[dim])
    if stored_as:
        group.attrs["stored_as"] = json.dumps(stored_as)
    with warnings.catch_warnings():
        # Zarr calls consolidated metadata provisional, and xarray warns where it is missing.
        warnings.simplefilter("ignore")
        zarr.consolidate_metadata(str(folder))
    for file in folder.rglob("*"):
        flush_to_disk(file)


def _differences(stored: xr.Dataset, schema: ScanSchema) -> list[str]:
    differs = [
        "equations" if key == "program" else key
        for key, value in schema.attributes().items()
        if not key.endswith("_version") and stored.attrs.get(key, value) != value
    ]
    differs += [
        f"values of {name}"
        for name, (dim, values) in schema.coordinates().items()
        if name in schema.names and name in axis_names(stored)
        if stored[name].dims != (dim,) or not np.array_equal(stored[name].values, values)
    ]
    differs += sorted(set(measure_names(stored)) ^ schema.measures.keys())
    return list(dict.fromkeys(differs))


def _unfinished_blocks(path: Path, schema: ScanSchema) -> list[Block] | None:
    """Return what is left of this very scan, or None if it must begin again.

    Raise if nothing is left, or the scan is another.
    """
    try:
        stored = read_scan(path)
    except InputError:
        raise already_exists(path, "already exists, and is no scan that can be resumed") from None
    differs = _differences(stored, schema)
    missed_an_angle = differs == ["wrap"] and _lacks_only_detected_angles(stored, schema)
    began_with = stored.attrs.get("jax_version")
    own = schema.attributes()
    is_same_text = stored.attrs.get("equations") == own["equations"]
    if differs == ["equations"] and is_same_text and began_with != own["jax_version"]:
        raise already_exists(
            path,
            f"was begun with JAX {began_with}, which traced this map to other operations than JAX "
            f"{own['jax_version']} does. If the map is unchanged, install that JAX to resume it",
        )
    if differs and not missed_an_angle:
        raise already_exists(path, f"holds another scan (it differs in: {', '.join(differs)})")
    chunks = Chunks(path, stored)
    lacking = [block for block in chunks if not chunks.are_whole(block)]
    if not lacking:
        raise FinishedError(already_exists(path, "already holds this scan, finished"))
    if "program" not in stored.attrs:
        raise already_exists(
            path,
            "was begun by an earlier jaxdyn, whose verdicts differ in places. Resuming would mix "
            "the two, so it is left as it is, and `jaxdyn plot` still draws it",
        )
    if missed_an_angle:
        message = (
            f"{path} was begun by an earlier jaxdyn, which did not see the angle in this map and "
            "could give wrong periods. All of its points are computed again."
        )
        warnings.warn(message, JaxdynWarning, stacklevel=1)
        return None
    return lacking


def _lacks_only_detected_angles(stored: xr.Dataset, schema: ScanSchema) -> bool:
    known = json.loads(stored.attrs["wrap"]).items()
    return schema.system.model.wrap.items() <= known <= schema.system.angle_periods.items()


def _result_names(path: Path) -> list[str]:
    """Return the arrays that a scan can have put into this store. A measure has a long name."""
    described = [file for file in path.glob("*/zarr.json") if b'"long_name"' in file.read_bytes()]
    return ["lyapunov", "period", "feasible", "regime", *(file.parent.name for file in described)]
