import jaxdyn as jd
from jaxdyn.cli import common
from jaxdyn.errors import InputError


@common.model_command(*common.CONTROL_OPTIONS)
def synchrony(
    request: common.Request, *, transient: common.Transient = 1000, steps: common.Steps = 100_000
) -> None:
    """Say whether a network's nodes fall into step, and for which couplings."""
    for name in request.ranges(of_variables=True):
        raise InputError(f"This command takes one value for {name}. Write {name}=VALUE.")
    found = jd.synchrony(
        request.model,
        request.ranges(of_variables=False),
        transient=transient,
        steps=steps,
        points=max(request.given.counts.values(), default=None),
    )
    request.output.emit(found)
