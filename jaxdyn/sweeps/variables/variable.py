"""The one description of an optional variable of a scan."""

from collections.abc import Callable
from typing import NamedTuple

from jaxdyn.engine.batch import Measure
from jaxdyn.system.system import System


class ScanVariable(NamedTuple):
    """A double for each point, or NaN. From this it is computed, stored, resumed and exported."""

    name: str
    long_name: str
    # Is called once, before any work. It raises where the variable has no meaning for the system,
    # and what it returns must survive pickling, to reach the workers of a cluster.
    measure_for: Callable[[System], Measure]
