"""Tests for chaos besides the exponents.

For unit tangent vectors v_1, ..., v_k that the map carries along, the smaller alignment index is
SALI = min(|v_1 + v_2|, |v_1 - v_2|). The generalised one, GALI_k, is the volume that they span,
which is the product of their singular values. Both fall exponentially on a chaotic orbit.
"""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdyn.chaos.lyapunov import lyapunov
from jaxdyn.compiler.cpu import map_batch
from jaxdyn.errors import SearchError, count
from jaxdyn.kernel.stepper import Stepper
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.maps.map import Map
from jaxdyn.measures.zero_one import zero_one
from jaxdyn.numerics.control_flow import map_rows
from jaxdyn.orbits.orbit import orbit
from jaxdyn.progress import progress_bar
from jaxdyn.results.base import BULK, Parts, Result
from jaxdyn.results.table import Table, show
from jaxdyn.system.arguments import accepts_model_keywords
from jaxdyn.system.prepare import prepare
from jaxdyn.system.system import System
from jaxdyn.system.trajectory import skip

_MOST_VECTORS = 12
_CHECKPOINTS = 60
_ROUNDING = 1e-14  # an alignment closer than this is noise
# Steps of the 0-1 test.
_SETTLING = 1000
_LONGEST_SERIES = 100_000


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Indicators(Result):
    """`gali` is keyed by the number of vectors. `regime` is the verdict of the exponents.

    `history` has a row of (step, SALI, GALI 2, ...) at each of some steps, and `translation` is the
    0-1 test's path (p, q) at one frequency.
    """

    model: str
    steps: int
    sali: float | None
    gali: dict[str, float]
    zero_one: float | None
    regime: str
    notes: tuple[str, ...]
    history: np.ndarray = dataclasses.field(metadata=BULK)
    translation: np.ndarray = dataclasses.field(metadata=BULK)

    def table(self) -> Table:
        rows = [("SALI", self.sali), *((f"GALI {k}", value) for k, value in self.gali.items())]
        rows.append(("0-1 test", self.zero_one and round(self.zero_one, 4)))
        title = (
            f"{self.model}: {self.regime} by its exponents; indicators after {self.steps:,} steps"
        )
        return Table(title, ["indicator", "value"], [[k, show(v, 6)] for k, v in rows])

    def parts(self) -> Parts:
        from jaxdyn.results.datasets import path, records

        columns = ["step", "sali", *(f"gali_{k}" for k in self.gali)]
        return {"summary": records([self]), "history": path(columns, self.history)}


@accepts_model_keywords
def indicators(model: Map, *, transient: int | None = None, steps: int = 5000) -> Indicators:
    """Return SALI and GALI after `steps` steps, and the 0-1 test of as many values.

    The tangent vectors start on the axes. The 0-1 test reads the first variable that moves; it is
    near 1 for chaos. By default the vectors start at once, and the series after 1000 steps.
    """
    system = prepare(model)
    steps = count("steps", steps, 1, 10**8)
    settling = _SETTLING if transient is None else transient
    with np.errstate(all="ignore"), progress_bar(f"Following one orbit for {steps:,} steps"):
        series = orbit(model, transient=settling, steps=min(steps, _LONGEST_SERIES) - 1)
        if series.escaped:
            raise SearchError(f"{series.notes[0]} It has no indicators; start elsewhere.")
        history = _alignment(system, transient or 0, steps)
        regime = lyapunov(model, transient=settling, steps=max(steps, 20_000)).regime
    dynamics = system.dynamics
    i = max(dynamics.independent, key=lambda i: bool(np.ptp(series.states[:, i])))
    values = series.states[:, i]
    period = dynamics.space.angle_periods[i]
    values = np.cos(2 * np.pi * values / period) if period else values  # an angle's seam is no jump
    test, translation = zero_one(values) if steps >= 100 else (None, np.empty((0, 2)))
    sali, *gali = history[-1, 1:].tolist() or [None]
    notes = []
    if sali is None:
        notes.append("SALI and GALI need two variables.")
    elif 0 in (sali, *gali):
        notes.append(f"A value of 0 is below {_ROUNDING:g}, where rounding hides it.")
    if sali == 0 and regime not in ("chaotic", "hyperchaotic", "undecided"):
        notes.append("Vectors also align where volume shrinks, so here that is no sign of chaos.")
    if test is None:
        notes.append("The 0-1 test needs at least 100 steps.")
    elif regime != "undecided" and (test > 0.5) != (regime in ("chaotic", "hyperchaotic")):
        notes.append(
            "The 0-1 test disagrees with the exponents. Weak chaos, small steps and slow "
            "transients mislead it: run more steps, or raise the transient."
        )
    indices = {str(k): value for k, value in enumerate(gali, start=2)}
    notes += system.notes
    return Indicators(
        model=model.name,
        steps=steps,
        sali=sali,
        gali=indices,
        zero_one=test,
        regime=regime,
        notes=tuple(notes),
        history=history,
        translation=translation,
    )


def _pushed(
    dynamics: Dynamics, start: tuple[Array, Array], theta: Array, steps: Array
) -> tuple[Array, Array]:
    stepper = Stepper(dynamics, theta, float)

    def step(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        x, vectors, _ = stepper.advance(*carry)
        return x, map_rows(lambda v: v / jnp.sqrt((v * v).sum()), vectors)

    return lax.fori_loop(0, steps, step, start)


def _alignment(system: System, transient: int, steps: int) -> np.ndarray:
    dynamics = system.extended
    theta = system.theta
    x = skip(dynamics, system.extend(system.x0), theta, system.iterates(transient))
    carry = (x[None], np.eye(len(dynamics.independent))[None, :_MOST_VECTORS])
    rows = []
    times = np.unique(np.geomspace(1, system.iterates(steps), _CHECKPOINTS).round().astype(int))
    if len(dynamics.independent) < 2:
        return system.steps(times[:, None])
    for time, length in zip(times, np.diff(times, prepend=0)):
        carry = map_batch(_pushed, (dynamics,), carry, theta, int(length), wide=False)
        vectors = np.nan_to_num(carry[1][0])
        sali = min(np.linalg.norm(vectors[0] + sign * vectors[1]) for sign in (1, -1))
        sizes = (np.linalg.svd(vectors[:k], compute_uv=False) for k in range(2, len(vectors) + 1))
        gali = [each.prod() * (each[-1] > _ROUNDING) for each in sizes]
        rows.append([system.steps(time), sali * (sali > _ROUNDING and gali[0] > 0), *gali])
    return np.array(rows)
