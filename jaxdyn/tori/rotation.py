"""The rotation number of one orbit."""

import dataclasses
from fractions import Fraction

import numpy as np

from jaxdyn.compiler.rows import Columns
from jaxdyn.engine.messages import count_reasons, divergence_note
from jaxdyn.engine.rotation_number import rotating_variables, turn
from jaxdyn.engine.run import ExecutionContext
from jaxdyn.engine.run_system import follow_orbits
from jaxdyn.engine.schedule import Settings
from jaxdyn.errors import SearchError, count
from jaxdyn.kernel.codes import REGIMES
from jaxdyn.maps.map import Map
from jaxdyn.progress import progress_bar
from jaxdyn.results.base import BULK, Result
from jaxdyn.results.table import Table, show
from jaxdyn.system.arguments import accepts_model_keywords
from jaxdyn.system.lift import RotatingAngle
from jaxdyn.system.prepare import prepare
from jaxdyn.system.trajectory import trajectories

_DRAWN = 2000  # states


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Rotation(Result):
    """Turns per step. `ratio` is (p, q) in lowest terms where the orbit is locked on a cycle."""

    model: str
    rotation_number: float
    error: float
    ratio: tuple[int, int] | None
    regime: str
    period: int
    turning: tuple[str, ...]  # the angle, or the two variables in which the orbit circles
    notes: tuple[str, ...]
    states: np.ndarray = dataclasses.field(metadata=BULK)  # (time, variable that turns)

    def table(self) -> Table:
        ratio = "{}/{}".format(*self.ratio) if self.ratio else None
        known = min(15, max(2, int(1 - np.log10(self.error or 1e-15))))
        row = [show(self.rotation_number, known), show(self.error, 2), ratio, self.regime]
        title = f"{self.model}: turns per step in {', '.join(self.turning)}"
        return Table(title, ["rotation number", "error", "ratio", "regime"], [row])


@accepts_model_keywords
def rotation(model: Map, *, transient: int = 10_000, steps: int = 100_000) -> Rotation:
    """Return the rotation number of the orbit from the initial state.

    It is the mean advance of the first angle's lift. Without an angle it is in [0, 1), taken
    anticlockwise in the first two variables about the focus that the orbit encloses. The error is
    the most by which either half of the run gives another value.
    """
    system = prepare(model)
    dynamics = system.dynamics
    x0 = system.x0
    theta = system.theta
    rotating = rotating_variables(system)
    settings = Settings.checked(dynamics.size, transient, count("steps", steps, 100, 10**8))
    context = ExecutionContext(alone=True)
    is_angle = isinstance(rotating, RotatingAngle)
    with progress_bar(f"Following one orbit for {transient + steps:,} steps"):
        outcome = follow_orbits(
            system, Columns.of(theta[None]), Columns.of(x0[None]), settings, context
        )
        start = outcome.last.T
        regime = REGIMES[outcome.regime[0]]
        period = int(outcome.period[0])
        if outcome.underflowed[0]:
            raise SearchError(
                "A population becomes zero by rounding on this orbit, so its turns cannot be "
                "counted. Write the map for the logarithms of the populations."
            )
        laps = system.iterates(np.array([period]))
        if outcome.diverged[0]:
            why = divergence_note(
                system, outcome.regime[0], outcome.reason[0], int(outcome.steps_taken[0]), *start
            )
            raise SearchError(f"{why} It has no rotation number.")

        def run(states: np.ndarray, length: int) -> tuple[float, np.ndarray]:
            found = turn(
                dynamics, rotating, theta[None], states, laps, int(laps[0]) or length, context
            )
            return float(found.rotation[0]), found.state

        length = max(64, system.iterates(settings.steps))
        value = run(start, length)[0]
        early, middle = run(start, length // 2)
        halves = np.array([early, run(middle, length // 2)[0]])
    columns = [rotating.variable] if isinstance(rotating, RotatingAngle) else list(rotating)
    names = tuple(model.variables[i] for i in columns)
    died = not is_angle and (abs(start[0]) < 1e-12 * abs(x0))[columns].any()
    if died or np.isnan([value, *halves]).any():
        what = "settles on a fixed point" if laps[0] == 1 else f"is {regime}, and wanders"
        raise SearchError(
            f"The orbit {what}: it does not go steadily round in {', '.join(names)}, so it has no "
            "rotation number. Choose values at which it lies on a closed curve or a cycle."
        )
    notes = [f"The orbit {text}" for text in count_reasons(outcome)]
    if regime in ("chaotic", "hyperchaotic"):
        notes.append("On a chaotic orbit this is a mean, and other orbits may turn at other rates.")
    if system.steps_per_iterate > 1:
        notes.append(f"Turns are counted per season of {system.steps_per_iterate} steps.")
    locked = Fraction(value).limit_denominator(int(laps[0])).as_integer_ratio() if period else None
    error = 0.0 if period else max(float(abs(halves - value).max()), 1e-15)
    path = trajectories(dynamics, start, theta, _DRAWN)[0][:, columns]
    return Rotation(
        model=model.name,
        rotation_number=value,
        error=error,
        ratio=locked,
        regime=regime,
        period=period,
        turning=names,
        notes=tuple(notes),
        states=path,
    )
