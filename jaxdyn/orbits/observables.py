"""What to draw and export in place of the state: any variables, or expressions of them."""

import inspect
from collections.abc import Callable, Mapping, Sequence

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxdyn.errors import InputError, choice
from jaxdyn.language.expression import evaluate
from jaxdyn.language.printer import definitions_of
from jaxdyn.maps.kinds import draws_of
from jaxdyn.maps.map import Map, dynamics_of
from jaxdyn.maps.network import NetworkRule
from jaxdyn.measures.quantities import Quantities

# Names of variables or definitions; or, by name, functions of variables, parameters and the time.
Show = str | Sequence[str] | Mapping[str, Callable[..., ArrayLike]]


class Observables:
    def __init__(self, model: Map, show: Show) -> None:
        dynamics = dynamics_of(model)
        self.model = model
        self.definitions = definitions_of(dynamics)
        # In a network, a variable or a definition of one node stands for its mean over the nodes.
        of_a_node: list[str] = []
        if isinstance(dynamics.rule, NetworkRule):
            of_a_node, self.definitions = [*dynamics.rule.fields, *self.definitions], {}
        self.time = model._forcing.name if model._forcing else ""
        self.functions = dict(show) if isinstance(show, Mapping) else {}
        self.names = tuple(map(str.strip, show.split(",")) if isinstance(show, str) else show)
        if not self.names:
            raise InputError("`show` is empty. Name a variable or a definition.")
        for name in self.names:
            if name not in self.functions:
                choice("name to show", name, [*of_a_node, *model.variables, *self.definitions])
        means = tuple(k for k in self.names if k in of_a_node and k not in self.functions)
        self.means = Quantities(dynamics, means, ())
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
            if self.means.names:
                scope |= self._means_over_nodes(states, scope)
            for name, function in self.functions.items():
                scope[name] = function(
                    **{k: scope[k] for k in inspect.signature(function).parameters}
                )
        values = np.stack([np.broadcast_to(scope[k], states.shape[:-1]) for k in self.names], -1)
        return np.where(np.isnan(states[..., :1]), np.nan, values)

    def _means_over_nodes(
        self, states: np.ndarray, scope: Mapping[str, ArrayLike]
    ) -> dict[str, np.ndarray]:
        theta = np.empty((*states.shape[:-1], len(self.means.written.parameters)))
        for i, name in enumerate(self.means.written.parameters):
            theta[..., i] = scope[name]
        means = jnp.vectorize(self.means, signature="(n),(p)->(k)")(states, theta)
        return dict(zip(self.means.names, np.moveaxis(np.asarray(means), -1, 0)))
