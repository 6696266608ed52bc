"""Networks against plain NumPy, and their synchrony against the graphs' eigenvalues."""

from concurrent.futures import ThreadPoolExecutor

import networkx
import numpy as np
import pytest
from helpers import model_text

import jaxdyn as jd

RING = {"graph": "ring", "nodes": 5}
BOTH = [[0, 1], [1, 2], [2, 0], [3, 4], [4, 5], [5, 3]]
DIRECTED = [[a, (a + k) % 5] for a in range(5) for k in (1, 2, 3)]


def logistic(network, x=0.3, **values):
    equation = {"x": "(1 - e)*f + e*neighbours(f)"}
    parameters = {"r": 4.0, "e": 0.7} | values
    return model_text(equation, {"x": x}, parameters, network=network, define={"f": "r*x*(1 - x)"})


def chialvo(network, x=" + e*laplacian(x)", y="", start=(1.0, 1.0), **values):
    parameters = {"a": 0.89, "b": 0.18, "c": 0.28, "k": 0.03, "e": 0.15} | values
    define = {"f": "x^2*exp(y - x) + k"}
    equations = {"x": f"f{x}", "y": f"a*y - b*x + c{y}"}
    return jd.loads(
        model_text(equations, dict(zip("xy", start)), parameters, network=network, define=define)
    )


@pytest.mark.parametrize("seed", range(8))
def test_a_step_is_that_of_the_adjacency_matrix(seed):
    random = np.random.default_rng(seed)
    nodes = int(random.choice([4, 7, 20, 33]))
    weights = random.uniform(0.5, 2, (nodes, nodes)) * (random.random((nodes, nodes)) < 0.3)
    weights[0, 1] = 1
    np.fill_diagonal(weights, 0)

    @jd.discrete_map(initial=(0.5, 0.5))
    def node(x, y, *, e=0.1, i=0):
        return x * y + e * jd.laplacian(jd.neighbours(x) ** 2), jd.neighbours(y) + i

    model = jd.network(node, weights, index="i", spread=0.3, seed=seed)
    x, y = np.reshape([*model.initial.values()], (2, nodes))
    degrees = weights.sum(axis=0)
    mean = (weights.T + np.diag(degrees == 0)) / np.where(degrees, degrees, 1)[:, None]
    right = [
        x * y + 0.1 * (weights.T - np.diag(degrees)) @ (mean @ x) ** 2,
        mean @ y + range(nodes),
    ]
    assert np.allclose(jd.orbit(model, steps=1).states[1], np.ravel(right), rtol=1e-12)


@pytest.mark.parametrize("graph", ["ring", "chain", "star", "complete", "lattice"])
def test_a_large_named_graph_agrees_with_its_edges_and_with_its_file(graph):
    model = jd.loads(logistic({"graph": graph, "nodes": 25, "spread": 0.1}))
    edges = model._dynamics.rule.graph.edges
    listed = jd.loads(logistic({"edges": edges, "spread": 0.1}))
    x = np.array([*model.initial.values()])
    matrix = np.zeros((25, 25))
    matrix[*np.transpose(edges)] = 1
    matrix += matrix.T
    f = 4 * x * (1 - x)
    for each in (model, listed, jd.loads(jd.dumps(model)), jd.loads(jd.dumps(listed))):
        assert np.allclose(each(x), 0.3 * f + 0.7 * matrix @ f / matrix.sum(axis=1), rtol=1e-13)
        assert each.initial == model.initial


@pytest.mark.filterwarnings("error::jaxdyn.JaxdynWarning")
def test_unequal_nodes_read_a_list():
    text = logistic(
        {"graph": "chain", "nodes": 3, "index": "i"}, [0.2, 0.3, 0.4], r=[2, 2.5, 2.8], e=0
    )
    model = jd.loads(text.replace("r*x", "r[i]*x"))
    rest = 1 - 1 / np.array([2, 2.5, 2.8])
    found = jd.lyapunov(jd.loads(jd.dumps(model)), measure="mean:x,mean:f,max:x_2,sync_error")
    assert [*found.measures.values()] == pytest.approx(
        [rest.mean(), rest.mean(), rest[2], rest.std()]
    )
    with pytest.raises(jd.InputError, match="sync_error"):
        jd.synchrony(model)


@pytest.mark.parametrize(
    ("network", "exponent", "interval"),
    [
        (RING, 0.03210293418667, [0.72360679775, 0.8291796067501]),
        ({"graph": "ring", "nodes": 6}, 0.2623642644675, None),
        ({"graph": "chain", "nodes": 4}, 0.2623642644675, None),
        ({"graph": "star", "nodes": 5}, -0.2231435513142, [0.5, 0.75]),
        ({"graph": "complete", "nodes": 4}, -2.014903020542, [0.375, 1.125]),
        ({"edges": BOTH}, np.log(2), None),
        (
            {"edges": DIRECTED, "directed": True},
            -0.5449751174557,
            [0.4784086422318, 0.9705988340208],
        ),
        ({"graph": "chain", "nodes": 4, "directed": True}, -0.510825623766, [0.5, 1.5]),
    ],
)
def test_logistic_maps_synchronise_where_the_eigenvalues_say(network, exponent, interval):
    found = jd.synchrony(jd.loads(logistic(network)), e=(0, 2))
    assert [found.node_exponent, found.transverse_exponent] == pytest.approx(
        [np.log(2), exponent], abs=4e-3
    )
    assert np.ravel(found.intervals) == pytest.approx(interval or [], abs=5e-3)


@pytest.mark.parametrize(
    ("network", "exponent", "interval"),
    [
        (RING, -0.0394, [0.0812, 0.5683]),
        ({"graph": "star", "nodes": 4}, -0.016, [0.1122, 0.5141]),
        ({"graph": "chain", "nodes": 12}, 0.0456, None),
        ({"edges": BOTH[:3], "directed": True}, -0.0369, [0.0852, 0.8702]),
        ({"edges": [[0, 1], [2, 3]]}, 0.0501, None),
    ],
)
def test_neurons_synchronise(network, exponent, interval):
    found = jd.synchrony(chialvo(network), e=(0, 1), transient=5000, steps=200_000)
    assert [found.node_exponent, found.transverse_exponent] == pytest.approx(
        [0.0501, exponent], abs=6e-3
    )
    assert np.ravel(found.intervals) == pytest.approx(interval or [], abs=9e-3)


@pytest.mark.parametrize(
    ("network", "x", "y", "value", "kind"),
    [
        (RING, " + e*laplacian(x)", "", 0.7098409749317, "flip"),
        (RING, "", " + e*laplacian(y)", 0.131497333346, "turing"),
        ({"graph": "star", "nodes": 4}, " + e*laplacian(f)", "", 0.4094155165108, "flip"),
    ],
)
def test_patterns_begin_where_the_whole_network_bifurcates(network, x, y, value, kind):
    model = chialvo(network, x, y, (0.70163, 1.05598), a=0.3, b=0.5, c=1.09, k=0.0, e=0.0)
    first = jd.synchrony(model, e=(0, 1)).thresholds[0]
    assert (first.parameters["e"], first.kind) == (pytest.approx(value, abs=1e-8), kind)
    assert first.multiplicity == (2 if network is RING else 1) and abs(first.pattern.sum()) < 1e-4
    whole = jd.bifurcations(model, e=(0, 1.05 * value), from_initial=True)
    assert whole.points[0].parameters["e"] == pytest.approx(value, abs=1e-7)
    assert (network is RING) == any("cross together" in note for note in whole.notes)


def test_the_hub_of_a_star_parts_from_its_leaves():
    model = jd.loads(logistic({"graph": "star", "nodes": 5}, e=1.2, r=2.5))
    first = jd.synchrony(model, r=(2, 3.5)).thresholds[0]
    assert first.parameters["r"] == pytest.approx(19 / 7, abs=1e-8) and first.kind == "turing"
    assert first.pattern * first.pattern[0] == pytest.approx([1, -1, -1, -1, -1])


def test_mixed_couplings_on_an_uneven_graph_agree_with_the_whole_jacobian():
    text = logistic({"graph": "chain", "nodes": 4}, r=2.8).replace(
        '(f)"', '(f) + 0.3*laplacian(x)"'
    )
    model = jd.loads(text)
    [point] = [c for c in jd.cycles(model).cycles if np.allclose(c.points[0], 1 - 1 / 2.8)]
    across = [abs(z) for z in point.multipliers if abs(z + 0.8) > 1e-9]
    assert jd.synchrony(model).transverse_exponent == pytest.approx(np.log(max(across)), abs=1e-9)


@pytest.mark.parametrize(
    "saved",
    [
        b"0,1\n1,2\n",
        b"\xef\xbb\xbfSource,Target\r\n0,1\r\n1,2\r\n,\r\n",
        b'sep=;\r\n"from";"to";"weight"\r\n0;1;1,0\r\n1;2;1\r\n',
        "a\tb\r\n0\t1\r\n1\t2\r\n".encode("utf-16"),
        b"# a chain\n0 1\n1  2\n",
    ],
)
def test_an_edge_file_is_read_as_spreadsheets_save_it(tmp_path, saved):
    (tmp_path / "edges.csv").write_bytes(saved)
    (tmp_path / "model.toml").write_text(logistic({"file": "edges.csv"}))
    assert jd.load(tmp_path / "model.toml")._dynamics.rule.graph.edges == [[0, 1], [1, 2]]


@pytest.mark.parametrize(
    ("network", "x", "message"),
    [
        ({"edges": [[0, 5]], "nodes": 3}, 0.3, "names the node 5"),
        ({"edges": [[1, 2], [2, 3]]}, 0.3, "node 0 has no edge"),
        ({"file": "empty.csv"}, 0.3, "empty"),
        ({"graph": "lattice", "nodes": 10}, 0.3, "9 or 16"),
        ({"graph": "rign", "nodes": 3}, 0.3, "'ring'"),
        (RING, [0.1, 0.2], "2 starts, and there are 5 nodes"),
    ],
)
def test_a_bad_graph_is_refused(tmp_path, network, x, message):
    (tmp_path / "empty.csv").touch()
    (tmp_path / "model.toml").write_text(logistic(network, x))
    with pytest.raises(jd.InputError, match=message):
        jd.load(tmp_path / "model.toml")


def test_each_picture_of_an_orbit_is_drawn():
    ring = jd.orbit("neuron_ring", steps=50)
    assert jd.plot.figure(ring).axes[0].get_xlabel() == "node"
    assert jd.plot.figure(ring, panels="portrait3d").axes[0].name == "3d"
    stairs = jd.plot.figure(jd.orbit("logistic", r=2.0, x=0.25, steps=1), panels="cobweb").axes[0]
    assert stairs.lines[-1].get_xydata().tolist() == [[0.25, 0.25], [0.25, 0.375], [0.375, 0.375]]


def test_a_ring_too_large_for_a_jacobian_has_its_node_as_attractor():
    model = jd.loads(logistic({"graph": "ring", "nodes": 600, "spread": 0.01}, r=3.2, e=0.1))
    found = jd.lyapunov(model, exponents=1, steps=4000, measure="sync_error")
    assert found.period == 2 and found.measures["sync_error"] < 1e-12
    assert found.exponents[0] == pytest.approx(np.log(4 + 6.4 - 3.2**2) / 2, abs=2e-3)


def test_angles_on_both_sides_of_the_seam_are_close():
    network = {"graph": "ring", "nodes": 2}
    text = model_text(
        {"a": "a + 0*laplacian(a)"}, {"a": [0.99, 0.03]}, network=network, wrap={"a": 1}
    )
    found = jd.lyapunov(jd.loads(text), steps=200, measure="sync_error,mean:a").measures
    assert found == pytest.approx({"sync_error": 0.02, "mean_a": 0.01})


@pytest.mark.parametrize("graph", ["ring", "lattice", "star", "complete"])
def test_a_large_network_in_native_code_agrees_with_xla(graph):
    equations = {
        "x": "x^2*exp(y - x) + 0.03 + e*(neighbours(x) - x)",
        "y": "0.89*y - 0.18*x + 0.28",
    }
    network = {"graph": graph, "nodes": 289, "spread": 0.2}
    top = 'positive = ["x"]'
    model = jd.loads(model_text(equations, {"x": 1, "y": 1}, {"e": 0.1}, top, network=network))
    options = {"transient": 5, "steps": 30, "exponents": 2, "measure": "sync_error,max:x"}
    native = jd.lyapunov(model, backend="native", **options)
    states = jd.orbit(model, transient=5, steps=29).states.reshape(30, 2, -1)
    assert native.measures["max_x"] == pytest.approx(states[:, 0].mean(axis=1).max())
    assert native.measures["sync_error"] == pytest.approx(
        np.sqrt(states.var(axis=2).sum(axis=1)).mean()
    )
    if graph == "star":
        xla = jd.lyapunov(model, backend="xla", **options)
        assert native.exponents == pytest.approx(xla.exponents, abs=1e-9)


@pytest.mark.parametrize("kind", [networkx.Graph, networkx.DiGraph, networkx.MultiGraph])
def test_a_networkx_graph_is_its_adjacency_matrix(kind):
    graph = kind([("lake", "pond"), ("pond", "marsh", {"weight": 2.5}), ("lake", "marsh")])
    graph.add_edge("lake", "pond")
    graph.add_node("island")

    @jd.discrete_map(initial=0.5)
    def node(x):
        return jd.laplacian(x)

    x, image = jd.orbit(jd.network(node, graph, spread=0.3), steps=1).states
    weights = networkx.to_numpy_array(graph)
    assert np.allclose(image, weights.T @ x - weights.sum(axis=0) * x)


def test_a_name_of_the_node_is_shown_as_its_mean_over_the_nodes():
    model = jd.loads(logistic(RING | {"spread": 0.2}, e=0.1))
    x = jd.orbit(model, steps=5).states
    shown = jd.orbit(model, steps=5, show="x,f,x_2").states
    assert np.allclose(shown.T, [x.mean(axis=1), (4 * x * (1 - x)).mean(axis=1), x[:, 2]])


@pytest.mark.parametrize("nodes", [5, 50])
@pytest.mark.parametrize("start", [0.3, 0.3 + 0.1j])
def test_a_python_node_of_one_variable_in_a_ring_of_any_size(nodes, start):
    @jd.discrete_map(initial=start)
    def node(z, *, e=0.3):
        return (1 - e) * z * z + e * jd.neighbours(z * z)

    states = jd.orbit(jd.network(node, "ring", nodes=nodes, spread=0.1), steps=1).states
    z, image = [1, 1j][: states.shape[1] // nodes] @ states.reshape(2, -1, nodes)
    assert np.allclose(image, 0.7 * z**2 + 0.15 * (np.roll(z, 1) ** 2 + np.roll(z, -1) ** 2))


@pytest.mark.parametrize(("e", "trapped"), [(0.2, True), (0.8, False)])
def test_many_equal_nodes_are_trapped_only_where_synchrony_repels(e, trapped, recwarn):
    # Across the diagonal the exponent is that of one node, about 0.5, plus log|1 - 16 e / 15|.
    model = jd.loads(logistic({"graph": "complete", "nodes": 16}, r=3.9, e=e))
    found = jd.lyapunov(model, exponents=1, steps=2000)
    assert found.regime == "chaotic"
    assert any("trapped" in note for note in found.notes) == trapped


def test_searches_in_many_threads_do_not_wait_for_each_other():
    model = jd.loads(logistic({"graph": "ring", "nodes": 20}, r=0.5))
    with ThreadPoolExecutor(8) as threads:
        searches = [threads.submit(jd.cycles, model, starts=1) for _ in range(8)]
        found = [each.result(timeout=120).cycles for each in searches]
    assert all(any(np.allclose(each.points, 0) for each in cycles) for cycles in found)


def test_the_sink_of_a_ring_is_found_among_its_countless_saddles():
    text = logistic({"graph": "ring", "nodes": 20, "spread": 0.05}, x=0.4, r=1.8, e=0.3)
    found = jd.cycles(jd.loads(text.replace("r*x*(1 - x)", "x*exp(r*(1 - x))")), starts=1)
    [sink] = [each for each in found.cycles if each.stability == "sink"]
    assert np.allclose(sink.points, 1)
