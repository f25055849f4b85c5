"""A graph's nodes and edges, and the matrices that follow from them."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from control_h2dist._graphs import families
from control_h2dist._graphs.edges import EdgeList, Nodes, OneWayEdges, summed, two_way
from control_h2dist._graphs.flow import Flow
from control_h2dist._spectrum import (
    DENSE_NODES,
    ExactSpectrum,
    Laplacian,
    Spectrum,
    is_listable,
    spectrum_of,
    unrefined_eigenvalues,
)
from control_h2dist._support.arrays import EPS, Indices


class Structure:
    """What a `Graph` holds. Nodes are positions here, and matrices are shared, not copied."""

    def __init__(self, labels: Nodes, source: EdgeList | families.Family) -> None:
        self.labels, self.size, self._source = labels, len(labels), source
        self.is_symmetric = not isinstance(source, OneWayEdges)
        #: The family whose spectrum has a closed form, if the graph belongs to one.
        self.family = None if isinstance(source, EdgeList) else source
        #: An edge of a symmetric graph counts once, although it works both ways.
        self.edge_count = len(source.weights) if isinstance(source, EdgeList) else source.edge_count

    @cached_property
    def laplacian(self) -> Laplacian:
        """That of the undirected graph whose weights are ``max(a_ij, a_ji)``."""
        edges = self._source
        if isinstance(edges, OneWayEdges):
            upper = sparse.triu(self.adjacency.maximum(self.adjacency.T), format="coo")
            edges = two_way(self.labels, upper.row, upper.col, upper.data)
        elif not isinstance(edges, EdgeList):
            edges = two_way(self.labels, *edges.ends(), np.ones(edges.edge_count))
        return Laplacian(self.size, *edges)

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        """The weights a_ij with which node i hears node j."""
        edges = self._source if isinstance(self._source, OneWayEdges) else self.laplacian
        heard = summed(self.size, edges.second, edges.first, edges.weights)
        return (heard + heard.T).tocsr() if self.is_symmetric else heard

    @cached_property
    def coupling(self) -> sparse.csr_array:
        """The L of the protocol, whose rows sum to zero."""
        if self.is_symmetric:
            return self.laplacian.matrix
        return (sparse.diags_array(self.adjacency.sum(axis=1)) - self.adjacency).tocsr()

    @cached_property
    def flow(self) -> Flow:
        return Flow(self.adjacency)

    @cached_property
    def parts(self) -> Indices:
        """The number of each node's connected part, whichever way its edges point."""
        if self.family is not None:
            return np.zeros(self.size, dtype=int)
        # For a symmetric matrix the strong components are the same, and need no transpose.
        return csgraph.connected_components(self.laplacian.matrix, connection="strong")[1]

    @cached_property
    def spectrum(self) -> Spectrum:
        """The nonzero eigenvalues of `laplacian`, for a connected graph."""
        if isinstance(self._source, EdgeList):
            return spectrum_of(self.laplacian)
        values = self._source.eigenvalues()[1:]
        rounding = 0 if isinstance(self._source, families.Star | families.Complete) else 8 * EPS
        return ExactSpectrum(values, (rounding * float(values[0]), rounding * float(values[-1])))

    @cached_property
    def eigenvalues(self) -> NDArray[Any]:
        """All N eigenvalues of `coupling`, whether or not the graph is connected."""
        if not self.is_symmetric:
            return np.r_[np.zeros(self.flow.is_source.sum()), self.flow.eigenvalues()]
        if self.family is None and not is_listable(self.laplacian):
            raise spectrum_too_large(self.size)
        if self.size > 1 and not self.parts.any():
            if not isinstance(self.spectrum, ExactSpectrum):
                raise spectrum_too_large(self.size)
            return np.r_[0.0, self.spectrum.eigenvalues]
        values = unrefined_eigenvalues(self.laplacian)
        values[: self.parts.max() + 1] = 0
        return np.maximum(values, 0)


def spectrum_too_large(size: int) -> ValueError:
    return ValueError(
        f"The full spectrum of this graph of {size:,} nodes is too large to compute: the limit is "
        f"{DENSE_NODES:,} nodes, unless there is a closed form; or about 20,000 for a narrow "
        "graph, such as a path or a ladder, with few very weak links. Use spectral_bounds for its "
        "ends; synthesize, cost and analyze need no more."
    )
