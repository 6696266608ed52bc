"""Labels beside points that keep clear of one another, at whatever size a figure is drawn."""

from collections.abc import Iterable
from typing import Any

from matplotlib import patheffects
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox

from jaxdyn.plot.style import plain

_BESIDE = ((1, 1), (-1, 1), (1, -1), (-1, -1), (0, 2.6), (0, -2.6), (3.2, 0), (-3.2, 0))


def halo(width: float) -> patheffects.AbstractPathEffect:
    return patheffects.withStroke(linewidth=width, foreground="white")


class _Arranger(Artist):
    """Drawn just before the labels, when their sizes are known. It hides any that has no room."""

    zorder = 0

    def __init__(self) -> None:
        super().__init__()
        self.labels: list[tuple[Annotation, bool]] = []
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        assert self.axes is not None
        frame = self.axes.bbox
        taken: list[Bbox] = []
        for label, centred in self.labels:
            label.set_visible(True)
            for x, y in ((0, 0), *_BESIDE) if centred else _BESIDE:
                label.set(position=(3.5 * x, 3.5 * y), ha=_side(x, "left", "right"))
                label.set(va=_side(y, "bottom", "top"))
                box = label.get_window_extent(renderer).padded(1)
                inside = frame.contains(*box.min) and frame.contains(*box.max)
                if inside and not box.count_overlaps(taken):
                    taken.append(box)
                    break
            else:
                label.set_visible(False)


def _side(offset: float, positive: str, negative: str) -> str:
    return positive if offset > 0 else negative if offset < 0 else "center"


def mark(ax: Axes, places: Iterable[tuple[str, float, float]], dots: bool = True) -> None:
    """Label points, the first of which have the first choice of room."""
    known = (each for each in ax.get_children() if isinstance(each, _Arranger))
    arranger = next(known, None) or _Arranger()
    if arranger.axes is None:
        ax.add_artist(arranger)
    for text, x, y in places:
        if dots:
            ax.plot(x, y, "o", ms=4, mfc="white", mec="black", mew=0.9, zorder=5)
        options: Any = {
            "fontsize": "small",
            "color": "black",
            "path_effects": [halo(2.4)],
            "zorder": 6,
        }
        label = ax.annotate(plain(text), (x, y), (0, 0), textcoords="offset points", **options)
        label.set_in_layout(False)
        arranger.labels.append((label, not dots))
