"""Tuning where the ideal design is no start: on sampled, delayed, directed and lossy links."""

import numpy as np
import pytest
import reference as ref

import control_h2dist as h2d

RING = h2d.Graph.from_edges([(k, (k + 1) % 5) for k in range(5)], directed=True)

# The least costs that Nelder and Mead's method found on the whole network, with SciPy alone.
KNOWN = [
    ("integrator", "cycle", 6, {"dt": 0.1}, 14.139932139198457),
    ("double", "cycle", 6, {"dt": 0.1, "delay": 0.05}, 30.258134506291373),
    ("double", "cycle", 6, {"dt": 0.1, "delay": 0.25}, 45.18647876069455),
    ("pendulum", "cycle", 6, {"dt": 0.05, "delay": 0.05}, 68.7599321255563),
    ("vehicle", "path", 5, {"dt": 0.1, "delay": 0.2, "leaders": [0]}, 64.26931403526099),
    ("oscillator", "star", 6, {"measure": "agents"}, 8.816397412811517),
]


@pytest.mark.parametrize(("name", "family", "size", "options", "least"), KNOWN)
def test_the_known_optima_are_reached(name, family, size, options, least):
    design = h2d.synthesize(ref.network(name, family, size, **options))
    assert design.cost == pytest.approx(least, rel=1e-6)
    assert (design.converged, design.certified, design.notes) == (True, True, ())


@pytest.mark.parametrize(
    ("agent", "graph", "links"),
    [
        (ref.agent("pendulum"), h2d.Graph.star(20), {"delay": 0.05}),
        (ref.agent("pendulum"), h2d.Graph.cycle(6), {"delay": 0.2, "loss": 0.05}),
        (ref.agent("vehicle"), h2d.Graph.star(20), {"delay": 1.0}),
        (ref.agent("double"), RING, {"delay": 0.5, "loss": 0.2}),
        (ref.measured_agent("pendulum"), h2d.Graph.star(20), {"delay": 0.05}),
    ],
)
def test_a_gain_is_found_where_the_ideal_design_fails(agent, graph, links):
    ideal = h2d.synthesize(h2d.Network(agent, graph), method="tuned")
    net = h2d.Network(agent, graph, dt=0.1, **links)
    design = h2d.synthesize(net)
    assert not h2d.analyze(net, ideal.K, design.G).synchronizes
    assert (design.converged, design.certified) == (True, True)
    assert design.rate > 0


@pytest.mark.parametrize("seed", range(8))
def test_a_gain_is_found_close_to_the_longest_delay_that_a_known_one_survives(seed):
    rng = np.random.default_rng(seed)
    agent, graph = ref.random_agent(rng, m=1 + seed % 2), h2d.Graph.star(5)
    known = h2d.synthesize(h2d.Network(agent, graph), method="tuned")
    delay = 0.8 * min(known.analysis.delay_margin, 1)
    net = h2d.Network(agent, graph, dt=delay / 4, delay=delay)
    assert h2d.synthesize(net).cost <= h2d.cost(net, known.K) < np.inf


def test_the_error_admits_that_a_gain_may_exist():
    with pytest.raises(h2d.SynthesisError, match="No stable gain was found") as error:
        h2d.synthesize(ref.network("pendulum", dt=0.1, delay=1))
    assert not error.value.infeasible
    assert "shorten the delay" in str(error.value)


def test_four_integrators_on_a_directed_ring():
    agent = h2d.Agent.from_weights((np.eye(4, k=1), [0, 0, 0, 1]), 1, 1)
    ring = h2d.Graph(np.roll(np.eye(8), 1, axis=0), directed=True)
    net = h2d.Network(agent, ring, dt=0.5, delay=1)
    assert h2d.synthesize(net).cost <= h2d.cost(net, [-1.31e-5, -3.48e-3, -7.5e-3, -0.357]) < 2e8


@pytest.mark.parametrize("start", [[-1, -2], [5, 5], 0, h2d.Gains([-1e6, -1e6])])
def test_any_start_leads_to_the_known_optimum(start):
    design = h2d.synthesize(ref.network("double", "path", 8), start=start)
    assert (design.method, design.cost) == ("tuned", pytest.approx(35.35, abs=0.01))


def test_the_result_costs_no_more_than_a_start_that_meets_the_demands():
    agent = h2d.Agent.from_weights(([[0, 1], [0, 0]], np.eye(2)), 1, 1, E=[0, 1])
    net = h2d.Network(agent, h2d.Graph.path(6))
    high = h2d.synthesize(net, 14.1425, method="tuned")
    assert (
        h2d.synthesize(net, start=high).cost <= high.cost < h2d.synthesize(net, method="tuned").cost
    )
    assert h2d.synthesize(net, start=high, min_rate=high.rate + 1).rate > high.rate + 1


def test_a_start_for_an_observer_needs_no_G():
    net = h2d.Network(ref.measured_agent("double"), h2d.Graph.path(4))
    design = h2d.synthesize(net, start=[-1, -2])
    assert design.cost == pytest.approx(h2d.synthesize(net, method="tuned").cost, rel=1e-5)
    assert h2d.synthesize(net, start=design).cost <= design.cost


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": [1, 2, 3]}, "start does not suit this network.*shape"),
        ({"start": h2d.Gains([-1, -1], own=[0, -1])}, "start does not suit.*outside"),
        ({"start": [-1, -1], "method": "riccati"}, "has no start"),
    ],
)
def test_a_bad_start_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        h2d.synthesize(ref.network("double"), **options)
