"""What the commands share: the model with its assignments, and the way out for a result."""

import dataclasses
import functools
import inspect
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import jaxdyn as jd
from jaxdyn.cli.signatures import Argument, Option
from jaxdyn.errors import InputError
from jaxdyn.files import RESULT_SUFFIXES, check_output, replacing
from jaxdyn.progress import progress_bar

if TYPE_CHECKING:
    from jaxdyn.cli.assignments import Assignments
    from jaxdyn.results.base import Result

Transient = Annotated[int, Option(help="Steps to discard first.")]
Steps = Annotated[int, Option(help="Steps to run after the transient.")]
Exponents = Annotated[
    int | None, Option("--exponents", "-k", help="How many leading exponents.  [default: all]")
]
Measure = Annotated[
    str | None, Option(help="Further results, as in mean:x,sample_entropy:y,kaplan_yorke.")
]
Window = Annotated[int, Option(help="The number of values that an entropy takes.")]
CriticalCurves = Annotated[
    bool, Option("--critical-curves", help="Draw the curves along which the map folds.")
]
MaxPeriod = Annotated[int, Option(help="The longest period to look for.")]
Shortcut = Annotated[
    bool, Option(help="Stop each orbit once it escapes or reaches a stable cycle.")
]
Seed = Annotated[int, Option(help="Fixes the random draws of a model with noise.")]
Workers = Annotated[
    int | None, Option(help="How many threads to use.  [default: one for each core]")
]
Device = Annotated[str, Option(help="Where to compute: auto, cpu or gpu.")]
Show = Annotated[str | None, Option(help="Variables or [define] names to show, as in I,total.")]
Backend = Annotated[str, Option(help="The compiler: auto, native or xla.")]
Period = Annotated[int, Option(help="The least period of the cycles; by default one season.")]
FromInitial = Annotated[
    bool, Option("--from-initial", help="Follow only what Newton reaches from the initial state.")
]
Via = Annotated[str | None, Option(help="The variable (feedback) or parameter (ogy) to act on.")]
Gains = Annotated[str | None, Option(help="The gains, as in 0.2,-0.1; or the design lqr or ogy.")]
Bound = Annotated[float | None, Option(help="The largest control input.")]
Radius = Annotated[float | None, Option(help="Control acts only this near the target.")]
SwitchOn = Annotated[int, Option(help="The step at which control begins.")]
Json = Annotated[bool, Option("--json", help="Print strict JSON instead of a table.")]
Plot = Annotated[Path | None, Option(help="Draw the result to a .png, .pdf or .svg file.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace output that already exists.")]
Size = Annotated[str | None, Option(help="The picture's WIDTH or WIDTH,HEIGHT in inches.")]
Log = Annotated[str | None, Option(help="Names that get a logarithmic axis, as in K,I.")]
Panels = Annotated[str | None, Option(help="The picture's panels to keep, by name.")]


def look(size: str | None, log: str | None, panels: str | None) -> dict[str, Any]:
    from jaxdyn.cli.assignments import numbers

    inches = size and numbers(size.replace("x", ",").split(","), "--size")
    return {k: v for k, v in {"size": inches, "log": log, "panels": panels}.items() if v}


@dataclasses.dataclass
class Output:
    as_json: bool = False
    plot: Path | None = None
    overwrite: bool = False
    out: Path | None = None
    look: dict[str, Any] = dataclasses.field(default_factory=dict)  # options of the picture

    def __post_init__(self) -> None:
        if self.look and not self.plot:
            raise InputError("--size, --log and --panels shape a picture. Add --plot FILE.")
        if self.out:
            self.out = check_output(self.out, RESULT_SUFFIXES, self.overwrite)
        if self.plot:
            self.plot = check_output(self.plot, [".png", ".pdf", ".svg", ".jpg"], self.overwrite)

    def print(self, result: "Result") -> None:
        print(json.dumps(result.to_dict(), allow_nan=False) if self.as_json else repr(result))
        if self.out:
            result.save(self.out, overwrite=self.overwrite)

    def draw(self, result: object, **options: Any) -> None:
        if self.plot:
            with progress_bar(f"Drawing {self.plot}"), replacing(self.plot) as draft:
                jd.plot.figure(result, **options, **self.look).savefig(draft)

    def emit(self, result: "Result") -> None:
        self.print(result)
        self.draw(result)


@dataclasses.dataclass
class Request:
    model: "jd.Map"  # with every NAME=VALUE applied
    given: "Assignments"
    output: Output

    def ranges(self, of_variables: bool) -> dict[str, tuple[float, float]]:
        """Return the ranges given for state variables, or those given for parameters."""
        variables = self.model.variables
        return {k: v for k, v in self.given.ranges.items() if (k in variables) == of_variables}

    def emit(self, result: "Result", critical_curves: bool) -> None:
        """Give out basins or an orbit, with the critical curves over the picture if wanted."""
        if not critical_curves:
            return self.output.emit(result)
        if not self.output.plot:
            raise InputError("--critical-curves draws on the picture. Add --plot FILE.")
        curves = jd.critical_curves(self.model, self.ranges(of_variables=True), images=3)
        self.output.print(result)
        sys.stderr.writelines(f"{note}\n" for note in curves.notes)
        return self.output.draw(curves, over=result)

    def only_box(self) -> dict[str, tuple[float, float]]:
        for name in self.ranges(of_variables=False):
            raise InputError(f"This command takes one value for {name}. Write {name}=VALUE.")
        return self.ranges(of_variables=True)


def _request(
    model: Annotated[str, Argument(help="A built-in model's name, or a .toml file.")],
    assignments: Annotated[
        list[str] | None, Argument(help="NAME=VALUE, NAME=LO:HI or NAME=LO:HI:N.")
    ] = None,
    *,
    as_json: Json = False,
    plot: Plot = None,
    size: Size = None,
    log: Log = None,
    panels: Panels = None,
    out: Annotated[Path | None, Option(help="Save the result as .csv, .json or .nc.")] = None,
    overwrite: Overwrite = False,
    control: Annotated[
        str | None, Option(help="Analyse the model under feedback, ogy or hybrid control.")
    ] = None,
    via: Via = None,
    gains: Gains = None,
    target_period: Annotated[int, Option(help="The period of the control's target.")] = 1,
    bound: Bound = None,
    radius: Radius = None,
    switch_on: SwitchOn = 0,
) -> Request:
    from jaxdyn.cli.assignments import Assignments
    from jaxdyn.language.printer import reading_note
    from jaxdyn.maps.map import check_names

    given = Assignments.parse(assignments or [])
    loaded = jd.load(model)
    output = Output(as_json, plot, overwrite, out, look(size, log, panels))
    sys.stderr.write(reading_note(loaded))
    if control:
        from jaxdyn.cli.closed_loop import controlled

        limits = {"period": target_period, "bound": bound, "radius": radius, "start": switch_on}
        loaded = controlled(loaded, given, control, via, gains, limits)
    elif via or gains or bound or radius or switch_on or target_period != 1:
        raise InputError("That option belongs to a control law. Name one with --control.")
    check_names(loaded, given.ranges)
    return Request(loaded.replace(**given.values), given, output)


CONTROL_OPTIONS = ("control", "via", "gains", "target_period", "bound", "radius", "switch_on")


def model_command(*without: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the arguments of `_request`, bar those named; it gets the Request first."""
    shared = {k: v for k, v in inspect.signature(_request).parameters.items() if k not in without}

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def run(**options: Any) -> None:
            command(_request(**{name: options.pop(name) for name in shared}), **options)

        own = list(inspect.signature(command).parameters.values())[1:]
        everything = sorted([*own, *shared.values()], key=lambda parameter: parameter.kind)
        run.__signature__ = inspect.Signature(everything)  # type: ignore[attr-defined]
        return run

    return decorate
