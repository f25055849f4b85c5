"""The cost, stability and rate of networks that do not split into modes."""

import control as ct
import mpmath
import numpy as np
import pytest
import reference as ref
import scipy.linalg as la
from second_moments import Reference, chain, network, observer_cost, random_directed, ring

import control_h2dist as h2d
from control_h2dist._costs import cost_model
from control_h2dist._costs.whole import WholeNetworkModel, model
from control_h2dist._systems.network import problem_of

CYCLE, PLATOON = ring(6) + ring(6).T, [[-0.5, -1.8, -0.9]]
INTEGRATOR = h2d.Agent(0, 1, 1, 0, 1)
STEPPER = h2d.Agent(1, 1, 1, 0, 1, dt=True)

# Computed with SciPy alone on the whole network, good to 1e-8. The last number is the least cost
# that Nelder and Mead's method found.
# fmt: off
CASES = [
    ("vehicle", chain(5), {"leaders": [0]}, PLATOON, 25.16236616970162, 25.111212014632013),
    ("vehicle", chain(5), {"leaders": [0], "measure": "agents"}, PLATOON,
     24.551221639088755, 19.317495526992182),
    ("double", ring(4), {}, [[-0.5, -1.2]], 18.150420168067225, 18.024821681241193),
    ("double", CYCLE, {"dt": 0.1, "loss": 0.3}, [[-0.3, -0.6]],
     39.082320935608756, 33.29822669483754),
    ("double", chain(5, 0.5), {"leaders": [0], "dt": 0.2, "delay": 0.3, "loss": 0.3},
     [[-0.3, -1.0]], 70.56991071600031, 69.8704019670574),
]
# fmt: on


@pytest.mark.parametrize(("name", "adjacency", "options", "K", "cost", "tuned"), CASES)
def test_expected_costs_and_designs(name, adjacency, options, K, cost, tuned):
    net = network(ref.agent(name), adjacency, **options)
    assert h2d.cost(net, K) == pytest.approx(cost, rel=1e-8)
    design = h2d.synthesize(net)
    assert (design.method, design.converged) == ("tuned", True)
    assert design.cost == pytest.approx(tuned, rel=1e-6)
    assert design.lower_bound < design.cost < design.bound < design.cost * (1 + 1e-5)
    assert design.certificate.verify(exact=True)


def test_the_lossy_ring_of_hespe_and_others():
    net = h2d.Network(STEPPER, h2d.Graph.cycle(12), loss=0.5, measure="agents")
    assert h2d.cost(net, -0.1) ** 0.5 == pytest.approx(11.327254, abs=5e-7)


@pytest.mark.parametrize("size", [2, 3, 10, 201])
def test_a_directed_ring(size):
    net = network(INTEGRATOR, ring(size), measure="agents")
    # Two agents in a ring hear each other, which is the undirected edge.
    assert h2d.cost(net, -1) == pytest.approx((size**2 - 1) / 12, rel=1e-10)


def small_problem(seed, is_discrete):
    """Two inputs, cross terms, uneven weights; any measure, direction, leader, delay and loss."""
    rng = np.random.default_rng(seed)
    a = ref.random_agent(rng, n=2, m=1 + seed % 2)
    adjacency = random_directed(rng, 3 if is_discrete else 5)
    if is_discrete and seed % 3 == 0:
        adjacency = np.maximum(adjacency, adjacency.T)
    order = rng.permutation(len(adjacency))
    leaders = {int(order.argmin()): 0.7} if rng.random() < 0.5 else None
    options = {"leaders": leaders, "measure": ["edges", "agents"][rng.integers(2)]}
    steps, A = 0, a.A - (np.linalg.eigvals(a.A).real.max() + 0.3) * np.eye(2)
    if is_discrete:
        steps, A = int(rng.integers(2)), 0.9 * a.A / np.abs(np.linalg.eigvals(a.A)).max()
        options["loss"] = rng.uniform(0.1, 0.7) * (seed % 5 != 4)
    agent = h2d.Agent(A, a.Bu, a.Cz, a.Dzu, a.Bd, dt=is_discrete or 0)
    adjacency = adjacency[order][:, order]
    K = 0.1 * rng.normal(size=a.Bu.T.shape) - 0.1 * a.Bu.T
    net = network(agent, adjacency, delay=steps, **options)
    return net, Reference(agent, adjacency, steps=steps, **options), K


@pytest.mark.parametrize("is_discrete", [False, True])
@pytest.mark.parametrize("seed", range(16))
def test_against_the_full_second_moment_equation(seed, is_discrete):
    net, reference, K = small_problem(seed, is_discrete)
    for gain in K, 3 * K:
        analysis, expected = h2d.analyze(net, gain), reference.cost(gain)
        assert analysis.synchronizes == np.isfinite(expected)
        assert analysis.cost == pytest.approx(expected, rel=1e-8)
        assert analysis.rate == pytest.approx(reference.rate(gain), rel=1e-6)
        assert analysis.lower_bound <= analysis.cost
        if analysis.synchronizes:
            certificate = h2d.certify(net, expected * 1.001, gain)
            assert expected < certificate.bound < expected * (1 + 1e-5)


@pytest.mark.parametrize("is_discrete", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_gradients_against_differences(seed, is_discrete):
    net, reference, K = small_problem(seed, is_discrete)
    while not reference.rate(K) > 0.02:
        K = K / 2
    problem, step = problem_of(net), 1e-6 * np.random.default_rng(seed).normal(size=K.shape)
    surrogate = cost_model(problem).surrogate(None)
    surrogate.refine(problem.protocol(K))
    slope = surrogate.cost(problem.protocol(K))
    assert slope.value == pytest.approx(reference.cost(K), rel=1e-8)
    change = (reference.cost(K + step) - reference.cost(K - step)) / 2
    assert np.vdot(slope.gradient, step) == pytest.approx(change, rel=1e-5)


@pytest.mark.parametrize("leaders", [None, {0: 1.5}])
def test_an_observer_on_a_directed_graph(rng, leaders):
    agent, adjacency = ref.measured_agent("double"), random_directed(rng, 5)
    design = h2d.synthesize(network(agent, adjacency, leaders))
    expected = observer_cost(agent, adjacency, design.K, design.G, leaders)
    assert design.cost == pytest.approx(expected, rel=1e-8)
    assert design.cost == pytest.approx(ct.norm(design.closed_loop.disagreement(), 2) ** 2)
    assert design.certificate.verify(exact=True)


@pytest.mark.parametrize("options", [{}, {"dt": 0.1, "loss": 0.2}])
def test_a_symmetric_graph_is_the_same_with_the_flag(options):
    agent, K = ref.agent("double"), [[-0.3, -0.6]]
    plain = h2d.Network(agent, h2d.Graph(CYCLE), **options)
    assert h2d.cost(network(agent, CYCLE, **options), K) == h2d.cost(plain, K)
    # One slightly heavier direction sends it through the model of the whole network.
    tilted = network(agent, CYCLE + 1e-6 * ring(6), **options)
    assert h2d.cost(tilted, K) == pytest.approx(h2d.cost(plain, K), rel=1e-5)
    assert h2d.analyze(tilted, K).rate == pytest.approx(h2d.analyze(plain, K).rate, rel=1e-5)


def chain_cost(name, K, size):
    """Predecessor following behind a leader, by a recursion over pairs of agents in 60 digits."""
    A, B, C, D, E = ref.matrices(name)
    with mpmath.workdps(60):
        A, B, C, D, E, K = (np.vectorize(mpmath.mpf)(np.array(M)) for M in (A, B, C, D, E, K))
        n, push = len(A), -B @ K
        inverse = mpmath.matrix(np.kron(A - push, np.eye(n)) + np.kron(np.eye(n), A - push)) ** -1
        inverse, X = np.array(inverse.tolist()), np.zeros((size + 2, size + 2, n, n), dtype=object)
        for i in range(2, size + 2):
            for j in range(2, i + 1):
                source = push @ X[i - 1, j] + X[i, j - 1] @ push.T + (i == j) * E @ E.T
                X[i, j] = -(inverse @ source.ravel()).reshape(n, n)
                X[j, i] = X[i, j].T
        # z_i − z_{i−1}, in terms of x_i, x_{i−1} and x_{i−2}. The leader and those before are 0.
        terms, total = [C + D @ K, -C - 2 * D @ K, D @ K], 0
        for i in range(2, size + 2):
            for a, b in np.ndindex(3, 3):
                total += np.trace(terms[a] @ X[i - a, i - b] @ terms[b].T)
        return float(total)


def test_a_long_shuffled_chain_whose_errors_grow(rng):
    size, K = 100, [[-1.0, -1.2]]
    order = rng.permutation(size)
    net = network(ref.agent("double"), chain(size)[order][:, order], [int(order.argmin())])
    analysis, expected = h2d.analyze(net, K), chain_cost("double", K, size)
    assert expected > 1e24
    assert analysis.cost == pytest.approx(expected, rel=1e-9)
    assert analysis.rate == pytest.approx(0.6)
    assert expected < h2d.certify(net, 2 * expected, K).bound < expected * 1.001


def test_a_chain_that_outgrows_double_precision_says_so():
    analysis = h2d.analyze(network(ref.agent("double"), chain(120), [0]), [[-1, -0.01]])
    assert analysis.synchronizes
    with pytest.raises(ValueError, match="errors grow along the string"):
        _ = analysis.cost
    assert "undecided" in str(analysis)


@pytest.mark.parametrize("adjacency", [chain(3), chain(3, 0.5), chain(3, 1)])
def test_loss_can_spoil_a_stable_mean(adjacency):
    net = network(STEPPER, adjacency, [0], loss=0.6)
    reference = Reference(STEPPER, adjacency, {0: 1}, loss=0.6)
    low, high = 0.1, 5.0
    for _ in range(25):
        middle = (low + high) / 2
        low, high = (middle, high) if reference.rate([-middle]) > 0 else (low, middle)
    assert h2d.cost(net, -0.999 * low) == pytest.approx(reference.cost([-0.999 * low]), rel=1e-7)
    assert h2d.cost(net, -1.001 * high) == np.inf
    assert h2d.analyze(network(STEPPER, adjacency, [0]), -0.4 * 1.001 * high).synchronizes


def test_many_undirected_agents_against_the_dense_model(rng):
    """More modes than one tile, with a delay, two inputs and a leader."""
    a = ref.random_agent(rng, n=2, m=2)
    agent = h2d.Agent([[1, 0.1], [0, 1]], 0.1 * np.eye(2), a.Cz, a.Dzu, a.Bd, dt=True)
    weights = ref.random_weights(rng, 70) / 20
    options = {"leaders": [3], "delay": 1, "loss": 0.4}
    net, K = h2d.Network(agent, weights, **options), np.array([[-2, -0.3], [-0.2, -1.5]])
    problem = problem_of(net)
    dense, paired = (
        kind(problem).surrogate(None).cost(problem.protocol(K))
        for kind in (WholeNetworkModel, cost_model)
    )
    assert h2d.cost(net, K) == pytest.approx(dense.value, rel=1e-9)
    assert paired.value == pytest.approx(dense.value, rel=1e-9)
    np.testing.assert_allclose(paired.gradient, dense.gradient, rtol=1e-6)


def test_a_lossy_design_beyond_the_dense_limit_lacks_only_its_certificate(monkeypatch):
    net = h2d.Network(ref.agent("double"), h2d.Graph.grid(6, 6), dt=0.1, delay=0.05, loss=0.2)
    with monkeypatch.context() as patch:
        patch.setattr(model, "_FEW_STATES", np.inf)
        dense = h2d.synthesize(net)
    monkeypatch.setattr(model, "DENSE_STATES", 100)
    design = h2d.synthesize(net)
    assert (design.converged, design.certified, dense.certified) == (True, False, True)
    assert design.cost == pytest.approx(dense.cost, rel=1e-8)
    assert "too large for a certificate" in str(design)


def test_a_large_lossy_ring_against_its_closed_form():
    """On a ring every agent has the same noise, so the fixed point is one number."""
    size, k, loss = 700, 0.2, 0.3
    lams = 4 * np.sin(np.pi * np.arange(1, size) / size) ** 2
    variances = 1 / (1 - (1 - (1 - loss) * k * lams) ** 2)
    gain = loss * (1 - loss) * k**2 * 2 * (lams @ variances) / size
    net = h2d.Network(STEPPER, h2d.Graph.cycle(size), loss=loss, measure="agents")
    assert h2d.cost(net, -k) == pytest.approx(variances.sum() / (1 - gain), rel=1e-8)


def test_a_large_directed_graph_against_scipy(rng):
    agent, adjacency = ref.agent("vehicle"), random_directed(rng, 60, density=0.03)
    graph, K = Reference(agent, adjacency), np.array(PLATOON)
    U, L = graph.U, sum(graph.links)
    A = np.kron(np.eye(59), agent.A) + np.kron(U.T @ L @ U, agent.Bu @ K)
    C = np.kron(U, agent.Cz) + np.kron(L @ U, agent.Dzu @ K)
    X = la.solve_continuous_lyapunov(A, -np.kron(np.eye(59), agent.Bd @ agent.Bd.T))
    expected = np.trace(np.kron(graph.M, np.eye(4)) @ C @ X @ C.T)
    assert h2d.cost(network(agent, adjacency), K) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("adjacency", "options", "reason"),
    [(ring(4), {}, "directed graph"), (CYCLE, {"dt": 0.1, "loss": 0.1}, "(?i)packet loss")],
)
def test_what_needs_modes_is_refused(adjacency, options, reason):
    net = network(ref.agent("double"), adjacency, **options)
    analysis = h2d.analyze(net, [[-0.5, -1.2]])
    for ask in (
        lambda: analysis.mode_costs,
        lambda: analysis.sync_region,
        lambda: h2d.c_intervals(net),
        lambda: h2d.synthesize(net, c=0.1),
        lambda: h2d.synthesize(net, method="riccati"),
        lambda: h2d.synthesize(net, spectral_bounds=(0.1, 9)),
    ):
        with pytest.raises(ValueError, match=reason):
            ask()
    assert "sync region" not in str(analysis)


def test_limits_are_refused_before_any_eigenvalue():
    edges = [(k, (k + 1) % 4000) for k in range(4000)]
    directed = h2d.Network(ref.agent("double"), h2d.Graph.from_edges(edges, directed=True))
    lossy = h2d.Network(ref.agent("double"), h2d.Graph.cycle(6000), dt=0.1, loss=0.1)
    with pytest.raises(ValueError, match=r"12,000 states.* limit is 10,000"):
        h2d.synthesize(h2d.Network(ref.agent("vehicle"), h2d.Graph.cycle(4000), dt=0.1, loss=0.1))
    idle = h2d.Agent(np.eye(2), [0, 0], np.eye(3, 2), [0, 0, 1], [0, 1])  # It is never checked.
    differing = h2d.Network([ref.agent("double"), idle] * 700, h2d.Graph.path(1400))
    for net in directed, lossy, differing:
        for verb, arguments in (h2d.cost, [[-1, -1]]), (h2d.synthesize, []):
            with pytest.raises(ValueError, match=r"too large.* limit is"):
                verb(net, *arguments)
        with pytest.raises(ValueError, match=r"too large.* limit is"):
            h2d.certify(net, 1e9, [-1, -1])
        assert not {"eigenvalues", "spectrum"} & set(vars(problem_of(net).topology))


def test_stability_of_a_chain_is_known_beyond_the_limit():
    graph = h2d.Graph.from_edges([(k, k + 1) for k in range(5000)], directed=True)
    long, lone = (
        h2d.analyze(h2d.Network(ref.agent("vehicle"), g, leaders=[0], dt=0.1, loss=0.2), PLATOON)
        for g in (graph, h2d.Graph.path(1))
    )
    assert long.synchronizes
    assert long.rate == pytest.approx(lone.rate, rel=1e-8)
