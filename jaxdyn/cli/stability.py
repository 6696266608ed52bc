import jaxdyn as jd
from jaxdyn.cli.common import Period, Request, model_command


@model_command("out")
def stability(request: Request, *, period: Period = 1) -> None:
    """Show where in a parameter plane a fixed point is stable."""
    from jaxdyn.cli.summary import ScanSummary

    plane = jd.stability_plane(request.model, request.given.axes(), period=period)
    types = plane["stability"]
    names = types.attrs["flag_meanings"].split()
    counts = {name: int((types == code).sum()) for code, name in enumerate(names)}
    request.output.print(ScanSummary(request.model.name, dict(request.given.counts), counts))
    request.output.draw(plane)
