"""Costs that are known by formula, by simulation, or on graphs too large to list."""

import numpy as np
import pytest
import reference as ref
import sample_graphs as graphs
from scipy.optimize import brentq
from structured_reference import random_case

import control_h2dist as h2d
from control_h2dist._loop import stability
from control_h2dist._spectrum import listing
from control_h2dist._systems.closed_loop import protocol_of

#: A mass whose position alone is paid for.
MASS = h2d.Agent([[0, 1], [0, 0]], [0, 1], [[1, 0]], 0, [0, 1], states=["position", "speed"])
SPRING = [[0, 0], [-1, 0]]


@pytest.mark.parametrize(("spring", "per_mass"), [(0, 2.460740), (0.3, 0.364783)])
def test_masses_with_their_own_damping(spring, per_mass):
    structure = h2d.Structure(own=True, sent=True)
    net = h2d.Network(MASS, h2d.Graph.path(20), measure="agents", structure=structure)
    cost, lams = h2d.cost(net, h2d.Gains([-1, -2], own=[-spring, -0.5])), net.graph.eigenvalues[1:]
    assert cost == pytest.approx(np.sum(0.5 / ((spring + lams) * (0.5 + 2 * lams))), rel=1e-10)
    assert cost / 20 == pytest.approx(per_mass, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_the_resistive_loss_under_droop_does_not_depend_on_the_graph(seed):
    weights = ref.random_weights(np.random.default_rng(seed), 12)
    net = h2d.Network(MASS, weights, structure=h2d.Structure(own=["speed"]), coupling=SPRING)
    assert h2d.cost(net, h2d.Gains(own=[0, -2])) == pytest.approx(11 / (2 * 2), rel=1e-10)


def test_physics_alone_needs_no_gain():
    dampers = [[0, 0], [-1, -0.5]]
    net = h2d.Network(MASS, h2d.Graph.cycle(5), structure=h2d.Structure(), coupling=dampers)
    expected = np.sum(1 / net.graph.eigenvalues[1:])
    assert h2d.certify(net, 1.01 * expected, h2d.Gains()).bound == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("links", [{}, {"dt": 0.1}, {"dt": 0.1, "delay": 0.15, "loss": 0.1}])
@pytest.mark.parametrize("graph", [None, h2d.Graph.star(6)])
def test_the_lower_bound_counts_the_work_of_the_coupling(links, graph):
    coupling = h2d.Coupling([[0, 0], [-20, -20]], graph=graph)
    plain, coupled = (
        h2d.analyze(ref.network("double", coupling=ties, **links), [-0.01, -0.01])
        for ties in (None, coupling)
    )
    assert 0.9 * coupled.cost < coupled.lower_bound <= coupled.cost < plain.lower_bound / 10


@pytest.mark.parametrize("seed", range(3))
def test_loss_against_monte_carlo(seed):
    """Each packet is lost or not as a whole, with its sent and its feedforward term."""
    features = dict.fromkeys(["leader", "feedforward", "own", "sensed", "delay", "loss"], True)
    case = random_case(seed, size=3, time="discrete", **features)
    case = case.but(gains={term: 2.5 * gain for term, gain in case.gains.items()}, loss=0.4)
    (A, B, E, weight), (prompt, links), rng = (
        case.open_loop,
        case.commands,
        np.random.default_rng(0),
    )
    runs, costs = 2000, []
    x, in_flight = np.zeros((len(A), runs)), [0] * round(case.delay / case.dt)
    for _ in range(500):
        in_flight.append(sum(link @ x * (rng.random(runs) >= case.loss) for link in links))
        both = np.r_[x, prompt @ x + in_flight.pop(0)]
        costs.append(np.sum(both * (weight @ both), axis=0))
        x = np.c_[A, B] @ both + E @ rng.normal(size=(E.shape[1], runs))
    means = np.mean(costs[150:], axis=0)
    cost = h2d.cost(case.network(), case.package_gains())
    assert abs(cost - means.mean()) < 4 * means.std() / runs**0.5 < 0.03 * cost


@pytest.mark.parametrize("links", [{}, {"dt": 0.1, "delay": 0.15}])
def test_an_estimated_spectrum_keeps_its_modes(links, monkeypatch):
    rng = np.random.default_rng(1)
    adjacency, lams = graphs.product(graphs.expander(60, rng), graphs.expander(100, rng), rng)
    monkeypatch.setattr(listing, "_MOST_WORK", 0)
    structure = h2d.Structure(own=["x[1]"], sensed=["x[0]"], sent=["x[1]"])
    options = {"structure": structure, "coupling": SPRING, "measure": "agents", **links}
    gains, agent = h2d.Gains([-0.05, -0.05], own=[0, -2]), ref.agent("double")
    analysis = h2d.analyze(h2d.Network(agent, adjacency, **options), gains)
    nodes = np.geomspace(lams[0], lams[-1], 12)
    lone = (h2d.Network(agent, h2d.Graph.path(1), leaders={0: lam}, **options) for lam in nodes)
    costs = [h2d.cost(net, gains) for net in lone]
    expected = np.polynomial.Chebyshev.fit(np.log(nodes), costs, 9)(np.log(lams)).sum()
    assert 0 < analysis.cost_error < 0.02 * expected
    assert abs(analysis.cost - expected) <= analysis.cost_error


def test_sampled_springs_are_unstable_between_two_stable_ends():
    """Near the Nyquist frequency held damping does harm, so two ends prove nothing."""
    options = {"structure": h2d.Structure(own=["speed"]), "coupling": SPRING, "dt": 1.0}
    loop = h2d.Network(MASS, h2d.Graph.path(2), **options).closed_loop(h2d.Gains(own=[0, -0.3]))
    protocol, lams = protocol_of(loop), np.linspace(0.5, 60, 3000)
    one_by_one = stability.each_stable(protocol, lams)
    assert (one_by_one[0], one_by_one.all(), one_by_one[-1]) == (True, False, True)
    np.testing.assert_array_equal(stability.stable_modes(protocol, lams), one_by_one)
    edges = np.ravel(stability.stable_region(protocol, (0.5, 60)))
    # With ω² = λ, a pole leaves through −1 where ω·cot(ω/2) is the damping, and returns at ω = 2π.
    leaving = brentq(lambda omega: omega / np.tan(omega / 2) - 0.3, 2, np.pi)
    np.testing.assert_allclose(edges[1:3], [leaving**2, 4 * np.pi**2], rtol=1e-6)
    with pytest.raises(ValueError, match="not affine"):
        _ = h2d.analyze(loop).sync_region
