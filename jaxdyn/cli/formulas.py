from typing import Annotated

import jaxdyn as jd
from jaxdyn.cli import common
from jaxdyn.cli.signatures import Option


@common.model_command(*common.CONTROL_OPTIONS)
def formulas(
    request: common.Request,
    *,
    parameter: Annotated[
        str | None, Option("--for", help="The parameter for which thresholds are solved.")
    ] = None,
    control: Annotated[
        str | None, Option(help="Add the conditions on the gains of feedback, ogy or hybrid.")
    ] = None,
    via: common.Via = None,
    time_limit: Annotated[float, Option(help="Seconds for the algebra.")] = 12,
) -> None:
    """Derive fixed points, stability conditions and thresholds as formulas."""
    from jaxdyn.text.names import normal_name

    request.given.forbid_ranges()
    name = parameter and normal_name(parameter)
    found = jd.formulas(request.model, name, control=control, via=via, time_limit=time_limit)
    request.output.emit(found)
