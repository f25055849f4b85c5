"""One design of each kind. As a script, it writes those that have no stored file yet.

A stored file stands for the files that users keep, so it is never written again.
"""

from functools import cache
from pathlib import Path

import control as ct
import networkx as nx
import numpy as np

import control_h2dist as h2d

STORED = Path(__file__).parent / "version1"

DOUBLE = [[0, 1], [0, 0]], [0, 1]
SPRING = [[0, 0], [-1, 0]]
NAMES = {"states": ["position", "speed"], "inputs": ["force"]}


def mass(**options):
    return h2d.Agent.from_weights(DOUBLE, Q=[1, 0.5], R=0.3, **NAMES, **options)


def machine(damping=0.4):
    model = [[0, 1], [0, -damping]], [0, 1]
    return h2d.Agent.from_weights(model, Q=1, R=1, states=["angle", "frequency"])


def integrator():
    return h2d.Agent.from_weights((0, 1), Q=1, R=1)


def kite():
    return h2d.Graph.from_edges([(0, 1, 1.5), (1, 2, 0.7), (2, 0, 1 / 3), (2, 3, 2.0)])


def ring(**options):
    return h2d.Network(mass(), h2d.Graph.cycle(5), **options)


def labelled():
    edges = [
        ("Zürich", "東京", 0.5),
        ("東京", ("bus", (7, "α")), 1.25),
        (("bus", (7, "α")), np.int64(-3), 2.0),
        (np.int64(-3), 2**70, 1.0),
        (2**70, 'القاهرة "[{\\', 0.1),
    ]
    graph = nx.Graph()
    graph.add_weighted_edges_from(edges)
    return h2d.Network(mass(), graph, leaders={"東京": 2.0, ("bus", (7, "α")): 1.0}, name="Netz")


def fed_through():
    D = [[0.3, 0, 0], [0, 0, 1], [0, 0.2, 0]]
    plant = ct.ss(0.9, [[1, 0, 1]], [[1], [0], [1]], D, 0.5, states=["level"])
    return h2d.Network(h2d.Agent.from_plant(plant, nmeas=1, ncon=1), h2d.Graph.path(3))


def grid():
    ties = h2d.Graph.from_edges([("c", "a", 2.0), ("a", "d", 0.5), ("d", "b", 1.0)])
    radio = h2d.Graph.from_edges([("a", "b"), ("b", "c"), ("c", "d")])
    droop = h2d.Structure(own=["frequency"], sent=np.array([False, True]))
    coupling = h2d.Coupling(SPRING, graph=ties, leaders={"d": 0.25})
    return h2d.Network(machine(), radio, structure=droop, coupling=coupling, measure="agents")


def enclosed():
    """A leader takes the closed form away, and the mesh is too large to list its eigenvalues."""
    return h2d.Network(integrator(), h2d.Graph.grid(150, 150), leaders=range(0, 22500, 97))


def best_of_failure():
    try:
        h2d.synthesize(ring(), gamma=1, method="tuned")
    except h2d.SynthesisError as error:
        return error.best


def spread(graph, **options):
    return h2d.Network(mass(), graph, measure="agents", **options)


_KINDS = {
    "riccati": lambda: h2d.synthesize(h2d.Network(mass(), kite())),
    "riccati_options": lambda: h2d.synthesize(
        ring(), c=0.02, epsilon=1e-3, spectral_bounds=(1, 4.5), min_rate=0.2
    ),
    "riccati_cross_term": lambda: h2d.synthesize(h2d.Network(mass(N=[0.1, 0.1]), kite())),
    "riccati_observer": lambda: h2d.synthesize(
        h2d.Network(mass(Cy=[1, 0], sensor_noise=0.1), h2d.Graph.star(4)), min_rate=0.1
    ),
    "riccati_sampled": lambda: h2d.synthesize(ring(dt=0.05), method="riccati"),
    "riccati_million": lambda: h2d.synthesize(h2d.Network(mass(), h2d.Graph.grid(1000, 1000))),
    "riccati_enclosed": lambda: h2d.synthesize(enclosed()),
    "tuned": lambda: h2d.synthesize(h2d.Network(mass(), kite()), method="tuned"),
    "tuned_options": lambda: h2d.synthesize(
        ring(dt=0.1, delay=0.1), spectral_bounds=(1, 5), min_rate=0.9
    ),
    "tuned_observer": lambda: h2d.synthesize(
        h2d.Network(mass(Cy=[1, 0], sensor_noise=0.1), h2d.Graph.complete(4), dt=0.1)
    ),
    "optimal": lambda: h2d.synthesize(h2d.Network(mass(), kite()), method="optimal"),
    "uncertified": lambda: h2d.synthesize(enclosed(), method="tuned"),
    "best_of_failure": best_of_failure,
    "lone_agent": lambda: h2d.synthesize(mass()),
    "discrete": lambda: h2d.synthesize(
        h2d.Network(h2d.Agent.from_weights((1, 1), Q=1, R=1, dt=True), kite(), delay=2)
    ),
    "feedthrough": lambda: h2d.synthesize(fed_through()),
    "delayed": lambda: h2d.synthesize(h2d.Network(mass(), kite(), dt=0.1, delay=0.15)),
    "lossy": lambda: h2d.synthesize(ring(dt=0.1, loss=0.2)),
    "directed": lambda: h2d.synthesize(
        h2d.Network(mass(), h2d.Graph(np.roll(np.diag([1, 2, 1.5]), 1, 0), directed=True))
    ),
    "labels": lambda: h2d.synthesize(labelled(), method="tuned"),
    "coupled": lambda: h2d.synthesize(h2d.Network(machine(), kite(), coupling=SPRING, dt=0.1)),
    "second_graph": lambda: h2d.synthesize(grid()),
    "differing_agents": lambda: h2d.synthesize(
        h2d.platoon(3, lag=[0.3, 0.5, 0.3], headway=1, dt=0.1, delay=0.1, loss=0.1)
    ),
    "string_stable": lambda: h2d.synthesize(
        h2d.platoon(4, lag=0.5, headway=0.7, dt=0.1, delay=0.1), string_stable=True
    ),
    "cases": lambda: h2d.synthesize([ring(), ring(dt=0.1, delay=0.1)], min_rate=0.1),
    "string_stable_cases": lambda: h2d.synthesize(
        [h2d.platoon(2, lag=lag, headway=0.6) for lag in (0.3, 0.5)], string_stable=True
    ),
    "chosen_links": lambda: h2d.choose_links(spread(h2d.Graph.path(5)), 1, K=[-1, -2]),
    "chosen_weights": lambda: h2d.choose_weights(spread(kite())),
    "chosen_leaders": lambda: h2d.choose_leaders(spread(h2d.Graph.grid(2, 3)), 2, K=[-1, -2]),
}

KINDS = list(_KINDS)


@cache
def design_of(kind):
    return _KINDS[kind]()


if __name__ == "__main__":
    for kind in KINDS:
        if not (path := STORED / f"{kind}.json").exists():
            design_of(kind).save(path)
