"""Orbit diagrams: the attractor against one parameter, from several starts or with hysteresis."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from jaxdyn.engine.batch import measure_points
from jaxdyn.engine.grid import Grid, check_memory
from jaxdyn.engine.messages import count_reasons, warn_of
from jaxdyn.engine.pool import Pool
from jaxdyn.engine.schedule import Settings
from jaxdyn.errors import InputError, choice, count
from jaxdyn.kernel.codes import REGIMES, Reason
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.maps.map import Map
from jaxdyn.measures.catalog import WINDOW, Wanted, functions_of, longest_run, measures_of
from jaxdyn.orbits.observables import Observables, Show
from jaxdyn.progress import progress_bar
from jaxdyn.results.base import BULK, Parts, Result
from jaxdyn.results.names import coordinate_name
from jaxdyn.results.table import Table
from jaxdyn.results.table import show as as_text
from jaxdyn.system.arguments import accepts_model_keywords
from jaxdyn.system.logarithms import from_logarithms, in_logarithms, to_logarithms
from jaxdyn.system.memory import MemorySystem
from jaxdyn.system.noisy import draws_along
from jaxdyn.system.prepare import prepare_orbits
from jaxdyn.system.system import System
from jaxdyn.system.trajectory import images, skip, trajectories

_NUDGE = 1e-6
_STEPS_AT_ONCE = 2000  # so that the work can be stopped


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Diagram(Result):
    """One run for each start and direction. Arrays are indexed (run, parameter value, ...)."""

    model: str
    parameter: str
    variables: tuple[str, ...]
    values: np.ndarray
    runs: tuple[str, ...]
    states: np.ndarray = dataclasses.field(metadata=BULK)  # (run, value, sample, variable)
    exponents: np.ndarray
    regime: np.ndarray  # names
    period: np.ndarray
    panels: int = dataclasses.field(default=2, metadata=BULK)  # variables that a picture shows
    measures: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)

    def stretches(self, run: int) -> list[tuple[int, int]]:
        """Return the index ranges over which regime and period stay the same, longest first."""
        regime, period = self.regime[run], self.period[run]
        changes = np.flatnonzero((regime[1:] != regime[:-1]) | (period[1:] != period[:-1])) + 1
        return sorted(zip([0, *changes], [*changes, len(regime)]), key=lambda s: s[0] - s[1])

    def table(self) -> Table:
        rows = []
        for number, (run, regime, period) in enumerate(zip(self.runs, self.regime, self.period)):
            for i, j in sorted(self.stretches(number)[:14]):
                ends = as_text(self.values[i], 6), as_text(self.values[j - 1], 6)
                rows.append([run, *ends, regime[i], int(period[i]) or None])
        title = f"{self.model}: the longest stretches of one regime along {self.parameter}"
        return Table(title, ["run", "from", "to", "regime", "period"], rows)

    def parts(self) -> Parts:
        from jaxdyn.results.datasets import by_variable, grid

        axes: dict[str, ArrayLike] = {"run": list(self.runs), self.parameter: self.values}
        exponents = [f"lyapunov_{k + 1}" for k in range(self.exponents.shape[-1])]
        columns = [("regime", self.regime), ("period", self.period), *self.measures.items()]
        samples = axes | {coordinate_name("sample", (), axes): np.arange(self.states.shape[2])}
        return {
            "regimes": grid(axes, [*columns, *by_variable(exponents, self.exponents)]),
            "states": grid(samples, by_variable(self.variables, self.states)),
        }


@accepts_model_keywords
def orbit_diagram(
    model: Map,
    axes: Mapping[str, ArrayLike],
    *,
    starts: Sequence[ArrayLike | Mapping[str, float]] | None = None,
    carry: str | None = None,
    transient: int = 1000,
    steps: int = 9000,
    samples: int = 400,
    exponents: int | None = None,
    show: Show | None = None,
    measure: Wanted = (),
    window: int = WINDOW,
    seed: int = 0,
) -> Diagram:
    """Return `samples` states of the attractor, and its exponents, at each value of one parameter.

    `starts` lists initial states, each a sequence or a mapping by name. With `carry` set to up,
    down or both, each value starts where its neighbour ended, which shows hysteresis. `show` is as
    for `orbit`. A seasonal model is sampled once a season. `measure`, `window` and `seed` are as
    for `scan`. The axis may be a variable too, and then gives its initial value.
    """
    grid = Grid.checked(model, axes)
    if len(grid.axes) != 1:
        raise InputError("An orbit diagram has one axis. Fix the others, or use a scan.")
    [(name, values)] = grid.axes.items()
    if name in model.variables and carry:
        raise InputError(f"The axis gives the start of {name}, so no state can be carried along.")
    settings = Settings.checked(len(model.variables), transient, steps, exponents)
    samples = count("samples", samples, 1, 10**6)
    longest = longest_run(settings, window) + samples
    system = prepare_orbits(model, grid.axes, steps=longest, seed=seed)
    if carry and system.ordinary:
        raise InputError(
            "A state cannot be carried along with noise or memory. Give several starts instead."
        )
    shown = None if show is None else Observables(model, show)
    measures = functions_of(measures_of(system, measure, window))
    dynamics = system.dynamics
    ways: list[str | None] = (
        [None] if carry is None else [choice("carry", carry, ("up", "down", "both"))]
    )
    ways = ["up", "down"] if carry == "both" else ways
    origins = [model] if starts is None else [_started(model, start) for start in starts]
    if not origins:
        raise InputError("`starts` is empty. List at least one initial state.")
    shape = (len(origins) * len(ways), len(values))
    size = 8 * shape[0] * shape[1] * samples * dynamics.size
    check_memory("The diagram", size, "Use fewer values or samples.")

    thetas = grid.orbits(system)[0].rows()
    labels = []
    first = []
    with progress_bar(f"Following orbits along {name}", shape[0] * shape[1]) as advance:
        for origin in origins:
            for way in ways:
                labels.append(
                    f"from {as_text(origin.initial)}" + (f", carried {way}" if way else "")
                )
                started = system.replace(**origin.initial)
                if way:
                    first.append(_carried(started, thetas, values, way, settings.transient))
                else:
                    first.append(grid.orbits(started)[1].rows())
        points = dict(zip(model.variables, np.concatenate(first).T))
        points[name] = np.tile(values, shape[0])
        paired = Grid(points, paired=True)
        outcome, results = measure_points(system, measures, paired, settings, Pool("cpu"), advance)
        rows = paired.orbits(system)[0].rows()
        ends = (outcome.state.T, rows, samples)
        time = np.zeros(1)
        if isinstance(system, MemorySystem):
            states = _with_their_past(system, np.concatenate(first), rows, settings, samples)
        elif system.aperiodic:
            states = system.single_steps(*ends, first=outcome.steps_taken)
            time = outcome.steps_taken[:, None] + np.arange(samples)
        else:
            states = trajectories(dynamics, *ends)
            if (lost := np.flatnonzero(outcome.reason == Reason.logarithms)).size:
                begun = np.concatenate(first)[lost]
                states[lost] = _by_logarithms(dynamics, begun, ends[1][lost], transient, samples)
    varied = {name: points[name][:, None]} if name in model.parameters else {}
    states = shown.of(states, varied | draws_along(system, rows, time), time) if shown else states
    warn_of(count_reasons(outcome), shape[0] * shape[1])
    return Diagram(
        model=model.name,
        parameter=name,
        variables=shown.names if shown else model.variables,
        values=values,
        runs=tuple(labels),
        states=states.reshape(*shape, samples, -1),
        exponents=outcome.exponents.T.reshape(*shape, -1),
        regime=np.array(REGIMES)[outcome.regime].reshape(shape),
        period=outcome.period.reshape(shape),
        panels=len(shown.names) if shown else min(3, len(model.variables)),
        measures={key: each.reshape(shape) for key, each in results.items()},
    )


def _with_their_past(
    system: MemorySystem, starts: np.ndarray, thetas: np.ndarray, settings: Settings, samples: int
) -> np.ndarray:
    """Return the samples of orbits with memory, which have to be run again from their starts."""
    summed = system.stepwise
    states = system.with_time(starts, 0)
    whole = settings.transient + settings.steps
    for done in range(0, whole, _STEPS_AT_ONCE):
        states = images(summed, states, thetas, min(_STEPS_AT_ONCE, whole - done))
    return trajectories(summed, states, thetas, samples, kept=system.dynamics.size)


def _by_logarithms(
    dynamics: Dynamics, starts: np.ndarray, thetas: np.ndarray, transient: int, samples: int
) -> np.ndarray:
    """Return the samples of orbits on which a population would underflow."""
    logarithmic = in_logarithms(dynamics)
    pairs = zip(to_logarithms(dynamics, starts), thetas)
    settled = np.array([skip(logarithmic, start, theta, transient) for start, theta in pairs])
    return from_logarithms(dynamics, trajectories(logarithmic, settled, thetas, samples))


def _started(model: Map, start: ArrayLike | Mapping[str, float]) -> Map:
    if not isinstance(start, Mapping):
        if np.size(start) != len(model.variables):
            raise InputError(f"A start needs one number for each of {as_text(model.variables)}.")
        start = dict(zip(model.variables, np.ravel(start)))
    for name in start:
        choice("variable", name, model.variables)
    return model.replace(**start)


def _carried(
    system: System, thetas: np.ndarray, values: np.ndarray, way: str, transient: int
) -> np.ndarray:
    dynamics = system.dynamics
    x0 = system.x0
    states = np.tile(x0, (len(values), 1))
    x = x0
    if system.aperiodic:
        raise InputError("A state cannot be carried along where the equations never repeat.")
    # Without a nudge the state would stay on a fixed point, or extinct, after that turned unstable.
    nudge = (_NUDGE * x0 * np.linspace(1, 2, len(x0)))[list(dynamics.independent)]
    nudge = system.space.basis @ nudge if system.space.dependent else nudge
    steps = max(transient, 1000)
    steps += -steps % system.forcing_period  # so that a clock is back at its start
    for i in np.argsort(values if way == "up" else -values):
        states[i] = x
        x = skip(dynamics, x, thetas[i], system.iterates(steps)) + nudge
        if not (np.abs(x) < 1e100).all():
            x = x0
    return states
