"""Matplotlib figures of results. Nothing here computes."""

import importlib
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from jaxdyn.errors import InputError
from jaxdyn.plot import style

__all__ = ["figure"]

# By name, so that drawing one kind of result does not import every analysis.
_DRAWERS = {
    "Dataset": "planes.plane_figure",
    "Orbit": "orbits.orbit_figure",
    "Spectrum": "orbits.spectrum_figure",
    "Diagram": "orbits.diagram_figure",
    "Cycles": "bifurcations.cycles_figure",
    "Bifurcations": "bifurcations.branches_figure",
    "Curves": "bifurcations.curves_figure",
    "Basins": "basins.basins_figure",
    "BasinFractions": "basins.fractions_figure",
    "Controller": "control.controller_figure",
    "Comparison": "control.comparison_figure",
}


def figure(result: Any, *, over: Any = None) -> Figure:
    """Return the figure of a result; save it with `.savefig(path)`.

    Bifurcations can be drawn `over` an orbit diagram, and curves `over` a scan or a stability
    plane. A change of regime that they do not explain gets a warning.
    """
    kind = type(result).__name__
    if kind not in _DRAWERS:
        raise InputError(f"There is no figure of a {kind}. Pass the result of an analysis.")
    if over is not None and kind not in ("Bifurcations", "Curves"):
        raise InputError("Only bifurcations and curves are drawn over another result. Drop `over`.")
    module, name = _DRAWERS[kind].split(".")
    draw = getattr(importlib.import_module(f"jaxdyn.plot.{module}"), name)
    with mpl.rc_context(style.STYLE):
        return draw(result) if over is None else draw(result, over)
