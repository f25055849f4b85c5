"""Graphs, node labels and leaders, as they stand in a file."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from control_h2dist._graphs import families
from control_h2dist._graphs.edges import one_way, two_way
from control_h2dist._graphs.graph import Graph, structure_of
from control_h2dist._storage.values import Value, is_number
from control_h2dist._support.arrays import Array, Indices

#: A few bytes can declare a family of any size. At this one, a proof takes up to a minute.
MOST_NODES = 10**7

#: Tuples within tuples, so that a label stays well within the limit on nesting.
MOST_TUPLES = 20

_FAMILIES = {
    "path": Graph.path,
    "cycle": Graph.cycle,
    "star": Graph.star,
    "complete": Graph.complete,
}

_NAMES = {
    families.Grid: "path",
    families.Cycle: "cycle",
    families.Star: "star",
    families.Complete: "complete",
}


def plain_label(label: Any) -> Any:
    """A label as JSON holds it; an error if it would come back as something else."""

    def plain(part: Any, depth: int) -> Any:
        if type(part) in (int, str):
            return part
        if isinstance(part, np.integer | np.str_):
            return part.item()
        if not isinstance(part, tuple):
            fault = f"{'holds' if depth else 'is'} a value of type {type(part).__name__}"
        elif depth == MOST_TUPLES:
            fault = f"has tuples more than {MOST_TUPLES} deep"
        else:
            return [plain(each, depth + 1) for each in part]
        raise ValueError(
            f"The node label {label!r} cannot be saved: it {fault}. A file keeps integers, "
            "strings, and tuples of these. Relabel the nodes, for example with str."
        )

    return label if type(label) is int else plain(label, 0)


def described_graph(graph: Graph) -> dict[str, Any]:
    """A family by its name, which keeps its closed-form spectrum; any other graph by its edges."""
    structure = structure_of(graph)
    family, described = structure.family, {"directed": graph.directed}
    if isinstance(family, families.Grid) and family.rows > 1:
        return {"family": "grid", "rows": family.rows, "cols": family.cols} | described
    if family is not None:
        return {"family": _NAMES[type(family)], "nodes": structure.size} | described
    labels = list(map(plain_label, structure.labels))
    first, second, weights = (column.tolist() for column in graph._edges)
    return described | {
        "nodes": len(labels) if labels == list(range(len(labels))) else labels,
        "edges": [
            [labels[i], labels[j], weight]
            for i, j, weight in zip(first, second, weights, strict=True)
        ],
    }


def read_graph(value: Value) -> Graph:
    if type(value.raw) is dict and "family" in value.raw:
        return _family(value)
    fields = value.fields("directed nodes edges", "family")
    is_directed, labels = fields["directed"].flag(), _labels(fields["nodes"])
    first, second, weights = _edges(fields["edges"], labels)
    ends = (first, second) if is_directed else np.sort([first, second], axis=0)
    _refuse_repeats(fields["edges"], ends[0] * len(labels) + ends[1])
    with fields["edges"].blamed():
        if is_directed:
            return Graph._of(labels, one_way(labels, first, second, weights, True), True)
        return Graph._of(labels, two_way(labels, first, second, weights))


def _family(value: Value) -> Graph:
    name = Value(value.raw["family"], f"{value.path}.family").choice([*_FAMILIES, "grid"])
    if name == "grid":
        fields = value.fields("family rows cols directed")
        rows = fields["rows"].whole(1, MOST_NODES)
        graph = Graph.grid(rows, fields["cols"].whole(1, MOST_NODES // rows))
    else:
        fields = value.fields("family nodes directed")
        graph = _FAMILIES[name](fields["nodes"].whole(3 if name == "cycle" else 1, MOST_NODES))
    return Graph(graph, directed=fields["directed"].flag())


def _labels(value: Value) -> Sequence[Hashable]:
    if type(value.raw) is not list:
        return range(value.whole(1, MOST_NODES))
    if not 0 < len(value.raw) <= MOST_NODES:
        raise value.wrong(f"a list of 1 to {MOST_NODES:,} labels")
    labels: dict[Hashable, None] = {}
    for entry in value.entries():
        if (label := entry.label()) in labels:
            raise entry.wrong("different from the labels before it")
        labels[label] = None
    return list(labels)


def _edges(value: Value, labels: Sequence[Hashable]) -> tuple[Indices, Indices, Array]:
    """The positions of the edges' ends, and the weights."""
    positions = {} if isinstance(labels, range) else {label: k for k, label in enumerate(labels)}

    def position(edge: Value, end: int) -> int:
        label = edge.raw[end]
        # Most labels need no closer look, and there may be millions.
        if type(label) not in (int, str):
            label = Value(label, f"{edge.path}[{end}]").label()
        if label in positions:
            return positions[label]
        if not positions and type(label) is int and label in labels:
            return label
        raise Value(edge.raw[end], f"{edge.path}[{end}]").wrong("one of the graph's nodes")

    first, second, weights = [], [], []
    for edge in value.entries():
        if type(edge.raw) is not list or len(edge.raw) != 3:
            raise edge.wrong("[node, node, weight]")
        first.append(position(edge, 0))
        second.append(position(edge, 1))
        weights.append(weight := edge.raw[2])
        if first[-1] == second[-1] or not (is_number(weight) and weight > 0):
            raise edge.wrong("a link between two different nodes, with a finite, positive weight")
    return np.array(first, np.int64), np.array(second, np.int64), np.array(weights, float)


def _refuse_repeats(value: Value, keys: Indices) -> None:
    """A merge can leave an edge twice, which would silently double its weight."""
    order = np.argsort(keys, kind="stable")
    if len(repeats := np.flatnonzero(np.diff(keys[order]) == 0)):
        earlier, later = order[repeats[0] : repeats[0] + 2]
        raise ValueError(
            f"{value.path}[{later}] links the same nodes as [{earlier}]. List each edge once."
        )


def described_leaders(leaders: dict[Hashable, float]) -> list[Any]:
    """Pairs, because the keys of a JSON object can only be text."""
    return [[plain_label(node), weight] for node, weight in leaders.items()]


def read_leaders(value: Value) -> dict[Hashable, float] | None:
    leaders: dict[Hashable, float] = {}
    for entry in value.entries():
        node, weight = entry.entries(2, "[node, weight]")
        if node.label() in leaders:
            raise node.wrong("different from the leaders before it")
        leaders[node.label()] = weight.number()
    return leaders or None
