"""What to draw and export in place of the state: any variables, or expressions of them."""

import inspect
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from jaxdyn.errors import InputError, choice
from jaxdyn.language.expression import evaluate
from jaxdyn.language.printer import definitions_of
from jaxdyn.maps.kinds import draws_of
from jaxdyn.maps.map import Map, dynamics_of
from jaxdyn.maps.network import NetworkRule

# Names of variables or definitions; or, by name, functions of variables, parameters and the time.
Show = str | Sequence[str] | Mapping[str, Callable[..., ArrayLike]]


class Observables:
    def __init__(self, model: Map, show: Show) -> None:
        dynamics = dynamics_of(model)
        self.model = model
        is_network = isinstance(dynamics.rule, NetworkRule)  # whose definitions are of one node
        self.definitions = {} if is_network else definitions_of(dynamics)
        self.time = model._forcing.name if model._forcing else ""
        self.functions = dict(show) if isinstance(show, Mapping) else {}
        self.names = tuple(map(str.strip, show.split(",")) if isinstance(show, str) else show)
        if not self.names:
            raise InputError("`show` is empty. Name a variable or a definition.")
        for name in self.names:
            if name not in self.functions:
                choice("name to show", name, [*model.variables, *self.definitions])
        for function in self.functions.values():
            for argument in inspect.signature(function).parameters:
                choice("argument", argument, [*model.variables, *model.parameters, self.time])

    def of(
        self, states: np.ndarray, varied: Mapping[str, ArrayLike], time: ArrayLike = 0
    ) -> np.ndarray:
        """Return the values along the last axis. The rest broadcasts against the other axes."""
        scope: dict[str, ArrayLike] = {name: 0.0 for name, _ in draws_of(self.model._dynamics.rule)}
        scope |= {**self.model.parameters, **varied, self.time: time}
        scope |= dict(zip(self.model.variables, np.moveaxis(states, -1, 0)))
        scope = {name: np.asarray(value, float) for name, value in scope.items()}
        with np.errstate(all="ignore"):
            for name, node in self.definitions.items():
                scope[name] = evaluate(node, scope, np)
            for name, function in self.functions.items():
                scope[name] = function(
                    **{k: scope[k] for k in inspect.signature(function).parameters}
                )
        values = np.stack([np.broadcast_to(scope[k], states.shape[:-1]) for k in self.names], -1)
        return np.where(np.isnan(states[..., :1]), np.nan, values)
