"""Maps written as Python functions."""

import contextlib
import inspect
import textwrap
import uuid
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import cloudpickle
import jax.numpy as jnp
import numpy as np

from jaxdyn.errors import InputError
from jaxdyn.maps.dynamics import State, check_rule
from jaxdyn.maps.map import Box, Map, build


class FunctionRule:
    """A user's function as a rule. A pickled copy equals the original, so workers compile once."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.token = uuid.uuid4().int
        try:
            self.source = textwrap.dedent(inspect.getsource(function))
        except (OSError, TypeError):
            self.source = ""

    def __call__(self, state: State, parameters: Mapping[str, Any]) -> State:
        if not isinstance(state, tuple):
            return jnp.asarray(self.function(state, **parameters))
        image = self.function(*state, **parameters)
        return tuple(image) if isinstance(image, tuple | list) or np.ndim(image) else (image,)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FunctionRule) and self.token == other.token

    def __hash__(self) -> int:
        return hash(self.token)

    # The decorator takes over the function's name, so plain pickle cannot find the function.
    def __getstate__(self) -> bytes:
        return cloudpickle.dumps(self.__dict__)

    def __setstate__(self, pickled: bytes) -> None:
        self.__dict__.update(cloudpickle.loads(pickled))


def discrete_map(
    function: Callable[..., Any] | None = None,
    *,
    initial: Any = None,
    name: str | None = None,
    positive: Iterable[str] = (),
    wrap: Mapping[str, float] | None = None,
    box: Box | None = None,
) -> Any:
    """Turn a JAX function into a `Map`: positional arguments are the state, keywords parameters.

    >>> @discrete_map(initial=(0.1, 0.1))
    ... def henon(x, y, *, a=1.4, b=0.3):
    ...     return 1 - a * x**2 + y, b * x

    A function of one positional argument `x` with a longer `initial` gets the state as one array,
    whose components are named `x_0`, `x_1` and so on.
    """

    def decorate(function: Callable[..., Any]) -> Map:
        title = name or getattr(function, "__name__", "map")
        arguments, parameters = _signature(function, title)
        start = _initial_values(initial, arguments, title)
        one_array = len(arguments) == 1 and len(start) > 1
        variables = [f"{arguments[0]}_{i}" for i in range(len(start))] if one_array else arguments
        if len(start) != len(variables):
            raise InputError(
                f"{title} takes the state ({', '.join(arguments)}) but `initial` has {len(start)} "
                "value(s). Give one for each variable, and put parameters after a `*`."
            )
        model = build(
            FunctionRule(function),
            title,
            dict(zip(variables, start)),
            parameters,
            positive=positive,
            wrap=wrap,
            box=box,
            array_name=arguments[0] if one_array else None,
        )
        # A helper may be defined further down the user's file; analyses check again.
        with contextlib.suppress(NameError):
            check_rule(model._dynamics)
        return model

    return decorate if function is None else decorate(function)


def _signature(function: Callable[..., Any], title: str) -> tuple[list[str], dict[str, Any]]:
    if not callable(function):
        raise InputError("Name the initial state: @jd.discrete_map(initial=(...)).")
    arguments, parameters = [], {}
    for each in inspect.signature(function).parameters.values():
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            raise InputError(f"{title} takes {each}. Name each state variable and parameter.")
        if each.kind != each.KEYWORD_ONLY:
            arguments.append(each.name)
        elif each.default is each.empty:
            raise InputError(f"{title}: give the parameter a value, as in {each.name}=1.0.")
        else:
            parameters[each.name] = each.default
    if not arguments:
        raise InputError(f"{title} has no state. Take the state as positional arguments.")
    return arguments, parameters


def _initial_values(initial: Any, arguments: list[str], title: str) -> list[Any]:
    if initial is None:
        raise InputError(f"{title} needs an initial state: pass initial=(...), one per variable.")
    if isinstance(initial, Mapping):
        if set(initial) != set(arguments):
            raise InputError(f"{title}: `initial` must name exactly {', '.join(arguments)}.")
        initial = [initial[argument] for argument in arguments]
    if np.ndim(initial) > 1:
        raise InputError(f"{title}: `initial` must be flat. Reshape the state inside the map.")
    return list(initial) if np.ndim(initial) else [initial]
