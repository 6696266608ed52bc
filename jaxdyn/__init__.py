"""jaxdyn: Lyapunov planes, bifurcations, basins and chaos control for discrete-time maps.

The names listed here are the public interface. Each is imported when it is first used.
"""

import importlib
from typing import TYPE_CHECKING, Any

from jaxdyn import _process
from jaxdyn._version import __version__
from jaxdyn.errors import InputError, JaxdynError, JaxdynWarning, SearchError

if TYPE_CHECKING:
    from jaxdyn import plot
    from jaxdyn.maps.catalogue import load, models
    from jaxdyn.maps.map import Map
    from jaxdyn.maps.python import discrete_map
    from jaxdyn.maps.schemes import discretize
    from jaxdyn.orbits.diagram import orbit_diagram
    from jaxdyn.orbits.scan import scan
    from jaxdyn.orbits.single import lyapunov, orbit

_process.configure()

_HOMES = {
    "Map": "maps.map",
    "discrete_map": "maps.python",
    "discretize": "maps.schemes",
    "load": "maps.catalogue",
    "models": "maps.catalogue",
    "scan": "orbits.scan",
    "lyapunov": "orbits.single",
    "orbit": "orbits.single",
    "orbit_diagram": "orbits.diagram",
}

__all__ = [
    "InputError",
    "JaxdynError",
    "JaxdynWarning",
    "Map",
    "SearchError",
    "__version__",
    "discrete_map",
    "discretize",
    "load",
    "lyapunov",
    "models",
    "orbit",
    "orbit_diagram",
    "plot",
    "scan",
]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"jaxdyn.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"jaxdyn.{name}")
    raise AttributeError(f"module 'jaxdyn' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
