"""Networks as users give them: the table [network], a file of edges, or `jd.network`."""

import csv
import dataclasses
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from jaxdyn.errors import InputError, choice, count, finite, suggest
from jaxdyn.language.decode import decode
from jaxdyn.maps.graphs import MOST_NODES, NetworkGraph, from_edges, graph_of
from jaxdyn.maps.map import Map
from jaxdyn.maps.network import network_of
from jaxdyn.text.names import NAME, normal_name

_KEYS = ("graph", "nodes", "edges", "file", "directed", "index", "spread", "seed")
_MOST_BYTES = 2**27


def network(
    node: Map,
    graph: object,
    *,
    nodes: int | None = None,
    directed: bool = False,
    index: str | None = None,
    spread: float = 0.0,
    seed: int = 0,
) -> Map:
    """Return a network whose every node follows the map `node`.

    >>> @jd.discrete_map(initial=0.3)
    ... def patch(x, *, r=3.9, e=0.3):
    ...     f = r * x * (1 - x)
    ...     return (1 - e) * f + e * jd.neighbours(f)
    >>> ring = jd.network(patch, "ring", nodes=50, spread=0.01)

    `graph` is ring, chain, star, complete or lattice; a list of edges (a, b) or (a, b, weight), in
    which b listens to a; an adjacency matrix; or a NetworkX graph. `index` names a parameter that
    gets each node's number. `spread` scatters the starts by up to that much. The node's function
    must not be wrapped in `jax.jit`, which would remember one graph for all.
    """
    if not isinstance(node, Map):
        raise InputError("Give the map of one node, made with @jd.discrete_map.")
    if index is not None:
        choice("parameter", index, list(node.parameters))
    try:
        return network_of(node, graph_of(graph, nodes, directed), index, {}, spread, seed)
    except InputError as error:
        raise InputError(f"The network cannot be made: {error}") from None


@dataclasses.dataclass(frozen=True)
class NetworkTable:
    graph: NetworkGraph
    index: str | None
    spread: float
    seed: int

    def applied(self, node: Map, starts: Mapping[str, Sequence[float]]) -> Map:
        return network_of(node, self.graph, self.index, starts, self.spread, self.seed)


def read_network(given: Mapping[str, object], folder: Path) -> NetworkTable:
    table = {key.lower(): value for key, value in given.items()}
    for key in table.keys() - _KEYS:
        raise InputError(f"unknown entry {key!r}. {suggest(key, _KEYS)}")
    if table.get("graph") == "edges":
        del table["graph"]
    if len(table.keys() & {"graph", "edges", "file"}) != 1:
        raise InputError(
            'give one of graph = "ring", edges = [[0, 1], ...] and file = "edges.csv".'
        )
    if not isinstance(directed := table.get("directed", False), bool):
        raise InputError("write directed = true or directed = false, with no quotes.")
    nodes = count("nodes", table["nodes"], 2, MOST_NODES) if "nodes" in table else None
    if "file" in table:
        graph = from_edges(_edges_in(folder / str(table["file"])), nodes, directed)
    else:
        graph = graph_of(table.get("edges", str(table.get("graph"))), nodes, directed)
    index = normal_name(str(table["index"])) if "index" in table else None
    if index is not None and not re.fullmatch(NAME, index):
        raise InputError('give the node\'s number a name, as in index = "i".')
    spread = finite("spread", table.get("spread", 0.0))
    return NetworkTable(graph, index, spread, count("seed", table.get("seed", 0), 0, 2**63))


def _edges_in(path: Path) -> list[list[float]]:
    """Read rows of two nodes and perhaps a weight, as a spreadsheet saves them."""
    try:
        with path.open("rb") as file:
            raw = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from None
    if len(raw) > _MOST_BYTES:
        raise InputError(f"{path.name} is past the limit of {_MOST_BYTES >> 20} MiB.")
    lines = decode(raw, path.name).splitlines()
    kept = [(k, text) for k, text in enumerate(lines, 1) if not re.match(r"\s*(#|sep=|$)", text)]
    delimiter = next((each for each in "\t;," if kept and each in kept[-1][1]), " ")
    edges = []
    rows = csv.reader((text for _, text in kept), delimiter=delimiter, skipinitialspace=True)
    for position, ((line, text), row) in enumerate(zip(kept, rows)):
        while row and not row[-1].strip():
            row.pop()
        numbers = [_number(cell) for cell in row]
        if not row or (position == 0 and numbers[:2] == [None, None]):  # a blank, or the header
            continue
        if None in numbers or len(numbers) not in (2, 3):
            raise InputError(
                f"{path.name}, line {line}: {text[:40]!r} is no edge. Write two nodes, numbered "
                "from 0, and perhaps a weight."
            )
        edges.append([each for each in numbers if each is not None])
    if not edges:
        raise InputError(f"{path.name} holds no edges. Write one on each line, as 0,1.")
    return edges


def _number(cell: str) -> float | None:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return None
