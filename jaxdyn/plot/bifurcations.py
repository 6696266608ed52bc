"""Pictures of cycles and their branches."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxdyn.bifurcation import consistency
from jaxdyn.bifurcation.branches import Bifurcations, Branch
from jaxdyn.errors import InputError, warn_each
from jaxdyn.orbits.diagram import Diagram
from jaxdyn.periodic.cycles import Cycles
from jaxdyn.periodic.memory_stability import edge_of_stability
from jaxdyn.plot import labels, orbits, planes, style
from jaxdyn.plot.panels import Sheet
from jaxdyn.text.words import KINDS

SHORT = {"fold": "LP", "flip": "PD", "neimark_sacker": "NS", "branch": "BP", "nonsmooth": "BC"}
_LINEAR_UP_TO = 3  # modulus of a multiplier; past it, the unit circle would shrink to a dot


def draw_cycles(sheet: Sheet, found: Cycles) -> None:
    title = f"{found.model}: cycles of period {found.period}"
    states, spectrum = sheet.panels(["states", "multipliers"], (8.5, 3.8), title)
    names = list(found.box)
    keys = []
    moduli = np.abs([each.multipliers for each in found.cycles])
    largest = moduli[np.isfinite(moduli)].max(initial=1)
    decades = max(1, int(np.ceil(np.log10(largest)))) if largest > _LINEAR_UP_TO else 0

    def placed(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if decades:
            z = np.where(
                abs(z) > 1, np.exp(1j * np.angle(z)) * (1 + np.log10(abs(z) + 1e-300) / decades), z
            )
        return z.real, z.imag

    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    if len(set(found.orders)) == 1:
        spectrum.plot(*placed(edge_of_stability(found.orders[0])), color="0.6", lw=0.7)
    for power in () if found.orders else sorted({0, decades // 2, decades}):
        spectrum.plot(*placed(10.0**power * circle), color="0.6", lw=0.7, ls=":" if power else "-")
        x, y = placed(np.array([10.0**power * 1j]))
        labels.mark(spectrum, [(f"{10.0**power:g}", x[0], y[0])] if decades else [], dots=False)
    for cycle in found.cycles:
        look: Any = {"color": planes.TYPE_COLOURS.get(cycle.stability, style.UNDECIDED), "ls": ""}
        look |= {"marker": "o", "mec": "black", "mew": 0.5, "ms": 6 if len(moduli) < 20 else 3.5}
        x = cycle.points[:, 0]
        states.plot(x, cycle.points[:, 1] if len(names) > 1 else np.roll(x, -1), **look)
        values = cycle.multipliers if cycle.eigenvalues is None else cycle.eigenvalues
        spectrum.plot(*placed(values), **look)
        keys.append(style.line_key(cycle.stability, **look))
    style.label_axes(states, names[0], names[1] if len(names) > 1 else f"next {names[0]}")
    style.label_axes(spectrum, "real part", "imaginary part")
    if decades:
        spectrum.set(xticks=[-1, 0, 1], yticks=[-1, 0, 1])
    spectrum.set_aspect("equal", adjustable="datalim")
    sheet.heading(states, "States")
    name = "Eigenvalues of the differences' Jacobian" if found.orders else "Multipliers"
    sheet.heading(spectrum, name + (", logarithmic outside the circle" if decades else ""))
    sheet.legend(keys, beside=sheet.drawn[-1])


def draw_branches(sheet: Sheet, found: Bifurcations, over: Diagram | None = None) -> None:
    name = found.parameter
    shown = found.variables[: found.panels]
    if over is None:
        size = 7.5, 0.8 + 2.2 * len(shown)
        panels = sheet.panels(shown, size, found.model, heights=[1] * len(shown))
        sheet.drawn[-1].set_xlabel(style.plain(name))
    elif not isinstance(over, Diagram) or (over.parameter, over.variables) != (
        name,
        found.variables,
    ):
        raise InputError(
            f"Branches go over an orbit diagram along {name}. Pass one that shows the same "
            "variables."
        )
    else:
        panels = orbits.draw_diagram(sheet, over, ink="0.45")
        warn_each(() if found.has_memory else consistency.diagram_notes(found, over))
    periods = sorted({branch.period for branch in found.branches})
    for i, (variable, ax) in enumerate(zip(found.variables, panels)):
        marks = [(SHORT[p.kind], p.parameters[name], p.state[variable]) for p in found.points]
        attracting = [b.states[b.stable, :, i].ravel() for b in found.branches]
        seen = np.concatenate([*attracting, [y for *_, y in marks], ax.get_ylim() if over else []])
        everything = np.concatenate([seen, *(b.states[..., i].ravel() for b in found.branches)])
        # A far unstable branch should not squeeze what attracts into a line.
        low, high = style.limits(everything)
        if seen.size and np.ptp(seen) > 0:
            reach = np.ptp(seen) * (0.1 if over else 1)
            low = max(low, seen.min() - reach)
            high = min(high, seen.max() + reach)
        if ax.get_yscale() == "linear":
            ax.set_ylim(low, high)
        ax.set(xlim=ax.get_xlim() if ax.get_xscale() == "log" else found.range)
        ax.set(ylabel=style.plain(variable), autoscale_on=False)
        for branch in found.branches:
            _draw_branch(ax, branch, i, style.colour(periods.index(branch.period)))
        labels.mark(ax, marks)
    keys = [style.line_key(f"period {p}", color=style.colour(i)) for i, p in enumerate(periods)]
    keys += [
        style.line_key(k, color="black", ls=v) for k, v in (("stable", "-"), ("unstable", "--"))
    ]
    keys += [style.line_key(f"{SHORT[p.kind]}: {KINDS[p.kind]}", ls="") for p in found.points]
    sheet.legend(keys if found.branches else [])


def _draw_branch(ax: Axes, branch: Branch, variable: int, tint: str) -> None:
    stable = branch.stable_between
    turns = np.diff(np.diff(branch.values) > 0)
    cuts = [0, *(np.flatnonzero(np.diff(stable) | turns) + 1), len(stable)]
    states = branch.states[..., variable].copy()
    # An angle that crosses its seam must not be joined across the picture.
    jumps = np.abs(np.diff(states, axis=0)) > 0.7 * np.ptp(states) + 1e-6
    states[1:][jumps & (len(states) > 10)] = np.nan
    for first, last in zip(cuts, cuts[1:] if stable.size else []):
        values = branch.values[first : last + 1]
        heights = states[first : last + 1]
        if stable[first]:
            ax.plot(values, heights, color=tint, lw=1.5, zorder=3)
            continue
        # Lines can coincide in this view, and one's dashes would fill the other's gaps. So each
        # first blanks what is under it.
        for column in heights.T:
            ax.plot(values, column, color="white", lw=1.4, solid_capstyle="butt")
            ax.plot(values, column, color=tint, lw=1, dashes=(4, 2.5))
