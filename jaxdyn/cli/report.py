import sys
from pathlib import Path
from typing import Annotated

import jaxdyn as jd
from jaxdyn.cli.common import Request, Seed, model_command
from jaxdyn.cli.signatures import Option
from jaxdyn.text.commands import command_line


@model_command("plot", "size", "log", "panels", "out")
def report(
    request: Request,
    *,
    out: Annotated[Path, Option(help="The .html page to write.")] = Path("study.html"),
    export: Annotated[
        Path | None, Option(help="A folder for study.tex, with its figures and tables.")
    ] = None,
    seed: Seed = 0,
) -> None:
    """Write the whole study of a model, along one range or two."""
    study = jd.report(
        request.model,
        request.ranges(of_variables=False),
        out=out,
        export=export,
        box=request.ranges(of_variables=True),
        overwrite=request.output.overwrite,
        command=command_line(["jaxdyn", *sys.argv[1:]]),
        progress=True,
        seed=seed,
    )
    request.output.print(study)
