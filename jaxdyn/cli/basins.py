from typing import Annotated, Any

import jaxdyn as jd
from jaxdyn.cli import common
from jaxdyn.cli.signatures import Option
from jaxdyn.errors import InputError


@common.model_command()
def basins(
    request: common.Request,
    *,
    samples: Annotated[
        int | None, Option(help="Take so many random starts, in place of a grid.")
    ] = None,
    seed: Annotated[int, Option(help="Fixes the random starts.")] = 0,
    entropy_box: Annotated[
        int | None, Option(help="Starts along a side of an entropy box.  [default: 5]")
    ] = None,
    critical_curves: common.CriticalCurves = False,
    transient: common.Transient = 1000,
    steps: common.Steps = 2000,
    exponents: common.Exponents = None,
    shortcut: common.Shortcut = True,
    device: common.Device = "auto",
    backend: common.Backend = "auto",
) -> None:
    """Find the attractors, and which starts lead to each.

    With a parameter's range as well, their fractions along it.
    """
    axes: dict[str, Any] = request.ranges(of_variables=True)
    swept = request.ranges(of_variables=False)
    if not any(name in request.given.counts for name in axes):
        samples = 4096 if samples is None else samples
        values = request.given.axes(default=41)
    elif samples is None:
        values = request.given.axes()
        axes = {name: values[name] for name in axes}
    else:
        raise InputError(
            "Starts are a grid (x=LO:HI:N) or random (x=LO:HI --samples N). Choose one."
        )
    options: dict[str, Any] = {"samples": samples, "seed": seed, "entropy_box": entropy_box}
    options |= {"transient": transient, "steps": steps, "exponents": exponents}
    options |= {"shortcut": shortcut, "device": device, "backend": backend, "progress": True}
    if swept:
        along = {name: values[name] for name in swept}
        request.output.emit(jd.basin_fractions(request.model, along, axes, **options))
    else:
        request.emit(jd.basins(request.model, axes, **options), critical_curves)
