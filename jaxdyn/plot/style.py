"""What all figures share: the canvas, the colours, and plain-text labels."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

# Okabe and Ito's palette, which readers with a colour deficiency can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#f0e442")
ESCAPED, UNDECIDED = "#d9d9d9", "#737373"
STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "figure.titlesize": 10.5,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.linewidth": 0.7,
    "lines.linewidth": 1.1,
    "text.usetex": False,
    "text.parse_math": True,
    "axes.formatter.useoffset": False,
}


class Canvas(Figure):
    """A figure that needs no pyplot, and still shows in a notebook."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()


def canvas(width: float, height: float, title: str = "") -> Figure:
    figure = Canvas(figsize=(width, height), dpi=200, layout="constrained")
    if title:
        figure.suptitle(plain(title))
    return figure


def plain(text: Any) -> str:
    """Keep Matplotlib from reading a user's dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def label_axes(ax: Axes, x: str, y: str = "", title: str = "") -> None:
    ax.set(xlabel=plain(x), ylabel=plain(y), title=plain(title))


def line_key(label: str, **style: Any) -> tuple[str, Any]:
    return label, Line2D([], [], **style)


def patch_key(label: str, fill: Any) -> tuple[str, Any]:
    return label, Patch(facecolor=fill, edgecolor="0.4", linewidth=0.4)


def legend(owner: Any, keys: Sequence[tuple[str, Any]], **options: Any) -> None:
    unique = dict(keys)
    if unique:
        owner.legend(list(unique.values()), [plain(label) for label in unique], **options)


def side_legend(ax: Axes, keys: Sequence[tuple[str, Any]]) -> None:
    legend(ax, keys, loc="upper left", bbox_to_anchor=(1.01, 1), borderaxespad=0)


def classes(fills: Sequence[Any], first: int = 0) -> dict[str, Any]:
    """Return the options that give each whole number from `first` on its own fill."""
    return {"cmap": ListedColormap(fills), "vmin": first - 0.5, "vmax": first + len(fills) - 0.5}


def show_plane(ax: Axes, axes: Mapping[str, np.ndarray], values: np.ndarray, **options: Any) -> Any:
    """Draw values[i, j] at (x[i], y[j]) for two axes (x, y), or a strip along y = 0 for one."""
    if len(axes) == 1:
        axes, values = {**axes, "": np.array([-1.0, 1.0])}, np.stack([values] * 2, axis=1)
        ax.set_yticks([])
    (x_name, x), (y_name, y) = axes.items()
    label_axes(ax, x_name, y_name)
    across, up = np.argsort(x), np.argsort(y)
    x, y, values = x[across], y[up], values[across][:, up].T
    if not (_is_even(x) and _is_even(y)):
        return ax.pcolormesh(x, y, values, shading="nearest", rasterized=True, **options)
    dx, dy = (x[1] - x[0]) / 2, (y[1] - y[0]) / 2
    extent = (x[0] - dx, x[-1] + dx, y[0] - dy, y[-1] + dy)
    return ax.imshow(
        values,
        extent=extent,
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        interpolation_stage="data",
        **options,
    )


def _is_even(values: np.ndarray) -> bool:
    gaps = np.diff(values)
    return bool(gaps.size and gaps[0] > 0 and np.allclose(gaps, gaps[0], rtol=1e-4, atol=0))


def limits(values: np.ndarray, trim: float = 0.0) -> tuple[float, float]:
    """Return a padded range of the finite values, leaving out tails far beyond the rest."""
    values = values[np.isfinite(values)]
    if not values.size:
        return 0.0, 1.0
    low, high = np.quantile(values, [trim, 1 - trim])
    reach = high - low or np.ptp(values)
    low, high = max(values.min(), low - reach / 2), min(values.max(), high + reach / 2)
    pad = max(0.04 * (high - low), 1e-6 * abs(high)) or 0.5
    return float(low - pad), float(high + pad)
