"""System: what every analysis is given in place of a Map.

An iterate is one application of `System.dynamics`. It is one of the user's steps or, where the
equations repeat after several, a whole forcing period. Users count in steps, and solvers in
iterates. The methods here convert between the two, so that no analysis needs to.
"""

import dataclasses
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np

from jaxdyn.errors import InputError, NotApplicableError, count
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.maps.kinds import draws_of
from jaxdyn.maps.map import Map
from jaxdyn.maps.space import StateSpace
from jaxdyn.numerics.arrays import Numbers
from jaxdyn.system.conserved import on_level_set
from jaxdyn.system.skeleton import NOISELESS
from jaxdyn.system.trajectory import trajectories
from jaxdyn.text import words

MAX_SOLVED_PERIOD = 4096  # steps of a cycle that Newton's method is asked for


@dataclasses.dataclass(frozen=True, eq=False)
class System:
    """Make one with `prepare`."""

    model: Map  # what the user wrote, with the present values
    # One iterate, in the model's own variables. Under forcing that never repeats, it is only the
    # first step, and serves to measure the variables' sizes.
    dynamics: Dynamics
    extended: Dynamics  # one iterate, with any auxiliary variable that the kernel needs at the end
    stepwise: Dynamics  # one step; under forcing, its last variable is the time
    steps_per_iterate: int = 1
    conserved_names: tuple[str, ...] = ()  # of the total or clock behind each dependent variable
    clock_period: int | None = 1  # in iterates; None if the equations never repeat
    levels: tuple[float, ...] = ()  # of a reduced system, which has them as its last parameters
    ordinary: "System | None" = None  # what is left of it without its noise or its memory

    @property
    def name(self) -> str:
        return self.model.name

    @property
    def variables(self) -> tuple[str, ...]:
        return self.model.variables

    @property
    def parameters(self) -> Mapping[str, float]:
        return dict(zip(self.dynamics.parameters, (*self.model._values, *self.levels)))

    @property
    def x0(self) -> np.ndarray:
        return np.array(self.model._start, float)

    @property
    def theta(self) -> np.ndarray:
        own = np.array([*self.parameters.values()], float)
        return np.append(own, self.hidden_parameters(own[None], np.zeros(1)))

    def in_jax(self) -> tuple[jax.Array, jax.Array]:
        """Return `x0` and `theta` as JAX arrays, which may be traced."""
        [hidden] = self.hidden_parameters(None, np.zeros(1))
        theta = jnp.asarray([*self.parameters.values(), *hidden], float)
        return jnp.asarray(self.model._start, float), theta

    def hidden_parameters(self, theta: Numbers, numbers: np.ndarray) -> np.ndarray:
        """Return what follows the model's parameters, for the orbits with these numbers."""
        return np.empty((len(numbers), 0))

    def is_ordinary(self, theta: np.ndarray) -> np.ndarray:
        """Tell for which rows of parameters the system is no other than `ordinary`."""
        return np.zeros(len(theta), bool)

    @property
    def description(self) -> dict[str, int]:
        """What a stored result depends on, besides the model."""
        return {}

    def replace(self, /, **values: float) -> "System":
        """Return the system with other values. What was detected must hold at those too."""
        return dataclasses.replace(self, model=self.model.replace(**values))

    @property
    def space(self) -> StateSpace:
        return self.dynamics.space

    @property
    def angle_ranges(self) -> dict[str, tuple[float, float]]:
        """The interval of each variable that is an angle, be it declared or detected."""
        angles = zip(self.variables, self.space.angles)
        return {name: (a.origin, a.origin + a.period) for name, a in angles if a}

    @property
    def angle_periods(self) -> dict[str, float]:
        return {name: a.period for name, a in zip(self.variables, self.space.angles) if a}

    @property
    def totals(self) -> dict[int, str]:
        """The conserved totals, each under the variable that it is solved for."""
        pairs = zip(self.space.dependent, self.conserved_names)
        return {i: name for i, name in pairs if i != self.space.clock}

    @property
    def aperiodic(self) -> bool:
        """Tell whether the equations change with time and never repeat."""
        return self.clock_period is None

    @property
    def is_plain(self) -> bool:
        """Tell whether iterates are steps, and all variables are independent."""
        return self.steps_per_iterate == 1 and not self.extended.space.dependent

    @property
    def forcing_period(self) -> int:
        """The steps after which the equations repeat; 1 if they are constant, or never repeat."""
        return self.steps(self.clock_period or 1)

    def iterates(self, steps: Numbers) -> Numbers:
        """Return the iterates that cover so many steps."""
        return -(-steps // self.steps_per_iterate)

    def steps(self, iterates: Numbers) -> Numbers:
        return iterates * self.steps_per_iterate

    def per_step(self, rates: Numbers) -> Numbers:
        """Convert rates of growth for each iterate."""
        return rates / self.steps_per_iterate

    def checked_period(self, period: object) -> int:
        """Return a user's period in iterates. The default, 1, stands for one iterate."""
        steps = count("period", period, 1, MAX_SOLVED_PERIOD)
        if steps > 1 and steps % self.steps_per_iterate:
            raise InputError(
                f"The equations repeat after {self.steps_per_iterate} steps, so every period is a "
                f"multiple of {self.steps_per_iterate}."
            )
        return self.iterates(steps)

    def cycle_name(self, iterates: int) -> str:
        return words.cycle(self.steps(iterates))

    def extend(self, x: np.ndarray) -> np.ndarray:
        """Return a state at step 0 as `extended` takes it."""
        return np.pad(x, (0, self.extended.size - len(x)))

    def visible(self, states: Numbers) -> Numbers:
        """Drop any auxiliary variable from states."""
        return states[..., : self.dynamics.size]

    def with_time(self, states: Numbers, step: Numbers) -> Numbers:
        """Return rows of states as `stepwise` takes them."""
        if self.stepwise.size == self.dynamics.size:
            return states
        xp = np if isinstance(states, np.ndarray) else jnp
        return xp.column_stack([states, np.broadcast_to(step, len(states))])

    def single_steps(
        self, starts: np.ndarray, theta: np.ndarray, count: int, first: Numbers = 0
    ) -> np.ndarray:
        """Return `count` states from each start, step by step. The starts are at step `first`."""
        starts = self.with_time(starts, first)
        theta = theta[..., : len(self.stepwise.parameters)]
        return trajectories(self.stepwise, starts, theta, count, kept=self.dynamics.size)

    def reduced(self) -> "System":
        """Return the system for Newton's method: it has no neutral direction, and no clock."""
        if self.clock_period is None:
            raise NotApplicableError(
                f"{self.name} changes with time and never repeats, so it has no cycles or basins; "
                "if it does repeat, give its `period`, or wrap its clock."
            )
        if self.levels or not self.space.dependent:
            return self
        dynamics = on_level_set(self.dynamics, self.conserved_names, self.clock_period)
        return dataclasses.replace(
            self,
            dynamics=dynamics,
            extended=dynamics,
            steps_per_iterate=self.forcing_period,
            clock_period=1,
            levels=tuple(self._initial_levels().values()),
        )

    def _initial_levels(self) -> dict[int, float]:
        x0 = self.x0
        independent = x0[list(self.space.independent)]
        rows = zip(self.space.dependent, self.space.couplings)
        return {i: float(x0[i] - np.dot(row, independent)) for i, row in rows}

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of any result should know of the totals and the forcing period."""
        levels = self._initial_levels()
        notes = [
            f"{name} is conserved, and is {levels[i]:.10g} as in the initial state."
            for i, name in self.totals.items()
        ]
        if self.steps_per_iterate > 1:
            notes.append(
                f"The equations repeat after {self.steps_per_iterate} steps. States are given at "
                "the start of that season, and multipliers over the whole period."
            )
        if self.model._skeleton and draws_of(self.model._dynamics.rule):
            notes.append(NOISELESS)
        return tuple(notes)
