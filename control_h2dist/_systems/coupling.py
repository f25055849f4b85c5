"""Physics that ties the agents together, as users state it."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
from scipy import sparse

from control_h2dist._graphs.graph import Graph, structure_of
from control_h2dist._graphs.leaders import pins_of
from control_h2dist._graphs.topology import Topology
from control_h2dist._loop.problem import Ties
from control_h2dist._support.arrays import Array, ReadOnlyArrays
from control_h2dist._support.inputs import matrix, square_matrix


class Coupling(ReadOnlyArrays):
    """Physics that the controller cannot switch off: ``ẋ_i`` gains ``A_c Σ a_ij (x_i − x_j)``.

    It is never sampled, delayed or lost. For a discrete agent it is added to the next state. A
    spring of stiffness k on a unit mass has ``A_c = [[0, 0], [−k, 0]]``. If the ties are the
    network's own graph and leader, pass the matrix itself to `Network`.

    Parameters
    ----------
    A_c : array_like
        An n × n matrix.
    graph : Graph, or anything that `Graph` takes, optional
        The ties a_ij, on the same nodes as the network, in any order. It need not be connected.
        The default is the network's graph.
    leaders : dict or list, optional
        The nodes that are tied to the leader, or else to a fixed point such as an infinite bus.
        The default is none if a graph is given, and otherwise the network's leaders.

    Examples
    --------
    >>> h2d.Coupling([[0, 0], [-1, 0]], graph=h2d.Graph.cycle(6))
    <Coupling: 2 states, on 6 nodes>
    """

    def __init__(self, A_c: Any, *, graph: Any = None, leaders: Any = None) -> None:
        self._A_c = square_matrix(A_c, "The coupling's A_c")
        self._graph = graph if graph is None or isinstance(graph, Graph) else Graph(graph)
        if isinstance(leaders, dict | list | set | np.ndarray) or hasattr(leaders, "iloc"):
            leaders = leaders.copy()
        self._leaders = list(leaders) if hasattr(leaders, "__next__") else leaders

    @property
    def A_c(self) -> Array:
        """What a unit of weighted difference adds to the change of the state."""
        return self._A_c

    @property
    def graph(self) -> Graph | None:
        """The ties; None for the network's own graph."""
        return self._graph

    @property
    def leaders(self) -> Any:
        """The nodes that are tied to the leader, as they were given."""
        return self._leaders

    def __repr__(self) -> str:
        on = "the network's graph" if self._graph is None else f"{len(self._graph.nodes):,} nodes"
        return f"<Coupling: {len(self._A_c)} state{'s' * (len(self._A_c) > 1)}, on {on}>"


def as_coupling(value: Any, order: int) -> Coupling | None:
    """A `Coupling` or a bare matrix, checked against the number of states."""
    if value is None:
        return None
    given = value.A_c if isinstance(value, Coupling) else value
    A_c = matrix(given, "The coupling's A_c", order, order, why="a row and a column for each state")
    return value if isinstance(value, Coupling) else Coupling(A_c)


def ties_of(coupling: Coupling | None, graph: Graph) -> Ties | None:
    """The coupling in the order of the network's nodes; None if it does nothing."""
    if coupling is None or not coupling.A_c.any():
        return None
    if coupling.graph is None and coupling.leaders is None:
        return Ties(coupling.A_c)
    own = structure_of(graph)
    adjacency = own.adjacency if coupling.graph is None else _sorted(coupling.graph, graph.nodes)
    tied = np.zeros(own.size) if coupling.leaders is None else pins_of(own.labels, coupling.leaders)
    return Ties(coupling.A_c, (adjacency, tied))


def simplified(ties: Ties, topology: Topology) -> Ties:
    """Ties on a second graph that equals the network's own keep the network's modes."""
    if ties.graph is None or (ties.graph[0] != topology.adjacency).nnz:
        return ties
    is_same = (ties.graph[1] == (0 if topology.pins is None else topology.pins)).all()
    return Ties(ties.A) if is_same else ties


def _sorted(ties: Graph, nodes: tuple[Hashable, ...]) -> sparse.csr_array:
    """The adjacency matrix of the ties, in the order of these nodes."""
    position, known = {node: k for k, node in enumerate(ties.nodes)}, set(nodes)
    missing = [node for node in nodes if node not in position]
    if missing or len(position) != len(nodes):
        extra = [node for node in position if node not in known]
        fault = f"has the node {extra[0]!r}, which the network lacks" if extra else None
        raise ValueError(
            "The coupling's graph must have the same nodes as the network's, but it "
            f"{fault or f'lacks the node {missing[0]!r}'}. It has {len(position):,} nodes, and the "
            f"network has {len(nodes):,}. Give both graphs the same labels, and keep a node that "
            "has no ties in the coupling's graph too."
        )
    order = [position[node] for node in nodes]
    return sparse.csr_array(structure_of(ties).adjacency[order][:, order])
