"""Pictures of planes: exponents, periods and regimes of a scan, and types of a fixed point."""

from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure

from jaxdyn.engine.verdicts import Regime
from jaxdyn.errors import InputError
from jaxdyn.orbits.layout import UNFINISHED, axis_names
from jaxdyn.plot import style

_MOST_PIXELS = 1200  # along an axis; a larger scan is read at a stride
_PERIOD_COLOURS = (
    *("#c6dbef", "#6baed6", "#31a354", "#2171b5"),
    *("#c2e699", "#9e9ac8", "#1b9e9e", "#08306b"),
)
_CLASSES = {
    "fixed point": _PERIOD_COLOURS[0],
    **{f"period {k}": colour for k, colour in enumerate(_PERIOD_COLOURS[1:], start=2)},
    f"period > {len(_PERIOD_COLOURS)}": "#6a3d9a",
    "quasiperiodic": "#fee391",
    "chaotic": "#f16913",
    "hyperchaotic": "#8c1d18",
    "escaped": style.ESCAPED,
    "undecided": style.UNDECIDED,
    "extinct": "#a6761d",
    "masked, or not computed yet": "white",
}
_CLASS_COLOURS = style.classes(list(_CLASSES.values()))


TYPE_COLOURS = {
    "sink": "#6baed6",
    "saddle": "#fee391",
    "source": "#f16913",
    "nonhyperbolic": "#000000",
    "missing": style.ESCAPED,
}


def plane_figure(plane: xr.Dataset) -> Figure:
    if "stability" in plane.data_vars:
        return _stability_figure(plane)
    if "axes" not in plane.attrs or "regime" not in plane:
        raise InputError("This dataset is neither a scan nor a stability plane. Pass one of those.")
    return _scan_figure(plane)


def _stability_figure(plane: xr.Dataset) -> Figure:
    types = plane["stability"]
    if types.ndim > 2:
        raise InputError("A picture shows two axes. Choose a slice with .isel first.")
    figure = style.canvas(6.5, 4.4 if types.ndim == 2 else 1.8, plane.attrs["model"])
    ax, names = figure.subplots(), types.attrs["flag_meanings"].split()
    fills = [TYPE_COLOURS[name] for name in names]
    axes = {str(dim): plane[dim].values for dim in types.dims}
    style.show_plane(ax, axes, types.values, **style.classes(fills))
    present = np.unique(types.values[types.notnull()]).astype(int)
    style.side_legend(ax, [style.patch_key(names[i], fills[i]) for i in present])
    return figure


class View(NamedTuple):
    """A scan as it is drawn: at most two axes, thinned to what a picture can show."""

    title: str
    axes: dict[str, np.ndarray]
    regime: np.ndarray  # UNFINISHED where the user has masked it
    period: np.ndarray
    exponents: np.ndarray
    numbers: np.ndarray  # of the exponents, from 1


def view_of(scan: xr.Dataset) -> View:
    """The user may have transposed, masked or sliced the scan."""
    if "exponent" not in scan.dims:
        scan = scan.assign(lyapunov=scan["lyapunov"].expand_dims("exponent"))
    dims = [str(dim) for dim in scan["regime"].dims if dim != "exponent"]
    if not dims or not scan["regime"].size:
        raise InputError("No line or plane is left of this scan. Keep at least one of its axes.")
    drawn = [dim for dim in dims if scan.sizes[dim] > 1][:2] or dims[:1]
    most = _MOST_PIXELS if len(drawn) == 2 else 100 * _MOST_PIXELS
    cuts: dict[Any, Any] = {dim: scan.sizes[dim] // 2 for dim in dims}
    cuts |= {dim: slice(None, None, -(-scan.sizes[dim] // most)) for dim in drawn}
    scan = scan.isel(cuts).transpose(*drawn, "exponent")
    given = [name for name in axis_names(scan) if name in scan.coords]
    names = [name for name in given if scan[name].ndim][:2] if drawn == ["point"] else drawn
    fixed = [f"{name} = {float(scan[name]):.6g}" for name in given if not scan[name].ndim]
    regime, period = (
        scan[name].isel(exponent=0, missing_dims="ignore").fillna(UNFINISHED).values.astype(int)
        for name in ("regime", "period")
    )
    title, axes = ", ".join([scan.attrs["model"], *fixed]), {k: scan[k].values for k in names}
    return View(title, axes, regime, period, scan["lyapunov"].values, scan["exponent"].values)


def _scan_figure(scan: xr.Dataset) -> Figure:
    view = view_of(scan)
    title, axes, classes = view.title, view.axes, _classes(view.regime, view.period)
    if len(axes) == 1:
        return _line_figure(view, classes)
    figure = style.canvas(10.5, 4.3, title)
    panels = figure.subplots(1, 2, sharex=True, sharey=True)

    def paint(ax: Axes, values: np.ndarray, **options: Any) -> Any:
        if values.ndim == 2:
            return style.show_plane(ax, axes, values, **options)
        style.label_axes(ax, *axes)
        size = np.clip(4e4 / values.size, 0.5, 30)
        x, y = axes.values()
        return ax.scatter(x, y, s=size, c=values, lw=0, plotnonfinite=True, **options)

    leading = view.exponents[..., 0]
    # An orbit on its slow way out can have any exponent, and must not set the scale.
    decided = np.isfinite(leading) & (view.regime != Regime.undecided)
    finite = leading[decided if decided.any() else np.isfinite(leading)]
    low = np.quantile(finite[finite < 0], 0.02) if (finite < 0).any() else 0
    high = finite.max(initial=0)
    # One side of the scale must not blow the other's rounding noise up to full colour.
    low, high = min(low, -0.1 * high, -1e-3), max(high, -0.1 * low, 1e-3)
    colours = mpl.colormaps["RdBu_r"].with_extremes(bad=style.ESCAPED)
    norm = TwoSlopeNorm(0, low, high)
    image = paint(panels[0], np.maximum(leading, low), cmap=colours, norm=norm)
    if (blank := view.regime == UNFINISHED).any():
        paint(panels[0], np.where(blank, 0.0, np.nan), **style.classes(["white"]))
    ticks = [low, low / 2, 0, high / 2, high]
    figure.colorbar(image, ax=panels[0], extend="min", pad=0.02, ticks=ticks, format="%.2g")
    paint(panels[1], classes, **_CLASS_COLOURS)
    number = view.numbers[0]
    panels[0].set_title(
        "Largest Lyapunov exponent" if number == 1 else f"Lyapunov exponent {number}"
    )
    panels[1].set(title="Period and regime", ylabel="")
    style.side_legend(panels[1], _class_keys(classes))
    return figure


def _classes(regime: np.ndarray, period: np.ndarray) -> np.ndarray:
    longest = len(_PERIOD_COLOURS)
    others = longest + 1 + regime - Regime.quasiperiodic
    classes = np.where(period > 0, np.minimum(period - 1, longest), others)
    return np.where(regime == UNFINISHED, len(_CLASSES) - 1, classes).astype(np.int8)


def _class_keys(classes: np.ndarray) -> list[tuple[str, Any]]:
    entries = list(_CLASSES.items())
    return [style.patch_key(*entries[number]) for number in np.unique(classes)]


def draw_exponents(
    ax: Axes, values: np.ndarray, exponents: np.ndarray, numbers: Any = (1, 2, 3, 4)
) -> None:
    """Draw up to four exponents, (value, exponent), against a parameter."""
    ax.axhline(0, color="0.6", lw=0.6)
    for k, series in zip(numbers, exponents.T[:4]):
        ax.plot(values, series, color=style.colour(k - 1), lw=0.8, label=rf"$\lambda_{{{k}}}$")
    ax.set_ylim(style.limits(np.append(exponents[:, :4], 0), trim=0.04))
    ax.set_ylabel("Lyapunov exponent")


def _line_figure(view: View, classes: np.ndarray) -> Figure:
    [values] = view.axes.values()
    order = np.argsort(values)
    figure = style.canvas(7.5, 4, view.title)
    top, strip = figure.subplots(2, sharex=True, height_ratios=[8, 1])
    draw_exponents(top, values[order], view.exponents[order], view.numbers)
    top.legend(ncols=4)
    style.show_plane(strip, view.axes, classes, **_CLASS_COLOURS)
    style.legend(figure, _class_keys(classes), loc="outside right center")
    return figure
