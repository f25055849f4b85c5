"""Rows that are valid edges, but have the pattern of something else.

Each function takes the ends as positions i and j among the nodes, and returns the warning, if
there is cause for one. None of them changes how the rows are read.
"""

from typing import Any

import numpy as np

from control_h2dist._graphs.edges import ROUNDING, Nodes, made_symmetric, summed
from control_h2dist._support.arrays import Array, Indices
from control_h2dist._support.inputs import is_numeral


def both_directions(nodes: Nodes, i: Indices, j: Indices, weights: Array) -> str | None:
    """*Every* edge is listed both ways. Real grids have only a few such branches."""
    is_edge = (i != j) & (weights != 0)
    i, j, weights, size = i[is_edge], j[is_edge], weights[is_edge], len(nodes)
    sends, hears = (np.bincount(end, minlength=size) > 0 for end in (i, j))
    if not len(i) or (sends != hears).any():
        return None
    flow = summed(size, i, j, weights)
    if ((flow > 0) != (flow.T > 0)).nnz:
        return None
    if made_symmetric(flow, ROUNDING)[1] is None:
        return (
            "Every edge is listed in both directions, and the two are summed as parallel edges, "
            "which doubles each weight. If each pair of rows is one link, list it once, or pass "
            "directed=True."
        )
    if flow.nnz == 2:  # One pair of nodes makes no pattern.
        return None
    return (
        "Every edge is listed in both directions, and the two weights are summed as those of "
        "parallel edges. If each is the weight of one direction, pass directed=True."
    )


def keys_as_weights(i: Indices, j: Indices, weights: Array) -> str | None:
    """The weights count 0, 1, ... for each pair, as a multigraph's keys do."""
    if weights.min() != 0:
        return None
    order = np.lexsort((weights, j, i))
    i, j, weights = i[order], j[order], weights[order]
    is_repeat = np.r_[False, (i[1:] == i[:-1]) & (j[1:] == j[:-1])]
    if (weights != is_repeat * (np.roll(weights, 1) + 1)).any():
        return None
    return (
        "The third entry of each row is read as its weight, so the edges with 0 there are lost. "
        "But these look like the keys of a multigraph: if so, pass the multigraph itself, or "
        "weight=None."
    )


def index_as_end(nodes: Nodes, i: Indices, j: Indices, weights: Array) -> str | None:
    """The first column counts the rows from 0, and the other two make an edge list themselves."""
    count = len(i)
    if count < 4 or (i != np.arange(count)).any() or nodes[:count] != list(range(count)):
        return None
    # The first column of a path or a ring counts too, and the second is then one ahead.
    if (weights % 1).any() or (j[:-1] == i[1:]).all():
        return None
    pairs = set(zip((nodes[k] for k in j), weights.tolist(), strict=True))
    if len(np.unique(weights)) < 2 or 2 * len(pairs) <= count or any(a == b for a, b in pairs):
        return None
    return (
        "The rows are read as (i, j, weight). But the first column counts the rows, as a saved "
        "index does: if it is one, drop it. If not, call the columns source, target and weight."
    )


def matrix_as_rows(nodes: Nodes, i: Indices, j: Indices, weights: Array) -> str | None:
    """Three rows are also the adjacency matrix of three nodes."""
    if len(i) != 3 or not all(isinstance(node, int | float) for node in nodes):
        return None
    M = np.array([[nodes[a], nodes[b], weight] for a, b, weight in zip(i, j, weights, strict=True)])
    if (M != M.T).any() or M.diagonal().any():
        return None
    return (
        "These three rows are read as edges (i, j, weight). If they are an adjacency matrix, "
        "use Graph(matrix)."
    )


def edge_as_header(
    names: list[Any], nodes: Nodes, i: Indices, j: Indices, weights: Array
) -> str | None:
    """The headers look like an edge, as when pandas reads a file that has none."""
    if not all(isinstance(name, str) for name in names) or not all(map(is_numeral, names[2:])):
        return None
    position = {str(node): k for k, node in enumerate(nodes)}
    a, b = (position.get(name.strip(), -1) for name in names[:2])
    if names == ["0", "1", "2"][: len(names)]:
        # These are also the headers that pandas writes for columns without names.
        is_listed = (((i == a) & (j == b)) | ((i == b) & (j == a))).any()
        is_edge = max(a, b) >= 0 and not is_listed and not (weights % 1).any()
    else:
        is_edge = max(a, b) >= 0 or all(map(is_numeral, names))
    if not is_edge:
        return None
    return (
        f"{tuple(names)} is read as the table's header, but looks like an edge. If the file has no "
        "header, read it with header=None; if it has, call the columns source, target and weight."
    )
