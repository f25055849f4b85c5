"""Agents on a graph, with the loop open."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from control_h2dist._graphs.graph import Graph, structure_of
from control_h2dist._graphs.topology import Topology
from control_h2dist._loop.links import Links
from control_h2dist._loop.problem import Fleet, Problem
from control_h2dist._loop.terms import FEEDFORWARD
from control_h2dist._systems.agent import Agent, plant_of
from control_h2dist._systems.closed_loop import ClosedLoop
from control_h2dist._systems.coupling import Coupling, as_coupling, simplified, ties_of
from control_h2dist._systems.fleet import kinds_of, listed_agents, names_of, require_agents
from control_h2dist._systems.link_options import checked_links, measure_power
from control_h2dist._systems.open_loop import OpenLoop
from control_h2dist._systems.open_loop import problem_of as problem_of
from control_h2dist._systems.structure import Structure, masks_of


class Network(OpenLoop):
    """Agents on a graph, as a `control.StateSpace` from ``[d; u]`` to ``[ζ; x]``.

    The output ζ holds ``√weight·(z_j − z_i)`` for each edge (i, j), then ``√weight·z_i`` for each
    link to the leader. If the agent has a measurement, y takes the place of x. Vectors stack
    agent by agent, in the order of ``graph.nodes``. Matrices are built only when asked for.

    With `dt` the network is a discrete-time system. The first inputs are then the agents' own d,
    held for one period, and the states answer them as the true agents do. The further channels of
    d are the noise between samples, and ζ is an equivalent of the continuous one, so that the
    squared H2 norm of a closed loop is still its cost. Under a delay the commands in flight are
    states, which follow all of x. If only some terms are delayed, their command is ``u_late``.

    Parameters
    ----------
    agent : Agent, or a list or dict of Agent
        One model for all nodes; or one for each, in the order of ``graph.nodes`` or by node. All
        have the same sizes and time base, and run the same gains.
    graph : Graph, or anything that `Graph` takes
        Without a leader it must be connected; with one, every part must hear the leader. The ties
        of a coupling count for that too.
    leaders : dict or list, optional
        Maps each node that hears the leader to that link's weight; a list means weight 1.
        States are then errors from the leader's.
    dt : float, optional
        Puts a continuous agent under digital control: all agents sample together every dt, and
        hold u. The cost is still the time average of ζᵀζ, between the samples too.
    delay : float
        The time from a sample to the moment when the u computed from it acts. With `dt` it may
        have any length. For a discrete agent it must be a multiple of the agent's dt.
    loss : float
        The probability that a packet is lost, independently for each sample and each direction of
        each link. A lost packet drops its term from the protocol's sum. The cost is the mean over
        the losses, and to synchronise means in mean square.
    measure : {"edges", "agents"}
        What ζ is. ``"edges"`` is as above. ``"agents"`` is each z_i less the average, or z_i itself
        with a leader. That does not depend on the graph, so it can compare graphs.
    structure : Structure, optional
        Which gains the agents have. The default is the paper's ``u = (L ⊗ K)x``. Delay and loss
        affect only the terms that come by radio.
    coupling : array_like or Coupling, optional
        Physics that adds ``A_c Σ a_ij (x_i − x_j)`` to each agent's ẋ. A matrix is A_c on this
        network's own graph and leader.
    name : str, optional
        The system's name in python-control.

    Examples
    --------
    >>> agent = h2d.Agent.from_weights((0, 1), Q=1, R=1)
    >>> h2d.Network(agent, h2d.Graph.path(50), leaders=[0], name="line")
    <Network line: 50 agents, 49 edges, 1 linked to the leader; 50 states; d, u -> zeta, x>
    """

    def __init__(
        self,
        agent: Any,
        graph: Any,
        *,
        leaders: Any = None,
        dt: float | None = None,
        delay: float = 0,
        loss: float = 0,
        measure: Literal["edges", "agents"] = "edges",
        name: str | None = None,
        structure: Structure | None = None,
        coupling: Any = None,
    ) -> None:
        require_agents(agent)
        power, graph = measure_power(measure), graph if isinstance(graph, Graph) else Graph(graph)
        nodes = structure_of(graph).labels
        self._agents = (agent,) if isinstance(agent, Agent) else listed_agents(agent, nodes)
        models, kinds = kinds_of(self._agents, nodes[: len(self._agents)])
        first, self._links = checked_links(plant_of(models[0]), dt, delay, loss)
        plants = tuple(replace(plant_of(model), time=first.time) for model in models)
        states, inputs = names_of(self._agents)
        self._structure = Structure(sent=True) if structure is None else structure
        masks = masks_of(self._structure, states, len(inputs))
        self._coupling, self._measure = as_coupling(coupling, first.order), measure
        ties = ties_of(self._coupling, graph)
        self._topology = Topology(graph, leaders, ties and ties.graph)
        ties = ties and simplified(ties, self._topology)
        has_radio = any(term.is_late for term in masks)
        links = self._links if has_radio else Links(self._links.dt)
        fleet = Fleet(plants, kinds) if len(plants) > 1 else None
        problem = Problem(first, self._topology, power, links, masks, ties, fleet, (states, inputs))
        _require_consistent(problem)
        super().__init__(problem, name)

    @property
    def agent(self) -> Agent:
        """The model of each agent; if they differ, of the first."""
        return self._agents[0]

    @property
    def agents(self) -> tuple[Agent, ...]:
        """The agent of each node, in the order of ``graph.nodes``."""
        return self._agents * (self._topology.size // len(self._agents))

    @property
    def structure(self) -> Structure:
        """Which gains the agents have."""
        return self._structure

    @property
    def coupling(self) -> Coupling | None:
        """The physics that ties the agents together, if there is any."""
        return self._coupling

    @property
    def graph(self) -> Graph:
        """The agents' graph, without the leader."""
        return self._topology.graph

    @property
    def leaders(self) -> dict[Hashable, float]:
        """Each node that hears the leader, with that link's weight."""
        if (pins := self._topology.pins) is None:
            return {}
        return {self._topology.labels[k]: float(pins[k]) for k in np.flatnonzero(pins).tolist()}

    @property
    def delay(self) -> float:
        """The time from a sample to the moment when its command acts."""
        return self._links.delay

    @property
    def loss(self) -> float:
        """The probability that a packet is lost."""
        return self._links.loss

    @property
    def measure(self) -> str:
        """What ζ is, either ``"edges"`` or ``"agents"``."""
        return self._measure

    def closed_loop(self, K: Any, G: Any = None) -> ClosedLoop:
        """The network under a gain K, under `Gains`, or under the gains of a `Design`.

        G is the observer's gain, for an agent with a measurement.
        """
        return ClosedLoop(self, K, G)


class LoneAgent(Network):
    """The single-system problem ``u = Kx``: one follower, whose one mode is λ = 1."""

    _performance = "z"
    _subject = "a single system"

    def __init__(self, agent: Agent) -> None:
        super().__init__(agent, Graph.path(1), leaders=[0])


def _require_consistent(problem: Problem) -> None:
    if FEEDFORWARD in problem.masks and problem.topology.pins is None:
        raise ValueError(
            "Feedforward needs a leader: it acts on the neighbours' states themselves, so without "
            "one it would pull agents apart that already agree. Pass leaders, or list those states "
            "under sent."
        )
    if problem.agent.Cy is not None and not problem.is_papers_network:
        raise ValueError(
            "An agent with a measurement needs the paper's observer, which exists only for "
            "identical agents without a structure or a coupling. Build the agent without Cy, and "
            "let the structure list the states that it measures; a filter is one more state."
        )


def rebuilt(network: Network, **changes: Any) -> Network:
    """The same network, but for these arguments of `Network`."""
    arguments: dict[str, Any] = {
        "agent": network._agents[0] if len(network._agents) == 1 else network._agents,
        "graph": network.graph,
        "leaders": network.leaders or None,
        "dt": network.dt or None,
        "delay": network.delay,
        "loss": network.loss,
        "measure": network.measure,
        "structure": network.structure,
        "coupling": network.coupling,
    }
    return Network(**arguments | changes)


def as_network(sys: Any) -> Network:
    """The network itself, or a lone agent as a network."""
    if isinstance(sys, Agent):
        return LoneAgent(sys)
    if not isinstance(sys, Network):
        raise TypeError(
            f"Expected a Network or an Agent, not {type(sys).__name__}. Pass the network that "
            "you designed for, or build one as Network(Agent.from_weights(sys, Q, R), graph)."
        )
    return sys


def topology_of(graph: Any) -> Topology:
    """The topology of a network, with its leader, or of anything that `Graph` takes."""
    graph = as_network(graph) if isinstance(graph, Agent) else graph
    return problem_of(graph).topology if isinstance(graph, Network) else Topology(graph)
