"""What even a centralised controller would cost, which sees every state at once.

Each bound here is the optimum of a problem with more freedom than the protocol has. Where none is
known, or it would take long, the bound is 0.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from control_h2dist._loop.links import Links
from control_h2dist._loop.lower_bound import least_lone_cost
from control_h2dist._loop.open_network import disagreement_matrix, joint_agent
from control_h2dist._loop.plant import Plant
from control_h2dist._loop.problem import Problem
from control_h2dist._loop.wiring import Wiring
from control_h2dist._spectrum import ExactSpectrum
from control_h2dist._spectrum.interpolation import tabulate
from control_h2dist._support.arrays import Array
from control_h2dist._support.errors import PrecisionError

#: One Riccati equation of this order takes a second or two; so do this many of one agent's order.
_JOINT_STATES, _SOLVES = 200, 400

#: A sum over interpolated modes is lowered by this share, far more than the interpolation's error.
_INTERPOLATION = 1e-7


def lower_bound(problem: Problem, weight: float) -> float:
    """The bound for a network whose cost has the weight M, with ``tr(M)`` as given."""
    has_leader = problem.topology.pins is not None
    if problem.coupling is None and problem.fleet is None:
        return weight * _least_cost(problem, problem.agent)
    if problem.coupling is None and has_leader and not problem.power:
        # The cost is then a sum over the agents, and nothing but the controller joins them.
        costs = [_least_cost(problem, agent) for agent in problem.agents]
        return float(np.bincount(problem.kinds) @ costs)
    if problem.topology.is_symmetric and problem.fleet is None and _shares_the_graph(problem):
        return _sum_over_modes(problem)
    motion, order = problem.common_motion, _freest(problem).plant(problem.agent).order
    if problem.topology.size * order > _JOINT_STATES or not (motion is None or motion.is_whole):
        return 0.0
    root = disagreement_matrix(problem)
    joint = joint_agent(problem, Wiring.of(problem), root)
    return _least_cost(problem, joint if has_leader else _differences(joint, problem.topology.size))


def _freest(problem: Problem) -> Links:
    """Links over which one command can do all that the protocol's prompt and late ones can."""
    links = problem.links
    if problem.clocks == 1:
        return links
    # A late command that arrives between two samples changes u twice in one period.
    return Links() if links.timing(problem.agent)[1] else Links(links.dt)


def _least_cost(problem: Problem, agent: Plant) -> float:
    return least_lone_cost(_freest(problem).plant(agent))


def _shares_the_graph(problem: Problem) -> bool:
    return problem.coupling is not None and problem.coupling.graph is None


def _sum_over_modes(problem: Problem) -> float:
    """The centralised optimum splits into the modes too, each with its own ``A + λA_c``."""
    spectrum, agent, solves = problem.topology.spectrum, problem.agent, 0
    assert problem.coupling is not None
    coupling = problem.coupling.A

    def least_costs(eigenvalues: Array) -> Array:
        nonlocal solves
        if (solves := solves + len(eigenvalues)) > _SOLVES:
            raise PrecisionError("The bound would take too long.")
        modes = (replace(agent, A=agent.A + lam * coupling) for lam in eigenvalues)
        costs = [_least_cost(problem, mode) for mode in modes]
        return (eigenvalues**problem.power * costs)[:, None, None]

    if isinstance(spectrum, ExactSpectrum):
        with suppress(PrecisionError):
            values, counts = spectrum.distinct
            return float(counts @ tabulate(least_costs, values, 1).ravel()) * (1 - _INTERPOLATION)
    return 0.0


def _differences(joint: Plant, size: int) -> Plant:
    """Identical agents' differences from the first, under the differences of their inputs."""
    n, m = (count // size for count in joint.B.shape)
    less_first = sparse.kron(np.c_[-np.ones(size - 1), np.eye(size - 1)], np.eye(n)).toarray()
    A, B, E = (less_first @ M for M in (joint.A[:, n:], joint.B[:, m:], joint.E))
    return replace(joint, A=A, B=B, C=joint.C[:, n:], D=joint.D[:, m:], E=E)
