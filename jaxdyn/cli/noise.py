from typing import Annotated

import jaxdyn as jd
from jaxdyn.cli import common
from jaxdyn.cli.signatures import Option
from jaxdyn.errors import InputError


@common.model_command(*common.CONTROL_OPTIONS)
def noise(
    request: common.Request,
    *,
    paths: Annotated[int, Option(help="How many noisy orbits to run from the start.")] = 10_000,
    steps: Annotated[int, Option(help="The steps of each path, in all.")] = 1000,
    transient: Annotated[
        int | None, Option(help="Steps that the moments leave out.  [default: half]")
    ] = None,
    below: Annotated[
        list[str] | None, Option(help="Find the chance of falling below a level, as in x=0.1.")
    ] = None,
    seed: common.Seed = 0,
    device: common.Device = "auto",
    backend: common.Backend = "auto",
    workers: common.Workers = None,
) -> None:
    """Run many noisy orbits, for their moments and the risk of a low level."""
    from jaxdyn.cli.assignments import Assignments

    request.given.forbid_ranges()
    items = [item.strip() for each in below or () for item in each.split(",")]
    if any("=" not in item or ":" in item for item in items):
        raise InputError("Give each level with its name, as in --below x=0.1.")
    found = jd.noise(
        request.model,
        paths=paths,
        steps=steps,
        transient=transient,
        below=Assignments.parse(items).values,
        seed=seed,
        device=device,
        backend=backend,
        workers=workers,
    )
    request.output.emit(found)
