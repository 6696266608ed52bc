"""One orbit's states."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdyn.compiler.cpu import call_once
from jaxdyn.engine.grid import check_memory
from jaxdyn.engine.messages import divergence_note
from jaxdyn.engine.schedule import MAX_STEPS
from jaxdyn.errors import InputError, choice, count
from jaxdyn.kernel.divergence import cause_of_divergence
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.maps.map import Map
from jaxdyn.orbits.observables import Observables, Show
from jaxdyn.progress import progress_bar
from jaxdyn.results.base import BULK, Parts, Result
from jaxdyn.results.table import Table
from jaxdyn.system.arguments import accepts_model_keywords
from jaxdyn.system.noisy import draws_along
from jaxdyn.system.prepare import prepare_orbits
from jaxdyn.system.trajectory import escape_bound, skip, trajectories
from jaxdyn.tracing.graph import is_traced
from jaxdyn.tracing.trace import Rule


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Orbit(Result):
    """States by time: `states` is (time, variable), and `orbit["x"]` one variable's series."""

    model: str
    variables: tuple[str, ...]
    time: np.ndarray
    states: np.ndarray  # NaN from the escape on
    escaped: bool | jax.Array  # the orbit has no last state; `notes` says why
    notes: tuple[str, ...] = ()
    _map: Map | None = dataclasses.field(default=None, metadata=BULK)  # for pictures

    @property
    def _rule(self) -> Rule | None:
        return self._map._dynamics.rule if self._map else None

    def __getitem__(self, variable: str) -> np.ndarray:
        return self.states[..., self.variables.index(choice("variable", variable, self.variables))]

    def table(self) -> Table:
        if is_traced(self.states) or self.states.ndim > 2:
            return Table(f"{self.model}: states of shape {self.states.shape}", [], [])
        time = np.asarray(self.time)
        states = np.asarray(self.states)
        kept = np.flatnonzero(~np.isnan(states[:, 0]))
        title = f"{self.model}: steps {time[0]} to {time[-1]}"
        if self.escaped:
            title += f", with no state from step {time[len(kept)]} on"
        shown = kept if len(kept) <= 24 else np.r_[kept[:8], kept[-16:]]
        rows = [[int(time[i]), *states[i, :8]] for i in shown]
        if len(shown) < len(kept):
            rows.insert(8, ["..."] * len(rows[0]))
        return Table(title, ["step", *self.variables[:8]], rows)

    def parts(self) -> Parts:
        from jaxdyn.results.datasets import by_variable, grid

        return {"states": grid({"step": self.time}, by_variable(self.variables, self.states))}


jax.tree_util.register_dataclass(
    Orbit, ["time", "states", "escaped", "_map"], ["model", "variables", "notes"]
)


@accepts_model_keywords
def orbit(
    model: Map, *, transient: int = 0, steps: int = 1000, show: Show | None = None, seed: int = 0
) -> Orbit:
    """Return the `steps` + 1 states from step `transient` on.

    `show` gives what to return in place of the state: variables, definitions, or named functions.
    It works under `jit`, `vmap` and `grad` too, in the model's parameters and initial state.
    `seed` fixes the draws of any noise.
    """
    transient = count("transient", transient, 0, MAX_STEPS)
    steps = count("steps", steps, 0, MAX_STEPS)
    system = prepare_orbits(model, steps=transient + steps, seed=seed)
    dynamics = system.stepwise
    size = system.dynamics.size
    shown = None if show is None else Observables(model, show)
    check_memory("The orbit", 8 * steps * (size + 2), "Move steps into the transient.")
    if any(map(is_traced, jax.tree.leaves(model))):
        if shown:
            raise InputError("`show` does not work under JAX. Compute it from the states.")
        first, values = system.in_jax()
        [first] = system.with_time(first[None], 0)
        states = system.visible(_traced_states(dynamics, transient, steps, first, values))
        time = np.arange(transient, transient + steps + 1)
        return Orbit(
            model=model.name,
            variables=model.variables,
            time=time,
            states=states,
            escaped=jnp.isnan(states[-1, 0]),
        )
    [x0] = system.with_time(system.x0[None], 0)
    theta = system.theta
    with progress_bar(f"Taking {transient + steps:,} steps", transient + steps) as advance:
        start = skip(dynamics, x0, theta, transient, advance)
        states = trajectories(dynamics, start[None], theta, steps + 1, advance, size)[0]
    escaped = bool(np.isnan(states[-1, 0]))
    notes = []
    if escaped and (kept := int(np.isnan(states[:, 0]).argmax())):
        last = states[kept - 1]
        whole = last if dynamics.size == size else skip(dynamics, start, theta, kept - 1)
        regime, reason = call_once(_cause, (dynamics,), whole, theta)
        notes = [divergence_note(system, regime, reason, transient + kept - 1, last)]
    elif escaped:
        notes = ["The orbit ends within the transient. Set that to 0 to see how."]
    time = np.arange(transient, transient + steps + 1)
    names = shown.names if shown else model.variables
    states = shown.of(states, draws_along(system, theta, time), time) if shown else states
    return Orbit(
        model=model.name,
        variables=names,
        time=time,
        states=states,
        escaped=escaped,
        notes=tuple(notes),
        _map=None if shown else model,
    )


def _cause(dynamics: Dynamics, last: jax.Array, theta: jax.Array) -> tuple[jax.Array, jax.Array]:
    return cause_of_divergence(dynamics.at(theta), last, dynamics.step(last, theta))


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _traced_states(
    dynamics: Dynamics, transient: int, steps: int, x0: Array, theta: Array
) -> Array:
    advance = dynamics.at(theta)

    def step(x: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        image = advance(x)
        return jnp.where(
            (abs(x) < escape_bound()).all() & (abs(image) < escape_bound()).all(), image, np.nan
        ), x

    start, _ = jax.lax.scan(
        lambda x, _: (step(x, None)[0], None), dynamics.space.wrapped(x0, jnp), length=transient
    )
    return jax.lax.scan(step, start, length=steps + 1)[1]
