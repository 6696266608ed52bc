"""Maps written as Python functions."""

import contextlib
import inspect
import pickle
import site
import sys
import sysconfig
import textwrap
import threading
import uuid
from collections.abc import Callable, Iterable, Mapping
from types import ModuleType
from typing import Any

import cloudpickle
import jax.numpy as jnp
import numpy as np

from jaxdyn.errors import InputError
from jaxdyn.maps.map import Box, Map, build
from jaxdyn.maps.tracing import State

_PICKLING = threading.RLock()  # cloudpickle's list of modules is shared by all threads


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
            if not str(getattr(function, "__module__", "")).startswith("jaxdyn."):
                model._dynamics.traced()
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
