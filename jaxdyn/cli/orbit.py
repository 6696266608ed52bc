import jaxdyn as jd
from jaxdyn.cli.common import CriticalCurves, Request, Seed, Show, Steps, Transient, model_command


@model_command()
def orbit(
    request: Request,
    *,
    transient: Transient = 0,
    steps: Steps = 1000,
    show: Show = None,
    critical_curves: CriticalCurves = False,
    seed: Seed = 0,
) -> None:
    """Compute one orbit, and draw its time series and phase portrait."""
    request.given.forbid_ranges()
    found = jd.orbit(request.model, transient=transient, steps=steps, show=show, seed=seed)
    request.emit(found, critical_curves)
