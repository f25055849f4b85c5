"""The clean form into which every user's graph is read."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from control_h2dist._support.arrays import Array, Indices, frozen

Nodes = Sequence[Hashable]

#: Weights that were computed in double precision, and differ by less than this share, are equal.
ROUNDING = 1e-10


class EdgeList(NamedTuple):
    """Each edge once, as positions in sorted order, with a positive weight.

    An undirected edge has ``first < second``.
    """

    first: Indices
    second: Indices
    weights: Array


class OneWayEdges(EdgeList):
    """The edges of an asymmetric graph, along which information flows from first to second."""


Reading: TypeAlias = tuple[Nodes, EdgeList]


def two_way(nodes: Nodes, i: Indices, j: Indices, weights: Array) -> EdgeList:
    """Undirected edges, with parallel ones summed, and without self-loops and zero weights."""
    i, j, weights = _effective(nodes, i, j, weights)
    return EdgeList(*_listed(summed(len(nodes), np.minimum(i, j), np.maximum(i, j), weights)))


def one_way(nodes: Nodes, i: Indices, j: Indices, weights: Array, directed: bool) -> EdgeList:
    """Edges that carry information from i to j. Unless `directed`, each needs its equal back."""
    flow, pair = made_symmetric(summed(len(nodes), *_effective(nodes, i, j, weights)), ROUNDING)
    if pair is None:
        return EdgeList(*_listed(sparse.triu(flow, format="csr")))
    if directed:
        return OneWayEdges(*_listed(flow))
    a, b = pair
    raise ValueError(
        f"The graph is directed: the edge from {nodes[a]!r} to {nodes[b]!r} has weight "
        f"{flow[a, b]:.6g}, but {flow[b, a]:.6g} the other way. If that is meant, pass "
        "directed=True to Graph or Graph.from_edges. If every link works both ways, symmetrise "
        "the graph, as in G.to_undirected()."
    )


def summed(size: int, i: Indices, j: Indices, values: Array) -> sparse.csr_array:
    """The square matrix with these entries, of which repeated ones add up."""
    index = np.int32 if size < 2**31 else np.int64
    return sparse.csr_array((values, (i.astype(index), j.astype(index))), shape=(size, size))


def made_symmetric(
    M: sparse.csr_array, rounding: float, noise: float = 0
) -> tuple[sparse.csr_array, tuple[int, int] | None]:
    """M made symmetric, if it is so within these errors; or else M, and where it is least so."""
    T = M.T.tocsr()
    if all(map(np.array_equal, (M.indptr, M.indices, M.data), (T.indptr, T.indices, T.data))):
        return M, None
    pair = _unequal_pair(M, rounding, noise)
    return M if pair else _symmetric_part(M, rounding), pair


def _unequal_pair(M: sparse.csr_array, rounding: float, noise: float) -> tuple[int, int] | None:
    """Where M is least symmetric, if by more than the share `rounding` plus the amount `noise`."""
    excess = (abs(M - M.T) - rounding / 2 * abs(M + M.T)).tocoo()
    if not excess.nnz or excess.data.max() <= noise:
        return None
    i, j = int(excess.row[excess.data.argmax()]), int(excess.col[excess.data.argmax()])
    return (i, j) if abs(M[i, j]) > abs(M[j, i]) else (j, i)


def _symmetric_part(M: sparse.csr_array, rounding: float) -> sparse.csr_array:
    """A nearly symmetric M made symmetric. Entries whose mirror images differ are only noise."""
    mean = (M + M.T) / 2
    return mean - mean.multiply(abs(M - M.T) > rounding * abs(mean))


def refuse_negative(nodes: Nodes, i: Indices, j: Indices, weights: Array) -> None:
    if len(negative := np.flatnonzero(weights < 0)):
        k = negative[0]
        others = f" (and so do {len(negative) - 1} more)" if len(negative) > 1 else ""
        raise ValueError(
            f"Edge ({nodes[i[k]]!r}, {nodes[j[k]]!r}) has the negative weight {weights[k]:.6g}"
            f"{others}. The theory needs positive weights: correct or remove that edge."
        )


def _effective(
    nodes: Nodes, i: Indices, j: Indices, weights: Array
) -> tuple[Indices, Indices, Array]:
    """Drop self-loops and zero weights, and refuse the weights that cannot be used."""
    keep = (i != j) & (weights != 0)
    i, j, weights = i[keep], j[keep], weights[keep]
    refuse_negative(nodes, i, j, weights)
    with np.errstate(over="ignore"):
        if not np.isfinite(2 * weights.sum()):
            raise ValueError("The edge weights overflow double precision. Scale them down.")
    return i, j, weights


def _listed(M: sparse.csr_array) -> tuple[Indices, Indices, Array]:
    entries = M.tocoo()
    return frozen(entries.row), frozen(entries.col), frozen(entries.data)
