"""The rule of a map without its numbers: the key under which compiled code is kept."""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Iterable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import DTypeLike

from jaxdyn.errors import InputError, JaxdynWarning
from jaxdyn.maps.groups import Group
from jaxdyn.maps.space import StateSpace, modulo
from jaxdyn.numerics.arrays import Numbers
from jaxdyn.tracing.graph import Graph, Term
from jaxdyn.tracing.program import Program, guards_a_remainder
from jaxdyn.tracing.trace import Rule, State, trace

_LARGE = 512  # variables
Step = Callable[..., list[jax.Array]]


@dataclasses.dataclass
class Trace:
    """What is known of a rule once it has been traced. Copies with the same rule share it."""

    expected_digest: str | None = None  # set in a copy that was unpickled
    program: Program | None = None
    globals_seen: dict[str, bytes] = dataclasses.field(default_factory=dict)

    def __reduce__(self) -> tuple[type, tuple[str | None]]:
        # A program cannot be pickled, so the copy traces again and checks that it gets the same.
        return Trace, (self.program.graph.digest if self.program else self.expected_digest,)


@dataclasses.dataclass(frozen=True)
class Dynamics:
    """A rule with the names of its variables and parameters. `theta` is the parameter vector."""

    rule: Rule
    variables: tuple[str, ...]
    parameters: tuple[str, ...]
    space: StateSpace
    positive: tuple[int, ...]  # the variables that are populations
    array_name: str | None = None  # set when the rule takes the state as one array
    groups: tuple[Group, ...] = ()
    aperiodic: bool = False  # a clock drives the rule and never repeats, so it has no cycles
    composed: bool = False  # the rule is several steps in one, whose determinant cancels to noise
    trace: Trace = dataclasses.field(default_factory=Trace, init=False, compare=False, repr=False)

    @functools.cached_property
    def _hash(self) -> int:
        return hash((self.rule, self.variables, self.parameters))

    def __hash__(self) -> int:
        return self._hash

    def __getstate__(self) -> dict[str, object]:
        """Leave out what is cached, which does not hold in another process."""
        return {each.name: getattr(self, each.name) for each in dataclasses.fields(self)}

    @property
    def size(self) -> int:
        return len(self.variables)

    @property
    def is_large(self) -> bool:
        """Tell whether nothing of the size of a Jacobian may be formed, nor code for each entry."""
        return self.size > _LARGE

    @property
    def independent(self) -> tuple[int, ...]:
        return self.space.independent

    @property
    def recurrent(self) -> np.ndarray:
        """Tell which variables must come back for an orbit to have closed."""
        clock = None if self.aperiodic else self.space.clock
        return np.array([i not in self.space.dependent or i == clock for i in range(self.size)])

    @functools.cached_property
    def written_totals(self) -> dict[Term, tuple[int, ...]]:
        """The sums in the equations that are conserved, such as N = S + I + R, and their parts."""
        if not self.space.dependent or self.array_name:
            return {}
        basis = self.space.basis
        return {
            term: members
            for term, members in self.program.sums(self.size).items()
            if self.space.clock not in members and not basis[list(members)].sum(axis=0).any()
        }

    @functools.cached_property
    def borders(self) -> list[Term]:
        """The switching manifolds of a piecewise map. The seam of an angle is none."""
        has_angles = any(self.space.angles)
        return [t for t in self.program.borders if not (has_angles and guards_a_remainder(t))]

    def in_space(self, space: StateSpace, aperiodic: bool = False) -> "Dynamics":
        """Return the same rule, with more known of its states. It is not traced again."""
        if (space, aperiodic) == (self.space, self.aperiodic):
            return self
        copy = dataclasses.replace(self, space=space, aperiodic=aperiodic)
        object.__setattr__(copy, "trace", self.trace)
        return copy

    def traced(self) -> Graph:
        """Trace the rule afresh. Python code is traced twice, to see that it is one map."""
        arguments = self.rule, self.size, self.parameters, bool(self.array_name)
        graph = trace(*arguments)
        if self._globals() is not None and trace(*arguments).digest != graph.digest:
            raise InputError(
                "The map differs from one call to the next, as it does if it draws from np.random "
                "or keeps a counter. Draw fixed random numbers outside the map. For fresh ones at "
                "each step, give the map noise={'xi': 'normal'} and a keyword xi."
            )
        return graph

    @property
    def program(self) -> Program:
        """The map as it was when it was first used. Every analysis runs this."""
        if self.trace.program is None:
            graph = self.traced()
            if self.trace.expected_digest and self.trace.expected_digest != graph.digest:
                raise InputError(
                    "A copy of the map differs from the original: a global variable or a module "
                    "that it reads is not as it was when the map was first used. Define the map "
                    "again."
                )
            self.trace.globals_seen = self._globals() or {}
            self.trace.program = Program(graph)
        return self.trace.program

    def _globals(self) -> dict[str, bytes] | None:
        """Return the numbers that Python code reads from outside itself; None for other rules."""
        return getattr(self.rule, "outside_values", lambda: None)()

    def check(self) -> None:
        """Fail now if the rule cannot be traced, and warn if it would no longer trace alike."""
        if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
            raise InputError(
                "JAX's 64-bit numbers are turned off, and jaxdyn needs them. Turn them on with "
                'jax.config.update("jax_enable_x64", True).'
            )
        _ = self.program
        now = self._globals() or {}
        if changed := [k for k, seen in self.trace.globals_seen.items() if now.get(k) != seen]:
            self.trace.globals_seen = now
            warnings.warn(
                f"The map reads {', '.join(changed)} from outside, which has changed. It keeps "
                "the value that it was first used with. Make that a parameter, or define the "
                "map again.",
                JaxdynWarning,
                stacklevel=4,
            )

    def split(self, x: jax.Array) -> Sequence[jax.Array]:
        """Return a state vector as the rule takes it: in scalars, or as one array."""
        return [x] if self.array_name else list(jnp.unstack(x))

    def joined(self, components: Sequence[jax.Array]) -> jax.Array:
        return components[0] if self.array_name else jnp.stack(components)

    def shaped(self, scalars: Sequence[jax.Array]) -> State:
        """Return the state as the rule takes it."""
        return jnp.stack(list(scalars)) if self.array_name else tuple(scalars)

    def reads(self, i: int, others: Iterable[int]) -> bool:
        """Tell whether the equation of variable i can depend on any of the others."""
        return bool(self.array_name) or not self.program.graph.outputs[
            i
        ].state_dependencies.isdisjoint(others)

    def components_at(
        self, theta: Numbers, dtype: DTypeLike = float, first_order_only: bool = False
    ) -> Step:
        """Return the step at these parameters, for a state that is `split`.

        `first_order_only` is for speed: higher derivatives are then wrong. So is the step's second
        argument, which holds the values of the `written_totals`.
        """
        values = [jnp.asarray(value, np.dtype(dtype)) for value in theta]
        image = self.program.bind(values, np.dtype(dtype), first_order_only)
        return lambda components, totals=(): self._reduce_declared_angles(
            image(components, dict(zip(self.written_totals, totals)))
        )

    def as_written(self, theta: Numbers) -> Step:
        """As `components_at`, with none of the program's rewriting: for use within another rule."""

        def step(components: Sequence[jax.Array]) -> list[jax.Array]:
            values = self.program.as_written([*components, *(jnp.asarray(v, float) for v in theta)])
            return self._reduce_declared_angles([values[t] for t in self.program.graph.outputs])

        return step

    def _reduce_declared_angles(self, components: Sequence[Numbers]) -> list[jax.Array]:
        values = [jnp.asarray(value) for value in components]
        angles = tuple(angle if angle and angle.declared else None for angle in self.space.angles)
        if self.array_name:
            return [StateSpace(angles).wrapped(values[0], jnp)]
        return [modulo(v, angle.period) if angle else v for v, angle in zip(values, angles)]

    def at(self, theta: Numbers) -> Callable[[jax.Array], jax.Array]:
        """Return the step at these parameters, for a state vector."""
        step = self.components_at(theta)
        return lambda x: self.joined(step(self.split(jnp.asarray(x, float))))

    def step(self, x: Numbers, theta: Numbers) -> jax.Array:
        return self.at(theta)(x)

    def step_components(self, x: Sequence[Numbers], theta: Numbers) -> tuple[jax.Array, ...]:
        """Apply the map to a sequence of scalars."""
        if self.array_name:
            return jnp.unstack(self.step(jnp.stack(list(x)), theta))
        return tuple(self.components_at(theta)([jnp.asarray(value, float) for value in x]))

    def iterate(self, x: Numbers, theta: Numbers, times: int | jax.Array) -> jax.Array:
        """Apply the map `times` times. The count may be traced, so one compilation serves all."""
        step = self.at(theta)
        return jax.lax.fori_loop(0, times, lambda _, y: step(y), jnp.asarray(x, float))

    def named(self, x: Iterable[float]) -> dict[str, float]:
        return dict(zip(self.variables, map(float, x)))
