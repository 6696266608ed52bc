"""Pictures of the yield curve, of a best sequence, and of sensitivity indices."""

import numpy as np

from jaxdyn.decisions.constant import Optimum
from jaxdyn.decisions.horizon import BestSequence
from jaxdyn.decisions.sensitivity import Sensitivity
from jaxdyn.plot import style
from jaxdyn.plot.panels import Sheet

_MOST_BARS = 24
_MOST_LINES = 6


def draw_optimum(sheet: Sheet, found: Optimum) -> None:
    names = list(found.curves)
    columns = min(3, len(names))
    size = 1.5 + 3.8 * columns, 3.6 * -(-len(names) // columns)
    keys = []
    for ax, name in zip(sheet.panels(names, size, found.model, columns=columns), names):
        values, means, stable = found.curves[name]
        if (lost := np.isnan(means)).any():
            ax.fill_between(
                values,
                0,
                1,
                where=lost,
                color=style.ESCAPED,
                lw=0,
                transform=ax.get_xaxis_transform(),
            )
            keys.append(style.patch_key("ruled out", style.ESCAPED))
        for label, chosen, number in (("stable fixed point", stable, 0), ("other", ~stable, 4)):
            look = {"color": style.colour(number), "marker": "o", "ms": 2, "mew": 0, "ls": ""}
            if (chosen := chosen & ~lost).any():
                ax.plot(values[chosen], means[chosen], **look)  # type: ignore[arg-type]
                keys.append(style.line_key(label, **look | {"ms": 4}))
        star = {"color": "black", "marker": "*", "ms": 9, "ls": ""}
        ax.plot(found.parameters[name], found.value, clip_on=False, **star)  # type: ignore[arg-type]
        keys.append(style.line_key("best", **star))
        ax.set_xlim(values[0], values[-1])
        style.label_axes(ax, name, f"long-run mean of {found.objective}")
    sheet.legend(keys)


def draw_sequence(sheet: Sheet, found: BestSequence) -> None:
    parts = {"sequence": found.sequence, "states": found.states, "adjoint": found.adjoint}
    panels = sheet.panels(list(parts), (7, 6), found.model, heights=[1, 1, 1])
    names = [*found.sequence, *list(found.states)[:_MOST_LINES]]
    tints = {name: style.colour(number) for number, name in enumerate(names)}
    for ax, label, series in zip(panels, ("choice", "state", "shadow price"), parts.values()):
        for name in (name for name in names if name in series):
            if label == "choice":
                ax.stairs(series[name], baseline=None, color=tints[name], lw=1.3)
            else:
                ax.plot(series[name], "o-", color=tints[name], ms=3 * (found.horizon < 60))
        ax.set_ylabel(label)
    sheet.drawn[-1].set_xlabel("step")
    sheet.legend([style.line_key(name, color=tint) for name, tint in tints.items()])


def draw_indices(sheet: Sheet, found: Sensitivity) -> None:
    names = [k for k in found.ranked if np.isfinite(found.indices[k])][:_MOST_BARS]
    title = f"{found.model}: what moves {found.subject}"
    [ax] = sheet.panels(["indices"], (5.5, 1.3 + 0.3 * len(names)), title)
    indices = np.array([found.indices[name] for name in names])
    bars = ax.barh(range(len(names)), indices, color=[style.colour(int(i < 0)) for i in indices])
    ax.bar_label(bars, fmt="%.3g", padding=3)
    ax.set_yticks(range(len(names)), map(style.plain, names))
    ax.invert_yaxis()
    ax.axvline(0, color="black", lw=0.7)
    ax.use_sticky_edges = False
    ax.margins(x=0.18)
    ax.set_xlabel("index: the percent of change for one percent more of the parameter")
