"""Critical curves, alone or over basins or a portrait."""

from typing import Any

from jaxdyn.attractors.basins import Basins
from jaxdyn.errors import InputError
from jaxdyn.homoclinic.critical_curves import CriticalCurves
from jaxdyn.orbits.orbit import Orbit
from jaxdyn.plot import basins, labels, orbit_panels, style
from jaxdyn.plot.panels import Sheet

_LOOKS: dict[str, dict[str, Any]] = {
    "fold set": {"color": "black", "ls": "--", "lw": 0.9},
    "critical curve": {"color": "black", "ls": "-", "lw": 1.3},
    "its images": {"color": "0.35", "ls": "-", "lw": 0.6},
}


def draw_critical_curves(
    sheet: Sheet, found: CriticalCurves, over: Basins | Orbit | None = None
) -> None:
    names = list(found.box)
    if isinstance(over, Basins):
        ax, names = basins.draw_basins(sheet, over)
    elif isinstance(over, Orbit):
        sheet.wanted = ["portrait"]
        ax = orbit_panels.draw_orbit(sheet, over)["portrait"]
        names = list(over.variables[:2])
    elif over is None:
        [ax] = sheet.panels(["critical curves"], (5.8, 4.8), found.model)
        ax.set(xlim=found.box[names[0]], ylim=found.box[names[1]])
        style.label_axes(ax, *names)
    else:
        raise InputError("Critical curves go over basins or an orbit. Pass one.")
    if len(names) != 2 or not {*names} <= {*found.variables}:
        raise InputError("Critical curves need a plane of two variables. Give a range for each.")
    ax.autoscale_view()
    ax.autoscale(False)
    columns = [found.variables.index(name) for name in names]
    kinds = [list(_LOOKS)[min(curve.rank + 1, 2)] for curve in found.curves]
    for curve, kind in zip(found.curves, kinds):
        halo = [labels.halo(_LOOKS[kind]["lw"] + 1)]
        ax.plot(*curve.points[:, columns].T, **_LOOKS[kind], path_effects=halo)
    sheet.legend([style.line_key(kind, **_LOOKS[kind]) for kind in dict.fromkeys(kinds)])
