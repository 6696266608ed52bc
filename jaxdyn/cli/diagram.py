from typing import Annotated

import jaxdyn as jd
from jaxdyn.cli.common import (
    Exponents,
    Measure,
    Request,
    Seed,
    Show,
    Steps,
    Transient,
    Window,
    model_command,
)
from jaxdyn.cli.signatures import Option


@model_command()
def diagram(
    request: Request,
    *,
    start: Annotated[
        list[str] | None, Option(help="An initial state, as 0.1,0.2. May be repeated.")
    ] = None,
    carry: Annotated[
        str | None, Option(help="Carry the state along the sweep: up, down or both.")
    ] = None,
    transient: Transient = 1000,
    steps: Steps = 9000,
    samples: Annotated[int, Option(help="States drawn at each parameter value.")] = 400,
    exponents: Exponents = None,
    show: Show = None,
    measure: Measure = None,
    window: Window = 2000,
    seed: Seed = 0,
) -> None:
    """Compute an orbit diagram along a parameter or a start."""
    from jaxdyn.cli.assignments import numbers

    result = jd.orbit_diagram(
        request.model,
        request.given.axes(default=1000),
        starts=[numbers(text.split(","), "--start") for text in start] if start else None,
        carry=carry,
        transient=transient,
        steps=steps,
        samples=samples,
        exponents=exponents,
        show=show,
        measure=measure or (),
        window=window,
        seed=seed,
    )
    request.output.emit(result)
