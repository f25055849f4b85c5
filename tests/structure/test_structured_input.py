"""Structures, gains, couplings and lists of agents: as users hold them, and get them wrong."""

import copy
import pickle
from dataclasses import replace

import control as ct
import numpy as np
import pandas as pd
import pytest
import reference as ref
from numpy.testing import assert_array_equal

import control_h2dist as h2d

STATES, SPRING = ["angle", "frequency"], [[0, 0], [-1, 0]]
DROOP = h2d.Structure(own=["frequency"], sent=["frequency"])
GAINS = h2d.Gains([0, -0.2], own=[0, -0.5])
RING = h2d.Graph.cycle(4)


def machine(damping=0.5, **options):
    options = {"states": STATES} | options
    return h2d.Agent.from_weights(([[0, 1], [0, -damping]], [0, 1]), 1, 1, **options)


def grid(agent=None, graph=RING, **options):
    options = {"structure": DROOP, "coupling": SPRING} | options
    return h2d.Network(machine() if agent is None else agent, graph, **options)


@pytest.mark.parametrize(
    "choice",
    [
        "frequency",
        ("frequency",),
        {"frequency"},
        np.array(["frequency"]),
        pd.Index(["frequency"]),
        pd.Series({"frequency": True, "angle": False}),
        [False, True],
        [[False, True]],
        np.array([0, 3]) != 0,
    ],
)
def test_every_way_to_choose_a_state(choice):
    net = grid(structure=h2d.Structure(own=choice, sent=choice))
    assert h2d.cost(net, GAINS) == h2d.cost(grid(), GAINS)
    with pytest.raises(ValueError, match="the gain on 'angle'"):
        h2d.cost(net, [-1, -1])


def test_the_default_structure_is_the_papers():
    plain, stated = (ref.network("double", structure=s) for s in (None, h2d.Structure(sent=True)))
    assert plain.structure == stated.structure != DROOP
    assert h2d.synthesize(stated).method == "riccati"
    assert_array_equal(h2d.synthesize(stated).gains.own, [[0, 0]])


def test_gains_are_read_only_matrices_and_leave_the_callers_alone():
    K = np.array([0.0, -0.2])
    gains = h2d.Gains(K, own=[0, -0.5])
    K[1] = 7
    for held in gains, copy.deepcopy(gains), pickle.loads(pickle.dumps(gains)):
        assert_array_equal(
            [held.K, held.own, held.feedforward], [[[0, -0.2]], [[0, -0.5]], [[0, 0]]]
        )
        assert not held.K.flags.writeable
    assert_array_equal(replace(gains, own=0).own, [[0, 0]])


def test_flat_gains_for_an_agent_with_one_state_and_two_inputs():
    agent = h2d.Agent.from_weights((0, [[1, 2]]), 1, 1)
    net = h2d.Network(agent, RING, structure=h2d.Structure(own=True, sent=True))
    assert_array_equal(net.closed_loop(h2d.Gains([-1, -2], own=[0, -1])).gains.own, [[0], [-1]])


def test_a_design_stands_for_its_gains():
    design = h2d.synthesize(grid())
    larger = grid(graph=h2d.Graph.cycle(7))
    assert design.network.structure == DROOP
    assert_array_equal(larger.closed_loop(design).gains.own, design.gains.own)
    assert h2d.cost(larger, design) == h2d.cost(larger, design.gains) < np.inf
    observed = h2d.synthesize(h2d.Network(ref.measured_agent("double"), RING))
    assert_array_equal(observed.network.closed_loop(observed).G, observed.G)


def test_a_coupling_graph_is_matched_by_its_labels():
    radio = h2d.Graph.from_edges([("a", "b"), ("b", "c"), ("c", "d")])
    edges = [("a", "c", 2.0), ("a", "b", 1.0), ("b", "d", 3.0)]
    costs = [
        h2d.cost(grid(graph=radio, coupling=h2d.Coupling(SPRING, graph=lines)), GAINS)
        for lines in map(h2d.Graph.from_edges, (edges, edges[::-1]))
    ]
    assert costs[0] == pytest.approx(costs[1], rel=1e-12)


def test_equal_graphs_and_equal_agents_keep_their_modes():
    net = grid(
        [machine() for _ in range(4)], coupling=h2d.Coupling(SPRING, graph=h2d.Graph.cycle(4))
    )
    assert_array_equal(h2d.analyze(net, GAINS).mode_costs, h2d.analyze(grid(), GAINS).mode_costs)


@pytest.mark.parametrize("radio", [np.zeros((4, 4)), np.kron(np.eye(2), [[0, 1], [1, 0]])])
def test_ties_may_join_what_the_radio_does_not(radio):
    net = grid(graph=radio, coupling=h2d.Coupling(SPRING, graph=RING), measure="agents")
    weak = grid(graph=radio + 1e-9 * RING.adjacency, coupling=net.coupling, measure="agents")
    assert h2d.cost(net, GAINS) == pytest.approx(h2d.cost(weak, GAINS), rel=1e-7)
    assert h2d.synthesize(net).certified
    with pytest.raises(ValueError, match="disconnected"):
        grid(graph=radio, coupling=h2d.Coupling(SPRING, graph=np.zeros((4, 4))))


def test_delay_and_loss_do_not_touch_prompt_terms():
    structure = h2d.Structure(own=["frequency"], sensed=["frequency"])
    prompt, slow = (
        grid(structure=structure, dt=0.1, **links) for links in ({}, {"delay": 3, "loss": 0.9})
    )
    assert (slow.delay, slow.loss, slow.nstates) == (3, 0.9, 8)
    assert h2d.cost(slow, GAINS) == h2d.cost(prompt, GAINS)


def test_agents_by_node_or_in_order():
    graph = h2d.Graph.from_edges([("b", "a"), ("a", "c")])
    by_node = {"c": machine(0.3), "a": machine(1), "b": machine(2)}
    listed = [by_node[node] for node in graph.nodes]
    costs = [h2d.cost(grid(agents, graph), GAINS) for agents in (by_node, listed, iter(listed))]
    assert costs == [costs[0]] * 3
    assert grid(by_node, graph).agents == tuple(listed)
    assert h2d.cost(grid(listed[1:] + listed[:1], graph), GAINS) != pytest.approx(costs[0])


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: h2d.Structure(own=[0, 1]), TypeError, "ambiguous"),
        (lambda: h2d.Structure(sent=1), TypeError, "ambiguous"),
        (lambda: h2d.Structure(sent=np.eye(2)), TypeError, "ambiguous"),
        (lambda: h2d.Structure(sent=["angle", True]), TypeError, "list of state names"),
        (lambda: grid(structure={"own": True}), TypeError, "must be a Structure"),
        (lambda: grid(structure=h2d.Structure(own=["speed"])), ValueError, "'angle', 'frequency'"),
        (lambda: grid(structure=h2d.Structure(own=[True] * 3)), ValueError, r"shape \(1, 2\)"),
        (lambda: grid(structure=h2d.Structure(sensed=True, sent="angle")), ValueError, "both"),
        (lambda: grid(structure=h2d.Structure(feedforward=True)), ValueError, "needs a leader"),
        (lambda: grid().closed_loop(h2d.Gains(own=[1, 0])), ValueError, r"own\[0, 0\].*'angle'"),
        (lambda: grid().closed_loop(h2d.Gains(feedforward=[0, 1])), ValueError, "feedforward"),
        (lambda: grid().closed_loop(h2d.Gains(own=[1, 0, 0])), ValueError, r"shape \(1, 2\)"),
        (lambda: h2d.Gains([1, 2], own=[1, 2, 3]), ValueError, "own has shape"),
        (lambda: h2d.Gains(own=[np.nan, 0]), ValueError, "own has NaN"),
        (lambda: grid(coupling=np.eye(3)), ValueError, r"A_c has shape \(3, 3\)"),
        (
            lambda: grid(coupling=h2d.Coupling(SPRING, graph=h2d.Graph.path(5))),
            ValueError,
            "same nodes.*node 4",
        ),
        (
            lambda: grid(coupling=h2d.Coupling(SPRING, graph=h2d.Graph.path(3))),
            ValueError,
            "lacks the node 3",
        ),
        (lambda: grid(machine(Cy=[1, 0], sensor_noise=1)), ValueError, "observer"),
        (lambda: grid([machine()] * 3), ValueError, "3 agents.*4 nodes: the node 3 has none"),
        (lambda: grid({0: machine(), 1: machine()}), ValueError, "no agent for the node 2"),
        (lambda: grid(dict.fromkeys(range(5), machine())), ValueError, "agent for 4"),
        (lambda: grid([machine()] * 3 + [ct.rss(2)]), TypeError, "node 3 must be an Agent"),
        (lambda: grid([machine()] * 3 + [ref.agent("vehicle")]), ValueError, "node 3.*states is 3"),
        (lambda: grid([machine(), machine(dt=0.1)] * 2), ValueError, "node 1.*dt = 0.1"),
        (lambda: grid([machine(), machine(states=STATES[::-1])] * 2), ValueError, "node 1.*order"),
        (lambda: machine(states=["angle"]), ValueError, "2 different names"),
    ],
)
def test_bad_input_names_its_cause(build, error, message):
    with pytest.raises(error, match=message):
        build()
