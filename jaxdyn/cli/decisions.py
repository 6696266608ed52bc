from typing import Annotated

import jaxdyn as jd
from jaxdyn.cli import common
from jaxdyn.cli.signatures import Option
from jaxdyn.errors import InputError


@common.model_command(*common.CONTROL_OPTIONS)
def optimize(
    request: common.Request,
    *,
    maximize: Annotated[
        str | None, Option(help="What to make large: a name, or an expression such as E*x.")
    ] = None,
    minimize: Annotated[str | None, Option(help="What to make small instead.")] = None,
    stable: Annotated[bool, Option("--stable", help="Allow only a stable fixed point.")] = False,
    horizon: Annotated[
        int | None, Option(help="Choose anew at each of so many steps, for the best sum.")
    ] = None,
    discount: Annotated[
        float, Option(help="Over a horizon, each step counts this many times the one before.")
    ] = 1.0,
    transient: common.Transient = 1000,
    steps: common.Steps = 9000,
    seed: common.Seed = 0,
) -> None:
    """Find the best harvest: constant values, or a sequence over time."""
    for name in request.ranges(of_variables=True):
        raise InputError(f"This command takes one value for {name}. Write {name}=VALUE.")
    found = jd.optimize(
        request.model,
        request.ranges(of_variables=False),
        maximize=maximize,
        minimize=minimize,
        stable=stable,
        horizon=horizon,
        discount=discount,
        transient=transient,
        steps=steps,
        seed=seed,
    )
    request.output.emit(found)


@common.model_command(*common.CONTROL_OPTIONS)
def sensitivity(
    request: common.Request,
    *,
    kind: Annotated[
        str | None,
        Option(help="The threshold: fold, flip, neimark_sacker or branch.  [default: any]"),
    ] = None,
    period: common.Period = 1,
) -> None:
    """Say how strongly each parameter moves a threshold, or R0.

    Give the range in which the threshold lies. Without a range, the answer is about R0.
    """
    found = jd.sensitivity(
        request.model,
        request.ranges(of_variables=False),
        kind=kind,
        period=period,
        box=request.ranges(of_variables=True),
    )
    request.output.emit(found)
