"""The best sequence over a horizon, as a result. `sequences.py` has the method."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np

from jaxdyn.compiler.xla import cpu_devices
from jaxdyn.decisions import sequences
from jaxdyn.decisions.objective import Objective
from jaxdyn.errors import SearchError
from jaxdyn.maps.map import parameter_index
from jaxdyn.results.base import Parts, Result
from jaxdyn.results.table import Table, box_text, show
from jaxdyn.system.system import System

_FINISHED = 4  # of the sequences that Adam finds
_RESOLVED = 1e-4  # a step that is discounted by more is improved again, in a round of its own


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class BestSequence(Result):
    """`states` and `adjoint` have an entry for each step, and one more for the end.

    The adjoint is the shadow price: what one more unit of a variable at that step adds to `value`.
    `projected_gradient` is 0 at an optimum, and is a share of the largest reward.
    """

    model: str
    objective: str
    sense: str
    horizon: int
    discount: float
    value: float
    sequence: dict[str, np.ndarray]
    states: dict[str, np.ndarray]
    adjoint: dict[str, np.ndarray]
    final_state: dict[str, float]
    projected_gradient: float
    converged: bool
    notes: tuple[str, ...]

    def _columns(self) -> dict[str, np.ndarray]:
        columns = {k: np.append(each, np.nan) for k, each in self.sequence.items()} | self.states
        return columns | {f"adjoint of {k}": each for k, each in self.adjoint.items()}

    def table(self) -> Table:
        columns = self._columns()
        steps = range(self.horizon + 1)
        shown = steps if self.horizon < 24 else [*steps[:12], *steps[-12:]]
        rows = [[t, *(show(c[t], 7).replace("nan", "-") for c in columns.values())] for t in shown]
        if len(shown) < len(steps):
            rows.insert(12, ["..."] * len(rows[0]))
        extreme = "largest" if self.sense == "maximize" else "smallest"
        discounted = f", discounted by {self.discount:g} a step," * (self.discount != 1)
        title = (
            f"{self.model}: the {extreme} sum of {self.objective} over {self.horizon} steps"
            f"{discounted} is {show(self.value)}"
        )
        return Table(title, ["step", *columns], rows)

    def parts(self) -> Parts:
        from jaxdyn.results.datasets import grid, records

        summary = {k: getattr(self, k) for k in ("value", "projected_gradient", "converged")}
        steps = {"step": np.arange(self.horizon + 1)}
        return {"sequence": grid(steps, self._columns().items()), "summary": records([summary])}


def _starts(horizon: int, parameters: int, count: int) -> np.ndarray:
    """A quarter of the sequences are constant, a quarter jump between the bounds."""
    random = np.random.default_rng(0)
    starts = random.uniform(size=(count, horizon, parameters))
    quarter = count // 4
    levels = [random.permutation(np.linspace(0, 1, quarter)) for _ in range(parameters)]
    starts[:quarter] = np.transpose(levels)[:, None]
    starts[quarter : 2 * quarter] = starts[quarter : 2 * quarter] < starts[:quarter]
    return starts


def best_sequence(
    system: System,
    objective: Objective,
    ranges: dict[str, tuple[float, float]],
    horizon: int,
    discount: float,
) -> BestSequence:
    varied = tuple(parameter_index(system.model, name) for name in ranges)
    plant = sequences.Plant(system.stepwise, objective, varied)
    low, high = np.transpose([*ranges.values()])
    [start] = system.with_time(system.x0[None], 0)
    starts = _starts(horizon, len(ranges), int(np.clip(4096 // horizon, 16, 256)))
    span = horizon if discount == 1 else math.ceil(math.log(_RESOLVED) / math.log(discount))
    with jax.default_device(cpu_devices()[0]):
        setting = sequences.Setting(*map(jnp.asarray, (start, system.theta, low, high, discount)))
        found, values, worst = map(
            np.asarray, sequences.climbed(plant, setting, jnp.asarray(starts))
        )
        _check(values, float(worst), objective, ranges)
        distinct = np.unique((values / abs(values.max()).clip(1e-300)).round(5), return_index=True)[
            1
        ]
        chosen = [i for i in distinct[::-1][:_FINISHED] if np.isfinite(values[i])]
        weights = discount ** np.arange(horizon)
        ends = [sequences.finished(plant, setting, jnp.asarray(found[i]), 0, span) for i in chosen]
        best = max(ends, key=lambda each: float(weights @ np.asarray(each.plan.rewards)))
        residuals = [float(best.residual)]
        for first in range(span, horizon, span):
            best = sequences.finished(plant, setting, best.plan.shares, first, first + span)
            residuals.append(float(best.residual))
    shares, states, rewards = map(np.asarray, best.plan)
    states = system.visible(states)
    adjoint = np.pad(system.visible(np.asarray(best.costates)) * weights[:, None], [(0, 1), (0, 0)])
    residual = max(residuals)
    converged = residual <= sequences.TOLERANCE
    notes = []
    if not converged:
        notes.append(
            f"The search did not converge: the projected gradient is still {residual:.2g}. A "
            "better sequence probably exists, and the adjoint means little. If the map is chaotic "
            "here, shorten the horizon. A corner of the map, or a population at zero, can do this "
            "too."
        )
    elif (values >= values.max() - 1e-4 * abs(values.max())).sum() < 2:
        notes.append(
            f"Only one of {len(values)} starts led to this sequence, so there are many local "
            "optima, and a better one may exist."
        )
    return BestSequence(
        model=system.name,
        objective=objective.name,
        sense="maximize" if objective.sign > 0 else "minimize",
        horizon=horizon,
        discount=discount,
        value=objective.sign * float(weights @ rewards),
        sequence=dict(zip(ranges, (low * (1 - shares) + high * shares).T)),
        states=dict(zip(system.variables, states.T)),
        adjoint=dict(zip(system.variables, objective.sign * adjoint.T + 0.0)),
        final_state=system.dynamics.named(states[-1]),
        projected_gradient=residual,
        converged=converged,
        notes=tuple(notes),
    )


def _check(
    values: np.ndarray, worst: float, objective: Objective, ranges: dict[str, tuple[float, float]]
) -> None:
    if not np.isfinite(values).any():
        raise SearchError(
            f"Under each of {len(values)} sequences with {box_text(ranges)} the orbit escapes, a "
            f"population falls below zero, or {objective.name} is undefined. Change the range or "
            "the initial state."
        )
    if values.max() - worst <= 1e-12 * abs(values.max()):
        raise objective.flat_error(f"of the sequence with {box_text(ranges)}", "sum")
