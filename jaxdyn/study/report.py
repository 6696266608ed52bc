"""Writing the sections of a study, and putting them on a page and into files."""

import dataclasses
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from jaxdyn.errors import InputError, JaxdynError, JaxdynWarning, NotApplicableError
from jaxdyn.files import PathLike, already_exists, check_output, replacing
from jaxdyn.maps.map import Box, Map, parameter_ranges
from jaxdyn.maps.network import NetworkRule
from jaxdyn.progress import progress_bar
from jaxdyn.results.base import BULK, Result
from jaxdyn.results.save import frame_text
from jaxdyn.results.table import Table
from jaxdyn.study import blocks
from jaxdyn.study.blocks import Aside, Block, Equation, Listing, Picture, Section
from jaxdyn.study.evidence import Evidence
from jaxdyn.study.html import page
from jaxdyn.study.latex import equation_body, manuscript
from jaxdyn.study.rendering import rendered, renderer
from jaxdyn.study.sections import (
    coexistence,
    control,
    equations,
    global_bifurcations,
    indices,
    local,
    network,
    noise_and_memory,
    orbits,
    plane,
    summary,
)
from jaxdyn.system.arguments import accepts_model_keywords
from jaxdyn.system.memory import MemorySystem
from jaxdyn.system.noisy import NoisySystem
from jaxdyn.system.prepare import prepare
from jaxdyn.system.scales import Region
from jaxdyn.system.skeleton import skeleton
from jaxdyn.text.latex import latex_table

Writer = Callable[[Evidence], Iterator[Block]]
_SECTIONS: dict[Writer, str] = {
    summary.findings: "Findings",
    equations.the_model: "The model",
    local.fixed_points: "Fixed points",
    equations.closed_forms: "Closed forms",
    local.bifurcation_points: "Bifurcations",
    indices.indices: "Sensitivity to the parameters",
    orbits.orbit_diagram: "Orbit diagram and Lyapunov exponents",
    orbits.portraits: "Phase portraits",
    network.network: "The network",
    global_bifurcations.tongues_and_crises: "Tongues and crises",
    coexistence.coexistence: "Coexisting attractors",
    plane.plane: "The parameter plane",
    control.controller: "Control",
    control.reproduction: "Reproducing this study",
}
_WITH_MEMORY: dict[Writer, str] = {
    summary.findings: "Findings",
    equations.the_model: "The model",
    local.fixed_points: "Fixed points",
    noise_and_memory.thresholds: "Stability of the fixed points",
    orbits.orbit_diagram: "Orbit diagram and Lyapunov exponents",
    orbits.portraits: "Phase portraits",
    noise_and_memory.regimes: "The parameter plane",
    control.reproduction: "Reproducing this study",
}
_WITH_NOISE = dict(
    [
        *list(_WITH_MEMORY.items())[:-2],
        (noise_and_memory.ensemble, "The spread of noisy paths"),
        *list(_WITH_MEMORY.items())[-2:],
    ]
)
_TITLES = _SECTIONS | _WITH_NOISE
_WRITTEN_LAST: dict[Writer, int] = {
    equations.closed_forms: 1,
    indices.indices: 1,
    summary.findings: 2,
}  # they draw on the others
_MOST_VARIABLES = 300
_DOES_NOT_APPLY = "Does not apply. "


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


@accepts_model_keywords
def report(
    model: Map,
    ranges: Box,
    *,
    out: PathLike | None = None,
    export: PathLike | None = None,
    box: Box | None = None,
    overwrite: bool = False,
    command: str | None = None,
    progress: bool | None = None,
    seed: int = 0,
) -> Study:
    """Study a model along one parameter range, or two, and write one self-contained HTML page.

    `export` is a folder for the manuscript `study.tex`, its figures (PDF) and tables (LaTeX, CSV).
    `command` is what the page gives as the way to reproduce it; by default, this call. `seed`
    fixes the draws of any noise.
    """
    ranges = parameter_ranges(model, ranges, (1, 2))
    if len(model.variables) > _MOST_VARIABLES:
        raise NotApplicableError(
            f"A study takes up to {_MOST_VARIABLES} variables, and {model.name} has "
            f"{len(model.variables):,}. Run `diagram`, `scan` and `synchrony` one by one."
        )
    Region.of(prepare(skeleton(model)), box)
    path = None if out is None else check_output(out, [".html", ".htm"], overwrite)
    folder = None if export is None else _export_folder(Path(export).expanduser(), overwrite)
    if command is None:
        values = {**model.parameters, **model.initial}
        options = f", box={dict(box)!r}" if box else ""
        options += f", seed={seed}" if seed else ""
        command = f"jd.report(model.replace(**{values!r}), {ranges!r}{options}, out='study.html')"
    evidence = Evidence.of(model, ranges, dict(box or {}), command, seed)
    kind = type(evidence.system)
    writers = list({NoisySystem: _WITH_NOISE, MemorySystem: _WITH_MEMORY}.get(kind, _SECTIONS))
    if not isinstance(model._dynamics.rule, NetworkRule) and network.network in writers:
        writers.remove(network.network)
    done = {}
    pending = []
    kinds = ["png", "pdf"] if folder else ["png"]
    with (
        progress_bar(f"Studying {model.name}", len(writers), progress) as advance,
        renderer(kinds) as render,
        evidence.deriving(),
    ):
        for writer in sorted(writers, key=lambda each: _WRITTEN_LAST.get(each, 0)):
            section = done[writer] = _section(writer, evidence)
            pending += [(section, each, render(each.figure)) for each in section.pictures]
            advance(1)
        # The helper works from the first figure on, so this process takes the last ones.
        for section, picture, files_of in reversed(pending):
            try:
                picture.files = files_of()
            except Exception as error:  # whatever goes wrong in one figure, the rest must stand
                section.problem = f"Failed. {type(error).__name__}: {error}"
                picture.files = rendered(Figure((1, 0.1)), kinds)
    sections = [done[writer] for writer in writers]
    states = {each.title: each.problem or "done" for each in sections}
    sections = _without_empty(sections)
    files = _files(sections)
    html = page(model.name, sections, files)
    files["study.tex"] = manuscript(model.name, sections).encode()
    written = {path: html.encode()} if path else {}
    written |= {folder / name: data for name, data in files.items()} if folder else {}
    for target, data in written.items():
        with replacing(target) as draft:
            draft.write_bytes(data)
    return Study(model=model.name, path=str(path) if path else None, sections=states, html=html)


def _export_folder(folder: Path, overwrite: bool) -> Path:
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make {folder}: {error.strerror}. Choose another path.") from None
    check_output(folder / "table.csv", [".csv"], overwrite=True)
    ours = re.compile(rf"({'|'.join(each.__name__ for each in _TITLES)})_\d+\.\w+|study\.tex")
    if not overwrite and any(ours.fullmatch(file.name) for file in folder.iterdir()):
        raise already_exists(folder, "already holds a study's files")
    return folder


def _section(writer: Writer, evidence: Evidence) -> Section:
    """Return a section as far as it gets, with why it stops there if it does."""
    section = Section(writer.__name__, _TITLES[writer], [])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", JaxdynWarning)
        try:
            section.blocks.extend(filter(None, writer(evidence)))
        except NotApplicableError as error:
            section.problem = f"{_DOES_NOT_APPLY}{error}"
        except JaxdynError as error:
            section.problem = f"Failed. {error}"
        except Exception as error:  # whatever goes wrong in one part, the others must stand
            section.problem = f"Failed. {type(error).__name__}: {error}"
    said = dict.fromkeys(str(each.message) for each in caught if each.category is JaxdynWarning)
    section.blocks.append(Aside(f"Warnings on the section “{section.title}”", list(said)))
    return section


def _without_empty(sections: list[Section]) -> list[Section]:
    """Move the sections that do not apply into one fold at the end."""
    empty = [s for s in sections if s.problem.startswith(_DOES_NOT_APPLY) and len(s.blocks) == 1]
    reasons = [f"{each.title}. {each.problem.removeprefix(_DOES_NOT_APPLY)}" for each in empty]
    sections[-1].blocks.append(Aside("What does not apply", reasons))
    return [each for each in sections if each not in empty]


def _files(sections: Sequence[Section]) -> dict[str, bytes]:
    files: dict[str, bytes] = {}
    for block in blocks.numbered(sections):
        tex = f"{block.stem}.tex"
        if isinstance(block, Listing):
            files[tex] = latex_table(block.table).encode()
            files[f"{block.stem}.csv"] = frame_text(block.data).encode()
        elif isinstance(block, Equation):
            files[tex] = files.get(tex, b"") + f"\\[ {equation_body(block)} \\]\n".encode()
        elif isinstance(block, Picture) and "pdf" in block.files:
            files[f"{block.stem}.pdf"] = block.files["pdf"]
    return files
