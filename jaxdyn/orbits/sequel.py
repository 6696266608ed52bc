"""Running a second function of one orbit on from the verdict, on the kernel's own back end."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from jaxdyn.compiler import backends, xla
from jaxdyn.compiler.rows import RowLayout
from jaxdyn.engine.run import Place
from jaxdyn.maps.dynamics import Dynamics

Row = TypeVar("Row")
_WORK_AT_ONCE = 2**29  # operations between two chances to stop


def run_on(
    function: Callable[..., Row],
    static: tuple[Dynamics, *tuple[Any, ...]],
    blank: Row,
    own: Sequence[np.ndarray],
    steps: int,
    place: Place,
) -> Row:
    """Apply `function(*static, most, row, steps)` to rows like `blank` that begin as `own`.

    `most` is `steps` where loops must have fixed lengths, and otherwise None.
    """
    layout, count = RowLayout.of(blank), len(own[0])
    static = (*static, steps if xla.is_gpu(place.device) else None)
    registers = 4 if static[0].size <= 3 else 2  # a short step waits on its own results
    records = backends.records(
        *(function, static, layout, own, (steps,)),
        backend=place.backend,
        device=place.device,
        registers=backends.SCALAR if place.alone else registers,
    )
    work = steps * (static[0].program.graph.cost + 30) * records.width
    portion = count if static[-1] else max(1, _WORK_AT_ONCE // work) * records.width
    for first in range(0, count, portion):
        records.apply(static, np.arange(first, min(count, first + portion)), steps)
        place.report(0)
    return layout.unpack(np.array(records.read(slice(layout.size), slice(count))))
