"""From the parts of a result to one table, one dataset, or files."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TextIO

import pandas as pd
import xarray as xr

from jaxdyn.errors import choice
from jaxdyn.files import RESULT_SUFFIXES, check_output, replacing
from jaxdyn.results.datasets import ROW
from jaxdyn.results.table import jsonable


def frame_of(part: xr.Dataset) -> pd.DataFrame:
    if not part.dims:
        return pd.DataFrame()
    frame = part.to_dataframe(dim_order=list(max(part.values(), key=lambda v: v.ndim).dims))
    return frame.reset_index(drop=ROW in part.dims)


def to_pandas(parts: Mapping[str, xr.Dataset], part: str | None) -> pd.DataFrame:
    return frame_of(parts[next(iter(parts)) if part is None else choice("part", part, parts)])


def to_xarray(parts: Mapping[str, xr.Dataset], part: str | None) -> xr.Dataset:
    return _merged(parts) if part is None else parts[choice("part", part, parts)]


def _merged(parts: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Each table gets a dimension of its own, and with several parts its name as a prefix."""
    renamed = []
    for name, part in parts.items():
        if ROW in part.dims:
            names = {key: f"{name}_{key}" for key in part.data_vars if len(parts) > 1}
            part = part.rename(names | {ROW: f"{name}_{ROW}"})
        renamed.append(part)
    return xr.merge(renamed, join="exact", compat="no_conflicts")


def write_csv_rows(file: TextIO, rows: Iterable[Sequence[object]]) -> None:
    def cell(value: object) -> object:
        # A spreadsheet would run text that starts like a formula.
        runs = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
        return f"'{value}" if runs else value

    csv.writer(file).writerows(map(cell, row) for row in rows)


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    buffer = io.StringIO()
    write_csv_rows(buffer, [header, *rows])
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


def as_netcdf(dataset: xr.Dataset, path: Path) -> list[Path]:
    with replacing(path) as draft:
        dataset.map(_storable, keep_attrs=True).to_netcdf(draft, engine="h5netcdf")
    return [path]


def as_json(
    summary: Mapping[str, object], parts: Mapping[str, xr.Dataset], path: Path
) -> list[Path]:
    tables = {name: jsonable(frame_of(part).to_dict("list")) for name, part in parts.items()}
    return _written({path: json.dumps({**summary, "parts": tables}, allow_nan=False)})


def as_csv(parts: Mapping[str, xr.Dataset], path: Path, overwrite: bool) -> list[Path]:
    """Write the main part to `path`, and each other one beside it."""
    (_, main), *others = ((name, frame_of(part)) for name, part in parts.items())
    texts = {path: frame_text(main)}
    for name, frame in (each for each in others if len(each[1])):
        beside = check_output(path.with_stem(f"{path.stem}_{name}"), RESULT_SUFFIXES, overwrite)
        texts[beside] = frame_text(frame)
    return _written(texts)


def _written(texts: Mapping[Path, str]) -> list[Path]:
    for target, text in texts.items():
        with replacing(target) as draft:
            draft.write_bytes(text.encode())
    return list(texts)
