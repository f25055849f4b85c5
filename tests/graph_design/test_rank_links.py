import math
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import reference
from brute_force import (
    INTEGRATOR,
    Problem,
    assert_ranked_like_brute_force,
    network,
    random_problem,
    watch_evaluations,
)

import control_h2dist as h2d
from control_h2dist._graph_design import rational

PATH = h2d.Graph.path(6).adjacency.toarray()
STEPPER = h2d.Agent(1, 1, 1, 0, 1, dt=True)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 6, 12])
def test_the_formula_agrees_with_brute_force(seed, monkeypatch):
    evaluations = watch_evaluations(monkeypatch)
    problem, design = random_problem(seed, size=7)
    for weight in 3, None:
        evaluations.clear()
        assert_ranked_like_brute_force(problem, design, weight)
        assert len(evaluations) <= 3  # the winners


def test_costs_are_effective_resistances():
    graph = nx.karate_club_graph()
    loop = network(INTEGRATOR, h2d.Graph(graph, weight=None)).closed_loop(-1)
    for i, j, cost in h2d.rank_links(loop, 8):
        resistance = nx.effective_graph_resistance(nx.Graph([*graph.edges, (i, j)]))
        assert 2 * len(graph) * cost == pytest.approx(resistance, rel=1e-10)


@pytest.mark.parametrize("weight", [1, None])
@pytest.mark.parametrize(
    ("weights", "options"),
    [
        (np.roll(np.eye(4), 1, axis=0), {"directed": True}),
        (np.eye(4, k=-1) + np.eye(4, k=-2), {"directed": True, "leaders": {0: 1}, "dt": 0.1}),
        (PATH[:4, :4], {"directed": True}),
        (h2d.Graph.cycle(5).adjacency.toarray(), {"dt": 0.1, "delay": 0.1, "loss": 0.2}),
    ],
)
def test_networks_without_modes(weights, options, weight):
    assert_ranked_like_brute_force(Problem("double", weights, **options), [-0.4, -1.5], weight)


def test_a_link_can_break_a_sampled_loop_or_land_on_its_limit():
    # The limit is λ = 4, which the ring of six has.
    rows = assert_ranked_like_brute_force(Problem(STEPPER, PATH), -0.5, 1)
    costs = {row[:2]: row.cost for row in rows}
    assert costs[0, 5] == costs[1, 4] == math.inf
    rows = assert_ranked_like_brute_force(Problem(STEPPER, PATH), -0.45, 1)
    assert rows[0].cost < rows[-1].cost == math.inf


def test_a_link_can_rescue_an_unstable_loop():
    problem, K = Problem("pendulum", PATH), [-4, -4]
    rows = assert_ranked_like_brute_force(problem, K, 1)
    assert rows[0].cost < problem.cost(K) == math.inf


def test_a_bridge_costs_inf_even_if_the_agents_are_stable_alone():
    problem = Problem(h2d.Agent(-1, 1, 1, 0, 1), PATH + np.diag([1, 0, 0, 0], 2) * 2, directed=True)
    assert_ranked_like_brute_force(problem, -1, None)
    rows = assert_ranked_like_brute_force(Problem(problem.agent, PATH), -1, None)
    assert {row.cost for row in rows} == {math.inf}


def test_parts_that_each_hear_the_leader_need_no_bridge():
    problem = Problem("double", PATH, leaders={0: 1, 3: 2})
    rows = assert_ranked_like_brute_force(problem, [-1, -2], None)
    assert [row[:2] for row in rows if row.cost == math.inf] == [(3, 4), (4, 5)]


def test_a_link_with_only_a_feeble_detour():
    weights = PATH.copy()
    weights[0, 5] = weights[5, 0] = 1e-7
    rows = assert_ranked_like_brute_force(Problem("double", weights), [-1, -2], None)
    assert 1e10 < rows[0].cost < math.inf


def test_a_wrong_formula_is_caught(monkeypatch):
    fit = rational.fit
    monkeypatch.setattr(rational, "fit", lambda *given: fit(*given)._replace(slope=0.0))
    assert_ranked_like_brute_force(Problem("double", PATH), [-1, -2], 1)


def test_the_best_few_are_the_head_of_all():
    loop = network("vehicle", h2d.Graph.grid(4, 5)).closed_loop([-1, -2, -1])
    assert h2d.rank_links(loop) == h2d.rank_links(loop, 1000)[:10]
    assert h2d.rank_links(loop, 2, remove=True) == h2d.rank_links(loop, None, remove=True)[:2]


def test_rows_have_labels_print_and_load():
    graph = h2d.Graph.from_edges([("a", ("b", 1)), (("b", 1), 7), (7, "<d>")])
    rows = h2d.rank_links(network(INTEGRATOR, graph).closed_loop(-1), 2)
    assert rows[0] == ("a", "<d>", pytest.approx(0.625))
    assert str(rows).splitlines()[2].split() == ["a", "<d>", "0.625", "-50%"]
    assert "<td>&lt;d&gt;</td>" in rows._repr_html_()
    assert list(pd.DataFrame(rows).columns) == ["i", "j", "cost"]
    assert str(pickle.loads(pickle.dumps(rows))) == str(rows)


def test_a_complete_graph_has_no_rows():
    rows = h2d.rank_links(network(INTEGRATOR, h2d.Graph.complete(4)).closed_loop(-1))
    assert rows == []
    assert "cost" in str(rows)


def test_candidates_in_any_container():
    problem, pairs = Problem("double", PATH), [(0, 3), (1, 2), (2, 5)]
    loop = problem.net.closed_loop([-1, -2])
    expected = h2d.rank_links(loop, candidates=pairs, weight=2)
    assert {row[:2]: row.cost for row in expected} == pytest.approx(
        {pair: problem.cost(loop.K, [pair], 2) for pair in pairs}
    )
    for candidates in (
        np.array(pairs, float),
        iter([*pairs, (3, 0)]),
        set(pairs),
        nx.Graph(pairs),
        nx.Graph(pairs).edges,
        h2d.Graph.from_edges(pairs),
        pd.DataFrame(pairs, columns=["from", "to"])[["to", "from"]],
        expected,
        pd.DataFrame(expected),
    ):
        rows = h2d.rank_links(loop, candidates=candidates, weight=2)
        assert [row[:2] for row in rows] == [row[:2] for row in expected]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"count": 0}, "count must be a whole number"),
        ({"count": 1.5}, "count must be a whole number"),
        ({"count": True}, "count must be one finite"),
        ({"weight": -1}, "weight must be positive"),
        ({"remove": "yes"}, "True or False"),
        ({"candidates": [(0, 9)]}, "names 9, which is not a node"),
        ({"candidates": [(2, 2)]}, "to itself"),
        ({"candidates": (0, 3)}, "pairs of nodes"),
        ({"candidates": 3}, "pairs of nodes"),
        ({"candidates": [(0, 3, 2.0)]}, "argument of its own"),
        ({"candidates": {(0, 3): 2.0}}, "not a dict"),
        ({"candidates": [(0, 3)], "remove": True}, r"\(0, 3\) is not a link"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        h2d.rank_links(network(INTEGRATOR, PATH).closed_loop(-1), **options)


def test_what_is_refused():
    with pytest.raises(TypeError, match="Design or a ClosedLoop"):
        h2d.rank_links(network(INTEGRATOR, PATH))
    with pytest.raises(ValueError, match='measure="agents"'):
        h2d.rank_links(reference.network("integrator").closed_loop(-1))
    with pytest.raises(ValueError, match="limit is 5,000"):
        h2d.rank_links(network(INTEGRATOR, h2d.Graph.path(5001)).closed_loop(-1))
    lossy = network(STEPPER, h2d.Graph.path(300), loss=0.1)
    with pytest.raises(ValueError, match=r"44,551 evaluations.*limit is 5,000.*fewer candidates"):
        h2d.rank_links(lossy.closed_loop(-0.1))
