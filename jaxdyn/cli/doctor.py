import sys
from pathlib import Path
from typing import Annotated

import jaxdyn as jd
from jaxdyn.cli import common
from jaxdyn.cli.signatures import Argument, Option


def doctor(
    model: Annotated[str | None, Argument(help="With --ptx: a built-in model or a file.")] = None,
    *,
    ptx: Annotated[Path | None, Option(help="Write the model's GPU kernel to this file.")] = None,
    exponents: common.Exponents = None,
    dtype: Annotated[str, Option(help="The kernel's precision: float64 or float32.")] = "float64",
    overwrite: common.Overwrite = False,
    as_json: common.Json = False,
) -> None:
    """Say what this machine will run and why, check it, and time it.

    Paste the output into a bug report. The exit code is 1 if a check fails.
    """
    found = jd.doctor(model, ptx=ptx, exponents=exponents, dtype=dtype, overwrite=overwrite)
    if ptx and not as_json:
        print(*found.notes)
    else:
        common.Output(as_json).print(found)
    if not all(check.passed for check in found.checks):
        sys.exit(1)
