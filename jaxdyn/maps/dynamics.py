"""The rule of a map without its numbers: the key under which compiled code is kept."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxdyn.errors import InputError, JaxdynWarning
from jaxdyn.tracing.graph import Graph, Term, is_traced
from jaxdyn.tracing.program import Program
from jaxdyn.tracing.trace import Rule, trace

Step = Callable[..., list[jax.Array]]


def modulo(value: Any, period: Any, xp: Any = jnp) -> Any:
    """Return value mod period, in [0, period). It takes fewer operations than `jnp.mod`."""
    rest = value - period * xp.floor(value / period)
    # Rounding can leave the remainder just outside the interval, on either side.
    rest = xp.where(rest * period < 0, rest + period, rest)
    return xp.where(xp.abs(rest) >= xp.abs(period), rest - period, rest)


class Levels(NamedTuple):
    """The directions in which a state can move, once its totals and its clock are given."""

    free: tuple[int, ...]  # the variables that determine the others
    basis: tuple[tuple[float, ...], ...]  # how much each variable changes with each free one
    names: tuple[tuple[int, str], ...] = ()  # the other variables, and what each is solved from
    clock: int | None = None
    season: int = 1  # steps after which the clock repeats
    endless: bool = False  # it never does

    @classmethod
    def none(cls, size: int) -> "Levels":
        return cls(tuple(range(size)), tuple(map(tuple, np.eye(size).tolist())))


class Time(NamedTuple):
    step: "Dynamics"  # one step, with the time as its last parameter
    clocked: "Dynamics"  # the same, with the time as its last variable
    period: int  # 0 if the equations never repeat


class Group(NamedTuple):
    """Numbers that the user sees as one array, or as one complex number."""

    name: str
    members: tuple[str, ...]
    shape: tuple[int, ...] | None  # None for the real and imaginary parts

    @classmethod
    def of(cls, name: str, value: Any) -> "Group":
        if np.ndim(value) == 0:
            return cls(name, (f"{name}_re", f"{name}_im"), None)
        members = ("_".join(map(str, [name, *index])) for index in np.ndindex(np.shape(value)))
        return cls(name, tuple(members), np.shape(value))

    def split(self, value: Any) -> dict[str, Any]:
        xp: Any = jnp if any(map(is_traced, jax.tree.leaves(value))) else np
        if self.shape is None and np.ndim(value) == 0:
            return dict(zip(self.members, (xp.real(value), xp.imag(value))))
        if self.shape is None or xp.shape(xp.asarray(value)) not in ((), self.shape):
            raise InputError(f"{self.name} has the shape {self.shape or ()}. Give values to match.")
        return dict(zip(self.members, xp.broadcast_to(xp.asarray(value), self.shape).ravel()))

    def joined(self, values: Mapping[str, Any]) -> Any:
        parts = [values[name] for name in self.members]
        return (
            jax.lax.complex(*parts) if self.shape is None else jnp.stack(parts).reshape(self.shape)
        )


@dataclasses.dataclass(frozen=True)
class Dynamics:
    """A rule with the names of its variables and parameters. `theta` is the parameter vector."""

    rule: Rule
    variables: tuple[str, ...]
    parameters: tuple[str, ...]
    periods: tuple[float, ...]  # of each variable; 0 where it is not an angle
    positive: tuple[int, ...]
    array_name: str | None = None  # set when the rule takes the state as one array
    groups: tuple[Group, ...] = ()
    time: Time | None = None  # set when the equations read the time; see `seasons.py`
    stride: int = 1  # the user's steps in one application of the rule
    levels: Levels | None = None
    pinned: bool = False  # the rule puts each state back on its levels

    @functools.cached_property
    def _hash(self) -> int:
        return hash((self.rule, self.variables, self.parameters))

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        # A trace cannot be pickled, so the copy traces again and checks that it gets the same.
        fields = tuple(getattr(self, each.name) for each in dataclasses.fields(self))
        known = {"_digest": self.program.graph.digest} if "program" in vars(self) else {}
        return Dynamics, fields, known

    @property
    def size(self) -> int:
        return len(self.variables)

    @property
    def free(self) -> tuple[int, ...]:
        return self.levels.free if self.levels else tuple(range(self.size))

    @property
    def endless(self) -> bool:
        """Tell whether a variable is a clock that never repeats."""
        return bool(self.levels and self.levels.endless)

    @property
    def never_repeats(self) -> bool:
        """Tell whether the equations read a time that has no period."""
        return bool(self.time and not self.time.period)

    @property
    def season(self) -> int:
        """The user's steps after which the equations repeat."""
        return max(self.stride, self.levels.season if self.levels else 1)

    @property
    def recurrent(self) -> np.ndarray:
        """Tell which variables must come back for an orbit to have closed."""
        clock = self.levels.clock if self.levels and not self.endless else None
        return np.array([i in self.free or i == clock for i in range(self.size)])

    @functools.cached_property
    def written_totals(self) -> dict[Term, tuple[int, ...]]:
        """The sums in the equations that are conserved, such as N = S + I + R, and their parts."""
        if not self.levels or self.array_name:
            return {}
        basis, sums = np.array(self.levels.basis), self.program.sums(self.size)
        return {
            term: members
            for term, members in sums.items()
            if self.levels.clock not in members and not basis[list(members)].sum(axis=0).any()
        }

    def free_part(self, x: Any) -> Any:
        return jnp.stack([x[i] for i in self.free]) if self.levels else x

    def whole_change(self, change: Any) -> Any:
        """Return how all variables change when the free ones do."""
        if not self.levels:
            return change
        rows = [[c * part for c, part in zip(row, change) if c] for row in self.levels.basis]
        return jnp.stack(
            [sum(row[1:], row[0]) if row else jnp.zeros_like(change[0]) for row in rows]
        )

    def own_multipliers(self, values: np.ndarray) -> np.ndarray:
        """Drop the zeros that pinning adds, from multipliers in falling order."""
        return values[: len(self.free)]

    def with_levels(self, levels: Levels | None) -> "Dynamics":
        if levels == self.levels:
            return self
        copy = dataclasses.replace(self, levels=levels)
        vars(copy).update(program=self.program, _first_outside=vars(self)["_first_outside"])
        return copy

    def traced(self) -> Graph:
        """Trace the rule afresh. Python code is traced twice, to see that it is one map."""
        arguments = self.rule, self.size, self.parameters, bool(self.array_name)
        graph = trace(*arguments)
        if self._outside() is not None and trace(*arguments).digest != graph.digest:
            raise InputError(
                "The map differs from one call to the next, as it does if it draws from np.random "
                "or keeps a counter. Draw fixed random numbers outside the map; noise that "
                "changes with each step is not supported."
            )
        return graph

    @functools.cached_property
    def program(self) -> Program:
        """The map as it was when it was first used. Every analysis runs this."""
        graph = self.traced()
        if vars(self).get("_digest", graph.digest) != graph.digest:
            raise InputError(
                "A copy of the map differs from the original: a global variable or a module that "
                "it reads is not as it was when the map was first used. Define the map again."
            )
        vars(self)["_first_outside"] = self._outside()
        return Program(graph)

    def _outside(self) -> dict[str, bytes] | None:
        """Return the numbers that Python code reads from outside itself; None for other rules."""
        return getattr(self.rule, "outside_values", lambda: None)()

    def check(self) -> None:
        """Fail now if the rule cannot be traced, and warn if it would no longer trace alike."""
        if self.time:
            self.time.step.check()
        _ = self.program
        first, now = vars(self)["_first_outside"] or {}, self._outside() or {}
        if changed := [name for name in first if now.get(name) != first[name]]:
            vars(self)["_first_outside"] = now
            warnings.warn(
                f"The map reads {', '.join(changed)} from outside, which has changed. It keeps "
                "the value that it was first used with. Make that a parameter, or define the "
                "map again.",
                JaxdynWarning,
                stacklevel=4,
            )

    def split(self, x: Any) -> Sequence[jax.Array]:
        """Return a state vector as the rule takes it: in scalars, or as one array."""
        return [x] if self.array_name else list(jnp.unstack(x))

    def joined(self, parts: Sequence[jax.Array]) -> jax.Array:
        return parts[0] if self.array_name else jnp.stack(parts)

    def shaped(self, scalars: Sequence[Any]) -> Any:
        """Return the state as the rule takes it."""
        return jnp.stack(list(scalars)) if self.array_name else tuple(scalars)

    def reads(self, i: int, others: Iterable[int]) -> bool:
        """Tell whether the equation of variable i can depend on any of the others."""
        return bool(self.array_name) or not self.program.graph.outputs[i].moves.isdisjoint(others)

    def components_at(self, theta: Any, dtype: Any = float, lean: bool = False) -> Step:
        """Return the step at these parameters, for a state that is `split`.

        `lean` is for speed, and gives first derivatives only. So is the step's second argument,
        the values of the `written_totals`.
        """
        dtype = np.dtype(dtype)
        image = self.program.bind([jnp.asarray(value, dtype) for value in theta], dtype, lean)
        return lambda parts, totals=(): self._wrap(
            image(parts, dict(zip(self.written_totals, totals)))
        )

    def as_written(self, theta: Any) -> Step:
        """As `components_at`, with none of the program's care: for use within another rule."""

        def step(parts: Sequence[jax.Array]) -> list[jax.Array]:
            values = self.program.as_written([*parts, *(jnp.asarray(v, float) for v in theta)])
            return self._wrap([values[term] for term in self.program.graph.outputs])

        return step

    def _wrap(self, parts: Sequence[Any]) -> list[jax.Array]:
        values = [jnp.asarray(value) for value in parts]
        if self.array_name:
            return [self.wrapped(values[0], jnp)]
        return [modulo(v, period) if period else v for v, period in zip(values, self.periods)]

    def at(self, theta: Any) -> Callable[[jax.Array], jax.Array]:
        """Return the step at these parameters, for a state vector."""
        step = self.components_at(theta)
        return lambda x: self.joined(step(self.split(jnp.asarray(x, float))))

    def step(self, x: Any, theta: Any) -> jax.Array:
        return self.at(theta)(x)

    def step_components(self, x: Sequence[Any], theta: Sequence[Any]) -> tuple[Any, ...]:
        """Apply the map to a sequence of scalars."""
        if self.array_name:
            return jnp.unstack(self.step(jnp.stack(list(x)), theta))
        return tuple(self.components_at(theta)([jnp.asarray(value, float) for value in x]))

    def iterate(self, x: Any, theta: Any, times: Any) -> Any:
        """Apply the map `times` times. The count may be traced, so one compilation serves all."""
        step = self.at(theta)
        return jax.lax.fori_loop(0, times, lambda _, y: step(y), jnp.asarray(x, float))

    def wrapped(self, x: Any, xp: Any = np) -> Any:
        """Reduce the angles of states, which lie along the last axis."""
        if not any(self.periods):
            return x
        periods = np.array(self.periods, x.dtype)
        return xp.where(periods > 0, modulo(x, periods + (periods == 0), xp), x)

    def difference(self, a: Any, b: Any, xp: Any = np) -> Any:
        """Return a - b along the last axis, going the short way round each angle."""
        gap = a - b
        if not any(self.periods):
            return gap
        periods = np.array(self.periods)
        return gap - periods * xp.round(gap / (periods + (periods == 0)))

    def embedded(self, x: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """Return scaled states with each angle on a circle, so that plain distances hold."""
        periods = np.array(self.periods)
        if not periods.any():
            return x / scale
        turns = x[..., periods > 0] / periods[periods > 0] * math.tau
        circle = np.concatenate([np.cos(turns), np.sin(turns)], axis=-1) / math.tau
        return np.concatenate([(x / scale)[..., periods == 0], circle], axis=-1)

    def named(self, x: Any) -> dict[str, float]:
        return dict(zip(self.variables, map(float, x)))
