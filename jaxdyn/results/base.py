"""The base of all results, which show, convert and save themselves."""

import html
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxdyn.files import RESULT_SUFFIXES, PathLike, check_output
from jaxdyn.results.table import Table, jsonable

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

Parts = dict[str, "xr.Dataset"]
# Field metadata for bulk data and back-references, which stay out of the JSON.
BULK = {"json": False}


class Result:
    """Base of the result dataclasses: subclasses give `table`, and may have `notes`."""

    def table(self) -> Table:
        raise NotImplementedError

    def parts(self) -> Parts:
        """Return the result's tables by name, the main one first.

        Each subclass imports `datasets` within this method, because xarray is slow to load.
        """
        from jaxdyn.results.datasets import records

        return {"summary": records([self])}

    def to_dict(self) -> dict[str, Any]:
        """Return what the command line prints with --json."""
        return dict(jsonable(self))

    def to_pandas(self, part: str | None = None) -> "pd.DataFrame":
        """Return the main part as a table, or another by its name, such as "branches"."""
        from jaxdyn.results import save

        return save.to_pandas(self.parts(), part)

    def to_xarray(self, part: str | None = None) -> "xr.Dataset":
        """Return all parts in one dataset, or one by its name, such as "labels"."""
        from jaxdyn.results import save

        return save.to_xarray(self.parts(), part).assign_attrs(self._about())

    def save(self, path: PathLike, *, overwrite: bool = False) -> list[Path]:
        """Write all parts to a .nc or .json file, or each to a .csv file. Return the paths."""
        from jaxdyn.results import save

        target = check_output(path, RESULT_SUFFIXES, overwrite)
        if target.suffix.lower() == ".nc":
            return save.as_netcdf(self.to_xarray(), target)
        if target.suffix.lower() == ".json":
            return save.as_json(self.to_dict(), self.parts(), target)
        return save.as_csv(self.parts(), target, overwrite)

    def _about(self) -> dict[str, str]:
        return {"model": getattr(self, "model", ""), "notes": "\n".join(getattr(self, "notes", ()))}

    def __repr__(self) -> str:
        return "\n".join([self.table().text(), *getattr(self, "notes", ())])

    def _repr_html_(self) -> str:
        notes = (f"<p>{html.escape(note)}</p>" for note in getattr(self, "notes", ()))
        return self.table().html() + "".join(notes)
