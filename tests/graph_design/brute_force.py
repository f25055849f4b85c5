"""Every changed network, built through the public interface and evaluated on its own."""

import itertools
import math

import numpy as np
import pytest
import reference

import control_h2dist as h2d
from control_h2dist._graph_design.held import Held

INTEGRATOR = h2d.Agent(0, 1, 1, 0, 1)


def network(agent, graph, **options):
    agent = reference.agent(agent) if isinstance(agent, str) else agent
    return h2d.Network(agent, graph, measure="agents", **options)


class Problem:
    """Agents on the nodes 0, 1, …, where ``weights[i, j]`` is the weight with which i hears j."""

    def __init__(self, agent, weights, directed=False, **options):
        self.agent, self.weights, self.directed = agent, np.array(weights, float), directed
        self.leaders, self.options = options.pop("leaders", {}), options
        self.net = self.changed()

    def changed(self, links=(), weight=1, leaders=()):
        """With more links and leaders; with the weight None, without those links."""
        weights = self.weights.copy()
        for i, j in links:
            weights[j, i] = 0 if weight is None else weights[j, i] + weight
            if not self.directed:
                weights[i, j] = weights[j, i]
        leaders = self.leaders | dict.fromkeys(leaders, weight)
        graph = h2d.Graph(weights, directed=self.directed)
        return network(self.agent, graph, leaders=leaders or None, **self.options)

    def cost(self, K, links=(), weight=1, leaders=()):
        try:
            net = self.changed(links, weight, leaders)
        except ValueError:  # It is disconnected.
            return math.inf
        return h2d.cost(net, K)

    @property
    def absent(self):
        pairs = itertools.permutations if self.directed else itertools.combinations
        return [(i, j) for i, j in pairs(range(len(self.weights)), 2) if not self.weights[j, i]]

    @property
    def followers(self):
        return [node for node in range(len(self.weights)) if node not in self.leaders]


def random_problem(seed, size=6):
    """A problem with modes, and its design. The seed picks the agent, the links and the leader."""
    rng = np.random.default_rng(seed)
    names = "double", "vehicle", "oscillator", "pendulum", "swing"
    kinds = [*map(reference.agent, names), reference.random_agent(rng)]
    agent = [*kinds, reference.measured_agent("double")][seed % 7]
    options = [{}, {"dt": 0.1}, {"dt": 0.05, "delay": 0.07}][seed % 3]
    options |= {"leaders": {int(rng.integers(size)): 2.0}} if seed % 2 else {}
    problem = Problem(agent, reference.random_weights(rng, size), **options)
    return problem, h2d.synthesize(problem.net)


def assert_ranked_like_brute_force(problem, K, weight):
    """With the weight None, the links are lost."""
    loop = problem.net.closed_loop(K) if not isinstance(K, h2d.Design) else K
    rows = h2d.rank_links(loop, None, weight=weight or 1, remove=weight is None)
    links = problem.absent if weight else problem.net.graph.edges
    expected = {link: problem.cost(K, [link], weight) for link in links}
    assert {(i, j): cost for i, j, cost in rows} == pytest.approx(expected, rel=1e-9)
    ordered = sorted(expected.values(), reverse=weight is None)
    assert [row.cost for row in rows] == pytest.approx(ordered, rel=1e-9)
    return rows


def assert_is_a_local_optimum(problem, design):
    """Moving a little weight from any edge to any other, even a dropped one, saves nothing."""
    old, new = problem.net.graph, design.network.graph
    assert new.weights.sum() == pytest.approx(old.weights.sum(), rel=1e-12)
    assert set(new.edges) <= set(old.edges)
    assert design.network.leaders == problem.leaders
    assert design.converged
    assert design.certificate.verify()
    options = problem.options | {"leaders": problem.leaders}
    best = Problem(problem.agent, new.adjacency.toarray(), problem.directed, **options)
    for giver, taker in itertools.permutations(old.edges, 2):
        if giver in new.edges:
            step = 1e-3 * best.weights[giver[::-1]]
            less = best.changed([giver], -step).graph.adjacency.toarray()
            moved = Problem(problem.agent, less, problem.directed, **options)
            assert moved.cost(design, [taker], step) > design.cost * (1 - 1e-8)


def watch_evaluations(monkeypatch):
    """A list that collects the graphs that are evaluated directly."""
    seen, cost = [], Held.cost
    monkeypatch.setattr(Held, "cost", lambda held, links: seen.append(links) or cost(held, links))
    return seen
