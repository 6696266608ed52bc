"""Maps written as Python functions."""

import contextlib
import dataclasses
import inspect
import pickle
import site
import sys
import sysconfig
import textwrap
import threading
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdyn.errors import InputError, choice
from jaxdyn.maps.delays import History, check_length, read_lag
from jaxdyn.maps.draws import Draw, at_zero, checked_law
from jaxdyn.maps.groups import Group, split_groups
from jaxdyn.maps.kinds import Order
from jaxdyn.maps.map import Box, Map, build, forced, with_memory
from jaxdyn.maps.network import coupled
from jaxdyn.tracing.trace import State

_PICKLING = threading.RLock()  # cloudpickle's list of modules is shared by all threads


class Calling(NamedTuple):
    """How the numbers of the state and the parameters become the function's arguments."""

    variables: tuple[str, ...]
    arguments: tuple[str, ...]
    keywords: tuple[str, ...]
    groups: tuple[Group, ...]
    history: History
    time: str | None
    draws: tuple[Draw, ...] = ()

    @property
    def complex(self) -> set[str]:
        return {group.name for group in self.groups if group.shape is None}


class FunctionRule:
    """A user's function as a rule. A pickled copy equals the original, so workers compile once."""

    def __init__(self, function: Callable[..., State], calling: Calling) -> None:
        self.function = function
        self.calling = calling
        self.token = uuid.uuid4().int
        try:
            self.source = textwrap.dedent(inspect.getsource(function))
        except (OSError, TypeError):
            self.source = ""

    @property
    def draws(self) -> tuple[Draw, ...]:
        return self.calling.draws

    def __call__(self, state: State, parameters: Mapping[str, Array]) -> State:
        calling = self.calling
        parameters = at_zero(self.draws, parameters)
        one_array = not isinstance(state, tuple)
        values = {**parameters, **({} if one_array else dict(zip(calling.variables, state)))}
        values |= {group.name: group.joined(values) for group in calling.groups}
        if calling.time:
            values[calling.time] = values[calling.time].astype(int)  # so that it can index an array
        keywords = {name: values[name] for name in calling.keywords}
        if one_array:
            return jnp.asarray(self.function(state, **keywords))
        image = self.function(*(values[name] for name in calling.arguments), **keywords)
        # In a network, each variable is an array with a value for every node.
        is_several = isinstance(image, tuple | list) or np.ndim(image) > np.ndim(state[0])
        image = tuple(image) if is_several else (image,)
        parts: list[Array] = []
        present = [name for name in calling.arguments if name not in calling.history.lags]
        for name, value in zip([*present, *[""] * len(image)], image):
            parts += [jnp.real(value), jnp.imag(value)] if name in calling.complex else [value]
        return (*parts, *(values[source] for _, source in calling.history.lags.values()))

    def outside_values(self) -> dict[str, bytes]:
        """Return the numbers and small arrays that the function reads from outside itself."""
        code = getattr(self.function, "__code__", None)
        if code is None:
            return {}
        scope = self.function.__globals__
        found = {name: scope[name] for name in code.co_names if name in scope}
        for name, cell in zip(code.co_freevars, self.function.__closure__ or ()):
            with contextlib.suppress(ValueError):  # a cell that is still empty
                found[name] = cell.cell_contents
        return {
            name: np.asarray(value).tobytes()
            for name, value in found.items()
            if isinstance(value, int | float | np.number | np.ndarray) and np.size(value) < 10**5
        }

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FunctionRule) and self.token == other.token

    def __hash__(self) -> int:
        return hash(self.token)

    # The decorator takes over the function's name, so plain pickle cannot find the function.
    def __getstate__(self) -> bytes:
        with _PICKLING:
            added = [module for module in _own_modules() if _register(module)]
            try:
                return cloudpickle.dumps(self.__dict__)
            except (TypeError, pickle.PicklingError):
                pass  # such a module holds what cannot travel, so the other side must import it
            finally:
                for module in added:
                    cloudpickle.unregister_pickle_by_value(module)
            return cloudpickle.dumps(self.__dict__)

    def __setstate__(self, pickled: bytes) -> None:
        self.__dict__.update(cloudpickle.loads(pickled))


def _own_modules() -> list[ModuleType]:
    """Return the modules that are not installed, and that another machine will not have."""
    installed = (*sysconfig.get_paths().values(), site.getusersitepackages())
    installed = tuple(path for path in installed if "lib" in path.lower())
    return [
        module
        for name, module in list(sys.modules.items())
        if (file := vars(module).get("__file__") if inspect.ismodule(module) else None)
        and name == module.__name__
        and name.partition(".")[0] not in ("jaxdyn", "__main__")
        and not (file.startswith(installed) or "-packages" in file)
    ]


def _register(module: ModuleType) -> bool:
    """Have a module's code travel with what uses it. Tell whether that is new."""
    if module.__name__ in cloudpickle.list_registry_pickle_by_value():
        return False
    cloudpickle.register_pickle_by_value(module)
    return True


def discrete_map(
    function: Callable[..., State] | None = None,
    *,
    initial: Any = None,
    name: str | None = None,
    positive: Iterable[str] = (),
    wrap: Mapping[str, float] | None = None,
    box: Box | None = None,
    time: str | None = None,
    period: int | None = None,
    delayed: bool = False,
    noise: Mapping[str, str] | None = None,
    order: Order | Sequence[Order] | Mapping[str, Order] | None = None,
    infections: Callable[..., Mapping[str, Array]] | None = None,
) -> Any:
    """Turn a JAX function into a `Map`: positional arguments are the state, keywords parameters.

    >>> @discrete_map(initial=(0.1, 0.1))
    ... def henon(x, y, *, a=1.4, b=0.3):
    ...     return 1 - a * x**2 + y, b * x

    A function of one positional argument `x` with a longer `initial` gets the state as one array,
    whose components are named `x_0`, `x_1` and so on. A parameter may be an array, and a parameter
    or a variable complex: `K` then has the parts `K_0`, `K_1`, ..., and `z` has `z_re` and `z_im`.

    `time` names a keyword that gets the number of the step, and `period` says after how many steps
    the equations repeat. If `delayed`, an argument such as `x_lag2` is `x` two steps before; it is
    left out of `initial` and of the result.

    With `noise={"xi": "normal"}` (or "uniform"), the keyword `xi` gets a fresh draw at each step.
    With an `order`, the function returns the Caputo difference of each variable, not its next
    value. The order is a number or a parameter's name: one for all variables, or one for each.

    `infections` is a function with the same arguments, which returns the new infections of each
    infected variable by name. They give the basic reproduction number.
    """

    def decorate(function: Callable[..., State]) -> Map:
        title = name or getattr(function, "__name__", "map")
        arguments, parameters = _signature(function, title, time, tuple(noise or ()))
        draws = _draws(noise or {}, title)
        if period is not None and not time:
            raise InputError(f"{title}: `period` needs `time`, the keyword that counts the steps.")
        history = _history(arguments if delayed else [])
        present = [each for each in arguments if each not in history.lags]
        listed = {
            k: initial[k] for k in history.lags if isinstance(initial, Mapping) and k in initial
        }
        start = _initial_values(initial, present, listed, title)
        one_array = len(arguments) == 1 and len(start) > 1
        variables = [f"{arguments[0]}_{i}" for i in range(len(start))] if one_array else present
        if len(start) != len(variables):
            raise InputError(
                f"{title} takes the state ({', '.join(present)}) but `initial` has {len(start)} "
                "value(s). Give one for each variable, and put parameters after a `*`."
            )
        state, complex_state = split_groups(dict(zip(variables, start)))
        if complex_state and (one_array or history.lags or any(g.shape for g in complex_state)):
            raise InputError(
                f"{title}: give each variable one number, a real one in an array or a delay."
            )
        values, groups = split_groups(parameters)
        state = history.extended(state | listed)
        groups = complex_state + groups
        keywords = (*parameters, *(draw.name for draw in draws))
        calling = Calling(tuple(state), tuple(arguments), keywords, groups, history, time, draws)
        signs = dict.fromkeys([positive] if isinstance(positive, str) else positive)
        model = build(
            FunctionRule(function, calling),
            title,
            state,
            values,
            positive=history.extended(signs),
            wrap=history.extended(wrap or {}),
            box=history.extended(box or {}),
            array_name=arguments[0] if one_array else None,
            groups=groups,
        )
        model = history.following(model, listed)
        # A helper may be defined further down the user's file; analyses check again.
        with contextlib.suppress(NameError), coupled(lambda _, q: q):
            if not str(getattr(function, "__module__", "")).startswith("jaxdyn."):
                model._dynamics.traced()
        model = forced(model, period) if time else model
        if infections:
            model = _with_infections(model, infections, calling)
        return model if order is None else _with_order(model, order)

    return decorate if function is None else decorate(function)


def _draws(noise: Mapping[str, str], title: str) -> tuple[Draw, ...]:
    if not isinstance(noise, Mapping):
        raise InputError(f"{title}: give each draw its law, as in noise={{'xi': 'normal'}}.")
    try:
        return tuple(Draw(name, checked_law(law)) for name, law in noise.items())
    except InputError as error:
        raise InputError(f"{title}: {error}") from None


def _with_order(model: Map, order: Order | Sequence[Order] | Mapping[str, Order]) -> Map:
    if not isinstance(order, Mapping):
        each = list(order) if np.ndim(order) else [order] * len(model.variables)  # type: ignore[arg-type]
        if len(each) != len(model.variables):
            raise InputError(f"{model.name}: give one order, or one for each variable.")
        order = dict(zip(model.variables, each))  # type: ignore[arg-type]
    try:
        return with_memory(model, order)
    except InputError as error:
        raise InputError(f"{model.name}: {error}") from None


def _with_infections(
    model: Map, infections: Callable[..., Mapping[str, Array]], calling: Calling
) -> Map:
    if model._dynamics.array_name or calling.history.lags or calling.groups:
        raise InputError(f"{model.name}: `infections` needs plain variables and parameters.")
    taken = inspect.signature(infections).parameters
    takes_all = any(each.kind == each.VAR_KEYWORD for each in taken.values())
    keywords = tuple(name for name in calling.keywords if takes_all or name in taken)

    def in_order(*state: Array, **parameters: Array) -> tuple[Array, ...]:
        new = infections(*state, **parameters)
        if not isinstance(new, Mapping) or not new:
            raise InputError(f"{model.name}: let `infections` return a dictionary, by variable.")
        names = [choice("variable", name, model.variables) for name in new]
        return tuple(new[name] if name in names else jnp.zeros(()) for name in model.variables)

    def named() -> Mapping[str, Array]:
        values = dict.fromkeys(keywords, jnp.ones(()))
        in_order(*jnp.ones(len(model.variables)), **values)
        return infections(*jnp.ones(len(model.variables)), **values)

    rule = FunctionRule(in_order, calling._replace(keywords=keywords))
    return dataclasses.replace(model, _infections=rule, _infected=tuple(jax.eval_shape(named)))


def _history(arguments: list[str]) -> History:
    longest: dict[str, int] = {}
    for name, steps in filter(None, map(read_lag, arguments)):
        if name not in arguments:
            raise InputError(f"The map takes a lag of {name}, but not {name}. Add that argument.")
        longest[name] = max(steps, longest.get(name, 0))
    check_length(sum(read_lag(name) is None for name in arguments), longest)
    return History(tuple((name, longest[name]) for name in arguments if name in longest))


def _signature(
    function: Callable[..., State], title: str, time: str | None, draws: tuple[str, ...]
) -> tuple[list[str], dict[str, Any]]:
    """Return the positional arguments, and the keywords with their values: the time last."""
    if not callable(function):
        raise InputError("Name the initial state: @jd.discrete_map(initial=(...)).")
    arguments = []
    parameters = {}
    for each in inspect.signature(function).parameters.values():
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            raise InputError(f"{title} takes {each}. Name each state variable and parameter.")
        if each.kind != each.KEYWORD_ONLY:
            arguments.append(each.name)
        elif each.default is each.empty and each.name not in (time, *draws):
            raise InputError(f"{title}: give the parameter a value, as in {each.name}=1.0.")
        else:
            parameters[each.name] = each.default
    if not arguments:
        raise InputError(f"{title} has no state. Take the state as positional arguments.")
    if time and time not in parameters:
        raise InputError(f"{title} does not take the time. Add `{time}` after a `*`.")
    for name in (name for name in draws if name not in parameters):
        raise InputError(f"{title} does not take the draw {name!r}. Add it after a `*`.")
    own = {k: v for k, v in parameters.items() if k not in (time, *draws)}
    return arguments, own | ({time: 0.0} if time else {})


def _initial_values(
    initial: Any, arguments: list[str], lags: Mapping[str, Any], title: str
) -> list[Any]:
    if initial is None:
        raise InputError(f"{title} needs an initial state: pass initial=(...), one per variable.")
    if isinstance(initial, Mapping):
        if set(initial) != {*arguments, *lags}:
            raise InputError(f"{title}: `initial` must name exactly {', '.join(arguments)}.")
        initial = [initial[argument] for argument in arguments]
    if np.ndim(initial) > 1:
        raise InputError(f"{title}: `initial` must be flat. Reshape the state inside the map.")
    return list(initial) if np.ndim(initial) else [initial]
