"""The agents, the leader and the controller, as maps between the rows of a frame.

Every term acts on true states, less the offsets. With a leader the true state of agent i is
``δ_i + compared·c``, where c is the leader's. So c pulls on the deviations wherever a term sees
more than a difference, or an agent does not move as the leader does.
"""

from dataclasses import replace

import numpy as np

from control_h2dist._loop.problem import Problem
from control_h2dist._loop.protocol import Protocol
from control_h2dist._simulation.frame import Frame
from control_h2dist._simulation.maps import Map


class Dynamics:
    """The state changes by ``A(x) + B(u) + E(d)``, and ``z = C(x) + D(u) + F(d)``."""

    def __init__(self, problem: Problem, protocol: Protocol) -> None:
        self.topology, self.links, self.agent = problem.topology, problem.links, problem.agent
        pins, agents = self.topology.pins, [problem.agent]
        self.frame = frame = Frame(self.topology.size, has_leader=pins is not None)
        #: Each agent's own A, or the one that they share.
        self.free_motion = A = np.array([agent.A for agent in agents])
        self.A, self.B, self.E, self.C, self.D, self.F = (
            frame.each(np.array([getattr(agent, name) for agent in agents]))
            for name in ("A", "B", "E", "C", "D", "feedthrough")
        )

        #: The observer, which has no states under state feedback.
        self.observer = protocol.controller
        zero = np.zeros_like(protocol.K)
        own, sensed, feedforward = zero, zero, zero
        #: The gains on what comes by radio: on the differences, and on the neighbours' states.
        self.sent, self.feedforward = protocol.K if protocol.G is None else zero, feedforward
        #: From x to the part of u that needs no radio.
        self.prompt = frame.each(own[None]) + Map.over_links(self.topology.coupling, sensed)
        self.has_prompt_terms = bool(own.any() or sensed.any())
        steps, lag = self.links.timing(self.agent)
        #: How many numbers each agent has in flight at a sample.
        self.in_flight = (steps + bool(lag)) * len(zero)
        #: The states whose errors are differences from the leader's.
        self.compared = np.ones(self.agent.order, dtype=bool)
        #: The states that mean the same for the leader as for the others.
        self.shared = self.compared

        leader = agents[0 if pins is None or len(agents) == 1 else np.flatnonzero(pins)[0]]
        seen = self.compared[:, None]
        #: From the leader's input, which every row holds, to the change of the state.
        self.B_leader = Map(-(seen * leader.B)[None], np.zeros_like(leader.B)[None], leader.B)
        if frame.has_leader:
            self.A = replace(self.A, pull=A * self.compared - seen * leader.A, common=leader.A)
            self.prompt = replace(self.prompt, pull=(own * self.compared)[None])

    @property
    def late(self) -> Map:
        """From x to the part of u that comes by radio, if no packet is lost."""
        topology = self.topology
        late = Map.over_links(topology.coupling, self.sent)
        if topology.pins is None or not self.feedforward.any():
            return late
        weights = np.outer(topology.adjacency.sum(axis=1), self.compared) + topology.pins[:, None]
        late += Map.over_links(topology.adjacency, self.feedforward)
        return replace(late, pull=self.feedforward * weights[:, None, :])
