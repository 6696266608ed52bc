import jaxdyn as jd
from jaxdyn.cli.common import Exponents, MaxPeriod, Request, Steps, Transient, model_command


@model_command()
def lyapunov(
    request: Request,
    *,
    transient: Transient = 1000,
    steps: Steps = 100_000,
    exponents: Exponents = None,
    max_period: MaxPeriod = 256,
) -> None:
    """One orbit's Lyapunov spectrum, regime and period."""
    request.given.forbid_ranges()
    spectrum = jd.lyapunov(
        request.model, transient=transient, steps=steps, exponents=exponents, max_period=max_period
    )
    request.output.emit(spectrum)
