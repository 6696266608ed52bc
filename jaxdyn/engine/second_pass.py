"""A second pass over orbits, from where the kernel left them, on the kernel's own back end."""

from collections.abc import Callable, Hashable, Sequence
from typing import TypeVar

import numpy as np

from jaxdyn.compiler.backend import CPU_PACE, SCALAR, Field, Kernel, apply_in_portions
from jaxdyn.compiler.cpu import NativeCpu
from jaxdyn.compiler.rows import Columns, RowLayout
from jaxdyn.engine.run import ExecutionContext
from jaxdyn.maps.dynamics import Dynamics

Row = TypeVar("Row")
_LONGEST_CALL = 32  # times what a call should do for one orbit; a second pass cannot be cut up


def second_pass(
    function: Callable[..., Row],
    static: tuple[Dynamics, *tuple[Hashable, ...]],
    blank: Row,
    own: Sequence[np.ndarray],
    steps: int,
    context: ExecutionContext,
    sweeps: int = 1,
) -> Row:
    """Apply `function(*static, row, steps)` to rows like `blank` that begin as `own`.

    The function goes `sweeps` times through that many steps.
    """
    dynamics = static[0]
    layout = RowLayout.of(blank)
    backend = context.backend
    work = sweeps * steps * (dynamics.program.graph.cost + 30)
    if work > _LONGEST_CALL * backend.pace.item_work and backend.pace != CPU_PACE:
        backend = NativeCpu()  # a card that drives a screen would kill so long a launch
    registers = 4 if dynamics.size <= 3 else 2  # a short step waits on its own results
    kernel = Kernel(
        (function,), static, layout, RowLayout.of((steps,)), SCALAR if context.alone else registers
    )
    records = backend.records(kernel, Columns.of(*own))
    apply_in_portions(
        records,
        len(own[0]),
        (steps,),
        pace=backend.pace,
        item_work=work,
        report=lambda _: context.report(0),
    )
    [rows] = records.read([Field(0, layout.size)])
    return layout.unpack(np.array(rows))
