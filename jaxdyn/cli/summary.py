"""What the command line prints of a scan."""

import dataclasses

import xarray as xr

from jaxdyn.orbits.layout import axis_names, regime_counts
from jaxdyn.results import Result, Table


@dataclasses.dataclass(frozen=True, repr=False)
class ScanSummary(Result):
    model: str
    axes: dict[str, int]
    counts: dict[str, int]

    @classmethod
    def of(cls, scan: xr.Dataset) -> "ScanSummary":
        axes = {name: scan[name].size for name in axis_names(scan)}
        return cls(scan.attrs["model"], axes, regime_counts(scan))

    def table(self) -> Table:
        total = sum(self.counts.values())
        rows = [[name, f"{n:,}", f"{n / total:.2%}"] for name, n in self.counts.items()]
        title = f"{self.model}: {total:,} points over {', '.join(self.axes)}"
        return Table(title, ["regime", "points", "share"], rows)
