"""The graph of a network: who listens to whom, and the sums over neighbours that follow."""

import collections
import dataclasses
import functools
import math
import numbers
from collections.abc import Iterable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdyn.errors import InputError, choice, count, finite

NAMED_GRAPHS = ("ring", "chain", "star", "complete", "lattice")
MOST_NODES = 100_000
_MOST_EDGES = 5_000_000
_MOST_SHIFTS = 8  # a graph with no more is summed by shifting, which needs no table of indices


@dataclasses.dataclass(frozen=True, eq=False)
class NetworkGraph:
    """Node `listeners[k]` listens to `sources[k]`. An undirected edge is listed both ways."""

    nodes: int
    sources: np.ndarray
    listeners: np.ndarray
    weights: np.ndarray
    directed: bool
    name: str = ""  # if it is one of the named graphs

    @functools.cached_property
    def _key(self) -> tuple[int, bytes]:
        return self.nodes, np.array([self.sources, self.listeners, self.weights]).tobytes()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, NetworkGraph) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __str__(self) -> str:
        kind = {"complete": "complete graph", "": "graph"}.get(self.name, self.name)
        edges = "" if self.name else f" and {len(self.edges):,} edges"
        return f"{'directed ' * self.directed}{kind} of {self.nodes:,} nodes{edges}"

    @property
    def edges(self) -> list[list[float]]:
        """The edges as a model file lists them."""
        rows = zip(self.sources.tolist(), self.listeners.tolist(), self.weights.tolist())
        return [[a, b, *[w] * (w != 1)] for a, b, w in rows if self.directed or a < b]

    @functools.cached_property
    def degrees(self) -> np.ndarray:
        """The sum of the weights with which each node listens."""
        return np.bincount(self.listeners, self.weights, self.nodes)

    def coupling(self, kind: str, q: Array) -> Array:
        """Return `neighbours` or `laplacian` of q, which has one value for each node."""
        q = jnp.broadcast_to(q, (self.nodes,))
        if self.name == "complete":
            pull = q.sum() - self.nodes * q
            return pull if kind == "laplacian" else q + pull / (self.nodes - 1)
        weights, own = self.weights_of(kind)
        if (weights == weights[0]).all():
            heard = float(weights[0]) * self._heard(np.ones(len(weights)), q)
        else:
            heard = self._heard(weights, q)
        return _times(own, q) + heard if own.any() else heard

    def _heard(self, weights: np.ndarray, q: Array) -> Array:
        """Return, for each node, the weighted sum of q over those that it listens to."""
        offsets = (self.sources - self.listeners) % self.nodes
        if len(shifts := np.unique(offsets)) > _MOST_SHIFTS:
            # Plain indexing would check and wrap each index as the code runs.
            one = lax.GatherDimensionNumbers((), (0,), (0,))
            heard = lax.gather(q, self.sources[:, None], one, (1,), mode="promise_in_bounds")
            each = lax.ScatterDimensionNumbers((), (0,), (0,))
            terms = _times(weights, heard)
            return lax.scatter_add(jnp.zeros_like(q), self.listeners[:, None], terms, each)
        shifted = []
        for shift in shifts.tolist():
            chosen = offsets == shift
            shares = np.bincount(self.listeners[chosen], weights[chosen], self.nodes)
            shifted.append(_times(shares, jnp.roll(q, -shift)))
        return sum(shifted[1:], shifted[0])

    def weights_of(self, kind: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the entries of a coupling's matrix: for each edge, and on the diagonal."""
        if kind == "laplacian":
            return self.weights, -self.degrees
        return self.weights / self.degrees[self.listeners], (self.degrees == 0) * 1.0


def _times(weights: np.ndarray, q: Array) -> Array:
    return float(weights[0]) * q if (weights == weights[0]).all() else weights * q


def graph_of(graph: object, nodes: int | None = None, directed: bool | None = None) -> NetworkGraph:
    """Read a name, a list of edges, an adjacency matrix (as an array) or a NetworkX graph."""
    nodes = None if nodes is None else count("nodes", nodes, 2, MOST_NODES)
    if isinstance(graph, str):
        return _named(choice("graph", graph.strip().lower(), NAMED_GRAPHS), nodes, bool(directed))
    if hasattr(graph, "is_directed") and hasattr(graph, "edges") and hasattr(graph, "nodes"):
        number = {node: i for i, node in enumerate(graph.nodes)}
        weights: dict[tuple[int, int], float] = collections.defaultdict(float)
        for a, b, weight in graph.edges(data="weight", default=1):
            if not isinstance(weight, numbers.Real):
                raise InputError(
                    f"The edge from {a} to {b} has the weight {weight!r}. Give a number."
                )
            weights[number[a], number[b]] += float(weight)  # a multigraph's parallel edges add up
        edges = [(*ends, weight) for ends, weight in weights.items()]
        return from_edges(edges, len(number), graph.is_directed())
    if isinstance(graph, np.ndarray) or hasattr(graph, "tocoo"):
        return _from_matrix(graph)
    if not isinstance(graph, Iterable):
        raise InputError("Give the graph as a name, a list of edges or an adjacency matrix.")
    return from_edges(list(graph), nodes, bool(directed))


def _from_matrix(given: object) -> NetworkGraph:
    """Entry (a, b) is the weight of the edge from a to b, as NetworkX has it."""
    from scipy import sparse

    if len(shape := np.shape(given)) != 2 or shape[0] != shape[1]:  # type: ignore[call-overload]
        raise InputError(f"An adjacency matrix is square, not {shape}. Give edges as a list.")
    matrix = sparse.coo_array(given)
    edges = [row for row in zip(*matrix.coords, matrix.data) if row[2] != 0]
    return from_edges(edges, shape[0], directed=bool((matrix != matrix.T).nnz))


def _named(name: str, nodes: int | None, directed: bool) -> NetworkGraph:
    if nodes is None:
        raise InputError(f"a {name} needs the number of its nodes, as in nodes = 9.")
    each = np.arange(nodes)
    side = math.isqrt(nodes)
    if name == "lattice" and side * side != nodes:
        raise InputError(
            f"a lattice is square, and {nodes} is not. Take {side**2} or {(side + 1) ** 2}."
        )
    if name == "complete" and nodes * (nodes - 1) > _MOST_EDGES:
        raise InputError(f"a complete graph can have up to {math.isqrt(_MOST_EDGES):,} nodes.")
    if name == "complete":
        pairs = np.array(np.triu_indices(nodes, 1))
    elif name == "lattice":  # with its opposite sides joined
        grid = each.reshape(side, side)
        pairs = np.hstack([[each, np.roll(grid, -1, axis).ravel()] for axis in (0, 1)])
    else:
        others = {"ring": np.roll(each, 1), "chain": each - 1, "star": 0 * each}[name]
        pairs = np.array([others, each])[:, (name != "ring") :]
    directed = directed and name != "complete"
    pairs = np.unique(pairs if directed else np.hstack([pairs, pairs[::-1]]), axis=1)
    return NetworkGraph(nodes, pairs[0], pairs[1], np.ones(pairs.shape[1]), directed, name)


def from_edges(edges: Sequence[object], nodes: int | None, directed: bool) -> NetworkGraph:
    """Check rows of (a, b) or (a, b, weight)."""
    if not 0 < len(edges) <= _MOST_EDGES:
        raise InputError(f"the graph has {len(edges):,} edges. Give 1 to {_MOST_EDGES:,}.")
    found: dict[tuple[int, int], float] = {}
    for edge in edges:
        a, b, weight = _edge(edge, nodes or MOST_NODES)
        for pair in [(a, b)] if directed else [(a, b), (b, a)]:
            if found.setdefault(pair, weight) != weight:
                raise InputError(
                    f"the edge from {a} to {b} has two weights. Keep one, or set directed = true."
                )
    sources, listeners = np.array(sorted(found)).T
    if nodes is None:
        nodes = int(max(sources.max(), listeners.max())) + 1
        if (unused := np.setdiff1d(np.arange(nodes), [sources, listeners])).size:
            raise InputError(
                f"node {unused[0]} has no edge. Number the nodes from 0, or say nodes = {nodes} "
                "if it stands alone."
            )
    weights = np.array([found[pair] for pair in sorted(found)])
    return NetworkGraph(nodes, sources, listeners, weights, directed)


def _edge(edge: object, nodes: int) -> tuple[int, int, float]:
    if not isinstance(edge, list | tuple | np.ndarray) or len(edge) not in (2, 3):
        raise InputError(f"{edge!r} is no edge. Write [a, b], or [a, b, weight].")
    a, b, weight = (finite(f"Each entry of the edge {list(edge)}", k) for k in [*edge, 1][:3])
    if stray := [k for k in (a, b) if k != int(k) or not 0 <= k < nodes]:
        raise InputError(
            f"the edge from {a:g} to {b:g} names the node {stray[0]:g}, but the nodes are "
            f"numbered from 0 to {nodes - 1:,}. Correct the edge, or raise `nodes`."
        )
    if a == b:
        raise InputError(f"node {a:g} has an edge to itself. Put that term in its equation.")
    if weight <= 0:
        raise InputError(
            f"the edge from {a:g} to {b:g} has the weight {weight:g}. Make it positive."
        )
    return int(a), int(b), weight
