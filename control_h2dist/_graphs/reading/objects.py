"""The graphs of networkx and igraph, read without importing either."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from control_h2dist._graphs.edges import Nodes, Reading, one_way, two_way
from control_h2dist._graphs.reading import headers
from control_h2dist._support.errors import warn
from control_h2dist._support.inputs import real_array

Attributes = Sequence[Mapping[Hashable, Any]]


def is_graph(data: Any) -> bool:
    return hasattr(data, "is_directed") and (hasattr(data, "nodes") or hasattr(data, "vs"))


def from_object(graph: Any, directed: bool, weight: Hashable) -> Reading:
    """Read a networkx or igraph graph, whose nodes keep their order."""
    is_networkx = hasattr(graph, "nodes")
    nodes, pairs, attributes = _of_networkx(graph) if is_networkx else _of_igraph(graph, weight)
    if not nodes:
        raise ValueError("The graph is empty. It needs at least one node.")
    i, j = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
    weights = real_array(weights_among(attributes, weight), f"The edge attribute {weight!r}")
    if weights.ndim != 1:
        raise ValueError(f"The edge attribute {weight!r} must be one number for each edge.")
    if graph.is_directed():
        return nodes, one_way(nodes, i, j, weights, directed)
    return nodes, two_way(nodes, i, j, weights)


def weights_among(attributes: Attributes, weight: Hashable) -> list[Any]:
    """Each edge's attribute of this name. As in networkx, an edge without it has weight 1."""
    if weight is None:
        return [1.0] * len(attributes)
    lacking = [edge for edge in attributes if weight not in edge]
    others = list(dict.fromkeys(name for edge in lacking for name in edge))
    if weight != "weight" and 0 < len(lacking) == len(attributes):
        raise ValueError(
            f"No edge has the attribute {weight!r}; they have {headers.listed(others) or 'none'}. "
            "Name the one that holds the weights, or pass weight=None to make them all 1."
        )
    if alike := [name for name in others if headers.means(name, weight)]:
        warn(
            f"Edges without the attribute {weight!r} get weight 1, although they have "
            f"{alike[0]!r}. Pass weight={alike[0]!r} to use that, or weight=None to make all 1."
        )
    return [edge.get(weight, 1.0) for edge in attributes]


def _of_networkx(graph: Any) -> tuple[Nodes, list[tuple[int, int]], Attributes]:
    position = {node: k for k, node in enumerate(graph.nodes)}
    rows = list(graph.edges(data=True))
    pairs = [(position[i], position[j]) for i, j, _ in rows]
    return list(position), pairs, [row[2] for row in rows]


def _of_igraph(graph: Any, weight: Hashable) -> tuple[Nodes, list[tuple[int, int]], Attributes]:
    nodes = graph.vs["name"] if "name" in graph.vs.attributes() else range(graph.vcount())
    if len(set(nodes) - {None}) < len(nodes):
        raise ValueError(
            "The vertices' names are the nodes' labels, but some are missing or repeated. "
            "Give each vertex its own, or remove them all with del graph.vs['name']."
        )
    # Where an attribute was never set for an edge, igraph gives None.
    attributes = [
        {name: value for name, value in edge.attributes().items() if value is not None}
        for edge in graph.es
    ]
    if weight == "weight" and weight in graph.es.attributes() and set(graph.es[weight]) == {None}:
        warn(
            "The edge attribute 'weight' is empty, so every edge gets the weight 1. Fill it in, "
            "or pass weight=None to confirm."
        )
    return nodes, graph.get_edgelist(), attributes
