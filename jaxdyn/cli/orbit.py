import jaxdyn as jd
from jaxdyn.cli.common import Request, Show, Steps, Transient, model_command


@model_command()
def orbit(
    request: Request,
    *,
    transient: Transient = 0,
    steps: Steps = 1000,
    show: Show = None,
) -> None:
    """One orbit's time series and phase portrait."""
    request.given.forbid_ranges()
    request.output.emit(jd.orbit(request.model, transient=transient, steps=steps, show=show))
