"""What all figures share: the colours, plain-text labels, and planes of values."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

# The first six are Okabe and Ito's. All stay apart under the three kinds of colour blindness.
COLOURS = (
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9",
    "#7a0c0c", "#1b0c7a", "#abf29f", "#9118f2", "#f0e442", "#4c0841",
)  # fmt: skip
ESCAPED = "#d9d9d9"
UNDECIDED = "#737373"
Key = tuple[str, Artist]  # an entry of a legend


def plain(text: object) -> str:
    """Keep Matplotlib from reading a user's dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def label_axes(ax: Axes, x: str, y: str = "") -> None:
    ax.set(xlabel=plain(x), ylabel=plain(y))


def line_key(label: str, **style: Any) -> Key:
    return label, Line2D([], [], **style)


def patch_key(label: str, fill: Any, hatch: str | None = None) -> Key:
    return label, Patch(facecolor=fill, edgecolor="0.3", linewidth=0.4, hatch=hatch)


def classes(fills: Sequence[Any], first: int = 0) -> dict[str, Any]:
    """Return the options that give each whole number from `first` on its own fill."""
    return {"cmap": ListedColormap(fills), "vmin": first - 0.5, "vmax": first + len(fills) - 0.5}


def show_plane(ax: Axes, axes: Mapping[str, np.ndarray], values: np.ndarray, **options: Any) -> Any:
    """Draw values[i, j] at (x[i], y[j]) for two axes (x, y), or a strip along y = 0 for one.

    An axis whose values are in equal ratios is logarithmic.
    """
    if len(axes) == 1:
        axes = {**axes, "": np.array([-1.0, 1.0])}
        values = np.stack([values] * 2, axis=1)
        ax.set_yticks([])
    (x_name, x), (y_name, y) = axes.items()
    label_axes(ax, x_name, y_name)
    across, up = np.argsort(x), np.argsort(y)
    x = x[across]
    y = y[up]
    values = values[across][:, up].T
    if is_geometric(x):
        ax.set_xscale("log")
    if is_geometric(y):
        ax.set_yscale("log")
    if not (_is_even(x) and _is_even(y)):
        return ax.pcolormesh(_edges(x), _edges(y), values, rasterized=True, **options)
    extent: Any = (*_edges(x)[[0, -1]], *_edges(y)[[0, -1]])
    options |= {"interpolation": "nearest", "interpolation_stage": "data"}
    return ax.imshow(values, extent=extent, origin="lower", aspect="auto", **options)


def _is_even(values: np.ndarray) -> bool:
    gaps = np.diff(values)
    return bool(gaps.size and gaps[0] > 0 and np.allclose(gaps, gaps[0], rtol=1e-4, atol=0))


def is_geometric(values: np.ndarray) -> bool:
    return bool(len(values) > 2 and 0 < 3 * values[0] < values[-1] and _is_even(np.log(values)))


def _edges(centres: np.ndarray) -> np.ndarray:
    if is_geometric(centres):
        return np.exp(_halfway(np.log(centres)))
    return _halfway(centres)


def _halfway(centres: np.ndarray) -> np.ndarray:
    if len(centres) == 1:
        return centres + np.array([-0.5, 0.5]) * (abs(centres[0]) / 10 or 1)
    padded = np.r_[2 * centres[0] - centres[1], centres, 2 * centres[-1] - centres[-2]]
    return (padded[1:] + padded[:-1]) / 2


def limits(values: np.ndarray, trim: float = 0.0) -> tuple[float, float]:
    """Return a padded range of the finite values, leaving out tails far beyond the rest."""
    values = values[np.isfinite(values)]
    if not values.size:
        return 0.0, 1.0
    low, high = np.quantile(values, [trim, 1 - trim])
    reach = high - low or np.ptp(values)
    low = max(values.min(), low - reach / 2)
    high = min(values.max(), high + reach / 2)
    pad = max(0.04 * (high - low), 1e-6 * abs(high)) or 0.5
    return float(low - pad), float(high + pad)


def unjoined(points: np.ndarray, periods: Sequence[float]) -> np.ndarray:
    """Return a line's points with a gap wherever an angle crosses its seam."""
    reach = np.where(np.array(periods) > 0, periods, np.inf) / 2
    seams = np.flatnonzero((abs(np.diff(points, axis=0)) > reach).any(axis=1))
    return np.insert(points, seams + 1, np.nan, axis=0)
