import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import control_h2dist as h2d

W = np.array([[0, 2, 0], [2, 0, 3], [0, 3, 0]])


def laplacian(weights):
    return np.diag(weights.sum(axis=1)) - weights


def random_weights(rng, size=12):
    upper = np.triu(np.exp(rng.uniform(-2, 2, (size, size))) * (rng.random((size, size)) < 0.5), 1)
    return upper + upper.T


def through_text(matrix, fmt):
    np.savetxt(stream := io.StringIO(), matrix, fmt)
    return np.loadtxt(io.StringIO(stream.getvalue()))


def through_matlab(**variables):
    scipy.io.savemat(stream := io.BytesIO(), variables)
    return scipy.io.loadmat(io.BytesIO(stream.getvalue()))


def through_csv(frame):
    return pd.read_csv(io.StringIO(frame.to_csv()))


@pytest.mark.parametrize("fmt", ["%g", "%.8g", "%.10g", "%.6e", "%.6f", "%.8f"])
@pytest.mark.parametrize("scale", [0.1, 1, 1e4, 1e8])
def test_a_laplacian_written_to_text(rng, fmt, scale):
    weights = scale * random_weights(rng)
    for directed, given in (False, weights), (True, np.triu(weights)):
        graph = h2d.Graph(through_text(laplacian(given), fmt), directed=directed)
        assert_allclose(graph.adjacency.toarray(), given, rtol=5e-6, atol=5e-7)


def test_a_weak_link_that_the_written_diagonal_has_lost():
    weights = W * [[0, 0.5, 0], [0.5, 0, 1e-7], [0, 1e-7, 0]]
    assert_allclose(h2d.Graph(through_text(laplacian(weights), "%g")).weights, [1, 3e-7])


def test_a_laplacian_from_single_precision(rng):
    graph = h2d.Graph(random_weights(rng))
    R = graph.incidence.toarray().astype(np.float32)
    L = R @ np.diag(graph.weights.astype(np.float32)) @ R.T
    for given in L, L.astype(float), L.tolist(), through_csv(pd.DataFrame(L)):
        assert_allclose(h2d.Graph(given).weights, graph.weights, rtol=1e-6)


@pytest.mark.parametrize(("scale", "pin"), [(1, 1e-6), (1e5, 1), (1e-6, 1e-6), (np.pi, 1e-7)])
def test_a_weak_link_to_a_leader_is_not_taken_for_rounding(scale, pin):
    with pytest.raises(ValueError, match="leaders="):
        h2d.Graph(laplacian(scale * W) + np.diag([pin, 0, 0]))


def test_both_remedies_for_a_row_normalised_laplacian_work():
    L = laplacian(W) / W.sum(axis=1)[:, None]
    with pytest.raises(ValueError, match=r"directed=True.*A = np.diag\(np.diag\(L\)\) - L"):
        h2d.Graph(L)
    assert_allclose(h2d.Graph(L, directed=True).laplacian.toarray(), L)
    A = np.diag(np.diag(L)) - L
    assert_allclose(h2d.Graph((A + A.T) / 2).weights, [0.7, 0.8])


@pytest.mark.parametrize("labels", [[0, 1, 2], [7, 3, 5], ["c", "a", "b"]])
@pytest.mark.parametrize("corner", [None, "bus"])
def test_a_saved_matrix_keeps_its_labels(labels, corner):
    graph = h2d.Graph(through_csv(pd.DataFrame(W, pd.Index(labels, name=corner), labels)))
    assert graph.nodes == tuple(labels)
    assert_array_equal(graph.adjacency.toarray(), W)


def test_a_matrix_with_trailing_commas():
    frame = pd.read_csv(io.StringIO(pd.DataFrame(W).to_csv().replace("\n", ",\n")))
    assert_array_equal(h2d.Graph(frame).adjacency.toarray(), W)


def test_the_fields_of_a_matlab_struct():
    fields = {"W": W, "L": sparse.csc_array(laplacian(W)), "edges": [[0, 1, 2], [1, 2, 3]]}
    model = through_matlab(model=fields)["model"]
    for graph in h2d.Graph(model["W"]), h2d.Graph(model["L"]), h2d.Graph.from_edges(model["edges"]):
        assert_array_equal(graph.adjacency.toarray(), W)


def test_square_rows_of_edges_are_not_silently_a_directed_matrix():
    rows = [[0, 1, 2], [1, 2, 3], [2, 0, 1]]
    with pytest.warns(UserWarning, match="from_edges") as caught:
        h2d.Graph(rows, directed=True)
    assert caught[0].filename == __file__
    with pytest.raises(ValueError, match="from_edges"):
        h2d.Graph(pd.DataFrame(rows, columns=["source", "target", "weight"]), directed=True)


def test_the_weight_attribute_of_networkx():
    graph = nx.from_numpy_array(W, edge_attr="Weight")
    assert_array_equal(h2d.Graph(graph, weight="Weight").weights, [2, 3])
    assert_array_equal(h2d.Graph(graph, weight=None).weights, [1, 1])
    with pytest.warns(UserWarning, match="weight='Weight'") as caught:
        network = h2d.Network(h2d.Agent.from_weights((0, 1), 1, 1), graph)
    assert caught[0].filename == __file__
    assert_array_equal(network.graph.weights, [1, 1])
    with pytest.raises(ValueError, match="No edge has the attribute 'b'; they have 'Weight'"):
        h2d.Graph(graph, weight="b")
    with pytest.raises(ValueError, match="edge attribute"):
        h2d.Graph(W, weight="b")


def test_igraph():
    igraph = pytest.importorskip("igraph")
    graph = igraph.Graph(4, [(0, 1), (1, 2)])
    assert repr(h2d.Graph(graph)) == "<Graph: 4 nodes, 2 edges>"
    graph.es["weight"] = None
    with pytest.warns(UserWarning, match="'weight' is empty"):
        h2d.Graph(graph)
    graph.vs["name"], graph.es[0]["weight"] = list("dcba"), 2
    assert h2d.Graph(graph).edges == (("d", "c"), ("c", "b"))
    assert_array_equal(h2d.Graph.from_edges(graph).weights, [2, 1])
    graph.vs["name"] = list("aabc")
    with pytest.raises(ValueError, match="repeated"):
        h2d.Graph(graph)
    chain = igraph.Graph([(1, 0), (2, 1)], directed=True)
    assert h2d.Graph(chain, directed=True).edges == ((1, 0), (2, 1))
    with pytest.raises(ValueError, match="directed=True"):
        h2d.Graph(chain)
