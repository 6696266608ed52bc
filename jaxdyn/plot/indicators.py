"""Pictures of the evidence for chaos, and of formulas."""

from typing import TYPE_CHECKING

import numpy as np

from jaxdyn.algebra.results import Formulas
from jaxdyn.plot import labels, style
from jaxdyn.plot.panels import Sheet

if TYPE_CHECKING:
    from jaxdyn.chaos.covariant_vectors import CovariantVectors
    from jaxdyn.chaos.indicators import Indicators
    from jaxdyn.homoclinic.snapback import Snapback


def draw_indicators(sheet: Sheet, found: "Indicators") -> None:
    names = ["alignment", "translation"] if found.gali else ["translation"]
    *alignment, path = sheet.panels(names, (4.2 * len(names), 3.6), found.model)
    for ax in alignment:
        series = dict(zip(["SALI", *(f"GALI {k}" for k in found.gali)], found.history.T[1:7]))
        for i, values in enumerate(series.values()):
            shown = np.where(values > 0, values, np.nan)
            ax.loglog(found.history[:, 0], shown, color=style.colour(i), ls="--" if i else "-")
        style.label_axes(ax, "step", "alignment index")
        looks = [{"color": style.colour(i), "ls": "--" if i else "-"} for i in range(len(series))]
        sheet.legend([style.line_key(name, **look) for name, look in zip(series, looks)])
    path.plot(*found.translation[:20_000].T, color=style.colour(0), lw=0.4, rasterized=True)
    style.label_axes(path, "p", "q")
    if found.zero_one is not None:
        sheet.heading(path, f"0-1 test: K = {found.zero_one:.3f}")


def draw_snapback(sheet: Sheet, found: "Snapback") -> None:
    verdict = "a snap-back orbit" if found.found else "no snap-back repeller was found"
    [ax] = sheet.panels(["orbit"], (5, 4.2), f"{found.model}: {verdict}")
    names = found.variables
    style.label_axes(ax, *(names[:2] if len(names) > 1 else ("step", *names)))
    if found.orbit is None:
        return
    points = found.orbit[:, :2] if len(names) > 1 else np.c_[range(len(found.orbit)), found.orbit]
    ax.plot(*points.T, color=style.colour(0), lw=0.7)
    if len(names) == 1:
        ax.axhline(points[-1, 1], color="0.6", lw=0.6)
    elif len(names) == 2 and found.norm is not None and found.radius:
        circle = np.exp(1j * np.linspace(0, 2 * np.pi, 100)).view(float).reshape(-1, 2)
        ball = points[-1] + found.radius * circle @ np.linalg.inv(found.norm).T
        ax.fill(*ball.T, color=style.colour(4), alpha=0.4, lw=0)
        sheet.legend([style.patch_key("expanding ball", (style.colour(4), 0.4))])
    ax.margins(0.1)
    steps = [(str(step), x, y) for step, (x, y) in enumerate(points[:-1])]
    labels.mark(ax, [("repeller", points[-1][0], points[-1][1]), *steps])


def draw_covariant_vectors(sheet: Sheet, found: "CovariantVectors") -> None:
    arrows, angles = sheet.panels(["vectors", "angles"], (8.4, 3.8), found.model)
    if len(found.variables) > 1:
        points = found.states[:5000, :2]
        vectors = found.vectors[:5000, :, :2]
        arrows.plot(*points.T, ".", ms=1.5, mew=0, color="0.7", rasterized=True)
        size = np.ptp(points, axis=0) + 1e-12
        keys = []
        for i, rate in enumerate(found.exponents[:4]):
            reach = 0.03 * vectors[:60, i] / np.linalg.norm(vectors[:60, i] / size, axis=1)[:, None]
            ends = np.array([points[:60] - reach, points[:60] + reach])
            arrows.plot(ends[..., 0], ends[..., 1], color=style.colour(i + 1), lw=0.9)
            keys.append(style.line_key(f"exponent {rate:.3g}", color=style.colour(i + 1)))
        style.label_axes(arrows, *found.variables[:2])
        sheet.legend(keys)
    known = found.angles[np.isfinite(found.angles)]
    angles.hist(known, bins=45, range=(0, np.pi / 2), color=style.colour(0))
    style.label_axes(angles, "least angle between vectors, radians", "steps")


def draw_formulas(sheet: Sheet, found: "Formulas") -> None:
    lines = repr(found).split("\n")
    size = min(30, 0.5 + 0.068 * max(map(len, lines))), min(50, 0.4 + 0.14 * len(lines))
    [ax] = sheet.panels(["formulas"], size)
    ax.text(0, 1, style.plain("\n".join(lines)), family="monospace", fontsize=7.5, va="top")
    ax.set_axis_off()
