"""The three laws side by side, on one model, from one start, to one tolerance."""

import dataclasses
from collections.abc import Iterable
from typing import Any

from jaxdyn.control.controller import Controller, design
from jaxdyn.control.laws import ControlLimits
from jaxdyn.control.linear import METHODS, law_name, plant_of, target_cycle
from jaxdyn.errors import InputError, JaxdynError
from jaxdyn.maps.map import Map, check_names
from jaxdyn.results.base import Parts, Result
from jaxdyn.results.table import Table, show
from jaxdyn.system.arguments import accepts_model_keywords


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    model: str
    initial: dict[str, float]
    tolerance: float
    controllers: tuple[Controller, ...]
    notes: tuple[str, ...]

    def table(self) -> Table:
        rows = [
            [
                law_name(c.method, c.via),
                c.gains,
                show(c.spectral_radius, 6),
                c.settling_steps,
                show(c.largest_input, 4),
                f"{c.capture.fraction:.1%}",
            ]
            for c in self.controllers
        ]
        title = (
            f"{self.model}: from {show(self.initial)} to within {self.tolerance:g} of the target"
        )
        header = ["law", "gains", "spectral radius", "settling steps", "largest input", "captured"]
        return Table(title, header, rows)

    def parts(self) -> Parts:
        from jaxdyn.results.datasets import records

        return {"controllers": records(self.controllers)}


@accepts_model_keywords
def compare(model: Map, *, via: Iterable[str] = (), **options: Any) -> Comparison:
    """Design each law with the same `options`, which are those of `design`.

    `via` may name a variable for `feedback` and a parameter for `ogy`. A law that cannot do the job
    is left out, with a note that says why.
    """
    names = [via] if isinstance(via, str) else list(via)
    check_names(model, names)
    if options.get("gains") is not None:
        raise InputError("The laws have different gains, so they cannot be given. Check one law.")
    ControlLimits(options.get("bound"), options.get("radius"), options.get("start", 0))
    target_cycle(plant_of(model, None), options.get("period", 1))
    through = {"feedback" if name in model.variables else "ogy": name for name in names}
    controllers = []
    notes = []
    for method in METHODS:
        try:
            controllers.append(design(model, method, via=through.get(method), **options))
            notes += [f"{method}: {note}" for note in controllers[-1].notes]
        except JaxdynError as error:
            notes.append(f"{method}: {error}")
    if not controllers:
        raise InputError(" ".join(["No law applies.", *notes]))
    tolerance = controllers[0].tolerance
    return Comparison(
        model=model.name,
        initial=dict(model.initial),
        tolerance=tolerance,
        controllers=tuple(controllers),
        notes=tuple(notes),
    )
