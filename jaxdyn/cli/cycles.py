from typing import Annotated

import jaxdyn as jd
from jaxdyn.cli.common import Period, Request, model_command
from jaxdyn.cli.signatures import Option


@model_command()
def cycles(
    request: Request,
    *,
    period: Period = 1,
    starts: Annotated[
        int | None, Option(help="The most starts for Newton's method.  [default: up to 524288]")
    ] = None,
) -> None:
    """Find all fixed points or cycles, whether stable or not.

    Ranges of the variables, such as x=0:1, set the box in which to search.
    """
    request.output.emit(jd.cycles(request.model, request.only_box(), period=period, starts=starts))
