"""jaxdyn: Lyapunov planes, bifurcations, basins and chaos control for discrete-time maps.

The names listed here are the public interface. Each is imported when it is first used.
"""

import importlib
from typing import TYPE_CHECKING, Any

from jaxdyn import _process
from jaxdyn._version import __version__
from jaxdyn.cancelling import Cancelled, cancellable
from jaxdyn.errors import InputError, JaxdynError, JaxdynWarning, SearchError

if TYPE_CHECKING:
    from jaxdyn import control, plot
    from jaxdyn.algebra.formulas import formulas
    from jaxdyn.bifurcation.branches import bifurcations
    from jaxdyn.bifurcation.critical import critical_value
    from jaxdyn.bifurcation.curves import bifurcation_curves
    from jaxdyn.bifurcation.cycles import cycles
    from jaxdyn.bifurcation.discriminants import discriminants
    from jaxdyn.bifurcation.stability import stability_plane
    from jaxdyn.explorer.server import explore
    from jaxdyn.maps.catalogue import load, models
    from jaxdyn.maps.map import Map
    from jaxdyn.maps.modelfile import loads
    from jaxdyn.maps.python import discrete_map
    from jaxdyn.maps.schemes import discretize
    from jaxdyn.maps.writing import dumps
    from jaxdyn.orbits.basins import basins
    from jaxdyn.orbits.diagram import orbit_diagram
    from jaxdyn.orbits.doctor import doctor
    from jaxdyn.orbits.fractions import basin_fractions
    from jaxdyn.orbits.scan import scan, scan_chunks
    from jaxdyn.orbits.single import orbit
    from jaxdyn.orbits.spectra import lyapunov, spectrum
    from jaxdyn.structure.closed_curves import invariant_curve
    from jaxdyn.structure.covariant import covariant_vectors
    from jaxdyn.structure.crisis import crisis
    from jaxdyn.structure.indicators import indicators
    from jaxdyn.structure.manifolds import manifolds
    from jaxdyn.structure.rotation import rotation
    from jaxdyn.structure.snapback import snapback
    from jaxdyn.structure.tangency import tangency
    from jaxdyn.structure.tongues import tongue
    from jaxdyn.study.report import report

_process.configure()

_HOMES = {
    "Map": "maps.map",
    "discrete_map": "maps.python",
    "discretize": "maps.schemes",
    "load": "maps.catalogue",
    "models": "maps.catalogue",
    "scan": "orbits.scan",
    "lyapunov": "orbits.spectra",
    "spectrum": "orbits.spectra",
    "orbit": "orbits.single",
    "orbit_diagram": "orbits.diagram",
    "cycles": "bifurcation.cycles",
    "stability_plane": "bifurcation.stability",
    "bifurcations": "bifurcation.branches",
    "critical_value": "bifurcation.critical",
    "bifurcation_curves": "bifurcation.curves",
    "discriminants": "bifurcation.discriminants",
    "basins": "orbits.basins",
    "basin_fractions": "orbits.fractions",
    "rotation": "structure.rotation",
    "tongue": "structure.tongues",
    "invariant_curve": "structure.closed_curves",
    "manifolds": "structure.manifolds",
    "tangency": "structure.tangency",
    "crisis": "structure.crisis",
    "snapback": "structure.snapback",
    "indicators": "structure.indicators",
    "covariant_vectors": "structure.covariant",
    "formulas": "algebra.formulas",
    "explore": "explorer.server",
    "loads": "maps.modelfile",
    "dumps": "maps.writing",
    "scan_chunks": "orbits.scan",
    "report": "study.report",
    "doctor": "orbits.doctor",
}

__all__ = [
    "Cancelled",
    "InputError",
    "JaxdynError",
    "JaxdynWarning",
    "Map",
    "SearchError",
    "__version__",
    "basin_fractions",
    "basins",
    "bifurcation_curves",
    "bifurcations",
    "cancellable",
    "control",
    "covariant_vectors",
    "crisis",
    "critical_value",
    "cycles",
    "discrete_map",
    "discretize",
    "discriminants",
    "doctor",
    "dumps",
    "explore",
    "formulas",
    "indicators",
    "invariant_curve",
    "load",
    "loads",
    "lyapunov",
    "manifolds",
    "models",
    "orbit",
    "orbit_diagram",
    "plot",
    "report",
    "rotation",
    "scan",
    "scan_chunks",
    "snapback",
    "spectrum",
    "stability_plane",
    "tangency",
    "tongue",
]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"jaxdyn.{_HOMES[name]}"), name)
    if name in __all__:
        return importlib.import_module(f"jaxdyn.{name}")
    raise AttributeError(f"module 'jaxdyn' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
