"""Putting the sections on one page, and their tables and figures into files."""

import base64
import dataclasses
import io
import re
import warnings
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import matplotlib as mpl
from matplotlib.figure import Figure

from jaxdyn.errors import InputError, JaxdynError, JaxdynWarning, NotApplicableError
from jaxdyn.files import PathLike, already_exists, check_output, replacing
from jaxdyn.maps.map import Map, parameter_ranges
from jaxdyn.orbits.region import Region
from jaxdyn.progress import progress_bar
from jaxdyn.results import BULK, Result, Table
from jaxdyn.study.formats import csv_table, latex_table
from jaxdyn.study.sections import TITLES, Code, Sections

_TYPES = {".tex": "text/x-tex", ".csv": "text/csv", ".pdf": "application/pdf", ".png": "image/png"}
_LABELS = {".tex": "LaTeX", ".csv": "CSV", ".pdf": "PDF"}


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Study(Result):
    """`sections` says of each part that it is "done", or why it is not."""

    model: str
    path: str | None
    sections: dict[str, str]
    html: str = dataclasses.field(metadata=BULK)

    def table(self) -> Table:
        title = f"Study of {self.model}" + (f", written to {self.path}" if self.path else "")
        return Table(title, ["section", "state"], list(map(list, self.sections.items())))


def report(
    model: Map,
    ranges: Mapping[str, Any],
    *,
    out: PathLike | None = None,
    export: PathLike | None = None,
    box: Mapping[str, Any] | None = None,
    overwrite: bool = False,
    command: str | None = None,
    progress: bool | None = None,
) -> Study:
    """Study a model along one parameter range, or two, and write one self-contained HTML page.

    `export` is a folder for the tables (LaTeX, CSV) and figures (PDF), which the page links too.
    `command` is what the page gives as the way to reproduce it; by default, this call.
    """
    ranges = parameter_ranges(model, ranges, (1, 2))
    Region.of(model, box)
    path = None if out is None else check_output(out, [".html", ".htm"], overwrite)
    folder = None if export is None else _export_folder(Path(export).expanduser(), overwrite)
    if command is None:
        values = {**model.parameters, **model.initial}
        options = f", box={dict(box)!r}" if box else ""
        command = f"jd.report(model.replace(**{values!r}), {ranges!r}{options}, out='study.html')"
    sections, parts, states = Sections(model, ranges, dict(box or {}), command), [], {}
    files: dict[str, bytes] = {}
    with progress_bar(f"Studying {model.name}", len(TITLES), progress) as advance:
        for key, title in TITLES.items():
            blocks, problem = _run(getattr(sections, key))
            for number, block in enumerate(blocks, start=1):
                made = {
                    f"{key}_{number}{end}": data for end, data in block.pop("files", {}).items()
                }
                block["links"] = [
                    (name, _LABELS[name[-4:]], _uri(name, made[name])) for name in made
                ]
                files |= made
            parts.append({"key": key, "title": title, "blocks": blocks, "problem": problem})
            states[title] = problem or "done"
            advance(1)
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    page = jinja2.Template(source, autoescape=True).render(model=model.name, sections=parts)
    written = {path: page.encode()} if path else {}
    written |= {folder / name: data for name, data in files.items()} if folder else {}
    for target, data in written.items():
        with replacing(target) as draft:
            draft.write_bytes(data)
    return Study(model.name, str(path) if path else None, states, page)


def _export_folder(folder: Path, overwrite: bool) -> Path:
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make {folder}: {error.strerror}. Choose another path.") from None
    check_output(folder / "table.csv", [".csv"], overwrite=True)
    ours = re.compile(rf"({'|'.join(TITLES)})_\d+\.\w+")
    if not overwrite and any(ours.fullmatch(file.name) for file in folder.iterdir()):
        raise already_exists(folder, "already holds a study's files")
    return folder


def _run(section: Any) -> tuple[list[dict[str, Any]], str]:
    """Return a section's blocks as far as it gets, and why it stops there if it does."""
    blocks, problem = [], ""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", JaxdynWarning)
        try:
            for item in section():
                blocks.append(_block(item))
        except NotApplicableError as error:
            problem = f"Does not apply. {error}"
        except JaxdynError as error:
            problem = f"Failed. {error}"
        except Exception as error:  # whatever goes wrong in one part, the others must stand
            problem = f"Failed. {type(error).__name__}: {error}"
    said = dict.fromkeys(str(each.message) for each in caught if each.category is JaxdynWarning)
    return blocks + [{"text": text} for text in said], problem


def _block(item: Any) -> dict[str, Any]:
    if isinstance(item, Table):
        texts = {".tex": latex_table(item), ".csv": csv_table(item)} if item.rows else {}
        return {"table": item.html(), "files": {end: text.encode() for end, text in texts.items()}}
    if isinstance(item, Figure):
        png, pdf = io.BytesIO(), io.BytesIO()
        # Saving a figure that has a layout engine draws it twice. The layout is found once.
        item.set_dpi(150)
        if engine := item.get_layout_engine():
            engine.execute(item)
        with mpl.rc_context({"figure.autolayout": False, "figure.constrained_layout.use": False}):
            item.set_layout_engine(None)
        item.savefig(png, format="png", dpi=150, pil_kwargs={"compress_level": 3})
        item.savefig(pdf, format="pdf", dpi=200)
        width = round(100 * item.get_figwidth())
        return {
            "image": _uri(".png", png.getvalue()),
            "width": width,
            "files": {".pdf": pdf.getvalue()},
        }
    if isinstance(item, list):
        latex = "".join(f"\\[ {equation.latex} \\]\n" for equation in item)
        return {"equations": [each.mathml for each in item], "files": {".tex": latex.encode()}}
    return {"code" if isinstance(item, Code) else "text": item}


def _uri(name: str, data: bytes) -> str:
    return f"data:{_TYPES[name[-4:]]};base64,{base64.b64encode(data).decode()}"
