"""What a scan holds: variables, coordinates and attributes, the same in memory and on disk."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np
from numpy.typing import DTypeLike

from jaxdyn._version import __version__
from jaxdyn.engine.grid import Block, Grid
from jaxdyn.engine.schedule import Settings
from jaxdyn.kernel.codes import REGIMES
from jaxdyn.language.printer import equations_text
from jaxdyn.measures.catalog import NamedMeasure
from jaxdyn.measures.series import SeriesMeasure
from jaxdyn.results.names import coordinate_name
from jaxdyn.system.system import System

if TYPE_CHECKING:
    import xarray as xr

FORMAT = 1
UNFINISHED = -1  # the regime and period of a point that a store does not hold yet
_RESERVED = {"lyapunov", "period", "regime", "feasible", "exponent", "point"}


class StoredArray(NamedTuple):
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: DTypeLike
    fill: float
    attrs: dict[str, Any]


@dataclasses.dataclass(frozen=True)
class ScanSchema:
    system: System
    grid: Grid
    settings: Settings
    measures: dict[str, NamedMeasure]  # for each of the optional variables that is wanted

    def __getitem__(self, block: Block) -> ScanSchema:
        return dataclasses.replace(self, grid=self.grid[block])

    @property
    def names(self) -> list[str]:
        taken = {*_RESERVED, *self.measures}
        return [coordinate_name(name, self.grid.axes, taken) for name in self.grid.axes]

    def coordinates(self) -> dict[str, tuple[str, np.ndarray]]:
        coordinates = {
            name: ("point" if self.grid.paired else name, values)
            for name, values in zip(self.names, self.grid.axes.values())
        }
        return coordinates | {"exponent": ("exponent", np.arange(1, self.settings.exponents + 1))}

    def variables(self) -> dict[str, StoredArray]:
        """Return the variables, `regime` last: in a store, writing it completes a block."""
        dims = ("point",) if self.grid.paired else tuple(self.names)
        shape = self.grid.shape
        about = {"long_name": "Lyapunov exponent, natural logarithm per step"}
        spectrum = (*dims, "exponent"), (*shape, self.settings.exponents)
        variables = {
            "lyapunov": StoredArray(*spectrum, self.settings.dtype, np.nan, about),
            "period": StoredArray(dims, shape, np.int16, UNFINISHED, {"long_name": "least period"}),
        }
        if self.system.model.positive:
            about = {"long_name": "the orbit stayed bounded and no population fell below zero"}
            variables["feasible"] = StoredArray(dims, shape, bool, False, about)
        for name, each in self.measures.items():
            about = {"long_name": each.long_name}
            variables[name] = StoredArray(dims, shape, np.float64, np.nan, about)
        flags = {"flag_values": list(range(len(REGIMES))), "flag_meanings": " ".join(REGIMES)}
        return variables | {"regime": StoredArray(dims, shape, np.int8, UNFINISHED, flags)}

    def attributes(self) -> dict[str, Any]:
        """Return strings and numbers only, which is what NetCDF can hold."""
        model = self.system.model
        settings = dataclasses.asdict(self.settings)

        def fixed(values: Mapping[str, float]) -> str:
            return json.dumps({k: v for k, v in values.items() if k not in self.grid.axes})

        windows = [m.window for _, m in self.measures.values() if isinstance(m, SeriesMeasure)]
        return {
            "jaxdyn_format": FORMAT,
            "model": model.name,
            "equations": equations_text(model),
            "program": self.system.dynamics.program.graph.digest,
            "axes": json.dumps(self.names),
            "parameters": fixed(model.parameters),
            "initial": fixed(model.initial),
            "positive": json.dumps(model.positive),
            "wrap": json.dumps(self.system.angle_periods),
            **settings,
            **self.system.description,
            **({"window": windows[0]} if windows else {}),
            "shortcut": int(settings["shortcut"]),
            "jaxdyn_version": __version__,
            "jax_version": jax.__version__,
        }

    def dataset(self, arrays: dict[str, np.ndarray]) -> xr.Dataset:
        import xarray as xr

        variables = {k: (v.dims, arrays[k], v.attrs) for k, v in self.variables().items()}
        return xr.Dataset(variables, self.coordinates(), self.attributes())


def axis_names(scan: xr.Dataset) -> list[str]:
    return list(json.loads(scan.attrs["axes"]))


def measure_names(scan: xr.Dataset) -> list[str]:
    """Return the optional variables that a scan holds."""
    return [str(name) for name in scan.data_vars if name not in _RESERVED]


def slabs(scan: xr.Dataset, points: int) -> Iterable[xr.Dataset]:
    """Yield the scan in pieces of at most `points`, in C order, so that a store is never loaded."""
    dims = [str(dim) for dim in scan["regime"].dims]
    grid = Grid({dim: np.broadcast_to(0.0, scan.sizes[dim]) for dim in dims})
    for block in grid.blocks(grid.block_shape(points)):
        yield scan.isel(dict(zip(dims, block)))


def regime_counts(scan: xr.Dataset) -> dict[str, int]:
    counts = np.zeros(len(REGIMES) + 1, int)
    for slab in slabs(scan, 2**22):
        counts += np.bincount(slab["regime"].values.ravel() - UNFINISHED, minlength=len(counts))
    unfinished = {"unfinished": int(counts[0])} if counts[0] else {}
    return dict(zip(REGIMES, counts[1:].tolist())) | unfinished
