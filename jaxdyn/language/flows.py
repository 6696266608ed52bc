"""From a flow to a map, with a step that may be any expression of the parameters."""

import dataclasses
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from jax import Array

from jaxdyn.errors import InputError, choice, positive_number
from jaxdyn.language.expression import Node, evaluate
from jaxdyn.language.namespace import UnknownNameError
from jaxdyn.language.parser import constant, parse
from jaxdyn.language.printer import text_of
from jaxdyn.maps.discretize import SCHEMES, SchemeRule, Step
from jaxdyn.maps.from_function import discrete_map
from jaxdyn.maps.map import Map, dynamics_of, with_rule
from jaxdyn.text.names import NAME, normal_name
from jaxdyn.tracing.trace import State


@dataclasses.dataclass(frozen=True)
class StepFormula:
    node: Node

    def __call__(self, parameters: Mapping[str, Array]) -> Array:
        return evaluate(self.node, parameters)

    def __str__(self) -> str:
        return text_of(self.node)


def read_step(text: str, parameters: Mapping[str, float]) -> Step:
    text = normal_name(text)
    if text in parameters or (re.fullmatch(NAME, text) and text != "pi"):
        return choice("parameter", text, parameters)
    try:
        return positive_number("The step", constant(text))
    except UnknownNameError:
        node = parse(text, parameters)
    with np.errstate(all="ignore"):
        positive_number(
            "The step", evaluate(node, {k: np.float64(v) for k, v in parameters.items()}, np)
        )
    return StepFormula(node)


def discretize(
    field: Map | Callable[..., State], scheme: str, *, step: str | float, **options: Any
) -> Map:
    """Return the map that a scheme makes of the differential equation x' = f(x).

    `euler` is x + h f(x), `piecewise` is x exp(h f(x)/x), and `rk4` is the classical Runge-Kutta
    step. `step` is h: a number, or text such as "h" or "h^alpha/gamma(1 + alpha)" in the
    field's parameters. `field` is a function written as for `discrete_map`, whose options
    (`initial` and so on) follow, or a `Map` whose right-hand side is read as f.
    """
    choice("scheme", scheme, SCHEMES)
    if not isinstance(field, Map):
        field = discrete_map(field, **options)
    elif options:
        raise InputError(f"Set {', '.join(options)} on the Map itself, before discretizing it.")
    assert isinstance(field, Map)
    rule = dynamics_of(field).rule
    size = (
        read_step(step, field.parameters)
        if isinstance(step, str)
        else positive_number("The step", step)
    )
    return with_rule(field, SchemeRule(rule, scheme, size))
