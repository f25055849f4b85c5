"""Every changed network, built through the public interface and evaluated on its own."""

import itertools
import math

import numpy as np
import reference

import control_h2dist as h2d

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
