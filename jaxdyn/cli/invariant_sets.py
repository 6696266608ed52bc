"""The commands on tongues, closed curves, manifolds and crises."""

from typing import Annotated, Any

import jaxdyn as jd
from jaxdyn.cli import common
from jaxdyn.cli.common import Period, Request, model_command
from jaxdyn.cli.signatures import Option
from jaxdyn.errors import InputError


def _parameter_ranges(request: Request) -> dict[str, tuple[float, float]]:
    for name in request.ranges(of_variables=True):
        raise InputError(f"This command takes one value for {name}. Write {name}=VALUE.")
    return request.ranges(of_variables=False)


def _emit_over_scan(request: Request, found: Any, rotation: bool = False) -> None:
    """Ranges with counts put the curves of a picture over a scan."""
    request.output.print(found)
    if request.output.plot and len(request.given.counts) == 2:
        plane = jd.scan(request.model, request.given.axes(), rotation=rotation)
        request.output.draw(found, over=plane)
    else:
        request.output.draw(found)


@model_command()
def rotation(
    request: Request, *, transient: common.Transient = 10_000, steps: common.Steps = 100_000
) -> None:
    """Give one orbit's rotation number, and its ratio if it is locked."""
    request.given.forbid_ranges()
    request.output.emit(jd.rotation(request.model, transient=transient, steps=steps))


@model_command()
def tongue(
    request: Request,
    *,
    ratio: Annotated[str, Option(help="The rotation number, as in 1/7 or (sqrt(5)-1)/2.")],
) -> None:
    """Find the ends of an Arnold tongue or, with two ranges, its edges.

    With a=LO:HI:N b=LO:HI:N, the picture is drawn over a scan.
    """
    found = jd.tongue(request.model, _parameter_ranges(request), ratio=ratio)
    _emit_over_scan(request, found, rotation=True)


@model_command()
def invariant_curve(
    request: Request,
    *,
    rotation: Annotated[
        str | None, Option(help="The curve's rotation number, in a map that preserves area.")
    ] = None,
    innermost: Annotated[
        bool, Option("--innermost", help="The first curve about the focus, which may repel.")
    ] = False,
) -> None:
    """Solve for a closed invariant curve or, with a range, follow it."""
    ranges = _parameter_ranges(request)
    found = jd.invariant_curve(request.model, ranges, rotation=rotation, innermost=innermost)
    request.output.emit(found)


@model_command()
def manifolds(
    request: Request,
    *,
    period: Period = 1,
    length: Annotated[
        float | None, Option(help="Each branch's length.  [default: 12 times the variables' sizes]")
    ] = None,
) -> None:
    """Grow the stable and unstable manifolds of a saddle.

    With x=LO:HI:N y=LO:HI:N, the picture is drawn over the basins in that window.
    """
    window = request.only_box()
    found = jd.manifolds(request.model, period=period, length=length)
    request.output.print(found)
    if window and request.output.plot:
        request.output.draw(found, over=jd.basins(request.model, request.given.axes(default=400)))
    else:
        request.output.draw(found)


@model_command()
def tangency(request: Request, *, period: Period = 1) -> None:
    """Find where a saddle's manifolds first touch, along one range or two.

    With a=LO:HI:N b=LO:HI:N, the picture is drawn over a scan.
    """
    _emit_over_scan(request, jd.tangency(request.model, _parameter_ranges(request), period=period))


@model_command()
def crisis(
    request: Request,
    *,
    period: Annotated[
        int | None, Option(help="The period of the saddle.  [default: any up to 12]")
    ] = None,
) -> None:
    """Find where the attractor is destroyed, along one range or two.

    With a=LO:HI:N b=LO:HI:N, the picture is drawn over a scan.
    """
    _emit_over_scan(request, jd.crisis(request.model, _parameter_ranges(request), period=period))


@model_command()
def snapback(
    request: Request,
    *,
    period: Period = 1,
    max_steps: Annotated[int, Option(help="The longest way back to look for.")] = 200,
) -> None:
    """Look for a snap-back repeller, which shows chaos in Marotto's sense."""
    request.given.forbid_ranges()
    request.output.emit(jd.snapback(request.model, period=period, max_steps=max_steps))


@model_command()
def indicators(
    request: Request,
    *,
    transient: Annotated[
        int | None, Option(help="Steps to discard first.  [default: 0; 1000 for the 0-1 test]")
    ] = None,
    steps: common.Steps = 5000,
) -> None:
    """Test one orbit for chaos, by SALI, GALI and the 0-1 test."""
    request.given.forbid_ranges()
    request.output.emit(jd.indicators(request.model, transient=transient, steps=steps))
