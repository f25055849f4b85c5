"""Who hears whom: a graph, and perhaps its links to a leader."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from control_h2dist._graphs.edges import OneWayEdges, two_way
from control_h2dist._graphs.flow import hops
from control_h2dist._graphs.graph import Graph, listed_spectrum, structure_of
from control_h2dist._graphs.leaders import pins_of
from control_h2dist._graphs.reach import require_heard, require_root
from control_h2dist._graphs.structure import Structure
from control_h2dist._spectrum import Laplacian, Spectrum, spectrum_of
from control_h2dist._support.arrays import Array, Indices, ReadOnlyArrays, frozen
from control_h2dist._support.display import counted


class Topology(ReadOnlyArrays):
    """A graph on which agents can synchronise: the leader, or else some node, reaches all.

    The `ties` of a physical coupling on another graph, with their pins, may help it to.
    Its sparse matrices are shared, and must not be changed.
    """

    def __init__(
        self,
        graph: Any,
        leaders: Any = None,
        ties: tuple[sparse.csr_array, Array] | None = None,
    ) -> None:
        self.graph = graph if isinstance(graph, Graph) else Graph(graph)
        self._structure = structure_of(self.graph)
        self.labels, self.size = self._structure.labels, self._structure.size
        #: Whether every link has the same weight both ways, so that the network has modes.
        self.is_symmetric = self._structure.is_symmetric
        #: The weight of each node's link to the leader, or None without a leader.
        self.pins = pins = None if leaders is None else pins_of(self.labels, leaders)
        #: Whether the links reach all agents without the help of the ties.
        self._is_rooted = True
        try:
            _require_reach(self._structure, pins)
        except ValueError:
            if ties is None:
                raise
            links = (self.adjacency + ties[0]).tocoo()
            is_two_way = self.is_symmetric and not (ties[0] != ties[0].T).nnz
            ends = links.col, links.row, links.data
            edges = two_way(self.labels, *ends) if is_two_way else OneWayEdges(*ends)
            _require_reach(Structure(self.labels, edges), None if pins is None else pins + ties[1])
            self._is_rooted = False
        self.leader_links = 0 if self.pins is None else int(np.count_nonzero(self.pins))
        pairs = self._structure.edge_count if self.is_symmetric else len(self.laplacian.weights)
        #: The number of linked pairs, the leader's included: the rows of ``laplacian.root``.
        self.links = pairs + self.leader_links

    @property
    def adjacency(self) -> sparse.csr_array:
        """The weights a_ij with which agent i hears agent j."""
        return self._structure.adjacency

    @cached_property
    def coupling(self) -> sparse.csr_array:
        """The L of the protocol, with the leader's links on its diagonal."""
        if self.is_symmetric:
            return self.laplacian.matrix
        plain = self._structure.coupling
        return plain if self.pins is None else (plain + sparse.diags_array(self.pins)).tocsr()

    @cached_property
    def laplacian(self) -> Laplacian:
        """The cost's weight M: the undirected graph of ``max(a_ij, a_ji)``, and the leader's links.

        For a symmetric graph its matrix is `coupling`.
        """
        plain = self._structure.laplacian
        return plain if self.pins is None else replace(plain, pins=self.pins)

    @cached_property
    def spectrum(self) -> Spectrum:
        """The real eigenvalues, one for each mode, of a symmetric graph."""
        if not self.is_symmetric:
            raise ValueError(
                "This needs an undirected graph. A directed one has no orthogonal eigenvectors in "
                "general, so its network and its cost do not split into modes."
            )
        return self._structure.spectrum if self.pins is None else spectrum_of(self.laplacian)

    @cached_property
    def components(self) -> list[Indices]:
        """The nodes of each strongly connected component. Information flows only to later ones."""
        return self._structure.flow.ordered()

    @cached_property
    def eigenvalues(self) -> NDArray[np.complex128]:
        """The nonzero eigenvalues of `coupling`, by ascending real part."""
        if self.is_symmetric and self._is_rooted:
            return frozen(listed_spectrum(self.spectrum).eigenvalues.astype(complex))
        return self._structure.flow.eigenvalues(self.pins)

    @cached_property
    def depths(self) -> Indices:
        """Each node's number of hops from the leader, or else from a root at the graph's end."""
        if self.pins is not None:
            return frozen(1 + self._hops(np.flatnonzero(self.pins)))
        flow = self._structure.flow
        roots = np.flatnonzero(flow.is_source[flow.component])
        # Whichever root we start from, the one that is farthest from it lies near an end.
        from_first = self._hops(roots[:1])
        from_farthest = self._hops(roots[[from_first[roots].argmax()]])
        return frozen(max(from_first, from_farthest, key=np.max))

    def _hops(self, starts: Indices) -> Indices:
        """A node that only ties reach counts as near."""
        return np.nan_to_num(hops(self.adjacency, starts), posinf=0).astype(int)

    def __str__(self) -> str:
        edges = counted(
            self._structure.edge_count, "edge" if self.is_symmetric else "directed edge"
        )
        leader = f", {self.leader_links:,} linked to the leader" if self.leader_links else ""
        return f"{counted(self.size, 'agent')}, {edges}{leader}"

    def __deepcopy__(self, memo: dict[int, Any]) -> "Topology":
        return self


def _require_reach(graph: Structure, pins: Array | None) -> None:
    if pins is None:
        require_root(graph)
    else:
        require_heard(graph, pins)
