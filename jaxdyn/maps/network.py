"""A network of maps, from the rule of one node and a graph.

A node's rule calls `neighbours` and `laplacian`. What those do is set by whoever runs the rule: the
whole network does, and so does `synchrony`, for one mode at a time.
"""

import contextlib
import contextvars
import dataclasses
from collections.abc import Callable, Iterator, Mapping, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdyn.errors import InputError, count, finite
from jaxdyn.maps.graphs import NetworkGraph
from jaxdyn.maps.groups import Group
from jaxdyn.maps.map import Map, build, forced
from jaxdyn.numerics.arrays import Numbers
from jaxdyn.tracing.trace import Rule, State

COUPLINGS = ("neighbours", "laplacian")
MOST_SCALARS = 16  # variables; a larger network is one array, whose code does not grow with it
Coupling = Callable[[str, Array], Array]  # of one of the `COUPLINGS`, and its argument
# The same, for nodes that are traced apart: it gets the argument at every node.
ScalarCoupling = Callable[[str, Sequence[Array]], Sequence[Array]]
_ACTIVE = contextvars.ContextVar[Coupling | None]("coupling", default=None)


@contextlib.contextmanager
def coupled(coupling: Coupling) -> Iterator[None]:
    token = _ACTIVE.set(coupling)
    try:
        yield
    finally:
        _ACTIVE.reset(token)


def couple(kind: str, q: Array) -> Array:
    if (coupling := _ACTIVE.get()) is None:
        raise InputError(f"{kind} belongs in the map of a node. Pass that map to jd.network.")
    return coupling(kind, q)


def neighbours(q: Array) -> Array:
    """Return the weighted mean of q over a node's neighbours, or its own q if it has none."""
    return couple("neighbours", q)


def laplacian(q: Array) -> Array:
    """Return the weighted sum over a node's neighbours of their q less its own."""
    return couple("laplacian", q)


def node_by_node(
    node: Rule,
    states: Sequence[State],
    scopes: Sequence[Mapping[str, Array]],
    coupling: ScalarCoupling,
) -> list[State]:
    """Return the image of each node, traced in scalars.

    Each round through the nodes learns the arguments of one more call of a coupling.
    """
    results: list[Sequence[Array]] = []
    while True:
        calls: list[list[tuple[str, Array]]] = []

        def answer(kind: str, q: Array, calls: list[list[tuple[str, Array]]] = calls) -> Array:
            calls[-1].append((kind, q))
            known = len(calls[-1]) <= len(results)
            return results[len(calls[-1]) - 1][len(calls) - 1] if known else q

        images = []
        with coupled(answer):
            for state, scope in zip(states, scopes):
                calls.append([])
                images.append(node(state, scope))
        if len(calls[0]) == len(results):
            return images
        kinds, arguments = zip(*(each[len(results)] for each in calls))
        results.append(coupling(kinds[0], arguments))


@dataclasses.dataclass(frozen=True)
class NetworkRule:
    """The state holds the first field at every node, then the second, and so on."""

    node: Rule
    fields: tuple[str, ...]  # the variables of one node
    graph: NetworkGraph
    index: str | None = None  # the name by which a node reads its own number

    def by_field(self, state: Array) -> list[Array]:
        n = self.graph.nodes
        return [state[i * n : (i + 1) * n] for i in range(len(self.fields))]

    def numbering(self, node: int | None = None) -> dict[str, Numbers]:
        number = np.arange(self.graph.nodes) if node is None else node
        return {self.index: number} if self.index else {}

    def __call__(self, state: State, parameters: Mapping[str, Array]) -> State:
        n = self.graph.nodes
        if isinstance(state, tuple):
            # A random draw has a value for each node.
            scopes = [
                {k: v[i] if jnp.ndim(v) else v for k, v in parameters.items()} | self.numbering(i)
                for i in range(n)
            ]
            images = node_by_node(self.node, [state[i::n] for i in range(n)], scopes, self._sums)
            return tuple(value for field in zip(*images) for value in field)
        with coupled(self.graph.coupling):
            fields = self.node(tuple(self.by_field(state)), {**parameters, **self.numbering()})
        return jnp.concatenate([jnp.broadcast_to(each, (n,)) for each in fields])

    def _sums(self, kind: str, q: Sequence[Array]) -> list[Array]:
        graph = self.graph
        found = []
        for i, own in enumerate(q):
            edges = np.flatnonzero(graph.listeners == i)
            terms = [q[j] - own if kind == "laplacian" else q[j] for j in graph.sources[edges]]
            terms = [t if w == 1 else w * t for t, w in zip(terms, graph.weights[edges].tolist())]
            if not terms:
                found.append(jnp.zeros(()) if kind == "laplacian" else own)
                continue
            total = sum(terms[1:], terms[0])
            found.append(total if kind == "laplacian" else total / float(graph.degrees[i]))
        return found


def network_of(
    node: Map,
    graph: NetworkGraph,
    index: str | None,
    starts: Mapping[str, Sequence[float]],
    spread: float,
    seed: int,
) -> Map:
    """Return the network whose nodes follow `node`. An `index` is one of its parameters."""
    dynamics = node._dynamics
    if dynamics.array_name or node._tied_lags:
        raise InputError("a node has neither a delay nor an array. Give each its own variable.")
    random = np.random.default_rng(count("seed", seed, 0, 2**63))
    members = {k: tuple(f"{k}_{i}" for i in range(graph.nodes)) for k in node.variables}
    state: dict[str, float] = {}
    for name, value in node.initial.items():
        values = np.array(starts.get(name, [value] * graph.nodes), float)
        if values.shape != (graph.nodes,):
            raise InputError(
                f"{name} has {values.size} starts, and there are {graph.nodes} nodes. Give one for "
                "each, or one number for all."
            )
        values += finite("spread", spread) * random.uniform(-1, 1, graph.nodes)
        values = abs(values) if spread and name in node.positive else values
        state |= dict(zip(members[name], values.tolist()))
    # Under forcing, the last parameter is the time, which has no value.
    parameters = dict(zip(dynamics.parameters, [*node._values, 0.0]))
    parameters.pop(index or "", None)
    model = build(
        NetworkRule(dynamics.rule, node.variables, graph, index),
        node.name,
        state,
        parameters,
        positive=[each for name in node.positive for each in members[name]],
        wrap={each: period for name, period in node.wrap.items() for each in members[name]},
        box={each: ends for name, ends in node.box.items() for each in members[name]},
        array_name="all nodes" if len(state) > MOST_SCALARS else None,
        groups=(*dynamics.groups, *(Group(k, v, (graph.nodes,)) for k, v in members.items())),
    )
    return forced(model, node._forcing.period) if node._forcing else model
