"""What is to be made large or small: a variable, a definition, an expression or a function."""

import dataclasses
import inspect
from collections.abc import Callable

from jax import Array

from jaxdyn.errors import InputError, choice
from jaxdyn.language.expression import Node
from jaxdyn.language.parser import parse
from jaxdyn.measures.quantities import Quantities, names_of
from jaxdyn.system.system import System

Goal = str | Callable[..., Array]
NAME = "the objective"  # no user can declare it


@dataclasses.dataclass(frozen=True)
class Objective:
    name: str
    sign: int  # 1 to maximise, -1 to minimise
    quantity: Quantities

    @classmethod
    def of(cls, system: System, maximize: Goal | None, minimize: Goal | None) -> "Objective":
        if (maximize is None) == (minimize is None):
            raise InputError(
                'Say what is best: give one of --maximize and --minimize, as in --maximize "E*x".'
            )
        goal = minimize if maximize is None else maximize
        known = [*names_of(system), *system.model._dynamics.parameters]
        formula: Node | Callable[..., Array]
        if callable(goal):
            for argument in inspect.signature(goal).parameters:
                choice("argument", argument, known)
            name, formula = getattr(goal, "__name__", "").strip("<>").replace("lambda", ""), goal
        else:
            try:
                name, formula = str(goal), parse(str(goal), known)
            except InputError as error:
                raise InputError(f"The objective {goal!r}: {error}") from None
        quantity = dataclasses.replace(Quantities.of(system, [NAME]), formula=formula)
        return cls(name or NAME, -1 if maximize is None else 1, quantity)

    def __call__(self, x: Array, theta: Array) -> Array:
        """Return what is to be large, at a state of `System.stepwise`."""
        return self.sign * self.quantity(x, theta)[0]

    def flat_error(self, where: str, what: str = "mean") -> InputError:
        return InputError(
            f"The {what} of {self.name} is the same for every choice {where}, so none is best. "
            "Check that it depends on what is varied, or choose another range."
        )
