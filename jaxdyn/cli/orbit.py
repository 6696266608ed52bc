import csv
from pathlib import Path
from typing import Annotated

from typer import Option

import jaxdyn as jd
from jaxdyn.cli.common import Request, Show, Steps, Transient, model_command
from jaxdyn.files import check_output, replacing
from jaxdyn.progress import progress_bar


@model_command()
def orbit(
    request: Request,
    *,
    transient: Transient = 0,
    steps: Steps = 1000,
    show: Show = None,
    out: Annotated[Path | None, Option(help="Write every state to a .csv file.")] = None,
) -> None:
    """One orbit's time series and phase portrait."""
    request.given.forbid_ranges()
    out = out and check_output(out, [".csv"], request.output.overwrite)
    result = jd.orbit(request.model, transient=transient, steps=steps, show=show)
    if out:
        with (
            progress_bar(f"Writing {out}", len(result.time)) as advance,
            replacing(out) as draft,
            draft.open("w", newline="", encoding="utf-8") as file,
        ):
            writer = csv.writer(file)
            writer.writerow(["step", *result.variables])
            for time, state in zip(result.time, result.states):
                writer.writerow([time, *state])
                advance(1)
    request.output.emit(result)
