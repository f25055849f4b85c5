"""All that design and analysis know of a network."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from control_h2dist._graphs.topology import Topology
from control_h2dist._loop.common_motion import CommonMotion
from control_h2dist._loop.links import Links
from control_h2dist._loop.plant import Plant
from control_h2dist._loop.protocol import Protocol, papers_protocol
from control_h2dist._loop.terms import FEEDFORWARD, Masks, is_papers, papers_masks
from control_h2dist._support.arrays import Array, Indices


class Ties(NamedTuple):
    """Physical coupling: the change of x_i gains ``A Σ a_ij (x_i − x_j)``, the leader included."""

    A: Array
    #: The weights a_ij and those of the ties to the leader; None for the protocol's own graph.
    graph: tuple[sparse.csr_array, Array] | None = None


class Fleet(NamedTuple):
    """Agents that differ: each model once, and the number of every agent's model."""

    models: tuple[Plant, ...]
    kinds: Indices


@dataclass(frozen=True, eq=False)
class Problem:
    """The agents, who hears whom and how well, and how their disagreement is measured.

    The cost is the mean of ``zᵀ(M ⊗ I)z``. With `power` 1, M is the Laplacian of the links. With
    `power` 0 it is ``I − 11ᵀ/N``, or I if there is a leader.
    """

    #: The agent in its own time, which is continuous if the links sample it; or the fleet's first.
    agent: Plant
    topology: Topology
    #: The p in a mode's weight λᵖ.
    power: int = 1
    #: Without late terms, these have no delay and no loss.
    links: Links = field(default_factory=Links)
    #: The structure of the gains; None for the paper's.
    structure: Masks | None = None
    coupling: Ties | None = None
    fleet: Fleet | None = None
    #: The names of an agent's states and of its inputs, if it has any.
    names: tuple[tuple[str, ...], tuple[str, ...]] | None = None

    @property
    def state_names(self) -> tuple[str, ...]:
        return self.names[0] if self.names else tuple(f"x[{k}]" for k in range(self.agent.order))

    @property
    def input_names(self) -> tuple[str, ...]:
        count = self.agent.B.shape[1]
        return self.names[1] if self.names else tuple(f"u[{k}]" for k in range(count))

    @cached_property
    def masks(self) -> Masks:
        """The terms of the protocol, each with its free entries."""
        return self.structure or papers_masks(self.agent.gain_shape)

    @property
    def agents(self) -> tuple[Plant, ...]:
        """Each kind of agent once."""
        return (self.agent,) if self.fleet is None else self.fleet.models

    @property
    def kinds(self) -> Indices:
        """Each agent's place in `agents`."""
        return np.zeros(self.topology.size, int) if self.fleet is None else self.fleet.kinds

    @property
    def clocks(self) -> int:
        """Two if some terms are delayed and others are not, and otherwise one."""
        return len({term.is_late for term in self.masks}) if self.links.delay else 1

    @cached_property
    def plants(self) -> tuple[Plant, ...]:
        """For each kind of agent, the matrices on which the gains act: sampled and delayed."""
        return self.plant, *map(self._plant_of, self.agents[1:])

    @cached_property
    def plant(self) -> Plant:
        """The first of `plants`."""
        return self._plant_of(self.agent)

    def _plant_of(self, agent: Plant) -> Plant:
        if self.coupling is not None and self.coupling.graph is None:
            agent = replace(agent, coupling=self.coupling.A)
        return self.links.plant(agent, self.clocks)

    @property
    def prompt_plant(self) -> Plant:
        """One agent by itself and without its delay, which does not affect an observer's error."""
        return Links(self.links.dt).plant(self.agent)

    def protocol(
        self, K: Any = 0, G: Array | None = None, *, own: Any = 0, feedforward: Any = 0
    ) -> Protocol:
        """The protocol with these gains, as far as they lie within the structure."""
        protocol = Protocol.of(self.plant, self.masks, K, own, feedforward)
        return protocol if G is None else papers_protocol(self.plant, protocol.K, G)

    @property
    def tie_weights(self) -> tuple[sparse.csr_array, Array]:
        """The coupling's adjacency matrix and its ties to the leader; zero without a coupling."""
        topology, size = self.topology, self.topology.size
        if self.coupling is None:
            return sparse.csr_array((size, size)), np.zeros(size)
        pins = np.zeros(size) if topology.pins is None else topology.pins
        return self.coupling.graph or (topology.adjacency, pins)

    @cached_property
    def common_motion(self) -> CommonMotion | None:
        """The motion that the cost does not see. With a leader there is none."""
        if self.topology.pins is not None:
            return None
        agents = self.agents
        if self.coupling is not None and self.coupling.graph is not None:
            # A tie to a fixed point, such as an infinite bus, makes an agent differ from others.
            pairs = np.unique(np.c_[self.kinds, self.coupling.graph[1]], axis=0).tolist()
            kinds = [(agents[int(kind)], pin * self.coupling.A) for kind, pin in pairs]
            agents = tuple(replace(agent, A=agent.A + tie) for agent, tie in kinds)
        return CommonMotion(agents, self.links.dt)

    @property
    def obstacle_to_eigenvalues(self) -> str | None:
        """Why the mean system is not ``I ⊗ own + L ⊗ coupled``, nor a function of that L alone."""
        if self.fleet is not None:
            return "Agents that differ have no common modes"
        if FEEDFORWARD in self.masks:
            return "Feedforward acts through the adjacency matrix, which couples the modes"
        if self.coupling is not None and self.coupling.graph is not None:
            return "A coupling on a second graph does not share the modes of the first"
        return None

    @property
    def obstacle_to_modes(self) -> str | None:
        """Why the network does not split into independent modes; None if it does."""
        if not self.topology.is_symmetric:
            return "A directed graph has no orthogonal eigenvectors in general"
        if self.links.loss and not self.obstacle_to_eigenvalues:
            return "Packet loss couples the modes of a graph"
        return self.obstacle_to_eigenvalues

    @property
    def has_modes(self) -> bool:
        """Whether the network splits into independent modes, one for each real eigenvalue."""
        return self.obstacle_to_modes is None

    @property
    def is_kronecker(self) -> bool:
        """Whether the mean system is ``I ⊗ own + L ⊗ coupled``, so that L's eigenvalues decide."""
        return self.obstacle_to_eigenvalues is None and self.plant.varies is None

    @property
    def is_papers_network(self) -> bool:
        """Whether the agents are identical, have no coupling, and run ``u = (L ⊗ K)x``."""
        return self.fleet is None and self.coupling is None and is_papers(self.masks)

    @property
    def is_papers_setting(self) -> bool:
        """Whether also time is continuous, the links are ideal, and the cost sums over edges."""
        is_ideal = not self.plant.time.dt and self.has_modes
        return self.is_papers_network and is_ideal and self.power == 1
