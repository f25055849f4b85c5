"""The agents, the leader and the controller, as maps between the rows of a frame.

Every term acts on true states, less the offsets. With a leader the true state of agent i is
``δ_i + compared·c``, where c is the leader's. So c pulls on the deviations wherever a term sees
more than a difference, or an agent does not move as the leader does.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from control_h2dist._loop.problem import Problem
from control_h2dist._loop.protocol import Protocol
from control_h2dist._loop.terms import FEEDFORWARD, OWN, SENSED, SENT
from control_h2dist._simulation.frame import Frame
from control_h2dist._simulation.maps import Map
from control_h2dist._support.arrays import Array, Mask


class Dynamics:
    """The state changes by ``A(x) + B(u) + E(d)``, and ``z = C(x) + D(u) + F(d)``."""

    def __init__(self, problem: Problem, protocol: Protocol) -> None:
        self.topology, self.links, self.agent = problem.topology, problem.links, problem.agent
        pins, (n, m) = self.topology.pins, self.agent.B.shape
        self.frame = frame = Frame(self.topology.size, has_leader=pins is not None)
        steps, lag = self.links.timing(self.agent)
        #: How many numbers each agent has in flight at a sample.
        self.in_flight = (steps + bool(lag)) * m
        #: The states whose errors are differences from the leader's.
        self.compared = _compared(problem)
        #: The states that mean something for the leader. It feels no coupling, so it has no true
        #: value for a state that the coupling drives, unless the others are to agree with it.
        A_c = np.zeros((n, n)) if problem.coupling is None else problem.coupling.A
        self.shared = self.compared | ~A_c.any(axis=1)

        #: Each agent's own A, or the one that they share.
        self.free_motion = _stack(problem, "A")
        self.A, self.B, self.E, self.C, self.D, self.F = (
            frame.each(_stack(problem, name)) for name in ("A", "B", "E", "C", "D", "feedthrough")
        )
        own, sensed = protocol.gain(OWN), protocol.gain(SENSED)
        self.has_prompt_terms = bool(own.any() or sensed.any())
        #: From x to the part of u that needs no radio.
        self.prompt = frame.each(own[None]) + Map.over_links(self.topology.coupling, sensed)
        #: The gains on what comes by radio: on the differences, and on the neighbours' states.
        self.sent = protocol.gain(SENT) if protocol.G is None else np.zeros((m, n))
        self.feedforward = protocol.gain(FEEDFORWARD)
        #: The observer, which has no states under state feedback.
        self.observer = protocol.controller

        # The leader follows the model of the first agent that hears it.
        leader = problem.agents[0 if pins is None else problem.kinds[np.flatnonzero(pins)[0]]]
        seen = self.compared[:, None]
        #: From the leader's input, which every row holds, to the change of the state.
        self.B_leader = Map(-(seen * leader.B)[None], np.zeros((1, n, m)), leader.B)
        if frame.has_leader:
            pull = self.free_motion * self.compared - seen * leader.A
            self.A = replace(self.A, pull=pull, common=leader.A)
            self.prompt = replace(self.prompt, pull=(own * self.compared)[None])
        self.A += _ties(problem, A_c)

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


def _stack(problem: Problem, name: str) -> Array:
    """Each agent's matrix of this name, or one for all if they are the same."""
    kinds = np.array([getattr(agent, name) for agent in problem.agents])
    return kinds[:1] if (kinds == kinds[0]).all() else kinds[problem.kinds]


def _compared(problem: Problem) -> Mask:
    """The states of which some term takes differences: those that are sensed, sent or coupled."""
    masks = [mask for term, mask in problem.masks.items() if term.graph == "laplacian"]
    masks += [] if problem.coupling is None else [problem.coupling.A != 0]
    return np.vstack([np.zeros(problem.agent.order, dtype=bool), *masks]).sum(axis=0) > 0


def _ties(problem: Problem, A_c: Array) -> Map:
    """What the physical coupling adds to the change of x."""
    if problem.coupling is None or problem.coupling.graph is None:
        return Map.over_links(problem.topology.coupling, A_c)
    adjacency, pins = problem.coupling.graph
    L = sparse.csr_array(sparse.diags_array(adjacency.sum(axis=1) + pins) - adjacency)
    ties = Map.over_links(L, A_c)
    if problem.topology.pins is None and pins.any():
        # Without a leader these are ties to a fixed point, which the common motion stretches too.
        return replace(ties, pull=pins[:, None, None] * A_c)
    return ties
