from typing import Annotated, Any

import jaxdyn as jd
from jaxdyn.cli import common
from jaxdyn.cli.signatures import Option
from jaxdyn.errors import InputError
from jaxdyn.progress import progress_bar


@common.model_command(*common.CONTROL_OPTIONS)
def control(
    request: common.Request,
    *,
    method: Annotated[
        str, Option(help="The law: feedback, ogy or hybrid; or all, to compare them.")
    ] = "feedback",
    via: common.Via = None,
    gains: Annotated[
        str | None, Option(help="The gains, as in 0.2,-0.1 or 0.2,free; or the design lqr or ogy.")
    ] = None,
    poles: Annotated[str | None, Option(help="The multipliers to place, as 0,0.5.")] = None,
    optimize: Annotated[
        str | None, Option(help="Choose the gains that are best for settling, effort or basin.")
    ] = None,
    period: Annotated[int, Option(help="The period of the target.")] = 1,
    bound: common.Bound = None,
    radius: common.Radius = None,
    switch_on: common.SwitchOn = 0,
    input_weight: Annotated[
        float, Option(help="What the input u costs: R in |dx|^2 + R u^2.")
    ] = 1.0,
    tolerance: Annotated[float, Option(help="The distance that counts as settled.")] = 1e-6,
    steps: Annotated[int, Option(help="Steps to simulate from the initial state.")] = 20_000,
    capture_steps: Annotated[int, Option(help="Steps in which a start must be captured.")] = 200,
) -> None:
    """Design or check a controller that holds an unstable cycle.

    A range such as x=0:1 sets the box of starts that it should capture.
    """
    from jaxdyn.cli.closed_loop import read_gains

    options: dict[str, Any] = {"gains": read_gains(gains), "poles": _read_poles(poles)}
    options |= {"optimize": optimize, "period": period, "input_weight": input_weight}
    options |= {"bound": bound, "radius": radius, "start": switch_on, "tolerance": tolerance}
    options |= {"steps": steps, "capture_steps": capture_steps, "box": request.only_box()}
    with progress_bar("Designing and simulating the loop"):
        if method == "all":
            names = via.split(",") if via else []
            result: Any = jd.control.compare(request.model, via=names, **options)
        else:
            result = jd.control.design(request.model, method, via=via, **options)
    request.output.emit(result)


def _read_poles(text: str | None) -> list[complex] | None:
    try:
        return [complex(each.replace("i", "j")) for each in text.split(",")] if text else None
    except ValueError:
        raise InputError(f"Cannot read --poles {text}. Write 0,0.5 or 0.2+0.1i,0.2-0.1i.") from None
