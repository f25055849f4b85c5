"""Gains that are held while the graph changes. Only this file knows how networks are built."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from control_h2dist._analysis import evaluate
from control_h2dist._design import Design
from control_h2dist._graph_design import rational
from control_h2dist._graph_design.links import Links
from control_h2dist._graph_design.workload import Workload
from control_h2dist._graphs.edges import one_way, two_way
from control_h2dist._graphs.graph import Graph
from control_h2dist._loop.modes import lone_costs
from control_h2dist._loop.stability import Interval, stable_region
from control_h2dist._support.errors import PrecisionError, SynthesisError
from control_h2dist._synthesis import synthesize
from control_h2dist._systems.agent import Agent
from control_h2dist._systems.coupling import Coupling
from control_h2dist._systems.network import Network, problem_of, rebuilt

#: A fit with a greater relative error is of no use, even for sorting out the bad candidates.
_USABLE = 1e-4


def links_of(network: Network) -> Links:
    """The graph's edges, followed by the links to the leader."""
    topology, directed = problem_of(network).topology, network.graph.directed
    flow = topology.adjacency.T.tocsr()
    edges = (flow if directed else sparse.triu(flow, format="csr")).tocoo()
    links = Links(topology.size, directed, edges.row, edges.col, edges.data)
    if topology.pins is None:
        return links
    led = np.flatnonzero(topology.pins)
    return links + links.others(np.full(len(led), topology.size), led, topology.pins[led])


def rewired(network: Network, links: Links) -> Network | None:
    """The network on other links; None if they do not connect it."""
    nodes, flow = network.graph.nodes, links.flow[:-1, :-1]
    edges = (flow if links.directed else sparse.triu(flow)).tocoo()
    ends = nodes, edges.row, edges.col, edges.data
    graph = Graph._of(
        problem_of(network).topology.labels,
        one_way(*ends, directed=True) if links.directed else two_way(*ends),
        links.directed,
    )
    leaders = {nodes[k]: pin for k, pin in enumerate(links.pins.tolist()) if pin} or None
    try:
        return rebuilt(network, graph=graph, leaders=leaders)
    except ValueError:  # All else was accepted when the user built the network.
        return None


def coupling_note(network: Network) -> str | None:
    """Whether a physical coupling changes with the graph, if there is one."""
    if network.coupling is None:
        return None
    if network.coupling.graph is not None:
        return "The coupling has a graph of its own, which stays as it is."
    return (
        "The coupling lies on the network's own graph, so it changes with the links. To change "
        "the radio alone, pass Coupling(A_c, graph=...)."
    )


def tuned(network: Network | None, start: Design | None = None) -> Design | None:
    """The tuned design, no worse than the `start`; None if there is none."""
    if network is None:
        return None
    try:
        return synthesize(network, method="tuned", start=start)
    except SynthesisError:
        return None


def untunable(network: Network | None, sought: str) -> SynthesisError:
    """The error for a search in which no graph could be tuned, with the cause on one of them."""
    cause = "The graph is disconnected."
    try:
        if network is not None:
            synthesize(network, method="tuned")
    except SynthesisError as error:
        cause = str(error)
    return SynthesisError(
        f"No gains were found for any {sought} that was tried. For the one that suits single "
        f"integrators best, the cause is this. {cause}"
    )


class Held:
    """A network's agents, radio and gains, on any links between its nodes."""

    def __init__(self, network: Network, gains: Any) -> None:
        self.network, self._gains, self.workload = network, gains, Workload(network)
        self._evaluation = evaluate(network, gains, None)

    @classmethod
    def integrators(cls, network: Network) -> Held:
        """Single integrators on the same graph. They synchronise on any links that connect them."""
        plain = partial(
            Network,
            Agent(0, 1, 1, 0, 1),
            network.graph,
            leaders=network.leaders or None,
            measure="agents",
        )
        try:
            return cls(plain(), -1)
        except ValueError:  # The links connect the agents only with the help of the coupling.
            ties = network.coupling
            assert ties is not None
            return cls(plain(coupling=Coupling(-1, graph=ties.graph, leaders=ties.leaders)), -1)

    def mode_cost(self, span: Interval) -> tuple[rational.Rational, list[Interval]] | None:
        """That f on the span, and where the mode is stable; None if they cannot be had."""
        protocol = self._evaluation.protocol
        try:
            region = stable_region(protocol.unobserved, span)
        except PrecisionError:
            return None
        region = region if protocol.observer_is_stable else []
        if protocol.plant.varies:  # Under sampling and coupling it is known only within the span.
            region = [(lo, hi) for lo, hi in np.clip(np.reshape(region, (-1, 2)), *span) if lo < hi]
        f = rational.fit(lambda lams: lone_costs(protocol, lams), region, span)
        return None if f is None or f.error > _USABLE else (f, region)

    @property
    def present_cost(self) -> float:
        """The `cost` of the network as it is."""
        try:
            return self._evaluation.cost
        except PrecisionError:
            return math.nan

    def cost(self, links: Links) -> float:
        """J, which is infinite if the agents do not synchronise, and NaN if rounding hides it."""
        network = rewired(self.network, links)
        try:
            return math.inf if network is None else evaluate(network, self._gains, None).cost
        except PrecisionError:
            return math.nan

    def rate(self, links: Links) -> float:
        """The slowest decay rate, which tells how far the agents are from synchronising."""
        network = rewired(self.network, links)
        try:
            return -math.inf if network is None else evaluate(network, self._gains, None).rate
        except PrecisionError:
            return -math.inf

    def design(self, links: Links) -> Design:
        """The gains on links of finite cost, with their certificate."""
        network = rewired(self.network, links)
        assert network is not None
        loop = network.closed_loop(self._gains)
        evaluation = evaluate(loop, None, None)
        design, model = Design("given", loop, None, evaluation), evaluation.model
        if obstacle := model.obstacle_to_proof(evaluation.protocol):
            return replace(design, notes=(obstacle,))
        try:
            certificate = model.certificate(evaluation.protocol, evaluation.cost, math.inf)
        except PrecisionError as error:
            return replace(design, notes=(str(error),))
        return replace(design, certificate=certificate)

    @property
    def sign_hint(self) -> str:
        return self._evaluation.sign_hint
