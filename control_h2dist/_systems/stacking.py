"""From one agent's matrices to the network's.

An agent's signals come in groups, such as x and the commands in flight. The network stacks one
group of all agents, then the next.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from control_h2dist._loop.open_network import (
    DENSE_STATES,
    by_agent,
    disagreement_matrix,
    is_joint,
    joint_plant,
)
from control_h2dist._loop.plant import Plant
from control_h2dist._loop.problem import Problem
from control_h2dist._loop.terms import Term
from control_h2dist._loop.wiring import Wiring
from control_h2dist._support.arrays import Array, Indices, padded


class OpenMatrices(NamedTuple):
    """``x⁺`` or ``ẋ`` is ``Ax + Ed + Bu``, ``ζ = Cx + Fd + Du``, and ``y = Cy x + Dy d``."""

    A: Any
    E: Any
    B: Any
    C: Any
    F: Any
    D: Any
    Cy: Any
    Dy: Any


def state_groups(plant: Plant, own: str, in_flight: str) -> dict[str, int]:
    """The names and sizes of a plant's groups: the agent's own states, and commands in flight."""
    sizes = {own: plant.order - plant.hidden, in_flight: plant.hidden}
    return {name: size for name, size in sizes.items() if size}


def input_groups(plant: Plant) -> dict[str, int]:
    """With two clocks, the prompt command and the one that is delayed."""
    return dict.fromkeys(["u", "u_late"][: plant.clocks], plant.gain_shape[0])


def performance_sizes(problem: Problem) -> tuple[int, int]:
    """The number of channels of d, and of ζ."""
    plant, size = problem.plant, problem.topology.size
    if is_joint(problem):
        # These are the sizes of one agent's sampled plant, for an agent with all the states.
        n, (m, _) = problem.agent.order, plant.gain_shape
        return size * (plant.E.shape[1] - 1) + 1, size * (n + m * (plant.clocks + 1)) + 1
    return size * plant.E.shape[1], len(plant.C) * (
        problem.topology.links if problem.power else size
    )


def open_matrices(problem: Problem) -> OpenMatrices:
    """The matrices of a network as python-control means them, all sparse.

    A sampled plant's d has unit covariance, so its first channels are √dt times the held d. Here
    that factor moves from d to ζ. The states then answer d as the true agents do, and the norm from
    d to ζ stays the same.
    """
    plant, each = problem.plant, sparse.eye_array(problem.topology.size)
    states, noises = list(state_groups(plant, "x", "in_flight").values()), _noise_groups(problem)
    A, E, B, C, F, D = _jointly(problem) if is_joint(problem) else _agent_by_agent(problem)
    Cy, Dy = (
        stacked(each, plant.sensor[0], cols=states),
        stacked(each, plant.sensor[1], cols=noises),
    )
    Dy = Dy if plant.Cy is not None else sparse.csr_array((Cy.shape[0], E.shape[1]))
    if plant.time.dt:
        A = A + sparse.eye_array(A.shape[0])
    root = math.sqrt(problem.links.dt or 1)
    return OpenMatrices(A, root * E, B, C / root, F, D / root, Cy, root * Dy)


def _noise_groups(problem: Problem) -> list[int]:
    """The user's d, and under sampling the noise between the samples."""
    held = problem.agent.E.shape[1]
    return [held, problem.plant.E.shape[1] - held]


def _agent_by_agent(problem: Problem) -> tuple[Any, ...]:
    plant, size, root = problem.plant, problem.topology.size, disagreement_matrix(problem)
    states = _by_group(size, list(state_groups(plant, "x", "in_flight").values()))
    inputs = _by_group(size, list(input_groups(plant).values()))
    noises = _by_group(size, _noise_groups(problem))

    def diagonal(name: str) -> sparse.csr_array:
        blocks = np.array([getattr(kind, name) for kind in problem.plants])[problem.kinds]
        return sparse.csr_array(sparse.bsr_array((blocks, np.arange(size), np.arange(size + 1))))

    A, across = diagonal("A"), stacked(root, np.eye(len(plant.C)))
    if problem.coupling is not None:
        ties, pins = problem.tie_weights
        laplacian = sparse.diags_array(ties.sum(axis=1) + pins) - ties
        A = A + stacked(laplacian, padded(problem.coupling.A, plant.hidden, plant.hidden))
    return (
        A[states][:, states],
        diagonal("E")[states][:, noises],
        diagonal("B")[states][:, inputs],
        across @ diagonal("C")[:, states],
        across @ diagonal("feedthrough")[:, noises],
        across @ diagonal("D")[:, inputs],
    )


def _jointly(problem: Problem) -> tuple[Any, ...]:
    if (count := problem.topology.size * problem.plant.order) > DENSE_STATES:
        raise ValueError(
            f"This network is too large for dense matrices. Its agents differ or are coupled, so "
            f"they are sampled as one system of {count:,} states, and the limit is "
            f"{DENSE_STATES:,}. local_controller needs no such matrices."
        )
    joint = joint_plant(problem, Wiring.of(problem), disagreement_matrix(problem))
    size, (m, n), hidden = problem.topology.size, problem.plant.gain_shape, problem.plant.hidden
    states = by_agent(size, [n] + [m] * (hidden // m))[_by_group(size, [n, hidden])]
    spare = performance_sizes(problem)[1] - len(joint.C)
    outputs = (padded(M, spare, 0) for M in (joint.C[:, states], joint.feedthrough, joint.D))
    dynamics = joint.A[states][:, states], joint.E[states], joint.B[states]
    return tuple(map(sparse.csr_array, (*dynamics, *outputs)))


def stacked(
    across: Any, M: Array, rows: Sequence[int] = (), cols: Sequence[int] = ()
) -> sparse.csr_array:
    """``across ⊗ M``, where the rows and the columns of M may come in groups of these sizes."""
    product = sparse.csr_array(sparse.kron(sparse.coo_array(across), M))
    if rows:
        product = product[_by_group(across.shape[0], rows)]
    return product[:, _by_group(across.shape[1], cols)] if cols else product


def _by_group(agents: int, sizes: Sequence[int]) -> Indices:
    """The order that sorts a vector by group, if it has all of one agent after another."""
    return np.argsort(by_agent(agents, list(sizes)))


def mean_graph(problem: Problem, term: Term) -> sparse.csr_array:
    """A term's graph matrix, averaged over the lost packets."""
    topology = problem.topology
    if term.graph == "identity":
        return sparse.eye_array(topology.size, format="csr")
    matrix = topology.coupling if term.graph == "laplacian" else topology.adjacency
    return (1 - problem.links.loss * term.is_late) * matrix
