"""The three forms of a result's parts: records, long tables and grids. Each keeps every digit."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from jaxdyn.results.names import coordinate_name

ROW = "row"  # the dimension of a part that is a plain table
_BY_NAME = ("parameters", "state")  # fields whose entries are columns under their own names


def _columns(name: str, value: Any) -> Iterable[tuple[str, object]]:
    """Yield one value for each column. Tables within a row are parts of their own."""
    if hasattr(value, "__json__"):
        yield name, value.__json__()
    elif dataclasses.is_dataclass(value) or isinstance(value, Mapping):
        fields = value if isinstance(value, Mapping) else _public_fields(value)
        for key, each in fields.items():
            yield from _columns(key if name in ("", *_BY_NAME) else f"{name}_{key}", each)
    elif isinstance(value, complex):
        yield from ((f"{name}_re", value.real), (f"{name}_im", value.imag))
    elif not isinstance(value, list | tuple | np.ndarray):
        yield name, value.item() if isinstance(value, np.generic) else value
    elif all(isinstance(each, str) for each in value) and isinstance(value, tuple):
        yield name, "; ".join(value)
    elif all(isinstance(each, int | float | complex | np.number) for each in value):
        for number, each in enumerate(value, start=1):
            yield from _columns(f"{name}_{number}", each + 0j if "multipliers" in name else each)


def _public_fields(item: Any) -> dict[str, Any]:
    fields = (each for each in dataclasses.fields(item) if each.metadata.get("json", True))
    return {each.name: getattr(item, each.name) for each in fields}


def _distinct(columns: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """A user's name that is also a column's gets an underscore."""
    found: dict[str, Any] = {}
    for name, values in columns:
        found[coordinate_name(name, (), [ROW, *found])] = values
    return found


def _dataset(rows: Sequence[pd.DataFrame]) -> xr.Dataset:
    frame = pd.concat(rows, ignore_index=True) if rows else pd.DataFrame()
    return xr.Dataset({str(name): (ROW, np.array(frame[name].tolist())) for name in frame})


def records(items: Iterable[object]) -> xr.Dataset:
    """Return a table with a row for each dataclass or mapping."""
    return _dataset([pd.DataFrame([_distinct(_columns("", item)) for item in items])])


def series(pieces: Iterable[tuple[Mapping[str, object], Sequence[str], np.ndarray]]) -> xr.Dataset:
    """Return a long table. Each piece has labels for its rows, then named columns of numbers."""
    frames = (_distinct([*labels.items(), *zip(names, rows.T)]) for labels, names, rows in pieces)
    return _dataset([pd.DataFrame(each) for each in frames])


def grid(
    coordinates: Mapping[str, ArrayLike], arrays: Iterable[tuple[str, np.ndarray]]
) -> xr.Dataset:
    """Each array has the first of the dimensions, as many as it needs."""
    both = list(_distinct([*coordinates.items(), *arrays]).items())
    dims = [name for name, _ in both[: len(coordinates)]]
    data = {name: (dims[: np.ndim(values)], values) for name, values in both[len(dims) :]}
    return xr.Dataset(data, dict(both[: len(dims)]))


def by_variable(names: Sequence[str], states: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """Pair each name with its entries along the last axis."""
    return list(zip(names, np.moveaxis(np.asarray(states), -1, 0)))


def path(names: Sequence[str], rows: np.ndarray | None) -> xr.Dataset:
    """Return a table of plain columns, which is empty without rows."""
    return series([] if rows is None else [({}, names, rows)])
