"""All agents of a network as one plant, with the loop open and the common motion left out.

Its A is block diagonal, plus ``L_c ⊗ A_c`` for the physical coupling. Sampling does not keep that
form if the agents are tied, and differing agents' z must be compared between the samples too. Such
a network is sampled as one joint system.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from control_h2dist._loop.common_motion import Subspace
from control_h2dist._loop.plant import Plant
from control_h2dist._loop.problem import Problem
from control_h2dist._loop.protocol import Arithmetic, Matrices, Protocol
from control_h2dist._loop.terms import OWN
from control_h2dist._loop.wiring import GraphMatrices, Wiring, kron
from control_h2dist._support.arrays import Array, Indices, padded

#: At this many states one solve takes seconds, and its matrices about a gigabyte.
DENSE_STATES = 2500


class Coordinates:
    """The states of all agents, one agent after the other, less the common motion.

    Without a leader the `reference` agent's common states fix that motion. It is subtracted from
    every agent, and those states are left out. For identical agents, what remains is each other
    agent's difference from the reference.
    """

    def __init__(self, problem: Problem, wiring: Wiring, protocol: Protocol) -> None:
        order, motion = protocol.order, problem.common_motion
        if motion is None or wiring.reference is None:
            self.common = Subspace(np.zeros((order, 0)), np.zeros(0, int))
        else:
            self.common = motion.subspace(protocol.gain(OWN), order)
        self._carriers = order * (wiring.reference or 0) + self.common.states
        #: The states that are coordinates.
        self.kept: Indices = np.delete(np.arange(wiring.size * order), self._carriers)

    def of(self, rows: Matrices, kind: Arithmetic) -> Matrices:
        """A matrix with a row for each coordinate, from one with a row for each state."""
        if not len(self._carriers):
            return rows
        basis = self.common.basis[self.kept % len(self.common.basis)]
        return rows[self.kept] - kind.of(basis) @ rows[self._carriers]


class OpenNetwork(NamedTuple):
    """The coordinates s change by ``As + Bu`` and by noise, and ``[s; u]`` has a quadratic cost.

    The three blocks of that cost's weight are `divisor` times the true ones.
    """

    coordinates: Coordinates
    A: Matrices
    B: Matrices
    #: The covariance of the noise.
    noise: Matrices
    state_weight: Matrices
    cross_weight: Matrices
    input_weight: Matrices
    divisor: int
    #: A stack of matrices whose traces sum to `divisor` times the cost that no gain changes.
    constant: Matrices

    def fully_weighted(self, plant: Plant, kind: Arithmetic) -> OpenNetwork:
        """The same dynamics with every state excited and seen, in the units of one agent's."""
        weighted, states = plant.fully_weighted, self.coordinates.kept % plant.order
        size = (len(states) + len(self.coordinates.common.states)) // plant.order
        input_weight = np.kron(np.eye(size), weighted.D.T @ weighted.D)
        return self._replace(
            noise=kind.of(np.diag(np.diag(weighted.E)[states] ** 2)),
            state_weight=kind.of(np.diag(np.diag(weighted.C)[states] ** 2)),
            cross_weight=kind.of(np.zeros((len(states), len(input_weight)))),
            input_weight=kind.of(input_weight),
            divisor=1,
            constant=kind.of(np.zeros((1, 1, 1))),
        )


def is_joint(problem: Problem) -> bool:
    """Whether the network must be sampled as one system."""
    return problem.links.dt is not None and not (problem.fleet is None and problem.coupling is None)


def open_network(
    problem: Problem, graph: GraphMatrices, protocol: Protocol, joint: Plant | None
) -> OpenNetwork:
    """The open network in the graph's arithmetic; from the `joint_plant`, if that is needed."""
    kind, coordinates = graph.kind, Coordinates(problem, graph.wiring, protocol)
    if joint is None:
        A, B, noise, weights, constant = _agent_by_agent(problem, graph, protocol)
    else:
        A, B, noise, weights, constant = _jointly(joint, graph.wiring.size, kind)
    kept = coordinates.kept
    return OpenNetwork(
        coordinates,
        coordinates.of(A[:, kept], kind),
        coordinates.of(B, kind),
        coordinates.of(coordinates.of(noise, kind).mT, kind),
        weights[0][kept][:, kept],
        weights[1][kept],
        weights[2],
        graph.divisor if joint is None else 1,
        constant,
    )


def _agent_by_agent(
    problem: Problem, graph: GraphMatrices, protocol: Protocol
) -> tuple[Matrices, ...]:
    kind, kinds, size = graph.kind, graph.wiring.kinds, graph.wiring.size
    plants = [protocol.plant] if problem.fleet is None else problem.plants
    agents = [replace(protocol, plant=plant).open_agent(kind) for plant in plants]
    n, (p, m) = protocol.order, protocol.plant.D.shape

    def each(matrices: list[Matrices], rows: int) -> Matrices:
        """A stack with every agent's matrix, from a list with every kind's."""
        return kind.block([[M] for M in matrices]).reshape(len(matrices), rows, -1)[kinds]

    A, B, E = (each([getattr(agent, name) for agent in agents], n) for name in "ABE")
    C, D = (each([getattr(agent, name) for agent in agents], p) for name in "CD")
    F, A = each([kind.of(plant.feedthrough) for plant in plants], p), graph.block_diagonal(A, n, n)
    if problem.coupling is not None:
        hidden = protocol.plant.hidden
        A = A + kron(graph.ties, kind.of(padded(problem.coupling.A, hidden, hidden)), size * n)

    def weight(left: Matrices, right: Matrices, rows: int, cols: int) -> Matrices:
        """The block (i, j) is ``M_ij·left_iᵀ·right_j``."""
        products = left.mT.reshape(size * rows, p) @ right.mT.reshape(size * cols, p).mT
        weighted = graph.M[:, None, :, None] * products.reshape(size, rows, size, cols)
        return weighted.reshape(size * rows, size * cols)

    return (
        A,
        graph.block_diagonal(B, n, m),
        graph.block_diagonal(E @ E.mT, n, n),
        (weight(C, C, n, n), weight(C, D, n, m), weight(D, D, m, m)),
        graph.M[np.arange(size), np.arange(size)][:, None, None] * (F.mT @ F),
    )


def _jointly(joint: Plant, size: int, kind: Arithmetic) -> tuple[Matrices, ...]:
    m, n = (count // size for count in joint.gain_shape)
    states = by_agent(size, [n] + [m] * (joint.hidden // (size * m)))
    inputs = by_agent(size, [m] * joint.clocks)
    A, B, E = map(
        kind.of, (joint.A[states][:, states], joint.B[states][:, inputs], joint.E[states])
    )
    C, D, F = map(kind.of, (joint.C[:, states], joint.D[:, inputs], joint.feedthrough[-1:, -1:]))
    return A, B, E @ E.mT, (C.mT @ C, C.mT @ D, D.mT @ D), (F * F)[None]


def by_agent(size: int, groups: list[int]) -> Indices:
    """The order that sorts a vector by agent, if it has one group of all agents after another."""
    starts = size * np.cumsum([0, *groups[:-1]])
    blocks = [s + np.arange(size * k).reshape(size, k) for s, k in zip(starts, groups, strict=True)]
    return np.hstack(blocks).ravel()


def joint_agent(problem: Problem, wiring: Wiring, root: sparse.csr_array | None) -> Plant:
    """All agents with their ties as one system in their own time, whose z is ``(root ⊗ I)z``.

    Without a `root` it has no z and no d, which stability does not need.
    """
    agents = [problem.agents[kind] for kind in wiring.kinds]

    def diagonal(name: str) -> Array:
        return np.asarray(sparse.block_diag([getattr(a, name) for a in agents]).toarray())

    A, B = diagonal("A"), diagonal("B")
    if problem.coupling is not None:
        ties = np.diag(wiring.ties.sum(axis=1) + wiring.tie_pins) - wiring.ties.toarray()
        A += np.kron(ties, problem.coupling.A)
    if root is None:
        return Plant(A, B, A[:0], B[:0], B[:, :0], time=problem.agent.time)
    # A triangular factor weighs z as the root does, in no more rows than there are agents.
    factor = np.linalg.qr(root.toarray(), mode="r")
    C, D, F = (
        (factor @ diagonal(name).reshape(wiring.size, -1)).reshape(
            len(factor) * len(agents[0].C), -1
        )
        for name in ("C", "D", "feedthrough")
    )
    # Rows of zeros cost time, and one of them keeps the matrices from being empty.
    used = np.r_[True, np.c_[C, D, F][1:].any(axis=1)]
    return Plant(A, B, C[used], D[used], diagonal("E"), time=problem.agent.time, F=F[used])


def joint_plant(problem: Problem, wiring: Wiring, root: sparse.csr_array | None) -> Plant:
    """The `joint_agent`, sampled and delayed. All x come first, then the commands in flight."""
    return problem.links.plant(joint_agent(problem, wiring, root), problem.clocks)


def disagreement_matrix(problem: Problem) -> sparse.csr_array:
    """S for which ``ζ = (S ⊗ I)z``, so that ``SᵀS`` is the cost's weight M."""
    topology = problem.topology
    if problem.power:
        return topology.laplacian.root
    identity = sparse.eye_array(topology.size, format="csr")
    if topology.pins is not None:
        return identity
    return sparse.csr_array(identity.toarray() - 1 / topology.size)
