"""The growth along a string, read off the whole loop of a chain that `structured_reference` builds.

The blocks of its first column are the coefficients of M(z), whose roots a companion matrix gives.
"""

import numpy as np
from scipy.linalg import eigvals
from scipy.optimize import minimize_scalar
from structured_reference import Case, random_case

import control_h2dist as h2d


def as_chain(case, size, weight=1.0):
    """A chain of the case's first agent, behind a leader."""
    ahead, pins = weight * np.eye(size, k=-1), weight * np.eye(size)[0]
    return case.but(agents=case.agents[:1] * size, adjacency=ahead, pins=pins, ties=None)


def random_chain(seed, size=3, **features):
    weight = np.random.default_rng(seed).uniform(0.5, 2)
    return as_chain(random_case(seed, leader=True, **features), size, weight)


def platoon_case(lag, headway, gains, R=1, **links):
    """One vehicle of a platoon, under `Gains`."""
    A = np.array([[0, 0, -headway], [0, 0, 1], [0, 0, -1 / lag]])
    B, closing = np.array([[0], [0], [1 / lag]]), np.array([[0, -1.0, 0], [0, 0, 0], [0, 0, 0]])
    agent = A, B, np.diag([1.0, 0])[:, :1] @ np.eye(1, 3), np.array([[0], [R**0.5]]), B
    terms = {"own": gains.own, "sensed": gains.K, "feedforward": gains.feedforward}
    return Case([agent], np.zeros((1, 1)), terms, np.ones(1), closing, **links)


def mean_loop(case, size):
    """The mean loop of a chain of this length, with the states sorted by agent."""
    chain = as_chain(case, size, case.pins[0])
    prompt, links = chain.commands
    A = chain.step((1 - chain.loss) * sum(links, 0 * prompt))[0]
    n, m = chain.agents[0][1].shape
    owners = np.r_[np.arange(size * n) // n, np.arange(len(A) - size * n) // m % size]
    order = np.argsort(owners, kind="stable")
    return A[order][:, order]


def point(case, frequency):
    return np.exp(1j * frequency * case.dt) if case.dt else 1j * frequency


def growth_of(case, degree=8):
    """The growth as a function of frequency, from the least root of ``det(sI − M(z))``."""
    A = mean_loop(case, degree + 1)
    n = len(A) // (degree + 1)
    own, behind = A[:n, :n], np.hstack(np.vsplit(A[n:, :n], degree))
    poles = eigvals(own)
    is_stable = np.abs(poles).max() < 1 if case.dt else poles.real.max() < 0

    def growth(frequency):
        first = np.linalg.solve(point(case, frequency) * np.eye(n) - own, behind)
        companion = np.r_[first, np.eye(n * (degree - 1), n * degree)]
        return np.abs(eigvals(companion)).max() if is_stable else np.inf

    return growth


def string_gain(case, degree=8, count=120):
    """The peak on a grid, polished. It would miss a narrow one."""
    growth = growth_of(case, degree)
    grid = np.r_[0, np.geomspace(1e-2, np.pi / case.dt if case.dt else 1e2, count)]
    values = np.array([growth(frequency) for frequency in grid])
    if np.isinf(values).any():
        return np.inf
    padded = np.r_[0, values, 0]
    for k in np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:])):
        bounds = grid[max(k - 1, 0)], grid[min(k + 1, count)]
        top = minimize_scalar(lambda w: -growth(w), bounds=bounds, options={"xatol": 1e-9})
        values[k] = max(values[k], -top.fun)
    return values.max()


def ploeg(headway, radio=True, lag=0.1, **links):
    """The network and the gains of Ploeg's controller, whose fourth state is the command."""
    kp, kd = 0.2, 0.7
    A = [[0, 0, -headway, 0], [0, 0, 1, 0], [0, 0, -1 / lag, 1 / lag], [0, 0, 0, -1 / headway]]
    agent = h2d.Agent.from_weights((A, [0, 0, 0, 1 / headway]), Q=[1, 0, 0, 0], R=1)
    closing = np.zeros((4, 4))
    closing[0, 1] = -1
    gains = h2d.Gains(
        [0, -kd, 0, 0], own=[kp, 0, -kd * headway, 0], feedforward=[0, 0, 0, 1 * radio]
    )
    structure = h2d.Structure(
        own=gains.own != 0, sensed=gains.K != 0, feedforward=gains.feedforward != 0
    )
    ahead = h2d.Graph(np.eye(3, k=-1), directed=True)
    net = h2d.Network(agent, ahead, leaders=[0], structure=structure, coupling=closing, **links)
    return net, gains
