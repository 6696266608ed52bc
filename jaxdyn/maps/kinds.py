"""What a rule has beyond a plain map: random draws, or a memory of the whole orbit."""

import dataclasses
from collections.abc import Iterator, Mapping

import jax
from jax import Array

from jaxdyn.errors import InputError
from jaxdyn.maps.draws import Draw
from jaxdyn.tracing.trace import Rule, State

Order = float | str  # a number, or the name of a parameter


@dataclasses.dataclass(frozen=True)
class DifferenceRule:
    """`field` gives the Caputo difference of each variable. Called, this is the map of order 1."""

    field: Rule
    orders: tuple[Order, ...]

    def __call__(self, state: State, parameters: Mapping[str, Array]) -> State:
        return jax.tree.map(lambda x, change: x + change, state, self.field(state, parameters))

    def outside_values(self) -> dict[str, bytes] | None:
        return getattr(self.field, "outside_values", lambda: None)()


def layers(rule: Rule) -> Iterator[Rule]:
    """Yield a rule and those that it wraps, down to the equations that the user wrote."""
    yield rule
    if inner := getattr(rule, "node", None) or getattr(rule, "field", None):
        yield from layers(inner)


def draws_of(rule: Rule) -> tuple[Draw, ...]:
    return getattr([*layers(rule)][-1], "draws", ())


def orders_of(rule: Rule) -> tuple[Order, ...]:
    """Return the order of each variable, if the rule has a memory."""
    nodes = getattr(getattr(rule, "graph", None), "nodes", 1)
    found = (each.orders for each in layers(rule) if isinstance(each, DifferenceRule))
    return tuple(order for order in next(found, ()) for _ in range(nodes))


def check_order(what: str, value: float) -> float:
    if not 0 < value <= 1:
        raise InputError(
            f"{what} is {value:.10g}, but an order lies in (0, 1]. Order 1 is the ordinary map."
        )
    return value
