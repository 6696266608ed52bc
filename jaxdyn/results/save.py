"""From the parts of a result to one table, one dataset, or files."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from jaxdyn.errors import choice
from jaxdyn.files import RESULT_SUFFIXES, PathLike, check_output, replacing
from jaxdyn.results.base import Result
from jaxdyn.results.datasets import ROW, Parts, parts_of
from jaxdyn.results.table import jsonable


def frame_of(part: xr.Dataset) -> pd.DataFrame:
    if not part.dims:
        return pd.DataFrame()
    frame = part.to_dataframe(dim_order=list(max(part.values(), key=lambda v: v.ndim).dims))
    return frame.reset_index(drop=ROW in part.dims)


def to_pandas(result: Result, part: str | None) -> pd.DataFrame:
    parts = parts_of(result)
    return frame_of(parts[next(iter(parts)) if part is None else choice("part", part, parts)])


def to_xarray(result: Result, part: str | None) -> xr.Dataset:
    parts = parts_of(result)
    dataset = _merged(parts) if part is None else parts[choice("part", part, parts)]
    about = {
        "model": getattr(result, "model", ""),
        "notes": "\n".join(getattr(result, "notes", ())),
    }
    return dataset.assign_attrs(about)


def _merged(parts: Parts) -> xr.Dataset:
    """Each table gets a dimension of its own, and with several parts its name as a prefix."""
    renamed = []
    for name, part in parts.items():
        if ROW in part.dims:
            names = {key: f"{name}_{key}" for key in part.data_vars if len(parts) > 1}
            part = part.rename(names | {ROW: f"{name}_{ROW}"})
        renamed.append(part)
    return xr.merge(renamed, join="exact", compat="no_conflicts")


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    def cell(value: Any) -> Any:
        # A spreadsheet would run text that starts like a formula.
        runs = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
        return "'" + value if runs else value

    buffer = io.StringIO()
    csv.writer(buffer).writerows(map(cell, row) for row in [header, *rows])
    return buffer.getvalue()


def frame_text(frame: pd.DataFrame) -> str:
    return csv_text(list(frame), frame.astype(object).where(frame.notna(), None).values.tolist())


def _storable(values: xr.DataArray) -> xr.DataArray:
    """NetCDF has no None."""
    if values.dtype != object:
        return values
    if any(isinstance(each, str) for each in values.values.flat):
        return values.where(values.notnull(), "").astype(str)
    return values.astype(float)


def save(result: Result, path: PathLike, overwrite: bool) -> list[Path]:
    path = check_output(path, RESULT_SUFFIXES, overwrite)
    if path.suffix.lower() == ".nc":
        with replacing(path) as draft:
            dataset = to_xarray(result, None)
            dataset.map(_storable, keep_attrs=True).to_netcdf(draft, engine="h5netcdf")
        return [path]
    frames = {name: frame_of(part) for name, part in parts_of(result).items()}
    if path.suffix.lower() == ".json":
        tables = {name: jsonable(frame.to_dict("list")) for name, frame in frames.items()}
        texts = {path: json.dumps(result.to_dict() | {"parts": tables}, allow_nan=False)}
    else:
        (_, main), *others = frames.items()
        texts = {path: frame_text(main)}
        for name, frame in (each for each in others if len(each[1])):
            beside = check_output(path.with_stem(f"{path.stem}_{name}"), RESULT_SUFFIXES, overwrite)
            texts[beside] = frame_text(frame)
    for target, text in texts.items():
        with replacing(target) as draft:
            draft.write_bytes(text.encode())
    return list(texts)
