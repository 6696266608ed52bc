"""The modes into which small differences between equal nodes split (Pecora and Carroll, 1998).

In a mode, each node's deviation is a multiple of one eigenvector of the coupling matrix. There
`neighbours` multiplies a deviation by the eigenvalue, and so does `laplacian` by its own. So a mode
is a tiny network: a reference node, and one node for each of the real and the imaginary part. Its
coupling matrices are parameters, so that one compiled kernel serves all modes.
"""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse

from jaxdyn.errors import NotApplicableError
from jaxdyn.maps.graphs import NetworkGraph
from jaxdyn.maps.map import Map, build, forced
from jaxdyn.maps.network import COUPLINGS, NetworkRule, coupled, node_by_node
from jaxdyn.tracing.trace import Rule, State

_MOST_NODES = 5000  # of a graph whose eigenvalues need a dense solver
_MOST_UNSPLIT = 16  # nodes, where the modes do not split


class Mode(NamedTuple):
    eigenvalue: complex  # NaN where the modes do not split
    multiplicity: int
    matrices: np.ndarray  # (coupling, part, part): what each does to the parts of a deviation


@dataclasses.dataclass(frozen=True)
class _ModeRule:
    """The reference node comes first. With no further `parts`, this is the synchronous map."""

    node: Rule
    fields: int
    parts: int

    def __call__(self, state: State, parameters: Mapping[str, Array]) -> State:
        def coupling(kind: str, q: Sequence[Array]) -> list[Array]:
            base = q[0] if kind == "neighbours" else jnp.zeros(())
            parts = range(self.parts)
            return [base] + [
                base + sum(parameters[f"{kind} {i} {j}"] * (q[j + 1] - q[0]) for j in parts)
                for i in parts
            ]

        states = [state[i : i + self.fields] for i in range(0, len(state), self.fields)]
        images = node_by_node(self.node, states, [parameters] * len(states), coupling)
        return tuple(value for image in images for value in image)


def mode_map(network: Map, rule: NetworkRule, parts: int) -> Map:
    """Return the map of a mode, started from node 0. The matrices are its first parameters."""
    shape = len(COUPLINGS), parts, parts
    entries = {f"{COUPLINGS[k]} {i} {j}": 0.0 for k, i, j in np.ndindex(shape)}
    names = [(name + "'" * part, f"{name}_0") for part in range(parts + 1) for name in rule.fields]
    parameters = entries | dict(zip(network._dynamics.parameters, [*network._values, 0.0]))
    model = build(
        _ModeRule(rule.node, len(rule.fields), parts),
        network.name,
        {name: network.initial[first] for name, first in names},
        parameters,
        wrap={name: network.wrap[first] for name, first in names if first in network.wrap},
    )
    return forced(model, network._forcing.period) if network._forcing else model


def couplings_of(network: Map, rule: NetworkRule) -> list[str]:
    """Return those of the `COUPLINGS` that a node calls."""
    called = set()

    def note(kind: str, q: Array) -> Array:
        called.add(kind)
        return q

    scope = dict.fromkeys(network._dynamics.parameters, jnp.zeros(()))
    with coupled(note):
        # A new function each time, since JAX would not trace one twice.
        jax.eval_shape(lambda x: rule.node((x,) * len(rule.fields), scope), jnp.zeros(()))
    return [kind for kind in COUPLINGS if kind in called]


def matrix_of(graph: NetworkGraph, kind: str) -> sparse.csr_array:
    weights, own = graph.weights_of(kind)
    edges = sparse.coo_array((weights, (graph.listeners, graph.sources)), (graph.nodes,) * 2)
    return sparse.csr_array(edges + sparse.diags_array(own))


def _eigenvalues(graph: NetworkGraph, kind: str) -> np.ndarray:
    matrix = matrix_of(graph, kind)
    if graph.name in ("ring", "complete"):  # each row is the one before, shifted
        return np.fft.fft(matrix[[0]].toarray()[0])
    # The parts that only listen to each other are solved apart. Together, as in a chain with a
    # leader, their matrix can be defective, and its computed eigenvalues would scatter.
    count, labels = sparse.csgraph.connected_components(matrix, connection="strong")
    sizes = np.bincount(labels)
    if sizes.max() > _MOST_NODES:
        raise NotApplicableError(
            f"The modes of this graph are computed for up to {_MOST_NODES:,} nodes. For a larger "
            "one, run `lyapunov` with the measure sync_error."
        )
    found = [matrix.diagonal()[sizes[labels] == 1]]
    for members in (np.flatnonzero(labels == k) for k in range(count) if sizes[k] > 1):
        block = matrix[members][:, members].toarray()
        if graph.directed:
            found.append(np.linalg.eigvals(block))
        else:  # it is similar to a symmetric matrix
            found.append(np.linalg.eigvalsh(np.sign(block) * np.sqrt(block * block.T)))
    return np.concatenate(found)


@functools.lru_cache(maxsize=16)
def modes_of(graph: NetworkGraph, kinds: tuple[str, ...]) -> list[Mode]:
    """Return the distinct transverse modes. The eigenvalues are those of the first coupling."""
    degree = graph.degrees[0]
    if len(kinds) > 1 and not np.allclose(graph.degrees, degree, rtol=1e-12):
        return [_unsplit(graph)]
    values = _eigenvalues(graph, kinds[0]).astype(complex)
    uniform = 1 if kinds[0] == "neighbours" else 0
    values = np.delete(values, abs(values - uniform).argmin())
    values = values.real + 1j * abs(values.imag)  # a conjugate pair grows alike
    _, first, counts = np.unique(values.round(9), return_index=True, return_counts=True)
    parts = 2 if values.imag.max() > 1e-9 else 1
    found = []
    for z, multiplicity in zip(values[first].tolist(), counts.tolist()):
        both = [z, degree * (z - 1)] if kinds[0] == "neighbours" else [0j, z]
        matrices = np.array([[[k.real, -k.imag], [k.imag, k.real]] for k in both])
        found.append(Mode(z, multiplicity, matrices[:, :parts, :parts]))
    return found


def _unsplit(graph: NetworkGraph) -> Mode:
    """Take the differences from node 0 all together."""
    if graph.nodes > _MOST_UNSPLIT:
        raise NotApplicableError(
            "`neighbours` and `laplacian` are mixed on a graph with unequal degrees, so the modes "
            f"do not split, and the limit is {_MOST_UNSPLIT} nodes. Use only one of the two."
        )
    full = [matrix_of(graph, kind).toarray() for kind in COUPLINGS]
    return Mode(complex("nan"), graph.nodes - 1, np.array([m[1:, 1:] - m[0, 1:] for m in full]))


def pattern_of(graph: NetworkGraph, kind: str, eigenvalue: complex) -> np.ndarray:
    """Return an eigenvector's real part, with 1 as its largest entry, by inverse iteration."""
    shifted = matrix_of(graph, kind) - (eigenvalue + 1e-9) * sparse.eye_array(graph.nodes)
    solve = sparse.linalg.splu(sparse.csc_array(shifted, dtype=complex)).solve
    vector = np.random.default_rng(0).normal(size=graph.nodes) + 0j
    for _ in range(2):
        vector = solve(vector / abs(vector).max())
    return np.asarray((vector / vector[abs(vector).argmax()]).real.round(6))
