"""Where a picture goes: on a new figure of any size, or on the user's own axes."""

import contextlib
import io
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator

from jaxdyn.errors import InputError, choice, positive_number
from jaxdyn.plot.style import Key, plain

_NARROW = 5  # inches
# Each holds only where the user's own style leaves Matplotlib's default.
_PREFERRED = {
    "axes.titlesize": "medium",
    "figure.titlesize": "medium",
    "legend.fontsize": "small",
    "legend.frameon": False,
    "axes.linewidth": 0.7,
    "lines.linewidth": 1.1,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 5),  # labels of six digits collide on a small panel
    "figure.dpi": 200,
}


class Canvas(Figure):
    """A figure that needs no pyplot, shows in a notebook, and embeds TrueType fonts."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with mpl.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()


def _names(given: str | Sequence[str]) -> list[str]:
    return [name.strip() for name in given.split(",")] if isinstance(given, str) else list(given)


class Sheet(contextlib.AbstractContextManager["Sheet"]):
    figure: Figure

    def __init__(
        self,
        ax: Axes | Sequence[Axes] | None = None,
        size: float | tuple[float, float] | None = None,
        panels: str | Sequence[str] | None = None,
        log: str | Sequence[str] = (),
        title: str | None = None,
    ) -> None:
        self.given: list[Axes] = [] if ax is None else list(np.ravel(np.array(ax, object)))
        if not all(isinstance(each, Axes) for each in self.given):
            raise InputError("`ax` takes Matplotlib axes, such as plt.subplots() gives.")
        if size is not None and (self.given or np.size(size) not in (1, 2)):
            raise InputError("`size` is a width or (width, height) in inches, for a new figure.")
        self.size = [] if size is None else [positive_number("The size", s) for s in np.ravel(size)]
        if max(self.size, default=0) > 60:
            raise InputError("The size is in inches. Give at most 60.")
        self.wanted = panels and _names(panels)
        self.log = _names(log)
        self.title = title
        self.drawn: list[Axes] = []
        self.columns = 1
        self._style = contextlib.ExitStack()

    @property
    def narrow(self) -> bool:
        return bool(self.given) or min(self.size[:1], default=_NARROW) < _NARROW

    def __enter__(self) -> "Sheet":
        wanted = {} if self.given else _PREFERRED | {"font.size": 8 if self.narrow else 9}
        style: Any = {k: v for k, v in wanted.items() if mpl.rcParams[k] == mpl.rcParamsDefault[k]}  # type: ignore[index]
        # The user's names are plain text, which TeX would not leave alone.
        style |= {"text.usetex": False, "text.parse_math": True}
        self._style.enter_context(mpl.rc_context(style))
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        with self._style:
            if failure is None:
                self._set_scales()

    def _set_scales(self) -> None:
        axes = [axis for ax in self.drawn for axis in (ax.xaxis, ax.yaxis)]
        labels = {axis.get_label_text(): axis for axis in axes}
        for name in self.log:
            choice("name for a log axis", plain(name), filter(None, labels))
        for axis in axes:
            if axis.get_label_text() in map(plain, self.log) and axis.get_scale() != "log":
                low, high = axis.get_view_interval()
                least = low if low > 0 else max(axis.get_minpos() / 2, high * 1e-12)
                if not 0 < least < high:
                    raise InputError(
                        f"{axis.get_label_text()} is not positive. Drop it from `log`."
                    )
                axis.axes.set(**{f"{axis.axis_name}lim": (least, high)})  # type: ignore[attr-defined]
                axis.axes.set(**{f"{axis.axis_name}scale": "log"})  # type: ignore[attr-defined]
            elif type(locator := axis.get_major_locator()) is AutoLocator and not self.given:
                low, high = axis.get_view_interval()
                # A small window far from zero has long labels.
                few = 4 if abs(high - low) > 0.01 * abs(high) else 2
                crowded = self.narrow or self.columns > 2
                locator.set_params(nbins=few if crowded else "auto", min_n_ticks=3 - crowded)

    def panels(
        self,
        names: Sequence[str],
        size: tuple[float, float],
        title: str = "",
        *,
        heights: Sequence[float] | None = None,
        columns: int | None = None,
        shared: bool = False,
    ) -> list[Axes]:
        """Return axes for each name: side by side, or with `heights` one above another.

        `size` is that of the whole when wide. An unwanted panel gets axes that no one sees.
        """
        wanted = [choice("panel", name, names) for name in self.wanted or names]
        if self.given:
            self.drawn = self.given[: len(wanted)]
            self.figure = self.drawn[0].get_figure(root=True)  # type: ignore[assignment]
            if self.title:
                self.drawn[0].set_title(plain(self.title))
        else:
            shares = [heights[names.index(name)] for name in wanted] if heights else None
            if heights and shares:
                size = size[0], size[1] * (sum(shares) + 1) / (sum(heights) + 1)
            elif not columns:
                size = (size[0] * (len(wanted) + 0.4) / (len(names) + 0.4), size[1])
            self._make(len(wanted), size, shares, columns or len(wanted), shared)
            if heading := title if self.title is None else self.title:
                self.figure.suptitle(self._wrapped(heading, 1))
        chosen = dict(zip(wanted, self.drawn))
        unseen = Figure()
        return [chosen.get(name) or unseen.add_axes((0, 0, 1, 1)) for name in names]

    def _make(
        self, count: int, size: tuple[float, float], heights: Any, columns: int, shared: bool
    ) -> None:
        width = self.size[0] if self.size else size[0]
        height = size[1] * max(width / size[0], 0.75)
        if self.narrow and not heights:
            columns = 1
            height = min(0.78 * width, size[1], 8.5 / count) * count + 0.2
        tall = len(self.size) == 2 and self.size[1] > width
        columns = 1 if heights or tall else min(columns, count)
        self.columns = columns
        self.figure = Canvas(figsize=(width, (*self.size[1:], height)[0]), layout="constrained")
        grid = self.figure.subplots(
            -(-count // columns),
            columns,
            squeeze=False,
            sharex=bool(heights) or shared,
            sharey=shared,
            height_ratios=heights,
        )
        self.drawn = list(grid.flat[:count])
        for spare in grid.flat[count:]:
            spare.remove()

    def _characters(self, share: float) -> int:
        """Return about how many characters fit in a share of the figure's width."""
        return max(12, int(share * self.figure.get_figwidth() * 120 / mpl.rcParams["font.size"]))

    def _wrapped(self, text: str, share: float) -> str:
        lines = (textwrap.fill(line, self._characters(share)) for line in text.split("\n"))
        return plain("\n".join(lines))

    def heading(self, ax: Axes, text: str) -> None:
        """Name a panel, unless it is the user's."""
        if not self.given:
            ax.set_title(plain(text))

    def legend(self, keys: Sequence[Key], beside: Axes | None = None) -> None:
        """Put a legend `beside` a panel where there is room, and otherwise below or above."""
        if not keys or (beside is not None and beside not in self.drawn):
            return
        ax = beside or self.drawn[0]
        entries = {self._wrapped(label, 0.9 if self.narrow else 0.3): h for label, h in keys}
        if self.given and (old := ax.get_legend()):
            kept = zip(old.texts, old.legend_handles)
            entries = {text.get_text(): handle for text, handle in kept if handle} | entries
        handles = list(entries.values())
        labels = list(entries)
        longest = max(len(line) for label in labels for line in label.split("\n"))
        room = self._characters(1.15 * (ax.get_position().width if self.given else 1))
        columns = int(np.clip(room // (longest + 7), 1, 6))
        options: Any = {"ncols": columns, "columnspacing": 1, "handlelength": 1.6}
        if self.given:
            options |= {"fontsize": "small", "frameon": False, "borderaxespad": 0}
            ax.legend(handles, labels, loc="lower left", bbox_to_anchor=(0, 1.01), **options)
        elif beside is not None and not self.narrow and self.columns == len(self.drawn):
            ax.legend(handles, labels, loc="upper left", bbox_to_anchor=(1.01, 1), borderaxespad=0)
        else:
            for earlier in self.figure.legends:
                handles = [*filter(None, earlier.legend_handles), *handles]
                labels = [*(text.get_text() for text in earlier.texts), *labels]
            rows = -(-sum(1 + label.count("\n") for label in entries) // columns)
            self.figure.legends.clear()
            self.figure.legend(handles, labels, loc="outside lower center", **options)
            if len(self.size) < 2:
                line = mpl.rcParams["font.size"] / 56
                self.figure.set_figheight(self.figure.get_figheight() + rows * line)
