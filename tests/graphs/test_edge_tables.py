import csv
import io
from collections import namedtuple

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import control_h2dist as h2d

RING = [(k, (k + 1) % 5) for k in range(5)]
ROWS = [(i, j, 1.5 + i) for i, j in RING]
TABLE = pd.DataFrame(ROWS, columns=["source", "target", "weight"])
PAIRS = TABLE[["source", "target"]]
GEPHI = "Source,Target,Type,Id,Label,timeset{0}\n" + "".join(
    f"{i},{j},Undirected,{7 + i},,{{{1 + i}}}\n" for i, j in RING
)


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def saved(table, **options):
    return read(table.to_csv(), **options)


def named(*names):
    return TABLE.iloc[:, : len(names)].set_axis(names, axis=1)


def ring_cost(graph):
    """Integrators with K = −1 cost 17 on a ring of five."""
    return h2d.cost(h2d.Network(h2d.Agent.from_weights((0, 1), 1, 1), graph), -1)


def weighted(kind=nx.Graph, attribute="weight"):
    graph = kind()
    graph.add_weighted_edges_from(ROWS, weight=attribute)
    return graph


UNWEIGHTED = {
    "saved": saved(PAIRS),
    "saved twice": saved(saved(PAIRS)),
    "saved, from and to": saved(named("From", "To")),
    "saved, other names": saved(named("left", "right")),
    "saved, no names": saved(pd.DataFrame(RING)),
    "saved without index, no names": read(pd.DataFrame(RING).to_csv(index=False)),
    "index reset": PAIRS.reset_index(),
    "index reset, other names": named("a", "b").reset_index(),
    "v and w": saved(named("v", "w")),
    "keys": nx.to_pandas_edgelist(nx.MultiGraph(RING), edge_key="key"),
    "remarks": PAIRS.assign(remark="overhead line"),
    "Gephi": read(GEPHI.format(*[""] * 6)),
    "header as a row": read(PAIRS.to_csv(index=False), header=None),
    "genfromtxt": np.genfromtxt(
        io.StringIO(PAIRS.to_csv(index_label="id")), delimiter=",", names=True
    ),
    "successors": dict(RING),
    "two-way digraph's edges": nx.cycle_graph(5).to_directed().edges,
    "two-way digraph's in_edges": nx.cycle_graph(5).to_directed().in_edges(data=True),
    "multigraph's edges": nx.MultiGraph(RING).edges,
}

WEIGHTED = {
    "saved": saved(TABLE),
    "saved, other names": saved(named("a", "b", "c")),
    "saved, no names": saved(pd.DataFrame(ROWS)),
    "case, order, padding": named(" SOURCE", "Target ", " Weight").iloc[:, ::-1],
    "buses": named("from_bus", "to_bus", "w").iloc[:, [2, 1, 0]],
    "SNAP": named("# FromNodeId", "ToNodeId", "weights").iloc[:, ::-1],
    "byte-order mark": named("ï»¿source", "target", "weight").iloc[:, ::-1],
    "more columns": TABLE.assign(length=3.0, key=0, name="line"),
    "Gephi": read(GEPHI.format(",Weight", *(f",{w}" for _, _, w in ROWS))),
    "empty rows": read(TABLE.to_csv(index=False).replace("\n", "\n,,\n")),
    "empty rows, saved": saved(TABLE.reindex(range(7))),
    "nullable types": TABLE.reindex(range(7)).convert_dtypes(),
    "trailing commas": read(named("a", "b", "c").to_csv(index=False).replace("\n", ",\n")),
    "an end as the index": read(TABLE.to_csv(index=False), index_col=0),
    "both ends as the index": TABLE.set_index(["source", "target"]),
    "a Series": TABLE.groupby(["source", "target"])["weight"].sum(),
    "header as a row": saved(TABLE, header=None),
    "title": read("My grid,,\n" + TABLE.to_csv(index=False)),
    "short title": read("sep=,\n" + TABLE.to_csv(index=False)),
    "v, w and another": named("v", "w", "capacity"),
    "csv.reader": csv.reader(io.StringIO(TABLE.to_csv() + "\n  \n")),
    "genfromtxt": np.genfromtxt(io.StringIO(TABLE.to_csv(index=False)), delimiter=","),
    "records": TABLE.to_dict("records"),
    "columns": TABLE.to_dict("list"),
    "itertuples": list(TABLE.itertuples()),
    "named tuples": [namedtuple("Edge", "weight src dst")(w, i, j) for i, j, w in ROWS],
    "to_records": TABLE.to_records(),
    "weights by edge": {(i, j): w for i, j, w in ROWS},
    "a graph": weighted(),
    "keys and attributes": list(weighted(nx.MultiGraph).edges(keys=True, data=True)),
}


@pytest.mark.parametrize("form", UNWEIGHTED)
def test_every_table_of_a_ring_costs_17(form):
    graph = h2d.Graph.from_edges(UNWEIGHTED[form])
    assert graph.nodes == (0, 1, 2, 3, 4)
    assert ring_cost(graph) == pytest.approx(17, rel=1e-13)


@pytest.mark.parametrize("form", WEIGHTED)
def test_every_table_keeps_its_weights(form):
    graph = h2d.Graph.from_edges(WEIGHTED[form])
    assert graph.nodes == (0, 1, 2, 3, 4)
    assert_array_equal(graph.adjacency.toarray(), nx.to_numpy_array(weighted()))


@pytest.mark.parametrize("names", [("Source", "Target"), ("from", "to"), ("F_BUS", "T_BUS")])
def test_headers_give_the_direction(names):
    graph = h2d.Graph.from_edges(saved(named(*names).iloc[:, ::-1]), directed=True)
    assert graph.edges == tuple(RING)


def test_edges_that_are_undirected_by_their_source_stay_so():
    table = read("Source,Target,Type\n0,1,Directed\n1,2,Undirected\n")
    assert h2d.Graph.from_edges(table, directed=True).edges == ((0, 1), (1, 2), (2, 1))
    assert h2d.Graph.from_edges(nx.path_graph(2).edges, directed=True).edges == ((0, 1), (1, 0))
    assert h2d.Graph.from_edges(nx.DiGraph([(1, 0)]).edges, directed=True).edges == ((1, 0),)


@pytest.mark.parametrize(
    ("rows", "weight"),
    [
        (named("from", "to", "b").assign(r=0.1, weight=9), "b"),
        (named("from", "to", " Capacity"), "capacity"),
        (np.array(ROWS)[:, [2, 0, 1]], 0),
        (weighted(attribute="b").edges, "b"),
        (list(weighted(attribute="b").edges(data=True)), "b"),
    ],
)
def test_the_weight_can_be_named_or_left_out(rows, weight):
    graph = h2d.Graph.from_edges(rows, weight=weight)
    assert_array_equal(graph.adjacency.toarray(), nx.to_numpy_array(weighted()))
    if weight:
        assert_array_equal(h2d.Graph.from_edges(rows, weight=None).weights, np.ones(5))


def test_a_graph_with_tuples_for_nodes():
    assert repr(h2d.Graph.from_edges(nx.grid_2d_graph(5, 5))) == "<Graph: 25 nodes, 40 edges>"
    assert len(h2d.Graph.from_edges(list(nx.grid_2d_graph(5, 5).edges)).nodes) == 25


@pytest.mark.parametrize("types", [("int64", "uint64"), ("uint64", "uint64"), ("Int64", "UInt64")])
def test_large_ids_stay_apart(types):
    table = (PAIRS + 2**60).astype(dict(zip(PAIRS, types, strict=True)))
    assert h2d.Graph.from_edges(table).nodes == tuple(2**60 + k for k in range(5))


def test_padding_and_encoding_do_not_split_a_node():
    assert len(h2d.Graph.from_edges([("a", "\u00e9"), ("e\u0301", "b")]).nodes) == 3
    graph = h2d.Graph.from_edges(read("from, to\na, b\nb, c\nc, a\n"))
    assert graph.edges == (("a", "b"), ("a", "c"), ("b", "c"))


@pytest.mark.parametrize(
    "rows",
    [
        [("source", "target"), ("target", "sink")],
        [("u", "v", 2), ("x", "y", 1)],
        [("u", "v")],
        [("u", "v"), ("x", "y")],
        [("a", "b"), ("source", "target"), ("c", "d")],
        [(0, 1, 2), (1, 2, 3), (2, 3, 4)],
        [(0, 1, 2.0), (1, 0, 3.0)],
        [(0, 1, 2.0), (1, 0, 2.0), (1, 2, 1.0), (2, 0, 1.0)],
        [(0, 1, 0), (0, 1, 1), (1, 2, 1)],
    ],
)
def test_edges_that_only_resemble_something_else_are_read_in_silence(rows):
    total = sum(row[2] if len(row) == 3 else 1 for row in rows)
    assert h2d.Graph.from_edges(rows).weights.sum() == total


def test_a_stacked_or_melted_matrix_is_not_taken_for_a_saved_index():
    matrix = pd.DataFrame(np.triu(nx.to_numpy_array(weighted())))
    for table in matrix.stack().reset_index(), matrix.reset_index().melt("index"):
        assert_array_equal(h2d.Graph.from_edges(table).adjacency.toarray(), matrix + matrix.T)


@pytest.mark.parametrize(
    ("rows", "message", "total"),
    [
        (RING + [(j, i) for i, j in RING], "both directions.*doubles.*directed=True", 10),
        (ROWS + [(j, i, 1) for i, j in RING], "both directions.*summed.*directed=True", 22.5),
        (list(nx.MultiGraph([*RING, (0, 1)]).edges), "weight.*keys of a multigraph", 1),
        (named("from", "to", "length"), "'length' is read as.*weight=None", 17.5),
        (list(weighted(attribute="Weight").edges(data=True)), "weight='Weight'", 5),
        (read(TABLE.to_csv(index=False, header=False)), "header=None", 16),
        (read(PAIRS.to_csv(index=False, header=False)), "header=None", 4),
        (read("a,b\nb,c\nc,a\n"), "header=None", 2),
        (np.loadtxt(io.StringIO(PAIRS.to_csv(header=False)), delimiter=","), "saved index", 0),
        (np.ones((3, 3)) - np.eye(3), r"Graph\(matrix\)", 2),
        (PAIRS.assign(length=np.nan), "'length' is empty.*weight 1.*weight=None", 5),
        (csv.reader(io.StringIO("from,to,x\n0,1,\n1,2,\n")), "'x' is empty", 2),
        (read("no,a,b,x\n1,5,6,\n2,6,7,\n"), "'x' is empty.*from 'no', 'a', 'b'", 13),
        (PAIRS.assign(Type="Directed"), "says Directed.*directed=True", 5),
        (read("from,to\n1,2\n2,x\n"), "number 2 and the text '2'", 2),
        (np.array([[2.0**60, 1]]), "may have merged", 1),
    ],
)
def test_a_doubtful_reading_is_kept_with_a_warning_at_the_users_line(rows, message, total):
    with pytest.warns(UserWarning, match=message) as caught:
        graph = h2d.Graph.from_edges(rows)
    assert graph.weights.sum() == total
    assert [warning.filename for warning in caught] == [__file__]


def test_the_remedies_in_the_warnings_work():
    both = h2d.Graph.from_edges(RING + [(j, i) for i, j in RING], directed=True)
    keyed = h2d.Graph.from_edges(list(nx.MultiGraph(RING).edges), weight=None)
    empty = h2d.Graph.from_edges(PAIRS.assign(length=np.nan), weight=None)
    assert list(map(ring_cost, [both, keyed, empty])) == pytest.approx([17] * 3, rel=1e-13)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (nx.DiGraph(RING).edges, "directed=True"),
        (nx.MultiDiGraph(RING).edges(data=True), "directed=True"),
        (PAIRS.assign(r=0.1, x=0.2), "'r', 'x' could hold.*weight="),
        (named("a", "b", "c").assign(d=1), r"4 columns \('a', 'b', 'c', 'd'\)"),
        (named("from", "to", "Weight").assign(WEIGHT=1), "Several columns.*'Weight', 'WEIGHT'"),
        (read(TABLE.to_csv(sep=";")), "1 column.*separator"),
        (read(TABLE.to_csv(sep=";", decimal=",")), "1 column.*separator"),
        (csv.reader(io.StringIO(TABLE.to_csv(sep=";"))), "separator"),
        (read(TABLE.to_csv(sep=";", decimal=","), sep=";"), "'1,5'.*decimal="),
        (named("a", "b").assign(c="line"), "holds the text 'line'"),
        (TABLE.replace(2.5, np.nan), r"\(1, 2\) has a missing or NaN weight"),
        (TABLE.assign(weight=np.nan), "missing or NaN weight"),
        (np.ma.masked_equal(ROWS, 2.5), "missing or NaN weight"),
        ([("a", "b"), ("b", " ")], "missing or NaN node label"),
        ([(0, np.inf)], "infinite node label"),
        (TABLE[:0], "empty"),
        (TABLE * np.nan, "empty"),
        ([(0, 1), (1, 2, 3, 4)], r"one row is \(1, 2, 3, 4\)"),
        ([0, 1], "one row is 0"),
        (np.array(RING).T, "5 columns.*transpose"),
        ({0: [1, 2], 1: [2]}, "neighbours"),
        (sparse.eye_array(3).tocsr(), r"Graph\(matrix\)"),
    ],
)
def test_refusals_name_the_cause(rows, message):
    with pytest.raises(ValueError, match=message):
        h2d.Graph.from_edges(rows)


def test_a_weight_that_is_not_there_is_refused():
    with pytest.raises(ValueError, match=r"No column is called 'b'.*'source', 'target', 'weight'"):
        h2d.Graph.from_edges(TABLE, weight="b")
