"""How results show themselves: as tables in a terminal or a notebook, and as strict JSON."""

import html
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxdyn.files import PathLike
from jaxdyn.results.table import Table, jsonable

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

# Field metadata for bulk data and back-references, which stay out of the JSON.
BULK = {"json": False}


class Result:
    """Base of the result dataclasses: subclasses give `table`, and may have `notes`."""

    def table(self) -> Table:
        raise NotImplementedError

    def to_dict(self) -> dict[str, Any]:
        """Return what the command line prints with --json."""
        return dict(jsonable(self))

    def to_pandas(self, part: str | None = None) -> "pd.DataFrame":
        """Return the main part as a table, or another by its name, such as "branches"."""
        from jaxdyn.results import save

        return save.to_pandas(self, part)

    def to_xarray(self, part: str | None = None) -> "xr.Dataset":
        """Return all parts in one dataset, or one by its name, such as "labels"."""
        from jaxdyn.results import save

        return save.to_xarray(self, part)

    def save(self, path: PathLike, *, overwrite: bool = False) -> list[Path]:
        """Write all parts to a .nc or .json file, or each to a .csv file. Return the paths."""
        from jaxdyn.results import save

        return save.save(self, path, overwrite)

    def __repr__(self) -> str:
        return "\n".join([self.table().text(), *getattr(self, "notes", ())])

    def _repr_html_(self) -> str:
        notes = (f"<p>{html.escape(note)}</p>" for note in getattr(self, "notes", ()))
        return self.table().html() + "".join(notes)
