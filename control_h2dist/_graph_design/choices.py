"""Choosing links, weights and leaders: under given gains, or in turns with the tuner."""

import math
from typing import Any

from control_h2dist._design import Design
from control_h2dist._graph_design import arguments, joint, report
from control_h2dist._graph_design.contest import Candidates, Contest
from control_h2dist._graph_design.held import Held, links_of, tuned
from control_h2dist._graph_design.links import Links
from control_h2dist._graph_design.subsets import best_subset
from control_h2dist._graph_design.weights import best_weights
from control_h2dist._graph_design.workload import Workload
from control_h2dist._systems.network import Network


def choose_links(
    net: Network, count: int, K: Any = None, *, candidates: Any = None, weight: float = 1
) -> Design:
    """Add the links that lower the cost most.

    Small problems are searched in full. Others get greedy choice, and then swaps until none helps,
    which gives a local optimum. The design's notes say which.

    Parameters
    ----------
    net : Network
        It must have ``measure="agents"``.
    count : int
        How many links to add. All are added even if fewer would cost less; the notes then say so.
    K : array_like, Gains or Design, optional
        Gains to hold. Without them, the gains are tuned with the graph.
    candidates : pairs of nodes, optional
        The default is every pair that is not linked. In a directed graph, (i, j) lets j hear i.
        Adding a link that exists makes it stronger.
    weight : float
        The weight of each new link.

    Returns
    -------
    Design
        For the changed `Design.network`, with `Design.changes` and `Design.cost_before`.

    Raises
    ------
    SynthesisError
        If no choice is found with which the agents synchronise.

    Examples
    --------
    >>> net = h2d.Network(h2d.Agent(0, 1, 1, 0, 1), h2d.Graph.path(5), measure="agents")
    >>> design = h2d.choose_links(net, 1, K=-1)
    >>> design.changes, round(design.cost_before, 9), round(design.cost, 9)
    ((Change(i=0, j=4, before=0.0, after=1.0),), 2.0, 1.0)
    """
    network = arguments.checked_network(net, "choose_links")
    return _chosen(network, arguments.new_links(network, candidates, weight), count, K)


def choose_leaders(
    net: Network, count: int, K: Any = None, *, candidates: Any = None, weight: Any = 1
) -> Design:
    """Choose the agents that should hear the leader, as by a GPS receiver.

    The search is that of `choose_links`. Agents that hear the leader already still do, and `count`
    more are chosen.

    Parameters
    ----------
    net, count, K
        As for `choose_links`. The network need not have a leader yet.
    candidates : list of nodes, optional
        The default is every node that does not hear the leader.
    weight : float or dict
        The weight of a link to the leader: one for all, or one for each node.

    Returns
    -------
    Design
        The choice is in ``design.network.leaders``.

    Examples
    --------
    >>> net = h2d.Network(h2d.Agent(0, 1, 1, 0, 1), h2d.Graph.path(7), measure="agents")
    >>> [change.j for change in h2d.choose_leaders(net, 2, K=-1).changes]
    [1, 5]
    """
    network = arguments.checked_network(net, "choose_leaders")
    return _chosen(network, arguments.leader_links(network, candidates, weight), count, K)


def choose_weights(net: Network, K: Any = None) -> Design:
    """Share the sum of the graph's weights among its edges, so that the cost is least.

    The result is a local optimum. Edges whose weight falls to zero are dropped. Links to the leader
    keep their weights.

    Parameters
    ----------
    net, K
        As for `choose_links`.

    Returns
    -------
    Design
        The weights are in ``design.network.graph``.

    Examples
    --------
    >>> net = h2d.Network(h2d.Agent(0, 1, 1, 0, 1), h2d.Graph.path(4), measure="agents")
    >>> [round(change.after, 3) for change in h2d.choose_weights(net, K=-1).changes]
    [0.951, 1.098, 0.951]
    """
    network = arguments.checked_network(net, "choose_weights")
    if not len(network.graph.weights):
        raise ValueError("The graph has no edges, so there are no weights to choose.")
    if not (workload := Workload(network)).has_modes:
        workload.require_differences()
    links = links_of(network)
    if K is None:
        first = tuned(network)
        before = first.cost if first else math.inf
        design, weighting = joint.weights(network, first)
    else:
        before = (held := Held(network, K)).present_cost
        start = links if before < math.inf else joint.plain_weights(network)
        if start is not links and not held.cost(start) < math.inf:
            raise report.failure(held, "choice of weights", was_stable=False, is_proved=False)
        weighting = best_weights(held, start)
        design = held.design(weighting.links)
    notes = report.weight_notes(weighting, bool((weighting.links.weights != links.weights).any()))
    return report.reported(design, network, before, weighting.converged, notes)


def _chosen(network: Network, links: Links, count: Any, K: Any) -> Design:
    candidates = Candidates(network, links, arguments.checked_count(count, len(links)))
    if not (workload := Workload(network)).has_modes:
        workload.require_subsets(len(links), candidates.count)
    if K is None:
        first = tuned(network)
        before = first.cost if first else math.inf
        design, contest, choice = joint.subset(candidates, first)
    else:
        contest = Contest(held := Held(network, K), candidates)
        before, choice = held.present_cost, best_subset(contest)
        if not choice.cost < math.inf:
            raise report.failure(held, str(candidates), before < math.inf, choice.is_best)
        design = held.design(candidates.joined(choice.chosen))
    notes = report.subset_notes(contest, choice, before, is_tuned=K is None)
    return report.reported(design, network, before, choice.converged, notes)
