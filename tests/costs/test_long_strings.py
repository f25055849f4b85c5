"""Long chains and rings, in which some errors are many orders of magnitude larger than others."""

from fractions import Fraction
from math import comb

import numpy as np
import pytest
import scipy.linalg as la
from scipy import sparse
from scipy.sparse.linalg import eigs
from second_moments import Reference, chain, network, ring

import control_h2dist as h2d

STEPPING_CART = h2d.Agent([[1, 0.1], [0, 1]], [0, 0.1], [[1, 0]], 0, [0, 1], dt=True)


def test_a_lossy_chain_that_mostly_looks_ahead_has_the_right_rate(rng):
    """In units that grow along the chain its mean is symmetric, and eigenvalues can be trusted."""
    size, behind, loss, K = 40, 0.05, 0.2, np.array([[-1.0, -2.0]])
    adjacency, eye, step = chain(size, behind), np.eye(size), STEPPING_CART.Bu @ K
    units = behind ** (-np.arange(size) / 2)
    links = [adjacency[i, j] * np.outer(eye[i], eye[i] - eye[j]) for i, j in np.argwhere(adjacency)]
    terms = [
        sparse.kron(link * units / units[:, None], step, format="csr")
        for link in [*links, np.outer(eye[0], eye[0])]
    ]
    mean = sparse.kron(eye, STEPPING_CART.A, format="csr") + (1 - loss) * sum(terms)
    moments = sparse.kron(mean, mean) + loss * (1 - loss) * sum(sparse.kron(t, t) for t in terms)
    radius = eigs(moments.tocsc(), 1, sigma=1, v0=np.ones(4 * size**2))[0][0].real
    order = rng.permutation(size)
    net = network(STEPPING_CART, adjacency[order][:, order], [int(order.argmin())], loss=loss)
    assert h2d.analyze(net, K).rate == pytest.approx(-np.log(radius) / 2, rel=1e-6)


def test_a_faint_link_backwards_hardly_changes_the_rate():
    """All eigenvalues of the loss map then crowd together, as a chain has them all equal."""
    K, options = [[-0.12, -2.8]], {"leaders": [0], "loss": 0.2}
    lone = Reference(STEPPING_CART, chain(1), {0: 1}, loss=0.2).rate(K)
    for behind in 0, 1e-6:
        net = network(STEPPING_CART, chain(60, behind), **options)
        assert h2d.analyze(net, K).rate == pytest.approx(lone, rel=1e-8 + behind**0.5)


def test_a_lossy_ring_of_carts_whose_slow_modes_dwarf_the_others():
    """Every agent has the same noise, so the fixed point is one number."""
    size, loss, K = 400, 0.3, np.array([[-0.1, -1.0]])
    A, B, E = STEPPING_CART.A, STEPPING_CART.Bu, STEPPING_CART.Bd
    lams = 4 * np.sin(np.pi * np.arange(1, size) / size) ** 2
    # The disturbance enters where the input does, ten times as strongly.
    X = np.array([la.solve_discrete_lyapunov(A + (1 - loss) * x * B @ K, E @ E.T) for x in lams])
    gain = loss * (1 - loss) * 2 * (lams @ (K @ X @ K.T).ravel()) / size / 100
    net = h2d.Network(STEPPING_CART, h2d.Graph.cycle(size), loss=loss)
    assert h2d.cost(net, K) == pytest.approx(lams @ X[:, 0, 0] / (1 - gain), rel=1e-8)


def test_a_directed_ring_of_over_a_thousand_states():
    """Its Laplacian is normal, so by exception the cost is a sum over complex modes."""
    size, K = 335, np.array([[-0.02, -0.5, -0.1]])
    A = np.array([[-0.1, 1, 0], [0, -0.2, 1], [0, 0, -2]])
    agent, expected = h2d.Agent.from_weights((A, [0, 0, 2]), Q=1, R=1), 0
    for lam in 1 - np.exp(2j * np.pi * np.arange(1, size) / size):
        closed, C = A + lam * agent.Bu @ K, agent.Cz + lam * agent.Dzu @ K
        X = la.solve_continuous_lyapunov(closed, -agent.Bd @ agent.Bd.T + 0j)
        expected += 2 * lam.real * np.trace(C @ X @ C.conj().T).real
    certificate = h2d.certify(network(agent, ring(size)), 2 * expected, K)
    assert expected < certificate.bound < expected * (1 + 1e-5)


# No disturbance reaches Kx, so each vehicle moves by itself, whatever the links do. Rounding does
# reach Kx, and under a delay it grows along the string.
SHIELDED = h2d.Agent.from_weights(
    ([[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, -2, 2], [0, -0.2, -0.7, 0]], [0, 0, 0, 1]),
    Q=[1, 1, 0, 0],
    R=0.01,
    E=[0, 0, 1, 0],
)
SHIELD = [-0.4, -1.4, 0, -2]


def shielded_string(size, delay, loss=0):
    return network(SHIELDED, chain(size), [0], dt=0.1, delay=delay, loss=loss)


@pytest.mark.parametrize(
    ("size", "delay", "loss"),
    [(4, 0.7, 0), (6, 0.7, 0), (8, 0.7, 0), (8, 0.7, 0.01), (16, 0.55, 0), (34, 0.4, 0)],
)
def test_rounding_that_grows_along_the_string_is_refined_away(size, delay, loss):
    net, exact = shielded_string(size, delay, loss), 1.25 * (2 * size - 1)
    assert h2d.cost(net, SHIELD) == pytest.approx(exact, rel=1e-9)
    if not loss:
        assert h2d.cost(net.closed_loop(SHIELD).disagreement()) == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize(("size", "loss"), [(10, 0), (10, 0.01), (11, 0), (14, 0.01), (25, 0)])
def test_rounding_that_grows_too_far_is_refused_with_its_cause(size, loss):
    net = shielded_string(size, 0.7, loss)
    assert h2d.analyze(net, SHIELD).synchronizes
    with pytest.raises(ValueError, match="errors grow along the string"):
        h2d.cost(net, SHIELD)
    if not loss:
        with pytest.raises(ValueError, match="errors grow along a string"):
            h2d.cost(net.closed_loop(SHIELD).disagreement())


def test_loss_adds_nothing_on_an_undirected_graph_if_no_disturbance_reaches_the_packets():
    net = h2d.Network(SHIELDED, 0.2 * chain(30, 1), leaders=[0], dt=0.1, delay=0.1, loss=0.2)
    assert h2d.cost(net, SHIELD) == pytest.approx(1.25 * (1 + 0.4 * 29), rel=1e-9)


def test_a_bound_far_above_the_cost_is_blamed_on_the_string():
    with pytest.raises(h2d.SynthesisError, match="errors grow along a string") as caught:
        h2d.certify(shielded_string(7, 0.7), 17, SHIELD)
    assert "a little" not in str(caught.value)


def amplifying_cost(size, gain):
    """Each agent follows ``ẋ_i = −x_i + gain·x_(i−1) + d_i``. Its k-th successor has this cost."""
    return sum((size - k) * Fraction(gain**2, 4) ** k * comb(2 * k, k) / 2 for k in range(size))


@pytest.mark.parametrize(("size", "gain"), [(150, 1), (40, 3), (150, 3)])
def test_a_huge_cost_keeps_its_digits(size, gain):
    agent = h2d.Agent(gain - 1, 1, 1, 0, 1)
    net, exact = network(agent, chain(size), [0], measure="agents"), amplifying_cost(size, gain)
    assert h2d.cost(net, -gain) == pytest.approx(float(exact), rel=1e-10)
    plain = net.closed_loop(-gain).disagreement()
    assert h2d.cost(plain) == pytest.approx(float(exact), rel=1e-10)


@pytest.mark.parametrize("dt", [None, 0.01, 0.3])
def test_a_shuffled_chain_as_a_plain_system_keeps_its_poles(rng, dt):
    """In any other order than its own, rounding scatters them far enough to look unstable."""
    size, K, order = 40, [-1, -1], rng.permutation(40)
    cart = h2d.Agent.from_weights(([[0, 1], [0, 0]], [0, 1]), Q=1, R=1)
    net = network(cart, chain(size)[order][:, order], [int(order.argmin())], dt=dt)
    plain = net.closed_loop(K).disagreement()
    assert h2d.cost(plain) == pytest.approx(h2d.cost(net, K), rel=1e-9)


def test_a_cost_that_is_zero_is_not_refused(rng):
    """The disturbance moves one state, z sees the other, and a rotation hides that."""
    T = la.qr(rng.normal(size=(2, 2)))[0]
    agent = h2d.Agent(T @ np.diag([-1.0, -2]) @ T.T, T[:, 0], T[None, :, 1], 0, T[:, 0])
    net = network(agent, chain(5), [0])
    assert 0 <= h2d.cost(net, -T[:, 0]) < 1e-25
    assert 0 <= h2d.cost(net.closed_loop(-T[:, 0]).disagreement()) < 1e-25


BRISK_CART = h2d.Agent([[1, 0.5], [0, 1]], [0, 0.5], [[1, 0]], 0, [0, 1], dt=True)


def stepped_platoon_cost(size, steps, loss, own, K, feedforward):
    """The covariance of `BRISK_CART`s and their commands in flight, stepped until it settles."""
    n, ahead, eye = 2 + steps, sparse.eye_array(size, k=-1), sparse.eye_array(size)
    A = np.eye(n, k=1)
    A[:2, :2], A[1, 2] = BRISK_CART.A + BRISK_CART.Bu @ [own], BRISK_CART.Bu[1, 0]
    K, feedforward = (np.r_[gain, np.zeros(steps)][None] for gain in (K, feedforward))
    packets = (sparse.kron(eye - ahead, K) + sparse.kron(ahead, feedforward)).tocsr()
    newest = np.arange(n - 1, size * n, n)
    mean = sparse.kron(eye, A) + (1 - loss) * sparse.kron(eye, np.eye(n)[:, -1:]) @ packets
    mean, X, cost = mean.tocsr(), np.zeros((size * n, size * n)), -1
    while abs(cost - (cost := X.diagonal()[::n].sum())) >= 1e-13 * cost or cost < size:
        lost = loss * (1 - loss) * (packets @ (packets @ X).T).diagonal()
        X = mean @ (mean @ X).T
        X[newest, newest] += lost
        X[newest - steps, newest - steps] += 1
    return cost


@pytest.mark.parametrize(("size", "steps", "loss"), [(20, 2, 0.1), (64, 2, 0), (64, 2, 0.1)])
def test_a_platoon_that_is_not_string_stable_keeps_its_digits(size, steps, loss):
    """The costs reach 10²⁰. The longer strings take the banded solver."""
    own, K, feedforward = [0, -0.8], [-0.2, 0], [0, 0.6]
    structure = h2d.Structure(own=[False, True], sent=[True, False], feedforward=[False, True])
    options = {"delay": steps, "loss": loss, "measure": "agents", "structure": structure}
    net = network(BRISK_CART, chain(size), [0], **options)
    gains = h2d.Gains(K, own=own, feedforward=feedforward)
    exact = stepped_platoon_cost(size, steps, loss, own, K, feedforward)
    assert h2d.cost(net, gains) == pytest.approx(exact, rel=1e-9)
    assert exact < h2d.certify(net, 2 * exact, gains).bound < exact * (1 + 1e-5)


def test_rounding_grows_as_much_between_agents_that_differ():
    noisier = h2d.Agent(SHIELDED.A, SHIELDED.Bu, SHIELDED.Cz, SHIELDED.Dzu, 2 * SHIELDED.Bd)
    short, long = (
        network([SHIELDED, noisier] * pairs, chain(2 * pairs), [0], dt=0.1, delay=0.7, loss=0.01)
        for pairs in (4, 6)
    )
    assert h2d.cost(short, SHIELD) == pytest.approx(1.25 * (2 * 4 + 7 * 4), rel=1e-9)
    with pytest.raises(ValueError, match="errors grow along the string"):
        h2d.cost(long, SHIELD)
