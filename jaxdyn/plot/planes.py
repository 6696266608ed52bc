"""Pictures of planes: exponents, periods and regimes of a scan, and types of a fixed point."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import TwoSlopeNorm

from jaxdyn.errors import InputError
from jaxdyn.kernel.codes import DIVERGED, Regime
from jaxdyn.plot import labels, regimes, style
from jaxdyn.plot.panels import Sheet
from jaxdyn.sweeps.schema import UNFINISHED, axis_names, measure_names

_MOST_PIXELS = 1200  # along an axis; a larger scan is read at a stride
# No colours, which in the panels above stand for periods or for starts.
_EXPONENTS: list[dict[str, Any]] = [
    {"c": c, "ls": ls, "lw": 0.8} for ls in ("-", ":") for c in ("0", "0.6")
]
_MOST_HATCHED = 200  # along an axis
TYPE_COLOURS = {
    "sink": "#6baed6",
    "saddle": "#fee391",
    "source": "#f16913",
    "nonhyperbolic": "#000000",
    "missing": style.ESCAPED,
}


def draw_plane(sheet: Sheet, plane: xr.Dataset) -> tuple[list[Axes], list[str]]:
    """Return the panels, and the names along their axes."""
    if "stability" in plane.data_vars:
        return _draw_stability(sheet, plane)
    if "axes" not in plane.attrs or "regime" not in plane:
        raise InputError("This dataset is neither a scan nor a stability plane. Pass one of those.")
    view = view_of(plane)
    return (_draw_line if len(view.axes) == 1 else _draw_scan)(sheet, view), list(view.axes)


def _draw_stability(sheet: Sheet, plane: xr.Dataset) -> tuple[list[Axes], list[str]]:
    types = plane["stability"]
    if types.ndim > 2:
        raise InputError("A picture shows two axes. Choose a slice with .isel first.")
    [ax] = sheet.panels(["stability"], (6.5, 4.4 if types.ndim == 2 else 1.8), plane.attrs["model"])
    names = types.attrs["flag_meanings"].split()
    fills = [TYPE_COLOURS[name] for name in names]
    axes = {str(dim): plane[dim].values for dim in types.dims}
    style.show_plane(ax, axes, types.values, **style.classes(fills))
    present = np.unique(types.values[types.notnull()]).astype(int)
    sheet.legend([style.patch_key(names[i], fills[i]) for i in present], beside=ax)
    return [ax], list(axes)


class PlaneData(NamedTuple):
    """A scan as it is drawn: at most two axes, thinned to what a picture can show."""

    title: str
    axes: dict[str, np.ndarray]
    regime: np.ndarray  # UNFINISHED where the user has masked it
    period: np.ndarray
    exponents: np.ndarray
    numbers: np.ndarray  # of the exponents, from 1
    infeasible: np.ndarray  # a population fell below zero, and the orbit stayed bounded
    rotation: np.ndarray | None
    measures: dict[str, tuple[str, np.ndarray]]  # each with its title


def view_of(scan: xr.Dataset) -> PlaneData:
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
    points = scan.isel(exponent=0)
    regime, period = (points[k].fillna(UNFINISHED).values.astype(int) for k in ("regime", "period"))
    kept = ~np.isin(regime, (*DIVERGED, UNFINISHED))
    return PlaneData(
        title=", ".join([scan.attrs["model"], *fixed]),
        axes={name: scan[name].values for name in names},
        regime=regime,
        period=period,
        exponents=scan["lyapunov"].values,
        numbers=scan["exponent"].values,
        infeasible=kept & (points["feasible"].values == 0 if "feasible" in points else False),
        rotation=points["rotation"].values if "rotation" in points.data_vars else None,
        measures={
            name: (
                points[name].attrs.get("long_name", name).partition(", over")[0],
                points[name].values,
            )
            for name in measure_names(scan)
            if name != "rotation"
        },
    )


def _paint(ax: Axes, view: PlaneData, values: np.ndarray, **options: Any) -> ScalarMappable:
    if values.ndim == 2:
        return style.show_plane(ax, view.axes, values, **options)
    style.label_axes(ax, *view.axes)
    size = np.clip(4e4 / values.size, 0.5, 30)
    x, y = view.axes.values()
    return ax.scatter(x, y, s=size, c=values, lw=0, plotnonfinite=True, **options)


def exponent_limits(leading: np.ndarray, regime: np.ndarray) -> tuple[float, float]:
    """Return the ends of a colour scale that has zero in its middle."""
    # An orbit on its slow way out can have any exponent, and must not set the scale.
    decided = np.isfinite(leading) & (regime != Regime.undecided)
    finite = leading[decided if decided.any() else np.isfinite(leading)]
    low = np.quantile(finite[finite < 0], 0.02) if (finite < 0).any() else 0
    high = finite.max(initial=0)
    # One side of the scale must not blow the other's rounding noise up to full colour.
    return float(min(low, -0.1 * high, -1e-3)), float(max(high, -0.1 * low, 1e-3))


def measure_limits(values: np.ndarray) -> tuple[float, float]:
    """Return the ends of a colour scale, which a few orbits on their way out do not set."""
    finite = values[np.isfinite(values)]
    low, high = np.quantile(finite, [0.002, 0.998]) if finite.size else (0, 1)
    return float(low), float(high if high > low else low + 1)


def _draw_exponent(sheet: Sheet, ax: Axes, view: PlaneData) -> None:
    leading = view.exponents[..., 0]
    number = view.numbers[0]
    low, high = exponent_limits(leading, view.regime)
    colours = mpl.colormaps["RdBu_r"].with_extremes(bad=style.ESCAPED)
    image = _paint(
        ax, view, np.maximum(leading, low), cmap=colours, norm=TwoSlopeNorm(0, low, high)
    )
    if (blank := view.regime == UNFINISHED).any():
        _paint(ax, view, np.where(blank, 0.0, np.nan), **style.classes(["white"]))
    name = "Largest Lyapunov exponent" if number == 1 else f"Lyapunov exponent {number}"
    options: Any = {
        "ticks": [low, low / 2, 0, high / 2, high],
        "label": name if sheet.given else "",
    }
    ax.figure.colorbar(image, ax=ax, extend="min", pad=0.02, format="%.2g", **options)
    sheet.heading(ax, name)


def _label_tongues(ax: Axes, view: PlaneData, colouring: regimes.Colouring) -> None:
    """Write each ratio where its tongue is widest."""
    from scipy import ndimage

    places = []
    for code, name in enumerate(colouring.fills):
        if "/" in name and colouring.codes.ndim == 2:
            depth = ndimage.distance_transform_edt(np.pad(colouring.codes == code, 1))[1:-1, 1:-1]
            depth *= 1 + ndimage.uniform_filter(depth, 9)  # of thin places, the least lonely
            index = np.unravel_index(depth.argmax(), depth.shape)
            x, y = (values[i] for values, i in zip(view.axes.values(), index))
            places.append((-depth.max(), name, x, y))
    labels.mark(ax, [place[1:] for place in sorted(places)], dots=False)


def _hatch(ax: Axes, view: PlaneData) -> None:
    x, y = view.axes.values()
    if view.infeasible.ndim == 1:
        ax.plot(x[view.infeasible], y[view.infeasible], "kx", ms=3, mew=0.5)
    elif min(len(x), len(y)) > 1:
        i, j = (np.argsort(v)[:: -(-len(v) // _MOST_HATCHED)] for v in (x, y))
        marked = view.infeasible[i][:, j].T.astype(float)
        with mpl.rc_context({"hatch.linewidth": 0.4}):
            ax.contourf(x[i], y[j], marked, [0.5, 1.5], colors="none", hatches=["//////"])


def _draw_scan(sheet: Sheet, view: PlaneData) -> list[Axes]:
    colourings = {"period": regimes.periods(view.regime, view.period)}
    if view.rotation is not None:
        tongues = regimes.tongues(view.regime, view.period, view.rotation)
        colourings = {"rotation": tongues} | (colourings if sheet.wanted else {})
    names = ["exponent", *colourings, *view.measures]
    count = len(sheet.wanted or names)
    columns = None if count <= 3 else 2 if count == 4 else 3
    size = (
        4.4 * (columns or len(names)) + 1.7,
        4.3 if columns is None else 3.9 * -(-count // columns),
    )
    panels = sheet.panels(names, size, view.title, columns=columns, shared=True)
    for ax, (title, values) in zip(panels[1 + len(colourings) :], view.measures.values()):
        colours = mpl.colormaps["viridis"].with_extremes(bad=style.ESCAPED)
        low, high = measure_limits(values)
        image = _paint(ax, view, values, cmap=colours, vmin=low, vmax=high)
        ax.figure.colorbar(image, ax=ax, pad=0.02, label=style.plain(title) if sheet.given else "")
        sheet.heading(ax, title[0].upper() + title[1:])
    _draw_exponent(sheet, panels[0], view)
    hatched = [style.patch_key("negative population", "white", "//////")] * bool(
        view.infeasible.any()
    )
    for ax, (name, colouring) in zip(panels[1:], colourings.items()):
        _paint(ax, view, colouring.codes, **colouring.options)
        sheet.heading(ax, "Period and regime" if name == "period" else "Rotation number")
        if name == "rotation":
            _label_tongues(ax, view, colouring)
        sheet.legend([*colouring.keys, *hatched], beside=ax)
    if sheet.drawn == panels[:1]:
        sheet.legend(hatched)
    for ax in panels:
        if hatched:
            _hatch(ax, view)
        if not sheet.given and ax in sheet.drawn:
            ax.label_outer()
    return panels


def draw_exponents(
    ax: Axes,
    values: np.ndarray,
    exponents: np.ndarray,
    numbers: Sequence[int] | np.ndarray = (1, 2, 3, 4),
) -> list[style.Key]:
    """Draw up to four exponents, (value, exponent), at a scale that suits the first."""
    ax.axhline(0, color="0.6", lw=0.6)
    # A conserved total has an exponent of exactly zero, which gives no scale.
    leading = exponents[:, :1] if np.nan_to_num(exponents[:, 0]).any() else exponents[:, :2]
    low, high = style.limits(np.append(leading, 0), trim=0.04)
    high = max(high, 1.1 * min(3 * high, np.nanmax(exponents[:, 0], initial=0)))
    # Superstable cycles and collapsing directions dive far below what tells chaos from order.
    floor = -6 * high if high > -low / 100 and (exponents[:, 0] > 0.01).any() else 2 * low - high
    low = max(floor, style.limits(np.append(exponents[:, :4], 0), trim=0.04)[0])
    keys = []
    for k, series in zip(numbers, exponents.T[:4]):
        if k == numbers[0] or (series > low).any():
            look = _EXPONENTS[(k - 1) % len(_EXPONENTS)]
            ax.plot(values, series, zorder=3 - k / 10, **look)
            keys.append(style.line_key(f"exponent {k}", **look))
    ax.set(ylim=(low, max(high, -0.05 * low)), ylabel="Lyapunov\nexponents")
    return keys


def _draw_line(sheet: Sheet, view: PlaneData) -> list[Axes]:
    [(name, values)] = view.axes.items()
    colouring = regimes.periods(view.regime, view.period)
    heights = {"exponent": 8} | ({} if view.rotation is None else {"rotation": 8})
    heights |= dict.fromkeys(view.measures, 5) | {"period": 1}
    size = 7.5, 1 + sum(heights.values()) / 3
    panels = sheet.panels(list(heights), size, view.title, heights=list(heights.values()))
    order = np.argsort(values)
    keys = draw_exponents(panels[0], values[order], view.exponents[order], view.numbers)
    if view.rotation is not None:
        panels[1].plot(values, view.rotation, ".", ms=2, mew=0, color="black")
        panels[1].set_ylabel("rotation number")
    for ax, (label, (_, series)) in zip(panels[-1 - len(view.measures) :], view.measures.items()):
        ax.plot(values[order], series[order], color="black", lw=0.8)
        style.label_axes(ax, "", label)
    style.show_plane(panels[-1], view.axes, colouring.codes, **colouring.options)
    sheet.drawn[-1].set_xlabel(style.plain(name))
    if style.is_geometric(values[order]):
        sheet.drawn[0].set_xscale("log")
    sheet.legend(keys + (colouring.keys if panels[-1] in sheet.drawn else []))
    return panels
