"""Matplotlib figures of results. Nothing here computes."""

from collections.abc import Callable
from typing import Any

import matplotlib as mpl
import xarray as xr
from matplotlib.figure import Figure

from jaxdyn.errors import InputError
from jaxdyn.orbits.diagram import Diagram
from jaxdyn.orbits.single import Orbit, Spectrum
from jaxdyn.plot import orbits, scans, style

__all__ = ["figure"]

_DRAWERS: dict[type, Callable[..., Figure]] = {
    xr.Dataset: lambda scan: scans.scan_figure(scan)[0],
    Diagram: lambda diagram: orbits.diagram_figure(diagram)[0],
    Orbit: orbits.orbit_figure,
    Spectrum: orbits.spectrum_figure,
}


def figure(result: Any) -> Figure:
    """Return the figure of any result; save it with `.savefig(path)`."""
    if type(result) not in _DRAWERS:
        raise InputError(f"There is no figure of a {type(result).__name__}. Pass a jaxdyn result.")
    with mpl.rc_context(style.STYLE):
        return _DRAWERS[type(result)](result)
