import math

import numpy as np
import pytest
from brute_force import INTEGRATOR, Problem, assert_is_a_local_optimum, network, random_problem

import control_h2dist as h2d


@pytest.mark.parametrize(("family", "resistance"), [("path", 1441.19775), ("complete", 405)])
def test_the_least_resistance_of_ghosh_boyd_and_saberi(family, resistance, rng):
    edges = getattr(h2d.Graph, family)(10).edges
    for weights in np.full(len(edges), 1 / len(edges)), rng.dirichlet(np.ones(len(edges))):
        net = network(INTEGRATOR, h2d.Graph.from_edges(np.c_[edges, weights]))
        assert 20 * h2d.choose_weights(net, -1).cost == pytest.approx(resistance, abs=1e-5)


@pytest.mark.parametrize("seed", [1, 2, 3, 6])
def test_random_problems(seed):
    problem, gains = random_problem(seed, size=5)
    design = h2d.choose_weights(problem.net, gains)
    assert design.cost < design.cost_before == pytest.approx(gains.cost)
    assert_is_a_local_optimum(problem, design)


@pytest.mark.parametrize(
    ("weights", "options"),
    [
        ([[0, 1, 0], [2, 0, 0], [1, 1, 0]], {"directed": True, "leaders": {0: 1}}),
        ([[0, 1, 0], [1, 0, 3], [0, 3, 0]], {"dt": 0.1, "loss": 0.2}),
    ],
)
def test_networks_without_modes(weights, options):
    problem = Problem("double", weights, **options)
    assert_is_a_local_optimum(problem, h2d.choose_weights(problem.net, [-0.5, -1]))


def test_a_useless_link_is_dropped():
    # The ends of this path hear the leader, so a link between them carries nothing of use.
    net = network(INTEGRATOR, h2d.Graph.cycle(5), leaders={0: 50, 4: 50})
    design = h2d.choose_weights(net, -1)
    assert design.network.graph.edges == h2d.Graph.path(5).edges
    assert (0, 4, 1, 0) in design.changes
    assert "dropped" in str(design)


def test_the_best_weights_are_left_as_they_are():
    design = h2d.choose_weights(network(INTEGRATOR, h2d.Graph.cycle(5)), -1)
    assert design.changes == ()
    assert "already a local optimum" in str(design)


def test_a_symmetric_maximum_is_left_and_the_graph_stays_connected():
    # The cost compares a state with its uncontrolled twin, so it rises with λ and levels off.
    agent = h2d.Agent(-np.eye(2), [1, 0], [1, -2], 0, [1, 1])
    design = h2d.choose_weights(network(agent, h2d.Graph.cycle(4)), [-5, 0])
    assert design.cost < 0.7 * design.cost_before
    assert "a tiny weight stays on 2 links" in " ".join(design.notes)
    assert design.certificate.verify()


def test_weights_can_rescue_an_unstable_loop():
    graph = h2d.Graph.from_edges([(0, 1, 2.9), (1, 2, 0.1), (2, 3, 1)])
    design = h2d.choose_weights(network("pendulum", graph), [-5, -4])
    assert design.cost < design.cost_before == math.inf
    with pytest.raises(h2d.SynthesisError, match="Leave K out"):
        h2d.choose_weights(network("pendulum", graph), [-1, -1])


def test_gains_are_tuned_with_the_weights():
    problem, gains = random_problem(0, size=5)
    design = h2d.choose_weights(problem.net)
    assert design.cost < h2d.choose_weights(problem.net, gains).cost
    assert design.cost == pytest.approx(h2d.synthesize(design.network).cost, rel=1e-6)
    again = h2d.choose_weights(design.network, design)
    assert again.cost == pytest.approx(design.cost, rel=1e-5)


def test_a_graph_without_edges_is_refused():
    with pytest.raises(ValueError, match="no edges"):
        h2d.choose_weights(network(INTEGRATOR, h2d.Graph.path(1), leaders=[0]), -1)
