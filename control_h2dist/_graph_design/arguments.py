"""The arguments of graph design, checked and turned into links."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from control_h2dist._graph_design.held import links_of
from control_h2dist._graph_design.links import Links
from control_h2dist._graphs.reading.headers import named_ends
from control_h2dist._spectrum import DENSE_NODES
from control_h2dist._support.arrays import Array, Indices
from control_h2dist._support.display import counted
from control_h2dist._support.inputs import number, positive
from control_h2dist._systems.network import Network, problem_of


class RankedLink(NamedTuple):
    """A link between the nodes i and j, and the cost after adding it or losing it."""

    i: Hashable
    j: Hashable
    cost: float


def checked_network(net: Any, caller: str) -> Network:
    """A network whose cost can compare graphs."""
    if not isinstance(net, Network):
        remedy = "For a design, pass design.network, and the design as K to hold its gains."
        raise TypeError(f"{caller} needs a Network, not {type(net).__name__}. {remedy}")
    if net.measure != "agents":
        raise ValueError(
            f'{caller} needs a network with measure="agents". The cost with measure="edges" has a '
            "term for each link, so it changes its meaning with the graph. Build the network as "
            'Network(agent, graph, measure="agents").'
        )
    if (size := problem_of(net).topology.size) > DENSE_NODES:
        raise ValueError(
            f"{caller} needs every eigenvalue of each graph that it tries. This one has {size:,} "
            f"nodes, and the limit is {DENSE_NODES:,}. Work on one region of it at a time."
        )
    return net


def checked_count(count: Any, available: int | None = None) -> int:
    """A whole number from 1 to the number of candidates."""
    value = number(bool(count) if isinstance(count, np.bool_) else count, "count")
    if value < 1 or not value.is_integer():
        raise ValueError(f"count must be a whole number, at least 1, but is {count!r}.")
    if available is not None and value > available:
        raise ValueError(
            f"count is {value:.0f}, but there {'is' if available == 1 else 'are'} only "
            f"{counted(available, 'candidate')}. Lower the count, or pass more candidates: to "
            "strengthen a link that the network already has, name it among them."
        )
    return int(value)


def new_links(network: Network, candidates: Any, weight: Any) -> Links:
    """The user's pairs, or else all that are not linked."""
    present = links_of(network)
    first: Indices
    second: Indices
    if candidates is None:
        absent = (present.flow[:-1, :-1].toarray() == 0) & ~np.eye(present.size, dtype=bool)
        first, second = np.nonzero(absent if present.directed else np.triu(absent))
    else:
        first, second = _pairs(network, candidates)
    return present.others(first, second, np.full(len(first), positive(weight, "weight")))


def lost_links(network: Network, candidates: Any) -> Links:
    """The user's pairs, or else all edges, each with the weight that takes it away."""
    present = links_of(network)
    links = present[present.first < present.size]
    if candidates is not None:
        first, second = _pairs(network, candidates)
        links = present.others(first, second, np.zeros(len(first)))
    if not (weights := present.weights_of(links)).all():
        nodes, k = network.graph.nodes, weights.argmin()
        raise ValueError(
            f"The candidate {nodes[links.first[k]], nodes[links.second[k]]!r} is not a link of "
            "the graph, so it cannot be lost. Use pairs from graph.edges."
        )
    return links.weighted(-weights)


def leader_links(network: Network, candidates: Any, weight: Any) -> Links:
    """Links from the leader to the user's nodes, or else to all that do not hear it yet."""
    present, positions = links_of(network), _positions(network)
    if candidates is None:
        led = np.flatnonzero(present.pins == 0)
    else:
        if isinstance(candidates, str) or not np.iterable(candidates):
            raise ValueError(f"candidates must list nodes, as in [{candidates!r}].")
        listed = [_position(positions, node, "candidates") for node in _rows(candidates)]
        led = np.array(list(dict.fromkeys(listed)), dtype=int)
    weights = _node_weights(network, led, weight)
    return present.others(np.full(len(led), present.size), led, weights)


def _node_weights(network: Network, led: Indices, weight: Any) -> Array:
    # networkx's G.degree is no mapping, but it turns into one.
    if not (hasattr(weight, "items") or type(weight).__name__.endswith("DegreeView")):
        if np.ndim(weight):
            raise ValueError("weight must be one number, or a dict that maps each node to one.")
        return np.full(len(led), positive(weight, "weight"))
    nodes, positions = network.graph.nodes, _positions(network)
    given = {_position(positions, node, "weight"): value for node, value in dict(weight).items()}
    if missing := [nodes[k] for k in led if k not in given]:
        raise ValueError(
            f"weight has no entry for the node {missing[0]!r}. Give one for each candidate, or "
            "pass candidates=list(weight) to choose among the nodes that have one."
        )
    return np.array([positive(given[k], f"The weight of node {nodes[k]!r}") for k in led])


def _pairs(network: Network, candidates: Any) -> tuple[Indices, Indices]:
    """The positions of the ends, with each link once."""
    if isinstance(candidates, str) or not np.iterable(getattr(candidates, "edges", candidates)):
        raise ValueError(f"candidates must list pairs of nodes (i, j), but is {candidates!r}.")
    positions, directed = _positions(network), network.graph.directed
    pairs: dict[Hashable, tuple[int, int]] = {}
    for row in _rows(getattr(candidates, "edges", candidates)):
        ends = row[:2] if isinstance(row, RankedLink) else row
        if isinstance(ends, str) or not hasattr(ends, "__len__") or len(ends) != 2:
            raise ValueError(
                f"candidates must list pairs of nodes, as in [(i, j)], but it holds {row!r}. "
                "The weight of the new links is an argument of its own."
            )
        i, j = (_position(positions, node, "candidates") for node in ends)
        if i == j:
            raise ValueError(f"The candidate {row!r} links a node to itself. Leave it out.")
        pairs.setdefault((i, j) if directed else frozenset((i, j)), (i, j))
    first, second = np.array(list(pairs.values()), dtype=int).reshape(-1, 2).T
    return first, second


def _rows(table: Any) -> list[Any]:
    """The entries of any container. Of a table with headers, they are those of the links' ends."""
    if isinstance(table, Mapping) and type(table).__module__.partition(".")[0] != "networkx":
        raise ValueError("candidates must be a list, not a dict. Pass list(candidates).")
    if hasattr(table, "columns"):
        names = list(table.columns)
        if names == list(RankedLink._fields):
            names = names[:2]
        elif len(names) == 2:
            names = [names[k] for k in named_ends(names) or (0, 1)]
        return list(zip(*(list(table[name]) for name in names), strict=True))
    return list(table.tolist() if isinstance(table, np.ndarray) else table)


def _positions(network: Network) -> dict[Hashable, int]:
    return {node: k for k, node in enumerate(network.graph.nodes)}


def _position(positions: dict[Hashable, int], node: Any, argument: str) -> int:
    label = tuple(node) if isinstance(node, list) else node
    # True equals 1, so a mask would pass for the nodes 0 and 1.
    if (
        isinstance(label, bool | np.bool_)
        or not isinstance(label, Hashable)
        or label not in positions
    ):
        raise ValueError(
            f"{argument} names {node!r}, which is not a node of the graph. "
            f"Use labels from graph.nodes, such as {next(iter(positions))!r}."
        )
    return positions[label]
