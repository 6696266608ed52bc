"""Map: a rule together with parameter values and an initial state."""

import dataclasses
from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxdyn.errors import InputError, choice, count, finite, interval, positive_number, suggest
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.maps.groups import Group
from jaxdyn.maps.kinds import DifferenceRule, Order, check_order, draws_of, orders_of
from jaxdyn.maps.space import Angle, StateSpace
from jaxdyn.numerics.arrays import Numbers
from jaxdyn.results.base import Parts, Result
from jaxdyn.results.table import Table
from jaxdyn.tracing.trace import Rule

Box = Mapping[str, tuple[float, float]]
MAX_FORCING_PERIOD = 2000  # steps


class Forcing(NamedTuple):
    """The equations read the number of the step, by this name."""

    name: str
    period: int | None  # None if they never repeat


@dataclasses.dataclass(frozen=True, repr=False)
class Map(Result):
    """A discrete-time map. Make one with `discrete_map` or `load`; it is immutable and picklable.

    `model(x)` applies the map to a state vector, and can be differentiated with JAX.
    """

    name: str
    _dynamics: Dynamics  # of one step, as written; under forcing, its last parameter is the time
    _start: tuple[Numbers, ...]
    _values: tuple[Numbers, ...]
    _box: tuple[tuple[float, float] | None, ...]
    _tied_lags: tuple[tuple[str, str], ...] = ()  # lags, each with the variable whose start it has
    _forcing: Forcing | None = None
    _skeleton: bool = False  # its noise or its memory is set aside
    _infections: Rule | None = None  # gives the new infections of each variable in `_infected`
    _infected: tuple[str, ...] = ()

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
        """The period of each variable that is declared to be an angle."""
        angles = zip(self.variables, self._dynamics.space.angles)
        return MappingProxyType({k: angle.period for k, angle in angles if angle})

    @property
    def box(self) -> Box:
        """Where to search for fixed points and attractors, for the variables that say so."""
        return MappingProxyType({k: v for k, v in zip(self.variables, self._box) if v})

    def replace(self, /, **values: Numbers) -> "Map":
        """Return a copy with other parameter values or another initial state, by name."""
        array_name = self._dynamics.array_name
        if array_name and array_name in values:
            state = values.pop(array_name)
            n = len(self.variables)
            if np.shape(state) not in ((), (n,)):
                raise InputError(f"{array_name} has {n} components. Give {n} numbers, or one.")
            values = dict(zip(self.variables, state * np.ones(n))) | values
        for group in self._dynamics.groups:
            if group.name in values:
                values = group.split(values.pop(group.name)) | values
        check_names(self, values)
        tied_lags = tuple(pair for pair in self._tied_lags if pair[0] not in values)
        values |= {lag: values[name] for lag, name in tied_lags if name in values}
        values = {name: _number(name, value) for name, value in values.items()}
        return dataclasses.replace(
            self,
            _tied_lags=tied_lags,
            _start=tuple(values.get(name, old) for name, old in self.initial.items()),
            _values=tuple(values.get(name, old) for name, old in self.parameters.items()),
        )

    def __call__(self, state: Numbers, step: Numbers = 0) -> jax.Array:
        """Take one step; the one numbered `step`, if the equations read the time.

        Any random draws are 0, and a map with memory takes its first step.
        """
        x = jnp.atleast_1d(jnp.asarray(state, float))
        n = len(self.variables)
        if x.shape != (n,):
            raise InputError(f"A state has {n} component(s), but this one has shape {x.shape}.")
        theta = jnp.asarray(self._values, float)
        if self._forcing:
            theta = jnp.append(theta, step)
        return self._dynamics.step(x, theta).reshape(np.shape(state))

    def _timing(self) -> dict[str, str | int | None]:
        return {"time": self._forcing.name, "period": self._forcing.period} if self._forcing else {}

    def _kind(self) -> dict[str, dict[str, str | float]]:
        rule = self._dynamics.rule
        tables: dict[str, dict[str, str | float]] = {
            "noise": dict(draws_of(rule)),
            "order": dict(zip(self.variables, orders_of(rule))),
        }
        return {name: table for name, table in tables.items() if table}

    def table(self) -> Table:
        rows: list[list[object]] = [["state", self.initial], ["parameters", self.parameters]]
        extras = {"positive": self.positive, "wrap": self.wrap, "box": self.box, **self._timing()}
        rows += [[label, value] for label, value in (extras | self._kind()).items() if value]
        return Table(f"Map {self.name}", ["part", "value"], rows)

    def parts(self) -> Parts:
        from jaxdyn.results.datasets import records

        return {"values": records([{"state": self.initial, "parameters": self.parameters}])}

    def to_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "state": dict(self.initial),
            "parameters": dict(self.parameters),
            "positive": list(self.positive),
            "wrap": dict(self.wrap),
            "box": {name: list(ends) for name, ends in self.box.items()},
            **self._timing(),
            **self._kind(),
        }


jax.tree_util.register_dataclass(
    Map,
    ["_start", "_values"],
    [
        "name",
        "_dynamics",
        "_box",
        "_tied_lags",
        "_forcing",
        "_skeleton",
        "_infections",
        "_infected",
    ],
)


def _number(name: str, value: Numbers) -> Numbers:
    if isinstance(value, jax.core.Tracer) and value.shape == ():
        return value
    return finite(name, value)


def build(
    rule: Rule,
    name: str,
    state: Mapping[str, Numbers],
    parameters: Mapping[str, Numbers],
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
    periods = spread("wrap", wrap or {})
    ranges = spread("box", box or {})
    angles = tuple(
        Angle(positive_number(f"The period of {v}", periods[v])) if v in periods else None
        for v in variables
    )
    indices = tuple(i for i, variable in enumerate(variables) if variable in signed)
    return Map(
        name,
        Dynamics(
            rule, variables, tuple(parameters), StateSpace(angles), indices, array_name, groups
        ),
        tuple(_number(f"The initial value of {k}", v) for k, v in state.items()),
        tuple(_number(f"The parameter {k}", v) for k, v in parameters.items()),
        tuple(interval(v, ranges[v]) if v in ranges else None for v in variables),
    )


def with_rule(model: Map, rule: Rule) -> Map:
    return dataclasses.replace(model, _dynamics=dataclasses.replace(model._dynamics, rule=rule))


def forced(model: Map, period: object) -> Map:
    """Return the map in which the model's last parameter counts the steps, from 0."""
    steps = None if period is None else count("period", period, 1, MAX_FORCING_PERIOD)
    forcing = Forcing(model._dynamics.parameters[-1], steps)
    return dataclasses.replace(model, _forcing=forcing, _values=model._values[:-1])


def with_memory(model: Map, orders: Mapping[str, Order]) -> Map:
    """Return the map whose Caputo differences are the model's equations."""
    obstacles = {
        "noise": draws_of(model._dynamics.rule),
        "the time": model._forcing,
        "a delay": model._tied_lags,
        "an angle": model.wrap,
    }
    for what in (what for what, given in obstacles.items() if given):
        raise InputError(f"a map with memory cannot have {what} too. Leave one of the two out.")
    for name in orders.keys() - {*model.variables}:
        raise InputError(f"{name!r} is no variable. {suggest(name, model.variables)}")
    checked: list[Order] = []
    for name in model.variables:
        if (order := orders.get(name)) is None:
            raise InputError(f"{name} has no order. Give each variable one, as in {name} = 0.9.")
        what = f"the order of {name}"
        if isinstance(order, str):
            check_order(what, model.parameters[choice("parameter", order, model.parameters)])
        checked.append(order if isinstance(order, str) else check_order(what, finite(what, order)))
    return with_rule(model, DifferenceRule(model._dynamics.rule, tuple(checked)))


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
    dynamics_of(model)
    names = tuple(model.parameters)
    check_names(model, [name])
    if name not in names:
        raise InputError(
            f"{name!r} is a state variable; a parameter is needed. {suggest('', names)}"
        )
    return names.index(name)


def parameter_ranges(
    model: Map, ranges: Box, sizes: tuple[int, ...]
) -> dict[str, tuple[float, float]]:
    """Check a mapping from parameter names to (low, high), which has one of the given sizes."""
    if not isinstance(ranges, Mapping) or len(ranges) not in sizes:
        wanted = " or ".join(map(str, sizes))
        raise InputError(
            f"Give {wanted} parameter range(s): NAME=LO:HI, or {{'name': (low, high)}} in Python."
        )
    for name in ranges:
        parameter_index(model, name)
    return {name: interval(name, ends) for name, ends in ranges.items()}
