"""Designing or checking one controller, from the target to a simulation of the nonlinear loop."""

import dataclasses
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from jaxdyn.control.laws import ControlLimits, closed_loop, following
from jaxdyn.control.linear import Gains, Linearization, checked_gains, law_name, linearize, plant_of
from jaxdyn.control.region import StabilityRegion, middle, stability_region, stable_intervals
from jaxdyn.control.simulation import STARTS, ClosedLoop, Response
from jaxdyn.errors import InputError, SearchError, choice, count, positive_number
from jaxdyn.maps.map import Box, Map
from jaxdyn.results.base import BULK, Parts, Result
from jaxdyn.results.table import Table, box_text, show
from jaxdyn.system.arguments import accepts_model_keywords
from jaxdyn.system.scales import Region
from jaxdyn.system.system import System
from jaxdyn.system.trajectory import trajectories

_TRIED = 256  # random starts whose inputs are looked at


@dataclasses.dataclass(frozen=True, eq=False)
class Capture:
    """The share of random starts in `box` that reach the target in `steps` and stay positive."""

    fraction: float
    box: dict[str, tuple[float, float]]
    steps: int
    baseline: float | None  # the same share for the gains that `basin` started from
    # Whether each start of a grid over the first two variables is captured.
    axes: dict[str, np.ndarray] = dataclasses.field(metadata=BULK)
    grid: np.ndarray = dataclasses.field(metadata=BULK)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Controller(Result):
    """`settling_steps` counts from the switch-on, and is None if the loop does not settle."""

    model: str
    method: str
    via: str | None
    target: dict[str, float]
    cycle: tuple[dict[str, float], ...]
    gains: np.ndarray
    multipliers: np.ndarray
    spectral_radius: float
    stable: bool
    controllable: bool | None
    region: StabilityRegion
    settling_steps: int | None
    tolerance: float
    start: int
    largest_input: float
    capture: Capture
    notes: tuple[str, ...]
    response: Response = dataclasses.field(metadata=BULK)
    closed_loop: Map = dataclasses.field(metadata=BULK)

    def table(self) -> Table:
        region = self.region
        capture = self.capture
        rows: list[list[object]] = [["target", state] for state in self.cycle]
        rows += [["gains", ", ".join(map(show, self.gains))], ["multipliers", self.multipliers]]
        rows += [["spectral radius", self.spectral_radius]]
        for u, v, w in [] if region.lines is None else region.lines:
            rows.append(["stable where", f"{u:.7g} k1 {v:+.7g} k2 {w:+.7g} > 0"])
        if region.vertices is not None:
            rows.append(["triangle", region.vertices])
        for i, ranges in enumerate(region.intervals[:6]):
            name = "rho" if self.method == "hybrid" else f"k{i + 1}"
            text = " or ".join(f"{show(low)} < {name} < {show(high)}" for low, high in ranges)
            rows.append(
                [f"stable {name}" + " (others fixed)" * (len(self.gains) > 1), text or "none"]
            )
        rows += [[f"steps to settle within {self.tolerance:g}", self.settling_steps]]
        rows += [["largest input", show(self.largest_input, 4)]]
        share = f"{capture.fraction:.1%} of {box_text(capture.box)}"
        share += "" if capture.baseline is None else f"; {capture.baseline:.1%} before optimising"
        rows.append([f"captured in {capture.steps} steps", share])
        verdict = "stable" if self.stable else "NOT stable"
        if self.stable and self.settling_steps is None:
            verdict = "stable only near the target; from the initial state it does NOT settle"
        title = f"{self.model}, {law_name(self.method, self.via)}: {verdict}"
        return Table(title, ["quantity", "value"], rows)

    def parts(self) -> Parts:
        from jaxdyn.results.datasets import by_variable, grid, records

        inputs = self.response.inputs
        columns = by_variable(list(self.target), self.response.states)
        columns += by_variable([f"input_{i + 1}" for i in range(inputs.shape[1])], inputs)
        length = min(len(values) for _, values in columns)
        columns.append(("error", self.response.errors))
        response = grid({"step": np.arange(length)}, [(k, v[:length]) for k, v in columns])
        return {"summary": records([self]), "response": response}


@accepts_model_keywords
def design(
    model: Map,
    method: str = "feedback",
    *,
    via: str | None = None,
    period: int = 1,
    gains: Gains | None = None,
    poles: ArrayLike | None = None,
    optimize: str | None = None,
    bound: float | None = None,
    radius: float | None = None,
    start: int = 0,
    input_weight: float = 1.0,
    tolerance: float = 1e-6,
    steps: int = 20_000,
    box: Box | None = None,
    capture_steps: int = 200,
) -> Controller:
    """Check the given `gains`, or choose them by `poles`, by `optimize`, or classically.

    `gains` is numbers, "lqr" or "ogy"; one number may be None, to have its exact stable interval
    and the best value in it. `optimize` is settling, effort or basin. With none of these,
    `feedback` gets the LQR gains, `ogy` the classical ones and `hybrid` the fastest rho. The loop
    is then run for `steps` from the initial state, and for `capture_steps` from random starts in
    `box`.
    """
    if sum(each is not None for each in (gains, poles, optimize)) > 1:
        raise InputError("Gains are given, placed or optimised. Choose one of the three.")
    if optimize is not None:
        choice("goal", optimize, ("settling", "effort", "basin"))
    limits = ControlLimits(bound, radius, start)
    tolerance = positive_number("The tolerance", tolerance)
    steps = count("steps", steps, 1, 10**7)
    capture_steps = count("capture_steps", capture_steps, 1, 10**6)
    weight = positive_number("The input weight", input_weight)
    system = plant_of(model, via)
    linear = linearize(model, method, via=via, period=period)
    loop = ClosedLoop(system, linear, limits)
    region = _start_region(system, linear, box)
    chosen, free = choose_gains(linear, gains, poles, weight, "lqr" if optimize else None)
    first = chosen
    if optimize:
        from jaxdyn.control.optimise import optimised  # optax takes a second to import

        chosen = optimised(loop, optimize, chosen, weight, region, capture_steps)
    capture = _capture(loop, chosen, first if optimize == "basin" else None, region, capture_steps)
    multipliers = linear.multipliers(chosen)
    response = loop.response(chosen, steps)
    demands = list(_demands(loop, chosen, region, capture_steps, response))
    largest = float(np.abs(multipliers[0]))
    settling = response.settling(tolerance, limits.start)
    controllable = None if method == "hybrid" else linear.controllable
    cycle = tuple(map(loop.plant.named, linear.points))
    aim = following(system, linear.points, linear.scale) if method != "hybrid" or radius else None
    return Controller(
        model=model.name,
        method=method,
        via=linear.via,
        target=cycle[0],
        cycle=cycle,
        gains=chosen,
        multipliers=multipliers,
        spectral_radius=largest,
        stable=largest < 1,
        controllable=controllable,
        region=stability_region(linear, chosen, free),
        settling_steps=settling if largest < 1 else None,
        tolerance=tolerance,
        start=limits.start,
        largest_input=float(np.nanmax(np.abs(response.inputs), initial=0)),
        capture=capture,
        notes=(*_notes(loop, largest, settling, response), *demands, *system.notes),
        response=response,
        closed_loop=closed_loop(system, method, linear.via, len(cycle), aim, chosen, limits),
    )


def choose_gains(
    linear: Linearization,
    gains: Gains | None,
    poles: ArrayLike | None,
    weight: float,
    classical: str | None = None,
) -> tuple[np.ndarray, int | None]:
    """Return gains without optimising, and which of them was left free."""
    if poles is not None:
        if linear.method == "hybrid":
            raise InputError("Hybrid control has one gain, too few to place poles. Use feedback.")
        return linear.place(poles), None
    if gains is None:
        usual: dict[str, Gains] = {"feedback": "lqr", "ogy": classical or "ogy", "hybrid": [None]}
        gains = usual[linear.method]
    if isinstance(gains, str) and gains == "lqr" and linear.method != "hybrid":
        return linear.lqr(weight), None
    values = checked_gains(linear, gains)
    free = np.flatnonzero(np.isnan(values))
    if not free.size:
        return values, None
    if free.size > 1:
        raise InputError("Leave at most one gain free, or give no gains at all.")
    i = int(free[0])
    values = np.nan_to_num(values)
    intervals = stable_intervals(linear, values, i)
    if not intervals:
        reason = (
            f"its multipliers ({show(linear.multipliers([1]))}) do not all have real part on one "
            "side of 1. Use feedback or ogy"
            if linear.method == "hybrid"
            else "the given gains lie outside the stable region. Change them"
        )
        raise InputError(f"No value of the free gain stabilises the target: {reason}.")

    def radius(value: float) -> float:
        return linear.spectral_radius(values + value * np.eye(len(values))[i])

    ends = max(intervals, key=np.ptp)
    bounded = np.isfinite(ends).all()
    precision = {"xatol": 1e-10 * np.ptp(ends)}
    values[i] = (
        minimize_scalar(radius, bounds=ends, options=precision).x if bounded else middle(ends)
    )
    return values, i


def _start_region(system: System, linear: Linearization, box: Box | None) -> Region:
    """By default, the box that holds the uncontrolled orbit and a neighbourhood of the target."""
    dynamics = system.dynamics
    model = system.model
    path = trajectories(dynamics, system.x0[None], system.theta, 1024)[0]
    reach = 0.25 * np.maximum(np.abs(linear.points), 0.1 * linear.scale)
    states = np.vstack(
        [linear.points - reach, linear.points + reach, path[: 1 if np.isnan(path).any() else None]]
    )
    low, high = states.min(axis=0), states.max(axis=0)
    low[list(dynamics.positive)] = np.maximum(low[list(dynamics.positive)], 0)
    default = {v: (a, b) for v, a, b in zip(model.variables, low, high) if a < b}
    return Region.of(system, {**default, **model.box, **(box or {})})


def _capture(
    loop: ClosedLoop, gains: np.ndarray, before: np.ndarray | None, region: Region, steps: int
) -> Capture:
    starts = region.sample(STARTS, np.random.default_rng(2))  # not the optimiser's
    fraction = float(loop.captured(gains, starts, steps).mean())
    baseline = None if before is None else float(loop.captured(before, starts, steps).mean())
    if baseline is not None and not 0 < fraction >= baseline - 0.01:
        raise SearchError(
            f"The optimiser failed: on fresh starts its gains capture {fraction:.1%}, against "
            f"{baseline:.1%} for those it began with. Raise the bound, or shrink the box."
        )
    shown = dict(list(region.box.items())[:2])
    axes = {
        name: np.linspace(*ends, 192 if len(shown) == 2 else 1024) for name, ends in shown.items()
    }
    grids = np.meshgrid(*axes.values(), indexing="ij")
    lattice = np.tile(loop.linear.points[0], (grids[0].size, 1))
    lattice[:, : len(axes)] = np.column_stack([grid.ravel() for grid in grids])
    grid = loop.captured(gains, lattice, steps)
    return Capture(
        fraction=fraction,
        box=region.box,
        steps=steps,
        baseline=baseline,
        axes=axes,
        grid=grid.reshape(grids[0].shape),
    )


def _demands(
    loop: ClosedLoop, gains: np.ndarray, region: Region, steps: int, response: Response
) -> Iterator[str]:
    """Say if the law takes a parameter further from its value than that is from zero."""
    name = loop.linear.via
    if loop.linear.method != "ogy" or not (nominal := loop.system.parameters[str(name)]):
        return

    def span(inputs: np.ndarray) -> str:
        return f"from {nominal + np.nanmin(inputs):.3g} to {nominal + np.nanmax(inputs):.3g}"

    starts = region.sample(_TRIED, np.random.default_rng(2))
    starts = starts[loop.captured(gains, starts, steps)]
    paths = trajectories(loop.dynamics, starts, loop.theta(gains), min(steps, 256))
    captured = (
        loop.inputs(gains, paths.reshape(-1, paths.shape[-1])) if len(starts) else np.zeros(1)
    )
    if max(np.nanmax(abs(each), initial=0) for each in (response.inputs, captured)) > abs(nominal):
        others = f", and the captured starts need it {span(captured)}" if len(starts) else ""
        yield (
            f"The input is large: {name} is nominally {nominal:.4g}, but this run needs it "
            f"{span(response.inputs)}{others}. To limit the change, give a bound (--bound)."
        )


def _notes(loop: ClosedLoop, radius: float, settling: int | None, response: Response) -> list[str]:
    linear = loop.linear
    notes = []
    idle = np.ones(1) if linear.method == "hybrid" else np.zeros(linear.gain_count)
    if linear.spectral_radius(idle) < 1:
        notes.append("The target is already stable without control.")
    if linear.method != "hybrid" and not linear.controllable:
        stuck = show(linear.fixed_multipliers())
        notes.append(f"The target is not controllable through {linear.via}: no gain moves {stuck}.")
    if radius >= 1:
        notes.append(
            f"These gains do not stabilise the target: the spectral radius is {radius:.6g}. "
            "Choose gains inside the stable region, or leave them out."
        )
    elif settling is None:
        fate = (
            "escapes" if np.isnan(response.errors[-1]) else "has not settled by the end of the run"
        )
        notes.append(
            f"The loop is stable near the target, but the orbit from the initial state {fate}. "
            "Start nearer, run longer, or give the law a capture radius."
        )
    if (response.states[:, list(loop.plant.positive)] < -1e-12).any():
        notes.append("A population falls below zero on the way.")
    if loop.system.steps_per_iterate > 1:
        notes.append("The law acts once a season, and its steps are seasons.")
    if loop.plant.space.dependent and linear.method == "feedback":
        notes.append("What the input adds is taken from the rest of any conserved total.")
    return notes
