"""The parts of each kind of result, each as a dataset with every digit."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxdyn.results.names import coordinate_name

Parts = dict[str, xr.Dataset]
ROW = "row"  # the dimension of a part that is a plain table
_BY_NAME = ("parameters", "state")  # fields whose entries are columns under their own names


def _columns(name: str, value: Any) -> Iterable[tuple[str, Any]]:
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


def records(items: Iterable[Any]) -> xr.Dataset:
    return _dataset([pd.DataFrame([_distinct(_columns("", item)) for item in items])])


def _series(pieces: Iterable[tuple[dict[str, Any], Sequence[str], np.ndarray]]) -> xr.Dataset:
    """Return a long table. Each piece has labels for its rows, then named columns of numbers."""
    frames = (_distinct([*labels.items(), *zip(names, rows.T)]) for labels, names, rows in pieces)
    return _dataset([pd.DataFrame(each) for each in frames])


def _grid(coordinates: Mapping[str, Any], arrays: Iterable[tuple[str, np.ndarray]]) -> xr.Dataset:
    """Each array has the first of the dimensions, as many as it needs."""
    both = list(_distinct([*coordinates.items(), *arrays]).items())
    dims = [name for name, _ in both[: len(coordinates)]]
    data = {name: (dims[: np.ndim(values)], values) for name, values in both[len(dims) :]}
    return xr.Dataset(data, dict(both[: len(dims)]))


def _by_variable(names: Sequence[str], states: np.ndarray) -> list[tuple[str, np.ndarray]]:
    return list(zip(names, np.moveaxis(np.asarray(states), -1, 0)))


def _curves(found: Any) -> xr.Dataset:
    return _series(
        ({"curve": i, "kind": c.kind, "period": c.period}, list(found.ranges), c.values)
        for i, c in enumerate(found.curves)
    )


def _diagram(found: Any) -> Parts:
    axes = {"run": list(found.runs), found.parameter: found.values}
    exponents = [f"lyapunov_{k + 1}" for k in range(found.exponents.shape[-1])]
    verdicts = [("regime", found.regime), ("period", found.period)]
    samples = axes | {coordinate_name("sample", (), axes): np.arange(found.states.shape[2])}
    return {
        "regimes": _grid(axes, [*verdicts, *_by_variable(exponents, found.exponents)]),
        "states": _grid(samples, _by_variable(found.variables, found.states)),
    }


def _bifurcations(found: Any) -> Parts:
    pieces = (
        (
            {"branch": i, "period": b.period, "point": j, "stable": b.spectral_radius < 1},
            [found.parameter, *found.variables, "spectral_radius"],
            np.column_stack([b.values, b.states[:, j], b.spectral_radius]),
        )
        for i, b in enumerate(found.branches)
        for j in range(b.states.shape[1])
    )
    return {"points": records(found.points), "branches": _series(pieces)}


def _cycles(found: Any) -> Parts:
    rows = (
        {"cycle": i, "period": c.period, "point": j, "state": state}
        | {"stability": c.stability, "continuum": c.continuum, "multipliers": c.multipliers}
        for i, c in enumerate(found.cycles)
        for j, state in enumerate(c.states)
    )
    return {"cycles": records(rows)}


def _basins(found: Any) -> Parts:
    sets = (*found.attractors, *found.repelling)
    if found.labels.shape == tuple(map(len, found.starts.values())):
        labels = _grid(found.starts, [("label", found.labels)])
    else:
        starts = np.column_stack(list(found.starts.values()))
        labels = _series([({"label": found.labels}, list(found.starts), starts)])
    points = _series(({"label": a.label}, found.variables, a.points) for a in sets)
    return {"attractors": records(sets), "labels": labels, "points": points}


def _fractions(found: Any) -> Parts:
    shares = _by_variable(
        [f"attractor_{j}" for j in range(found.fractions.shape[1])], found.fractions
    )
    shares += [("escaped", found.escaped), ("undecided", found.undecided)]
    rows = (
        {"parameters": {found.parameter: value}, "": each}
        for value, attractors in zip(found.values, found.attractors)
        for each in attractors
    )
    return {
        "fractions": _grid({found.parameter: found.values}, shares),
        "attractors": records(rows),
    }


def _controller(found: Any) -> Parts:
    states, inputs, errors = found.response.states, found.response.inputs, found.response.errors
    series = _by_variable(list(found.target), states)
    series += _by_variable([f"input_{i + 1}" for i in range(inputs.shape[1])], inputs)
    length = min(len(values) for _, values in series)
    series = [(name, values[:length]) for name, values in [*series, ("error", errors)]]
    return {"summary": records([found]), "response": _grid({"step": np.arange(length)}, series)}


def _family(found: Any) -> Parts:
    names = ["rotation_number", "area", "normal_exponent"]
    columns = [found.values, *(getattr(found, name) for name in names), *found.mean.values()]
    names = [found.parameter, *names, *(f"mean_{name}" for name in found.mean)]
    return {
        "curves": _series([({"branch": found.branch}, names, np.column_stack(columns))]),
        "points": _series(({"curve": i}, list(found.mean), p) for i, p in enumerate(found.points)),
        "folds": records(found.folds),
        "locked": records(found.locked),
    }


def _covariant(found: Any) -> Parts:
    axes = {"step": found.time, "vector": np.arange(found.vectors.shape[1]) + 1}
    vectors = _by_variable([f"d{name}" for name in found.variables], found.vectors)
    arrays = [*_by_variable(found.variables, found.states), ("angle", found.angles), *vectors]
    return {"vectors": _grid(axes, arrays)}


def _formulas(found: Any) -> Parts:
    rows = (
        {"point": i, "what": what, "left": before.strip(), "formula": f.text, "latex": f.latex}
        for i, what, before, f, _ in found.lines()
    )
    return {"formulas": records(rows), "thresholds": records(found.thresholds)}


def _with_path(name: str, variables: Sequence[str], states: Any, found: Any) -> Parts:
    pieces: Any = [] if states is None else [({}, variables, states)]
    return {"summary": records([found]), name: _series(pieces)}


_PARTS: dict[str, Callable[[Any], Parts]] = {
    "Orbit": lambda r: {"states": _grid({"step": r.time}, _by_variable(r.variables, r.states))},
    "Spectrum": lambda r: {
        "exponents": _grid(
            {"exponent": np.arange(len(r.errors)) + 1},
            [("lyapunov", r.exponents), ("error", r.errors)],
        ),
        "summary": records([r]),
    },
    "Diagram": _diagram,
    "Cycles": _cycles,
    "Bifurcations": _bifurcations,
    "Curves": lambda r: {"curves": _curves(r), "points": records(r.points)},
    "Basins": _basins,
    "BasinFractions": _fractions,
    "Controller": _controller,
    "Comparison": lambda r: {"controllers": records(r.controllers)},
    "Tongue": lambda r: (
        {"curves": _curves(r)}
        if r.curves
        else {"ends": records({"parameters": dict(zip(r.ranges, [end]))} for end in r.ends)}
    ),
    "InvariantCurve": lambda r: _with_path("points", list(r.mean), r.points, r),
    "CurveFamily": _family,
    "Manifolds": lambda r: {
        "branches": _series(
            ({"branch": i, "kind": b.kind}, r.variables, b.points) for i, b in enumerate(r.branches)
        )
    },
    "Tangencies": lambda r: {"points": records(r.points), "curves": _curves(r)},
    "Crisis": lambda r: _with_path("orbit", r.variables, r.orbit, r) | {"curves": _curves(r)},
    "Snapback": lambda r: (
        _with_path("orbit", r.variables, r.orbit, r) | {"conditions": records(r.conditions)}
    ),
    "Indicators": lambda r: _with_path(
        "history", ["step", "sali", *(f"gali_{k}" for k in r.gali)], r.history, r
    ),
    "CovariantVectors": _covariant,
    "Formulas": _formulas,
    "Linearization": lambda r: {
        "matrices": _grid(
            {name: np.arange(size) for name, size in zip(("point", "i", "j"), r.A.shape)},
            [("A", r.A), ("B", r.B)],
        )
    },
    "Map": lambda r: {"values": records([{"state": r.initial, "parameters": r.parameters}])},
}


def parts_of(result: Any) -> Parts:
    """Return the parts by name, the main one first."""
    return _PARTS.get(type(result).__name__, lambda r: {"summary": records([r])})(result)
