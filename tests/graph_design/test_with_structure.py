"""Graph design where it meets structured gains, physical coupling and agents that differ."""

from itertools import combinations

import numpy as np
import pytest
import reference
from brute_force import (
    Problem,
    assert_is_a_local_optimum,
    assert_ranked_like_brute_force,
    network,
    watch_evaluations,
)
from structured_reference import random_case

import control_h2dist as h2d
from control_h2dist._systems.network import rebuilt

SPRING = [[0, 0], [-1, 0]]
WEIGHTS = reference.random_weights(np.random.default_rng(3), 4)
DROOP = h2d.Structure(own=[False, True], sent=True)
RADAR = h2d.Structure(own=[False, True], sensed=[True, False], sent=[False, True])
GAINS = h2d.Gains([-0.5, -0.7], own=[0, -0.8])
FLEET = [h2d.Agent.from_weights(([[0, 1], [0, -k]], [0, 1]), 1, 1) for k in (0.5, 1, 0.5, 2)]

#: For each setting: the agent, the network's options, and gains.
WITH_MODES = {
    "own": ("double", {"structure": DROOP}, GAINS),
    "two clocks": ("double", {"structure": RADAR, "dt": 0.1, "delay": 0.15}, GAINS),
    "springs": ("swing", {"structure": DROOP, "coupling": SPRING, "leaders": {1: 2}}, GAINS),
    "sampled springs": ("swing", {"structure": DROOP, "coupling": SPRING, "dt": 0.2}, GAINS),
    "droop alone": (
        "swing",
        {"structure": h2d.Structure(own=[False, True]), "coupling": SPRING},
        h2d.Gains(own=[0, -1]),
    ),
}
WITHOUT_MODES = {
    "fixed springs": ("swing", {"coupling": h2d.Coupling(SPRING, graph=WEIGHTS)}, [-0.5, -0.7]),
    "infinite bus": ("swing", {"coupling": h2d.Coupling(SPRING, leaders=[2])}, [-0.5, -0.7]),
    "feedforward": (
        "vehicle",
        {"structure": h2d.Structure(sent=True, feedforward=True), "leaders": {0: 1}},
        h2d.Gains([-1, -2, -1], feedforward=[0, 0, 0.1]),
    ),
    "fleet": (FLEET, {}, [-0.5, -0.7]),
}


@pytest.mark.parametrize("setting", WITH_MODES | WITHOUT_MODES)
def test_held_gains(setting, monkeypatch):
    agent, options, gains = (WITH_MODES | WITHOUT_MODES)[setting]
    problem = Problem(agent, WEIGHTS, **options)
    for weight in 5, None:
        assert_ranked_like_brute_force(problem, gains, weight)
    if setting in WITH_MODES:
        evaluations = watch_evaluations(monkeypatch)
        h2d.rank_links(network(agent, h2d.Graph.path(12), **options).closed_loop(gains), None)
        assert len(evaluations) == 3
    design = h2d.choose_links(problem.net, 1, gains)
    assert design.cost == pytest.approx(min(problem.cost(gains, [k]) for k in problem.absent))
    design = h2d.choose_leaders(problem.net, 2, gains)
    best = min(problem.cost(gains, leaders=nodes) for nodes in combinations(problem.followers, 2))
    assert design.cost == pytest.approx(best)
    assert design.certificate.verify()
    np.testing.assert_array_equal(design.gains.own, problem.net.closed_loop(gains).gains.own)


@pytest.mark.parametrize("seed", range(8))
def test_random_features_against_a_reference_that_shares_no_code(seed):
    with_modes = dict.fromkeys(["directed", "differ", "second_graph", "loss", "feedforward"], False)
    case = random_case(seed, measure="agents", size=4, **with_modes if seed % 2 else {})
    net, directed = case.network(), (case.adjacency != case.adjacency.T).any()
    net = rebuilt(net, graph=h2d.Graph(case.adjacency, directed=directed))
    loop = net.closed_loop(case.package_gains())
    for i, j, cost in h2d.rank_links(loop, 4, candidates=[(0, 2), (3, 0), (1, 2)], weight=0.7):
        more = np.zeros((4, 4))
        more[i, j], more[j, i] = 0 if directed else 0.7, 0.7
        assert cost == pytest.approx(case.but(adjacency=case.adjacency + more).cost(), rel=1e-8)
    pins = np.zeros(4) if case.pins is None else case.pins
    best = min(case.but(pins=pins + np.eye(4)[k]).cost() for k in range(4))
    if best < np.inf:
        design = h2d.choose_leaders(net, 1, loop.gains, candidates=range(4))
        assert design.cost == pytest.approx(best, rel=1e-8)


@pytest.mark.parametrize("setting", ["sampled springs", "fleet"])
def test_weights(setting):
    agent, options, gains = (WITH_MODES | WITHOUT_MODES)[setting]
    problem = Problem(agent, WEIGHTS, **options)
    assert_is_a_local_optimum(problem, h2d.choose_weights(problem.net, gains))


@pytest.mark.parametrize("setting", ["springs", "fleet"])
def test_tuned_gains(setting):
    agent, options, _ = (WITH_MODES | WITHOUT_MODES)[setting]
    problem = Problem(agent, WEIGHTS, **options)
    best = min(h2d.synthesize(problem.changed([link])).cost for link in problem.absent)
    assert h2d.choose_links(problem.net, 1).cost == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize(
    ("coupling", "phrase"),
    [(SPRING, "changes with the links"), (h2d.Coupling(SPRING, graph=WEIGHTS), "stays as it is")],
)
def test_it_says_whether_the_coupling_changes(coupling, phrase):
    net = network("swing", WEIGHTS, coupling=coupling)
    for result in h2d.choose_links(net, 1, [0, -1]), h2d.rank_links(net.closed_loop([0, -1])):
        assert phrase in " ".join(str(result).split())


def test_the_first_radio_link_on_a_grid_that_springs_hold_together():
    problem = Problem("swing", np.zeros((4, 4)), coupling=h2d.Coupling(SPRING, graph=WEIGHTS))
    assert_ranked_like_brute_force(problem, [0, -1], 1)
    design = h2d.choose_links(problem.net, 1)
    assert len(design.network.graph.edges) == 1
    assert design.cost < h2d.cost(problem.net, [0, -1])
