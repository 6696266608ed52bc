"""Matplotlib figures of results. Nothing here computes."""

import importlib
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxdyn.errors import InputError
from jaxdyn.plot.panels import Sheet

__all__ = ["figure"]

# By name, so that drawing one kind of result does not import every analysis.
_DRAWERS = {
    "Dataset": "planes.draw_plane",
    "Orbit": "orbit_panels.draw_orbit",
    "Spectrum": "orbits.draw_spectrum",
    "Diagram": "orbits.draw_diagram",
    "Cycles": "bifurcations.draw_cycles",
    "Bifurcations": "bifurcations.draw_branches",
    "Curves": "curves.draw_bifurcation_curves",
    "Basins": "basins.draw_basins",
    "BasinFractions": "basins.draw_fractions",
    "Controller": "control.draw_controller",
    "Comparison": "control.draw_comparison",
    "Rotation": "rotations.draw_rotation",
    "Tongue": "rotations.draw_tongue",
    "InvariantCurve": "rotations.draw_closed_curve",
    "CurveFamily": "rotations.draw_family",
    "Manifolds": "manifolds.draw_manifolds",
    "Tangencies": "manifolds.draw_tangencies",
    "Crisis": "manifolds.draw_crisis",
    "Snapback": "indicators.draw_snapback",
    "Indicators": "indicators.draw_indicators",
    "CovariantVectors": "indicators.draw_covariant_vectors",
    "Ensemble": "ensembles.draw_ensemble",
    "Optimum": "decisions.draw_optimum",
    "BestSequence": "decisions.draw_sequence",
    "Sensitivity": "decisions.draw_indices",
    "Synchrony": "networks.draw_synchrony",
    "CriticalCurves": "critical_curves.draw_critical_curves",
    "Formulas": "indicators.draw_formulas",
}
_OVERLAYS = (
    "Bifurcations",
    "Curves",
    "Tongue",
    "Manifolds",
    "Tangencies",
    "Crisis",
    "CriticalCurves",
)


def figure(
    result: object,
    *,
    over: object = None,
    ax: Axes | Sequence[Axes] | None = None,
    size: float | tuple[float, float] | None = None,
    panels: str | Sequence[str] | None = None,
    log: str | Sequence[str] = (),
    title: str | None = None,
) -> Figure:
    """Return the figure of a result; save it with `.savefig(path)`.

    `size` is a width in inches, or (width, height); panels are stacked in a tall figure, and
    below 5 inches. `ax` is your
    own axes for the first panel, or one for each. `panels` chooses panels by name, and `log` names
    the variables and parameters that get a logarithmic axis.

    Bifurcations can be drawn `over` an orbit diagram, curves over a scan or a stability plane, and
    manifolds or critical curves over basins or an orbit. A change of regime that they do not
    explain gets a warning.
    """
    kind = type(result).__name__
    if kind not in _DRAWERS:
        raise InputError(f"There is no figure of a {kind}. Pass the result of an analysis.")
    if over is not None and kind not in _OVERLAYS:
        raise InputError("Only branches, curves and manifolds go over another result. Drop `over`.")
    module, name = _DRAWERS[kind].split(".")
    draw = getattr(importlib.import_module(f"jaxdyn.plot.{module}"), name)
    with Sheet(ax, size, panels, log, title) as sheet:
        draw(sheet, result, *([] if over is None else [over]))
    return sheet.figure
