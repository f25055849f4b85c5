import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import control_h2dist as h2d

W = np.array([[0, 2, 0, 1], [2, 0, 3, 0], [0, 3, 0, 1], [1, 0, 1, 0]])
L = np.diag(W.sum(axis=1)) - W
ROWS = [(0, 1, 2), (0, 3, 1), (1, 2, 3), (2, 3, 1)]
NOISE = 1e-15 * np.triu(W)


def multigraph():
    graph = nx.MultiGraph()
    graph.add_nodes_from(range(4))
    graph.add_edges_from([(i, j) for i, j, weight in ROWS for _ in range(weight)] + [(2, 2)])
    return graph


@pytest.mark.parametrize(
    "data",
    [
        W.tolist(),
        W.astype(np.uint8),
        W.astype(np.float32),
        W.view(np.matrix),
        W + 5 * np.eye(4),
        W + NOISE,
        L,
        L + NOISE,
        sparse.csr_matrix(W),
        sparse.coo_array(L),
        sparse.lil_array(W.astype(np.uint16)),
        pd.DataFrame(W, index=list("abcd"), columns=list("abcd")),
        pd.DataFrame(W, index=list("abcd"), columns=list("abcd"))[list("dbca")],
        nx.from_numpy_array(W),
        nx.relabel_nodes(nx.from_numpy_array(W), dict(enumerate(["x", (1, 2), 3.5, -1]))),
        nx.from_numpy_array(W, create_using=nx.DiGraph),
        multigraph(),
    ],
    ids=lambda data: type(data).__name__,
)
def test_every_form_gives_the_same_laplacian(data):
    assert_allclose(h2d.Graph(data).laplacian.toarray(), L, atol=1e-13)


@pytest.mark.parametrize(
    "rows",
    [
        ROWS,
        iter(ROWS),
        np.array(ROWS, dtype=float),
        pd.DataFrame(ROWS, columns=["from", "to", "w"]),
        nx.to_pandas_edgelist(nx.from_numpy_array(W))[["weight", "source", "target"]],
        [(1, 0), (0, 1), (3, 3), *ROWS[1:]],
        [("abcd"[i], "abcd"[j], weight) for i, j, weight in ROWS],
        nx.from_numpy_array(W).edges,
    ],
    ids=lambda rows: type(rows).__name__,
)
def test_every_form_of_rows_gives_the_same_laplacian(rows):
    assert_array_equal(h2d.Graph.from_edges(rows).laplacian.toarray(), L)


def test_boolean_adjacency_has_unit_weights():
    assert_array_equal(h2d.Graph(W > 0).weights, np.ones(4))


def test_labels_read_as_floats_become_integers():
    assert repr(h2d.Graph.from_edges(np.array([[7.0, 3.0, 0.5]])).nodes) == "(3, 7)"


def test_incidence_and_weights_give_the_laplacian():
    graph = h2d.Graph(W)
    R = graph.incidence.toarray()
    assert_array_equal(R @ np.diag(graph.weights) @ R.T, L)
    assert graph.edges == tuple((i, j) for i, j, _ in ROWS)


@pytest.mark.parametrize(
    ("graph", "peer"),
    [
        (h2d.Graph.path(7), nx.path_graph(7)),
        (h2d.Graph.cycle(6), nx.cycle_graph(6)),
        (h2d.Graph.cycle(7), nx.cycle_graph(7)),
        (h2d.Graph.star(5), nx.star_graph(4)),
        (h2d.Graph.star(2), nx.path_graph(2)),
        (h2d.Graph.complete(5), nx.complete_graph(5)),
        (h2d.Graph.grid(3, 4), nx.grid_2d_graph(3, 4)),
    ],
)
def test_families_match_networkx(graph, peer):
    expected = nx.laplacian_matrix(peer).toarray()
    assert_array_equal(graph.laplacian.toarray(), expected)
    assert_allclose(graph.eigenvalues, np.linalg.eigvalsh(expected), atol=1e-13)


def test_bounds_enclose_a_dense_spectrum():
    lo, hi = h2d.Graph(nx.path_graph(300)).spectral_bounds
    least, greatest = 4 * np.sin(np.pi * np.array([1, 299]) / 600) ** 2
    assert least * (1 - 1e-8) < lo <= least
    assert greatest <= hi < greatest * (1 + 1e-11)


def test_a_very_weak_link_keeps_its_digits():
    graph = h2d.Graph.from_edges([(0, 1, 1), (1, 2, 1e-13), (2, 3, 1)])
    assert graph.eigenvalues[1] == pytest.approx(1e-13, rel=1e-8, abs=0)


def test_disconnected_and_single_graphs_exist():
    assert_allclose(h2d.Graph.from_edges([(0, 1), (2, 3)]).eigenvalues, [0, 0, 2, 2])
    assert_array_equal(h2d.Graph([[0]]).eigenvalues, [0])


def test_a_graph_is_independent_of_the_callers_data():
    data = sparse.csr_array(L.astype(float))
    graph = h2d.Graph(data)
    assert_array_equal(data.toarray(), L)
    data.data[:] = graph.laplacian.data[:] = 0
    assert_array_equal(graph.laplacian.toarray(), L)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: h2d.Graph(np.triu(W)), "directed.*symmetrise"),
        (lambda: h2d.Graph(nx.DiGraph([(0, 1)])), "directed"),
        (lambda: h2d.Graph(L + np.eye(4)), "neither an adjacency"),
        (lambda: h2d.Graph(-L), "minus a Laplacian"),
        (lambda: h2d.Graph([[0, -1], [-1, 0]]), r"\(0, 1\).*negative"),
        (lambda: h2d.Graph.from_edges([("a", "b", 1), ("b", "c", -2)]), "'b', 'c'.*-2"),
        (lambda: h2d.Graph(np.ones((4, 3))), "square.*from_edges"),
        (lambda: h2d.Graph([[0, np.nan], [np.nan, 0]]), "NaN"),
        (lambda: h2d.Graph([[0, 1j], [1j, 0]]), "complex"),
        (lambda: h2d.Graph.from_edges([]), "empty"),
        (lambda: h2d.Graph.from_edges("edges.txt"), "loadtxt"),
        (lambda: h2d.Graph.from_edges(np.ones((3, 4))), "4 columns"),
        (lambda: h2d.Graph.from_edges([(0, np.nan)]), "NaN"),
        (lambda: h2d.Graph.path(2.5), "whole number"),
        (lambda: h2d.Graph.cycle(2), "at least 3"),
    ],
)
def test_bad_graphs_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize(
    ("matrix", "edge"),
    [
        ([[2, -1, 1], [-1, 2, 1], [1, 1, 2]], "0, 2"),  # a signed Laplacian
        ([[3, -1, 1], [-1, 2, 1], [1, 1, 2]], "0, 2"),  # with a leader
        ([[2, -1, 1], [-1, 1, 0], [0, -1, 1]], "2, 0"),  # directed
        ([[2.1, -3, 1], [-3, 7.2, -4], [1, -4, 3]], "0, 2"),  # admittances, with shunts
        ([[1, 1, -1], [1, 1, 1], [-1, 1, 1]], "0, 2"),  # an adjacency matrix with self-loops
    ],
)
def test_among_links_of_both_signs_the_negative_weight_is_blamed(matrix, edge):
    with pytest.raises(ValueError, match=rf"Edge \({edge}\) has the negative weight -1"):
        h2d.Graph(matrix, directed=True)
