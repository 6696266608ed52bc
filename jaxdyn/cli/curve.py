from typing import Annotated

import jaxdyn as jd
from jaxdyn.cli.common import FromInitial, Period, Request, model_command
from jaxdyn.cli.signatures import Option


@model_command()
def curve(
    request: Request,
    *,
    kind: Annotated[
        str | None,
        Option(help="Only fold, flip, neimark_sacker, branch or border.  [default: all]"),
    ] = None,
    period: Period = 1,
    from_initial: FromInitial = False,
    stable_only: Annotated[
        bool, Option(help="Keep only the parts that bound a region of stability.")
    ] = False,
) -> None:
    """Follow the bifurcations through a plane of two parameters."""
    found = jd.bifurcation_curves(
        request.model,
        request.ranges(of_variables=False),
        kind=kind,
        period=period,
        from_initial=from_initial,
        stable_only=stable_only,
        box=request.ranges(of_variables=True),
    )
    request.output.emit(found)
