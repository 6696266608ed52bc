"""What the command line prints of a scan."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

from jaxdyn.results.base import Result
from jaxdyn.results.table import Table
from jaxdyn.sweeps.schema import axis_names, regime_counts

if TYPE_CHECKING:
    import xarray as xr


@dataclasses.dataclass(frozen=True, repr=False)
class ScanSummary(Result):
    model: str
    axes: dict[str, int]
    counts: dict[str, int]

    @classmethod
    def of(cls, scan: xr.Dataset) -> ScanSummary:
        axes = {name: scan[name].size for name in axis_names(scan)}
        return cls(scan.attrs["model"], axes, regime_counts(scan))

    def table(self) -> Table:
        total = sum(self.counts.values())
        counts = {name: n for name, n in self.counts.items() if n or not name.startswith("noisy")}
        rows = [[name, f"{n:,}", f"{n / total:.2%}"] for name, n in counts.items()]
        title = f"{self.model}: {total:,} points over {', '.join(self.axes)}"
        return Table(title, ["regime", "points", "share"], rows)
