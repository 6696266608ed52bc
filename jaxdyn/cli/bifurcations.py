import warnings
from typing import Annotated

import jaxdyn as jd
from jaxdyn.cli.common import FromInitial, Period, Request, Show, model_command
from jaxdyn.cli.signatures import Option


@model_command()
def bifurcations(
    request: Request,
    *,
    period: Period = 1,
    max_period: Annotated[
        int | None, Option(help="Follow the doubled cycle of each flip, up to this period.")
    ] = None,
    from_initial: FromInitial = False,
    show: Show = None,
) -> None:
    """Find the bifurcations along one parameter, with their normal forms."""
    found = jd.bifurcations(
        request.model,
        request.ranges(of_variables=False),
        period=period,
        max_period=max_period,
        from_initial=from_initial,
        box=request.ranges(of_variables=True),
        show=show,
    )
    request.output.print(found)
    if request.output.plot:
        axis = {found.parameter: request.given.axes(default=1000)[found.parameter]}
        with warnings.catch_warnings(action="ignore", category=jd.JaxdynWarning):
            diagram = jd.orbit_diagram(request.model, axis, show=show)
        request.output.draw(found, over=diagram)
