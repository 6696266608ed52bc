"""The parts of a study. Each yields paragraphs, tables, figures and equations."""

import dataclasses
import functools
from collections.abc import Iterator
from importlib import metadata
from typing import Any

import numpy as np

from jaxdyn import plot
from jaxdyn._version import __version__
from jaxdyn.bifurcation.branches import Bifurcations, bifurcations
from jaxdyn.bifurcation.curves import bifurcation_curves
from jaxdyn.bifurcation.cycles import MAX_PERIOD, cycles
from jaxdyn.bifurcation.reached import reached_cycle
from jaxdyn.bifurcation.stability import stability_plane
from jaxdyn.control.controller import design
from jaxdyn.errors import NotApplicableError
from jaxdyn.maps.equations import equations, equations_text, scheme_note, time_note
from jaxdyn.maps.map import Map, dynamics_of
from jaxdyn.orbits.basins import basins
from jaxdyn.orbits.diagram import Diagram, orbit_diagram
from jaxdyn.orbits.fractions import basin_fractions
from jaxdyn.orbits.levels import on_levels
from jaxdyn.orbits.scan import scan
from jaxdyn.orbits.single import orbit
from jaxdyn.plot.orbits import portraits_figure
from jaxdyn.results import Table, show
from jaxdyn.study import prose, typeset

SETTINGS = {
    "transient": 1000,
    "steps": 9000,
    "values in the orbit diagram": 1000,
    "longest period followed": 4,
    "values searched for attractors": 17,
    "random starts at each": 512,
    "side of the basin grid": 200,
    "side of the parameter plane": 400,
}
_RUN: Any = {key: SETTINGS[key] for key in ("transient", "steps")}


class Code(str):
    """Text to show verbatim."""


@dataclasses.dataclass
class Sections:
    model: Map
    ranges: dict[str, tuple[float, float]]
    box: dict[str, Any]
    command: str

    @property
    def name(self) -> str:
        return next(iter(self.ranges))

    @property
    def leading(self) -> int:
        return min(len(self.model.variables), 4)

    def along(self, count: int) -> np.ndarray:
        return np.linspace(*self.ranges[self.name], count)

    def at(self, value: float) -> Map:
        return self.model.replace(**{self.name: value})

    def started(self, value: float, state: np.ndarray) -> Map:
        return self.at(value).replace(**dict(zip(self.model.variables, state)))

    @functools.cached_property
    def branches(self) -> Bifurcations:
        sweep, longest = {self.name: self.ranges[self.name]}, SETTINGS["longest period followed"]
        longest *= on_levels(self.model, sweep)._dynamics.stride
        return bifurcations(self.model, sweep, max_period=min(longest, MAX_PERIOD), box=self.box)

    @functools.cached_property
    def diagram(self) -> Diagram:
        axis = {self.name: self.along(SETTINGS["values in the orbit diagram"])}
        return orbit_diagram(self.model, axis, exponents=self.leading, **_RUN)

    def the_model(self) -> Iterator[Any]:
        dynamics = dynamics_of(self.model)
        written = [typeset.equation(*each) for each in equations(dynamics)]
        yield written or Code(equations_text(dynamics))
        if written and scheme_note(dynamics):
            yield f"The map is this flow under the {scheme_note(dynamics)}."
        if written and time_note(dynamics):
            yield f"Here {time_note(dynamics)}."
        model = self.model
        rows = [[k, "parameter", v, self.ranges.get(k)] for k, v in model.parameters.items()]
        for variable, value in model.initial.items():
            kind = "population" if variable in model.positive else "variable"
            kind = f"angle, period {model.wrap[variable]:.6g}" if variable in model.wrap else kind
            rows.append([variable, kind, value, None])
        yield Table("Parameters and initial state", ["name", "role", "value", "range"], rows)

    def fixed_points(self) -> Iterator[Any]:
        found = cycles(self.model, self.box)
        yield f"At the values above, with {self.name} = {show(self.model.parameters[self.name])}."
        yield found.table()
        yield from found.notes

    def bifurcation_points(self) -> Iterator[Any]:
        yield self.branches.table()
        yield from map(prose.meaning, self.branches.points)
        yield from self.branches.notes
        if any(point.coefficient is not None for point in self.branches.points):
            yield (
                "Coefficients use a unit eigenvector. A flip is supercritical when its coefficient "
                "is positive, a Neimark-Sacker bifurcation when it is negative. The slope is the "
                "derivative of the critical multiplier's modulus along the branch."
            )

    def orbit_diagram(self) -> Iterator[Any]:
        diagram = self.diagram
        # If the branches failed, their own section says so, and the diagram stands alone.
        drawn = "branches" in vars(self)
        yield plot.figure(self.branches, over=diagram) if drawn else plot.figure(diagram)
        yield diagram.table()

    def portraits(self) -> Iterator[Any]:
        diagram = self.diagram
        chosen: dict[str, int] = {}
        for first, last in diagram.stretches(0):
            middle = (first + last - 1) // 2
            regime, period = diagram.regime[0, middle], diagram.period[0, middle]
            if regime not in ("escaped", "undecided"):
                chosen.setdefault(f"period {period}" if period > 1 else regime, middle)
        if not chosen:
            raise NotApplicableError("No orbit from the initial state settles. Start elsewhere.")
        cycles_only = [kind for kind in chosen if kind.startswith("period")]
        panels = {}
        for kind, i in sorted(chosen.items(), key=lambda item: item[1]):
            if kind not in cycles_only[5:]:
                value = diagram.values[i]
                approach = orbit(self.at(value), steps=300)
                settled = orbit(self.started(value, diagram.states[0, i, 0]), steps=6000)
                if (time := dynamics_of(self.model).time) and not time.period:
                    settled = orbit(self.at(value), transient=SETTINGS["transient"], steps=6000)
                panels[f"{self.name} = {value:.5g}: {kind}"] = approach, settled
        yield "One portrait for each regime, with the way there from the initial state in grey."
        yield portraits_figure(panels)

    def window(self) -> dict[str, Any]:
        """Return a box of starts around everything that the diagram saw."""
        states = self.diagram.states.reshape(-1, len(self.model.variables))
        states = states[~np.isnan(states[:, 0])]
        start = np.array(list(self.model.initial.values()))
        low, high = np.quantile(np.vstack([states, start]), [0.001, 0.999], axis=0)
        low, high = np.minimum(low, start), np.maximum(high, start)
        pad = 0.25 * np.maximum(high - low, np.abs(high)) + 1e-3 * (high == low)
        ends = zip(self.model.variables, low - pad, high + pad)
        box = {k: (0.0 if k in self.model.positive else a, b) for k, a, b in ends}
        angles = {k: (0.0, period) for k, period in self.model.wrap.items()}
        return {**box, **angles, **self.model.box, **self.box}

    def coexistence(self) -> Iterator[Any]:
        values, box = self.along(SETTINGS["values searched for attractors"]), self.window()
        low, high = self.ranges[self.name]
        # Attractors coexist beside a subcritical point, often over too short a range for the grid.
        for point in self.branches.points if "branches" in vars(self) else ():
            if point.criticality == "subcritical":
                shift = 1e-3 * (high - low) * (1 if point.side == "above" else -1)
                values = np.append(values, np.clip(point.parameters[self.name] + shift, low, high))
        options: Any = {"exponents": self.leading, "progress": False}
        samples = SETTINGS["random starts at each"]
        along = {self.name: np.unique(values)}
        found = basin_fractions(self.model, along, box, samples=samples, **options)
        yield (
            f"{samples} random starts at each of {len(found.values)} values of {self.name}. An "
            "attractor with a tiny basin, or one that lives between these values, can be missed."
        )
        yield found.table()
        yield plot.figure(found)
        rivals = np.sort(np.pad(found.fractions, [(0, 0), (2, 0)]), axis=1)[:, -2]
        if rivals.any():
            value = found.values[np.argmax((found.fractions > 0).sum(axis=1) + rivals)]
            side = SETTINGS["side of the basin grid"]
            free = [self.model.variables[i] for i in on_levels(self.model)._dynamics.free]
            axes = {k: np.linspace(box[k][0], box[k][1], side) for k in free[:2]}
            there = basins(self.at(value), axes, **options)
            yield f"The basins at {self.name} = {value:.6g}."
            yield plot.figure(there)
            yield there.table()

    def plane(self) -> Iterator[Any]:
        if len(self.ranges) < 2:
            raise NotApplicableError(
                "One range was given. A second one adds the plane and its curves."
            )
        side = SETTINGS["side of the parameter plane"]
        axes = {name: np.linspace(*ends, side) for name, ends in self.ranges.items()}
        plane = scan(self.model, axes, exponents=self.leading, progress=False, **_RUN)
        try:
            curves = bifurcation_curves(self.model, self.ranges, box=self.box)
        except Exception:
            yield plot.figure(plane)
            raise
        yield plot.figure(curves, over=plane)
        yield curves.table()
        yield from curves.notes

    def controller(self) -> Iterator[Any]:
        values, states = self.diagram.values, self.diagram.states[0]
        # The fixed point of interest is the one amid the attractor, wherever the start is.
        bounded = np.flatnonzero(~np.isnan(states).any(axis=(1, 2)))
        amid = self.model
        if bounded.size:
            i = bounded[len(bounded) // 2]
            amid = self.started(values[i], states[i].mean(axis=0))
        plane = stability_plane(amid, {self.name: values})
        unstable = plane["spectral_radius"].values > 1 + 1e-6
        if not unstable.any():
            raise NotApplicableError(
                f"The fixed point is nowhere unstable in this range of {self.name}, so there is "
                "nothing to control."
            )
        regime = self.diagram.regime[0]
        wanted = [np.isin(regime, ["chaotic", "hyperchaotic"]), regime != "escaped", unstable]
        among = next(np.flatnonzero(unstable & each) for each in wanted if (unstable & each).any())
        i = among[len(among) // 2]
        value, target = float(f"{values[i]:.6g}"), plane["state"].values[i]
        model = self.at(value)
        if not np.allclose(reached_cycle(on_levels(model))[0][0], target, rtol=1e-3, atol=1e-9):
            model = self.started(value, 1.05 * target)
        free = design(model)
        chosen, limit = free, ""
        size = np.linalg.norm(list(free.target.values())) or 1.0
        for radius in (float(f"{share * size:.2g}") for share in (0.3, 0.1, 0.03)):
            if chosen.settling_steps is None:
                near = design(model, radius=radius)
                if near.settling_steps is not None:
                    chosen, limit = near, f" The law acts only within {radius:g} of the target."
        yield (
            f"At {self.name} = {value:g} the fixed point is unstable. State feedback adds "
            f"u = −gains · (state − target) to the equation of {chosen.via}, with the gains that "
            f"minimise a quadratic cost (LQR). The loop starts from {show(model.initial)}.{limit}"
        )
        yield chosen.table()
        yield from chosen.notes
        yield plot.figure(chosen)

    def reproduction(self) -> Iterator[Any]:
        yield Code(self.command)
        versions = [["jaxdyn", __version__], ["jax", metadata.version("jax")]]
        yield Table("Settings", ["setting", "value"], [*map(list, SETTINGS.items()), *versions])


TITLES = {
    "the_model": "The model",
    "fixed_points": "Fixed points",
    "bifurcation_points": "Bifurcations",
    "orbit_diagram": "Orbit diagram and Lyapunov exponents",
    "portraits": "Phase portraits",
    "coexistence": "Coexisting attractors",
    "plane": "The parameter plane",
    "controller": "Control",
    "reproduction": "Reproducing this study",
}
