import warnings
from typing import Annotated

import jaxdyn as jd
from jaxdyn.cli import common
from jaxdyn.cli.signatures import Argument, Option


def explore(
    model: Annotated[str, Argument(help="A built-in model's name, or a .toml file.")],
    assignments: Annotated[
        list[str] | None, Argument(help="Two of NAME=LO:HI, and any NAME=VALUE.")
    ] = None,
    *,
    transient: common.Transient = 1000,
    steps: common.Steps = 9000,
    port: Annotated[int, Option(help="The port on this machine.  [default: any free one]")] = 0,
    browser: Annotated[bool, Option(help="Open the page in a browser.")] = True,
) -> None:
    """Open a page on which you can zoom into a parameter plane.

    Ctrl-C stops it.
    """
    from jaxdyn.cli.assignments import Assignments

    given = Assignments.parse(assignments or [])
    # The page says what is undecided, and the terminal would only fill up.
    warnings.simplefilter("ignore", jd.JaxdynWarning)
    explorer = jd.explore(
        model,
        given.ranges,
        values=given.values,
        transient=transient,
        steps=steps,
        port=port,
        browser=browser,
    )
    print(f"{explorer!r}\nCtrl-C stops it.", flush=True)
    explorer.wait()
