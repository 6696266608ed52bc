"""Map: a rule together with parameter values and an initial state."""

import dataclasses
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxdyn.errors import InputError, finite, interval, positive_number, suggest
from jaxdyn.maps.dynamics import Dynamics, Group
from jaxdyn.results.base import Result
from jaxdyn.results.table import Table
from jaxdyn.tracing.trace import Rule

Box = Mapping[str, tuple[float, float]]
MOST_ENTRIES = 1000  # of a list


@dataclasses.dataclass(frozen=True, repr=False)
class Map(Result):
    """A discrete-time map. Make one with `discrete_map` or `load`; it is immutable and picklable.

    `model(x)` applies the map to a state vector, and can be differentiated with JAX.
    """

    name: str
    _dynamics: Dynamics
    _start: tuple[Any, ...]
    _values: tuple[Any, ...]
    _box: tuple[tuple[float, float] | None, ...]
    _followers: tuple[tuple[str, str], ...] = ()  # lags, each with the variable whose start it has

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the state variables, in order."""
        return self._dynamics.variables

    @property
    def initial(self) -> Mapping[str, float]:
        """The initial state, by name."""
        return MappingProxyType(dict(zip(self.variables, self._start)))

    @property
    def parameters(self) -> Mapping[str, float]:
        """The parameter values, by name."""
        return MappingProxyType(dict(zip(self._dynamics.parameters, self._values)))

    @property
    def positive(self) -> tuple[str, ...]:
        """The variables that make no sense below zero."""
        return tuple(self.variables[i] for i in self._dynamics.positive)

    @property
    def wrap(self) -> Mapping[str, float]:
        """The period of each variable that is an angle."""
        return MappingProxyType({k: v for k, v in zip(self.variables, self._dynamics.periods) if v})

    @property
    def box(self) -> Box:
        """Where to search for fixed points and attractors, for the variables that say so."""
        return MappingProxyType({k: v for k, v in zip(self.variables, self._box) if v})

    def replace(self, /, **values: Any) -> "Map":
        """Return a copy with other parameter values or another initial state, by name."""
        array_name = self._dynamics.array_name
        if array_name and array_name in values:
            state, n = values.pop(array_name), len(self.variables)
            if np.shape(state) not in ((), (n,)):
                raise InputError(f"{array_name} has {n} components. Give {n} numbers, or one.")
            values = dict(zip(self.variables, state * np.ones(n))) | values
        for group in self._dynamics.groups:
            if group.name in values:
                values = group.split(values.pop(group.name)) | values
        check_names(self, values)
        followers = tuple(pair for pair in self._followers if pair[0] not in values)
        values |= {lag: values[name] for lag, name in followers if name in values}
        values = {name: _number(name, value) for name, value in values.items()}
        return dataclasses.replace(
            self,
            _followers=followers,
            _start=tuple(values.get(name, old) for name, old in self.initial.items()),
            _values=tuple(values.get(name, old) for name, old in self.parameters.items()),
        )

    def __call__(self, state: Any, step: Any = 0) -> jax.Array:
        """Take one step; the one numbered `step`, if the equations read the time."""
        x, n = jnp.atleast_1d(jnp.asarray(state, float)), len(self.variables)
        if x.shape != (n,):
            raise InputError(f"A state has {n} component(s), but this one has shape {x.shape}.")
        dynamics, theta = self._dynamics, jnp.asarray(self._values, float)
        if dynamics.time:
            dynamics, theta = dynamics.time.step, jnp.append(theta, step)
        return dynamics.step(x, theta).reshape(np.shape(state))

    def _timing(self) -> dict[str, Any]:
        time = self._dynamics.time
        return {"time": time.step.parameters[-1], "period": time.period or None} if time else {}

    def table(self) -> Table:
        rows = [["state", self.initial], ["parameters", self.parameters]]
        extras = {"positive": self.positive, "wrap": self.wrap, "box": self.box, **self._timing()}
        rows += [[label, value] for label, value in extras.items() if value]
        return Table(f"Map {self.name}", ["part", "value"], rows)

    def to_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "state": dict(self.initial),
            "parameters": dict(self.parameters),
            "positive": list(self.positive),
            "wrap": dict(self.wrap),
            "box": {name: list(ends) for name, ends in self.box.items()},
            **self._timing(),
        }


jax.tree_util.register_dataclass(
    Map, ["_start", "_values"], ["name", "_dynamics", "_box", "_followers"]
)


def _number(name: str, value: Any) -> Any:
    if isinstance(value, jax.core.Tracer) and value.shape == ():
        return value
    return finite(name, value)


def build(
    rule: Rule,
    name: str,
    state: Mapping[str, Any],
    parameters: Mapping[str, Any],
    *,
    positive: Iterable[str] = (),
    wrap: Mapping[str, float] | None = None,
    box: Box | None = None,
    array_name: str | None = None,
    groups: tuple[Group, ...] = (),
) -> Map:
    """Check the parts of a map and put them together."""
    variables = tuple(state)
    if both := set(variables) & set(parameters):
        raise InputError(f"{min(both)!r} is both a state variable and a parameter. Rename one.")

    def spread(what: str, given: Mapping[str, Any]) -> dict[str, Any]:
        for key in given:
            if key != array_name and key not in state:
                raise InputError(f"{what}: unknown variable {key!r}. {suggest(key, variables)}")
        whole = {v: value for key, value in given.items() if key == array_name for v in variables}
        return whole | dict(given)

    signed = spread(
        "positive", dict.fromkeys([positive] if isinstance(positive, str) else positive)
    )
    angles, ranges = spread("wrap", wrap or {}), spread("box", box or {})
    periods = tuple(
        positive_number(f"The period of {v}", angles[v]) if v in angles else 0.0 for v in variables
    )
    indices = tuple(i for i, variable in enumerate(variables) if variable in signed)
    return Map(
        name,
        Dynamics(rule, variables, tuple(parameters), periods, indices, array_name, groups),
        tuple(_number(f"The initial value of {k}", v) for k, v in state.items()),
        tuple(_number(f"The parameter {k}", v) for k, v in parameters.items()),
        tuple(interval(v, ranges[v]) if v in ranges else None for v in variables),
    )


def with_rule(model: Map, rule: Rule) -> Map:
    return dataclasses.replace(model, _dynamics=dataclasses.replace(model._dynamics, rule=rule))


def split_groups(given: Mapping[str, Any]) -> tuple[dict[str, Any], tuple[Group, ...]]:
    """Give each entry of an array, and each part of a complex number, a name of its own."""
    flat: dict[str, Any] = {}
    groups = []
    for name, value in given.items():
        parts = {name: value}
        if not isinstance(value, str) and (np.ndim(value) or np.iscomplexobj(value)):
            if not 0 < np.size(value) <= MOST_ENTRIES:
                raise InputError(
                    f"{name} has {np.size(value):,} entries. Give 1 to {MOST_ENTRIES:,}."
                )
            groups.append(Group.of(name, value))
            parts = groups[-1].split(value)
            if taken := sorted(parts.keys() & {*given, *flat}):
                raise InputError(f"{taken[0]} is a part of {name}, and a name too. Rename it.")
        flat |= parts
    return flat, tuple(groups)


def parts(model: Map) -> tuple[Dynamics, np.ndarray, np.ndarray]:
    """Return the checked dynamics, the initial state and the parameter vector."""
    dynamics = dynamics_of(model)
    return dynamics, np.array(model._start, float), np.array(model._values, float)


def dynamics_of(model: Map) -> Dynamics:
    if not isinstance(model, Map):
        raise InputError(
            f"Expected a Map, not {type(model).__name__}. Make one with jd.load(name_or_path) "
            "or the @jd.discrete_map decorator."
        )
    model._dynamics.check()
    return model._dynamics


def check_names(model: Map, names: Iterable[str]) -> None:
    known = [*model.parameters, *model.variables]
    for name in names:
        if name not in known:
            raise InputError(
                f"{model.name} has no parameter or variable {name!r}. {suggest(str(name), known)}"
            )


def parameter_index(model: Map, name: str) -> int:
    """Return the position of a parameter in the parameter vector."""
    names = dynamics_of(model).parameters
    check_names(model, [name])
    if name not in names:
        raise InputError(
            f"{name!r} is a state variable; a parameter is needed. {suggest('', names)}"
        )
    return names.index(name)


def parameter_ranges(model: Map, ranges: Box, sizes: tuple[int, ...]) -> dict[str, Any]:
    """Check a mapping from parameter names to (low, high), which has one of the given sizes."""
    if not isinstance(ranges, Mapping) or len(ranges) not in sizes:
        wanted = " or ".join(map(str, sizes))
        raise InputError(
            f"Give {wanted} parameter range(s): NAME=LO:HI, or {{'name': (low, high)}} in Python."
        )
    for name in ranges:
        parameter_index(model, name)
    return {name: interval(name, ends) for name, ends in ranges.items()}
