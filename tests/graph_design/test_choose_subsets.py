import math
from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import reference
from brute_force import INTEGRATOR, Problem, network, random_problem

import control_h2dist as h2d
from control_h2dist._graph_design import subsets

PATH = h2d.Graph.path(6).adjacency.toarray()


@pytest.fixture
def by_swaps(monkeypatch):
    """Small problems are searched as large ones are."""
    monkeypatch.setattr(subsets, "_MOST_SCANS", 0)
    monkeypatch.setattr(subsets, "_MOST_SETS", 0)
    monkeypatch.setattr(subsets, "_RESTARTS", 0)


def added(design):
    return [(change.i, change.j) for change in design.changes]


def said(design):
    return " ".join(design.notes)


def test_two_links_lower_the_resistance_as_in_k_grip():
    edges = [(0, 1), (0, 2), (1, 3), (2, 3), (1, 2), (1, 4), (3, 5), (4, 5)]
    design = h2d.choose_links(network(INTEGRATOR, h2d.Graph.from_edges(edges)), 2, -1)
    assert 12 * (design.cost_before - design.cost) >= 4.3517
    resistance = nx.effective_graph_resistance(nx.Graph(edges + added(design)))
    assert 12 * design.cost == pytest.approx(resistance)


@pytest.mark.parametrize("is_exhaustive", [True, False])
def test_leaders_on_the_grid_of_lin_fardad_and_jovanovic(is_exhaustive, request):
    if not is_exhaustive:
        request.getfixturevalue("by_swaps")
    graph = nx.grid_2d_graph(9, 9)
    one, two = (
        h2d.choose_leaders(network(INTEGRATOR, graph), count, -1, weight=graph.degree)
        for count in (1, 2)
    )
    assert 2 * one.cost == pytest.approx(105.476, abs=5e-4)
    assert one.network.leaders == {(4, 4): 4}
    assert 2 * two.cost == pytest.approx(75.164, abs=5e-4)
    assert ("local optimum" in said(two)) != is_exhaustive
    assert "cannot be compared" in said(two)


@pytest.mark.parametrize("seed", [1, 2, 3, 6])
def test_small_problems_get_the_best_choice(seed):
    problem, gains = random_problem(seed, size=5)
    design = h2d.choose_links(problem.net, 2, gains, weight=0.3)
    best = min(problem.cost(gains, links, 0.3) for links in combinations(problem.absent, 2))
    assert design.cost == pytest.approx(best, rel=1e-9)
    assert design.cost == pytest.approx(problem.cost(gains, added(design), 0.3), rel=1e-9)
    assert design.cost_before == pytest.approx(gains.cost)
    assert design.certificate.verify()
    assert design.cost < design.bound
    np.testing.assert_array_equal(design.K, gains.K)

    best = min(problem.cost(gains, leaders=nodes) for nodes in combinations(problem.followers, 3))
    if best < math.inf:
        assert h2d.choose_leaders(problem.net, 3, gains).cost == pytest.approx(best, rel=1e-9)
    else:
        with pytest.raises(h2d.SynthesisError, match="No choice of 3 leaders synchronises"):
            h2d.choose_leaders(problem.net, 3, gains)


@pytest.mark.parametrize("seed", [0, 1])
def test_no_swap_improves_a_local_optimum(seed, by_swaps):
    problem, gains = random_problem(seed, size=7)
    design = h2d.choose_links(problem.net, 3, gains, weight=0.5)
    for rest in combinations(added(design), 2):
        others = set(problem.absent) - set(rest)
        best = min(problem.cost(gains, [*rest, link], 0.5) for link in others)
        assert design.cost == pytest.approx(best, rel=1e-9)
    assert "local optimum" in said(design)

    design = h2d.choose_leaders(problem.net, 3, gains)
    for rest in combinations([change.j for change in design.changes], 2):
        others = set(problem.followers) - set(rest)
        best = min(problem.cost(gains, leaders=[*rest, node]) for node in others)
        assert design.cost == pytest.approx(best, rel=1e-9)


@pytest.mark.parametrize(
    ("weights", "options"),
    [
        (np.eye(4, k=-1), {"directed": True, "leaders": {0: 1}}),
        (PATH[:4, :4], {"dt": 0.1, "loss": 0.2}),
    ],
)
def test_networks_without_modes(weights, options):
    problem, K = Problem("double", weights, **options), [-0.5, -1.5]
    best = min(problem.cost(K, links) for links in combinations(problem.absent, 2))
    design = h2d.choose_links(problem.net, 2, K)
    assert design.cost == pytest.approx(best, rel=1e-9)
    assert design.certificate.verify()
    best = min(problem.cost(K, leaders=nodes) for nodes in combinations(problem.followers, 2))
    assert h2d.choose_leaders(problem.net, 2, K).cost == pytest.approx(best, rel=1e-9)


def test_the_first_leader_of_a_chain_must_be_its_head():
    net = Problem("double", np.eye(4, k=-1), directed=True).net
    assert added(h2d.choose_leaders(net, 1, [-1, -2])) == [(None, 0)]


def test_unstable_agents_may_need_several_leaders(by_swaps):
    problem, K = Problem("pendulum", PATH), [-7, -5]
    assert min(problem.cost(K, leaders=[node]) for node in range(6)) == math.inf
    best = min(problem.cost(K, leaders=nodes) for nodes in combinations(range(6), 3))
    assert h2d.choose_leaders(problem.net, 3, K).cost == pytest.approx(best)


def test_tuning_with_the_graph_matches_a_design_for_every_choice():
    problem = Problem("pendulum", PATH[:5, :5] * np.add.outer(range(5), range(5)) / 4)
    design = h2d.choose_links(problem.net, 1)
    best = min(h2d.synthesize(problem.changed([link])).cost for link in problem.absent)
    assert design.cost == pytest.approx(best, rel=1e-5)
    assert design.cost_before == pytest.approx(h2d.synthesize(problem.net).cost)
    assert design.certificate.verify()
    assert "local optimum" in said(design)
    best = min(h2d.synthesize(problem.changed(leaders=[node])).cost for node in range(5))
    assert h2d.choose_leaders(problem.net, 1).cost == pytest.approx(best, rel=1e-5)


def test_the_cause_is_given_if_no_choice_can_be_tuned():
    with pytest.raises(h2d.SynthesisError, match=r"any choice of 1 leader.*Sampling makes"):
        h2d.choose_leaders(network("pendulum", PATH, dt=0.5), 1)


def test_swaps_start_again_from_other_sets(monkeypatch, rng):
    trees = [[(k, rng.integers(max(0, k - 3), k)) for k in range(1, 12)] for _ in range(3)]
    nets = [network(INTEGRATOR, h2d.Graph.from_edges(tree)) for tree in trees]

    def costs():
        return np.array([h2d.choose_links(net, 2, -1).cost for net in nets])

    best = costs()
    monkeypatch.setattr(subsets, "_MOST_SCANS", 0)
    assert costs() == pytest.approx(best)
    monkeypatch.setattr(subsets, "_RESTARTS", 0)
    assert (costs() > 1.001 * best).any()


def test_the_summary_lists_the_changes():
    graph = h2d.Graph.from_edges(zip("abcd", "bcde", strict=True))
    design = h2d.choose_links(network(INTEGRATOR, graph, leaders=["a"]), 1, -1, weight=2)
    assert design.changes == (("a", "e", 0, 2),)
    lines = [" ".join(line.split()) for line in str(design).splitlines()]
    assert {"new links ('a', 'e'), weight 2", "cost before 7.5"} <= set(lines)
    assert design.method == "given"
    assert design.network.leaders == {"a": 1}


def test_it_says_when_more_links_do_harm():
    net = network("integrator", h2d.Graph.cycle(5))
    design = h2d.choose_links(net, 1, -3)
    assert design.cost > design.cost_before
    assert "cost less without the new link" in said(design)
    design = h2d.choose_links(network("integrator", PATH), 3, -0.7)
    assert design.cost < design.cost_before
    assert "one link fewer would cost less" in said(design)


def test_it_says_when_links_break_a_sampled_loop():
    problem = Problem(h2d.Agent(1, 1, 1, 0, 1, dt=True), PATH)
    broken = sum(problem.cost(-0.45, [link]) == math.inf for link in problem.absent)
    assert f"{broken} of the 10 candidates" in said(h2d.choose_links(problem.net, 1, -0.45))
    with pytest.raises(h2d.SynthesisError, match=r"can break a sampled.*Leave K out"):
        h2d.choose_links(problem.net, 10, -0.45)
    assert h2d.choose_links(problem.net, 10).certificate.verify()
    with pytest.raises(h2d.SynthesisError, match="minus sign"):
        h2d.choose_links(problem.net, 1, 0.45)


def test_leaders_among_candidates_with_their_own_weights():
    net, weights = network(INTEGRATOR, PATH, leaders=[0]), {1: 9, 2: 5, 5: 0.01}
    for weight in weights, pd.Series(weights):
        design = h2d.choose_leaders(net, 1, -1, candidates=np.array([1, 2, 5]), weight=weight)
        assert design.network.leaders == {0: 1, 2: 5}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda net: h2d.choose_links(net, 0), "at least 1"),
        (lambda net: h2d.choose_links(net, None), "count must be one finite"),
        (lambda net: h2d.choose_links(net, 11), "only 10 candidates"),
        (lambda net: h2d.choose_links(net, 1, candidates=[]), "only 0 candidates"),
        (lambda net: h2d.choose_links(net, 1, candidates=[(0, "5")]), "'5', which is not a node"),
        (lambda net: h2d.choose_links(net, 1, [1, 2]), "K has shape"),
        (lambda net: h2d.choose_leaders(net, 7), "only 6 candidates"),
        (lambda net: h2d.choose_leaders(net, 1, candidates=[6]), "6, which is not a node"),
        (lambda net: h2d.choose_leaders(net, 1, candidates=np.ones(6, bool)), "not a node"),
        (lambda net: h2d.choose_leaders(net, 1, candidates=2), "must list nodes"),
        (lambda net: h2d.choose_leaders(net, 1, weight={0: 1}), "no entry for the node 1"),
        (lambda net: h2d.choose_leaders(net, 1, weight={8: 1}), "weight names 8"),
        (lambda net: h2d.choose_leaders(net, 1, weight=[1] * 6), "a dict"),
        (lambda net: h2d.choose_leaders(net, 1, weight=0), "positive"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call(network(INTEGRATOR, PATH))


def test_too_much_work_is_refused_before_any_tuning():
    net = network("double", h2d.Graph.path(400), dt=0.1, loss=0.1)
    with pytest.raises(ValueError, match=r"800 evaluations.*limit is 703.*lower the count"):
        h2d.choose_leaders(net, 2)
    with pytest.raises(ValueError, match=r"19,950 evaluations.*smaller network"):
        h2d.choose_weights(net)


@pytest.mark.parametrize("choose", [h2d.choose_links, h2d.choose_leaders, h2d.choose_weights])
def test_the_measure_of_edges_is_refused(choose):
    with pytest.raises(ValueError, match=f'{choose.__name__} needs .*measure="agents"'):
        choose(reference.network("integrator"), 1)
    with pytest.raises(TypeError, match="needs a Network"):
        choose(h2d.Graph.path(3), 1)
