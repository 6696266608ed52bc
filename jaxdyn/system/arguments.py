"""Calls as they are naturally typed: with a model's name, or with its parameters as keywords."""

import functools
import inspect
import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from jaxdyn.errors import InputError, suggest
from jaxdyn.maps.map import Map, dynamics_of

Function = TypeVar("Function", bound=Callable[..., Any])
_VARIED = ("axes", "ranges", "along", "box")  # what a function calls the names that it varies


def accepts_model_keywords(function: Function) -> Function:
    """Let `function(model, a=1.2)` stand for `function(model.replace(a=1.2))`.

    A range or an array goes to the function's ranges or axes instead. An option's name wins.
    """
    signature = inspect.signature(function)
    options = [k for k, v in signature.parameters.items() if v.kind != v.VAR_KEYWORD]
    passes_on = len(options) < len(signature.parameters)
    varied = set(options[1:2]) & {*_VARIED}

    @functools.wraps(function)
    def call(model: Any, *arguments: Any, **keywords: Any) -> Any:
        if isinstance(model, str | os.PathLike):
            from jaxdyn.catalog.load import load

            model = load(model)
        dynamics = model._dynamics if isinstance(model, Map) else dynamics_of(model)
        whole = [dynamics.array_name, *(group.name for group in dynamics.groups)]
        names = [*model.parameters, *dynamics.variables, *filter(None, whole)]
        values = {k: keywords.pop(k) for k in list(keywords) if k not in options and k in names}
        for name in () if passes_on else keywords.keys() - options:
            raise InputError(
                f"{function.__name__} has no option {name!r}, and {model.name} no such parameter "
                f"or variable. {suggest(name, [*options[1:], *names])}"
            )
        spans = {k: v for k, v in values.items() if k not in whole and np.ndim(v)}
        if spans and varied and not arguments:
            keywords[options[1]] = {**(keywords.get(options[1]) or {}), **spans}
            values = {k: v for k, v in values.items() if k not in spans}
        try:
            signature.bind(model, *arguments, **keywords)
        except TypeError as error:
            usage = ", ".join(
                f"{k}=..." if v.kind == v.KEYWORD_ONLY else k
                for k, v in signature.parameters.items()
            )
            raise InputError(f"{function.__name__}: {error}. Call it as ({usage}).") from None
        return function(model.replace(**values) if values else model, *arguments, **keywords)

    return cast(Function, call)
