import control as ct
import numpy as np
import pytest
import reference as ref
import scipy.linalg as la
from numpy.testing import assert_allclose
from scipy.stats import poisson

import control_h2dist as h2d
from control_h2dist._simulation import whole

#: Agent 0 is heard by all, through a chain whose nodes are shuffled; 1, 2 and 4 form a cycle.
WEIGHTS = np.zeros((5, 5))
WEIGHTS[[3, 1, 4, 2, 1], [0, 3, 1, 4, 2]] = 1, 1, 1, 2, 0.5


@pytest.fixture(params=["dense", "series"])
def _both_ways(request, monkeypatch):
    if request.param == "series":
        monkeypatch.setattr(whole, "_DENSE_STATES", 0)
    else:
        monkeypatch.setattr(whole, "_terms", lambda reach: 10**9)  # The series looks dear.


def chain(agent, size, **options):
    edges = [(k, k + 1) for k in range(size - 1)]
    return h2d.Network(ref.agent(agent), h2d.Graph.from_edges(edges, directed=True), **options)


def kronecker_loop(a, L, K, G):
    """The matrices from the state and from d to the derivative, and from the state to u."""
    each, BK = np.eye(len(L)), a.Bu @ K
    if G is None:
        return np.kron(each, a.A) + np.kron(L, BK), np.kron(each, a.Bd), np.kron(L, K)
    observers = np.kron(each, a.A - G @ a.Cy) + np.kron(L, BK)
    A = np.block([[np.kron(each, a.A), np.kron(each, BK)], [np.kron(L, G @ a.Cy), observers]])
    return A, np.r_[np.kron(each, a.Bd), np.kron(L, G @ a.Dyd)], np.kron([0, 1], np.kron(each, K))


@pytest.mark.usefixtures("_both_ways")
@pytest.mark.parametrize("has_leader", [False, True])
@pytest.mark.parametrize("sensors", [0, 2])
def test_agrees_with_the_kronecker_system(rng, has_leader, sensors):
    a, time = ref.random_agent(rng, sensors=sensors), np.linspace(0, 2, 5)
    K, G = rng.normal(size=(2, 3)) / 3, rng.normal(size=(3, 2)) / 3 if sensors else None
    pins = np.array([0.7, 0, 0, 0, 0]) * has_leader
    leaders = {0: 0.7} if has_leader else None
    net = h2d.Network(a, h2d.Graph(WEIGHTS, directed=True), leaders=leaders)
    A, E, to_u = kronecker_loop(a, np.diag(WEIGHTS.sum(axis=1) + pins) - WEIGHTS, K, G)
    x0, d = rng.normal(size=len(A)), rng.normal(size=(E.shape[1], 5))
    push = rng.normal(size=(2, 5)) * has_leader
    options = {"leader_input": push, "leader_state": [1, 2, 3]} if has_leader else {}
    ours = h2d.sync_response(net.closed_loop(K, G), time, x0, disturbance=d, **options)

    B = np.c_[E, -np.eye(len(A), 15) @ np.tile(a.Bu, (5, 1))]
    theirs = ct.forced_response(ct.ss(A, B, to_u, 0), time, np.r_[d, push], x0)
    x, u = theirs.states[:15].reshape(5, 3, 5), theirs.outputs.reshape(5, 2, 5)
    z = a.Cz @ x + a.Dzu @ u
    pairs = np.einsum("ij,ijkt->t", np.maximum(WEIGHTS, WEIGHTS.T) / 2, (z[:, None] - z) ** 2)
    assert_allclose(ours.states, x, rtol=1e-8, atol=1e-9)
    assert_allclose(ours.inputs, u, rtol=1e-8, atol=1e-9)
    assert_allclose(ours.disagreement**2, pairs + np.einsum("i,ikt->t", pins, z**2))
    if has_leader:
        leader = ct.forced_response(ct.ss(a.A, a.Bu, np.eye(3), 0), time, push, [1, 2, 3])
        assert_allclose(ours.leader, leader.states)


@pytest.mark.usefixtures("_both_ways")
def test_white_noise_gives_the_stationary_variance():
    net = chain("integrator", 30, leaders=[0])
    L = np.eye(30) - np.eye(30, k=-1)
    X = la.solve_continuous_lyapunov(-L, -np.eye(30))
    M = L + L.T - np.diag(np.arange(30) == 29)
    cost = np.trace(M @ X) + np.trace(M @ L @ X @ L.T)
    response = h2d.sync_response(net.closed_loop(-1), np.arange(800) / 2, disturbance="white")
    assert np.mean(response.disagreement[100:] ** 2) == pytest.approx(cost, rel=0.04)


@pytest.mark.parametrize(("size", "gain"), [(3000, 1), (250, 1e4)])
def test_a_pulse_runs_down_one_jordan_block(size, gain):
    loop = chain("integrator", size, leaders=[0]).closed_loop(-gain)
    response = h2d.sync_response(loop, [0, 100 / gain, 150], np.eye(size, 1))
    assert_allclose(response.states[:, 0, 1], poisson.pmf(np.arange(size), 100), atol=1e-12)


@pytest.mark.usefixtures("_both_ways")
def test_a_growing_consensus_does_not_drown_the_disagreement(rng):
    loop, x0 = chain("pendulum", 3).closed_loop([-8, -4]), rng.normal(size=(3, 2))
    response = h2d.sync_response(loop, [0, 30], x0)
    assert_allclose(response.states[0, :, -1], la.expm(30 * loop.network.agent.A) @ x0[0])
    assert np.abs(response.states).max() > 1e16
    assert response.disagreement[-1] < 1e-18
