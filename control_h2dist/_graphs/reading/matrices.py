"""Adjacency and Laplacian matrices, in which the entry a_ij is the weight with which i hears j."""

from typing import Any

import control as ct
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from control_h2dist._graphs import edges
from control_h2dist._graphs.edges import EdgeList, Nodes, Reading
from control_h2dist._graphs.reading import headers
from control_h2dist._support.arrays import Array, Mask
from control_h2dist._support.errors import warn
from control_h2dist._support.inputs import has_saved_index, real_array, unwrapped
from control_h2dist._support.rounding import SINGLE, is_written_as, rounding_of, was_single


def from_matrix(data: Any, directed: bool) -> Reading:
    """Read an adjacency or a Laplacian matrix."""
    nodes: Nodes | None = None
    data = unwrapped(data)
    if hasattr(data, "iloc") and data.ndim == 2:
        data = _indexed(data)
        if data.shape[0] == data.shape[1]:
            nodes, data = _aligned_frame(data)
    if sparse.issparse(data):
        entries = data.tocoo()
        values = real_array(entries.data, "The graph's matrix")
    else:
        entries = _dense(data, directed)
    shape = entries.shape
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise ct.ControlDimension(
            f"An adjacency or Laplacian matrix must be square, but this has shape {shape}. "
            "For rows (i, j) or (i, j, weight) use Graph.from_edges."
        )
    if sparse.issparse(entries):
        entries = edges.summed(shape[0], entries.row, entries.col, values)
    nodes = range(shape[0]) if nodes is None else nodes
    M = sparse.csr_array(entries)
    is_single = getattr(data, "dtype", None) == np.float32 or was_single(M.data)
    return nodes, _from_entries(nodes, M, SINGLE if is_single else edges.ROUNDING, directed)


def _dense(data: Any, directed: bool) -> Array:
    try:
        entries = np.atleast_2d(real_array(data, "The graph"))
    except ValueError as error:
        raise ValueError(
            f"{error} A graph is a Graph, a networkx or igraph graph, or an adjacency or "
            "Laplacian matrix; for rows (i, j) use Graph.from_edges."
        ) from None
    is_tuples = isinstance(data, list) and all(isinstance(row, tuple) for row in data)
    # Two or three rows of edges are square too. Their asymmetry gives them away, unless directed.
    is_small = entries.shape in [(2, 2), (3, 3)] and entries.min() >= 0 and entries.trace()
    if is_small and (is_tuples or (directed and entries.max() > 1 and _has_labels(entries))):
        warn(
            f"This {'list of tuples' if is_tuples else 'array'} is read as an adjacency matrix "
            "with self-loops. If its rows are edges, use Graph.from_edges."
        )
    return entries


def _has_labels(rows: Array) -> bool:
    return not (rows[:, :2] % 1).any() and bool((rows[:, 0] != rows[:, 1]).all())


def _indexed(frame: Any) -> Any:
    """A DataFrame as it was before it was saved: its nodes in the index, and no empty column."""
    is_unnamed = np.array([str(name).startswith("Unnamed: ") for name in frame.columns], bool)
    frame = frame.loc[:, ~(is_unnamed & frame.isna().all(axis=0).to_numpy())]
    first, *others = frame.columns.tolist() or [None]
    if has_saved_index(frame) or (
        len(others) == len(frame) > 1 and _texts(frame[first]) == _texts(others)
    ):
        return frame.set_index(first)
    return frame


def _texts(labels: Any) -> set[str]:
    return {_text(label) for label in labels}


def _text(label: Any) -> str:
    """A label as it stands in a file's header, where 3 and "3" look the same."""
    return str(label).strip()


def _aligned_frame(frame: Any) -> tuple[Nodes, NDArray[Any]]:
    """A DataFrame's labels, and its values with the columns in the order of the rows."""
    rows, columns, values = frame.index.tolist(), frame.columns.tolist(), np.asarray(frame)
    position = {_text(label): k for k, label in enumerate(columns)}
    if len(set(rows)) == len(position) == len(rows):
        if position.keys() == _texts(rows):
            return rows, values[:, [position[_text(label)] for label in rows]]
        for unnamed, named in (rows, columns), (columns, rows):
            if unnamed == list(range(len(rows))) and headers.named_ends(named) is None:
                return named, values
    raise ValueError(
        "The DataFrame's rows and columns must name the same nodes, each once. "
        "For a table of edges use Graph.from_edges."
    )


def _from_entries(nodes: Nodes, M: sparse.csr_array, rounding: float, directed: bool) -> EdgeList:
    """Tell an adjacency matrix from a Laplacian, and a symmetric one from a directed one."""
    own = M.diagonal()
    links = M - sparse.diags_array(own)
    # An entry that should be zero may be left over from cancellation among the largest ones.
    noise = 1e-3 * rounding * abs(links).sum(axis=1).max()
    links, unequal = edges.made_symmetric(links, rounding, noise)
    entries = links.tocoo(copy=False)
    kept = (entries.row < entries.col) | bool(unequal)
    i, j, values = entries.row[kept], entries.col[kept], entries.data[kept]
    is_laplacian = own.sum() > 0 and not _unbalanced(own, links, rounding, noise).any()
    if not is_laplacian and (own.min() < -noise or (own.max() > 0 and (values < -noise).any())):
        if own.min() >= 0 and values.max() > 0:
            ends = (i, j) if unequal is None else (j, i)
            edges.refuse_negative(nodes, *ends, _sign_of_weights(own, links) * values)
        rows, columns = (_unbalanced(own, X, rounding, noise) for X in (links, links.T.tocsr()))
        raise _neither(nodes, M, rows, columns)
    weights = -values if is_laplacian else values
    weights = np.where((-noise <= weights) & (weights < 0), 0, weights)
    if unequal is None:
        return edges.two_way(nodes, i, j, weights)
    if not directed:
        raise _asymmetric(nodes, M, *unequal, is_laplacian)
    return edges.one_way(nodes, j, i, weights, directed)


def _sign_of_weights(own: Array, links: sparse.csr_array) -> int:
    """Among links of both signs: −1 if the matrix is like a Laplacian, and 1 if not.

    A signed Laplacian has the moduli of a row on its diagonal, here allowed to be rounded by 1%.
    A grid's admittance matrix has shunts there too, but its links are mostly negative.
    """
    return -1 if (own >= 0.99 * abs(links).sum(axis=1)).all() or links.sum() < 0 else 1


def _unbalanced(own: Array, links: sparse.csr_array, rounding: float, noise: float) -> Mask:
    """The rows whose sum is not zero, allowing for the digits that a text file drops."""
    sums, strength = links.sum(axis=1), abs(links).sum(axis=1)
    excess = np.abs(own + sums) - rounding * strength - noise
    if (excess > 0).any():
        if is_written_as(-sums, own):
            return np.zeros(len(own), dtype=bool)
        relative, absolute = rounding_of(np.r_[own, links.data], telling=links.data)
        excess -= relative * strength + absolute * (1 + np.diff(links.indptr)) / 2
    return excess > 0


def _neither(nodes: Nodes, M: sparse.csr_array, bad_rows: Mask, bad_columns: Mask) -> ValueError:
    if not bad_rows.any():
        cause = "it is minus a Laplacian. Change its sign."
    elif not bad_columns.any():
        cause = (
            "its columns sum to zero, not its rows. Row i must hold the weights with which "
            "node i hears the others, so pass the transpose, with directed=True."
        )
    else:
        imbalance = np.abs(M.sum(axis=1)) * bad_rows
        cause = (
            f"the row of node {nodes[imbalance.argmax()]!r} is off by {imbalance.max():.3g}. "
            "Pass the weights a_ij, or L = D - A; links to a leader go in Network(leaders=...). "
            "If this is a Laplacian that was normalised or coarsely rounded, its weights are "
            "np.diag(np.diag(L)) - L."
        )
    return ValueError(
        "The matrix is neither an adjacency matrix (no negative entries) nor a Laplacian "
        f"(positive diagonal, rows that sum to zero): {cause}"
    )


def _asymmetric(
    nodes: Nodes, M: sparse.csr_array, i: int, j: int, is_laplacian: bool
) -> ValueError:
    kind = ", as in a row-normalised Laplacian" if is_laplacian else ""
    weights = "its weights A = np.diag(np.diag(L)) - L" if is_laplacian else "it"
    return ValueError(
        f"The graph is directed: node {nodes[i]!r} hears {nodes[j]!r} with weight "
        f"{abs(M[i, j]):.6g}, but the weight is {abs(M[j, i]):.6g} the other way{kind}. If that "
        "is meant, pass Graph(matrix, directed=True). If every link works both ways, symmetrise "
        f"{weights}, as in (A + A.T)/2. For rows (i, j, weight) use Graph.from_edges."
    )
