"""Structured networks as python-control systems, and in summaries."""

import control as ct
import numpy as np
import pytest
from numpy.testing import assert_allclose
from structured_reference import random_case

import control_h2dist as h2d
from control_h2dist._systems.closed_loop import protocol_of
from control_h2dist._systems.controllers import Controller, LocalController
from control_h2dist._systems.network import problem_of


@pytest.mark.parametrize("seed", range(12))
def test_the_controller_closes_the_loop(seed):
    case = random_case(seed, loss=False)
    net = case.network()
    loop = net.closed_loop(case.package_gains())
    controller = Controller(protocol_of(loop), problem_of(net))
    by_name = ct.interconnect([net, controller], inplist="d", outlist="zeta")
    for joined in net.lft(controller), by_name:
        for name in "ABCD":
            assert_allclose(getattr(joined, name), getattr(loop, name), atol=1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_local_controllers_joined_to_the_agents_give_the_same_loop(seed):
    time = ["continuous", "discrete"][seed % 2]
    case = random_case(seed, time=time, coupled=False, delay=False, loss=False)
    net, n = case.network(), 2
    loop = net.closed_loop(case.package_gains())
    pins = np.zeros(case.size) if case.pins is None else case.pins
    L = np.diag(case.adjacency.sum(axis=1) + pins) - case.adjacency
    graphs = {"own": np.eye(case.size), "received_sum": case.adjacency}
    systems, connections = [], []
    for i, agent in enumerate(net.agents):
        local = LocalController(protocol_of(loop), problem_of(net))
        systems += [ct.ss(agent, name=f"agent{i}"), ct.ss(local, name=f"local{i}")]
        connections += [[f"agent{i}.{u}", f"local{i}.{u}"] for u in local.output_labels]
        for k, label in enumerate(local.input_labels):
            weights = graphs.get(label.partition("[")[0], L)[i]
            heard = [(f"agent{j}", f"x[{k % n}]", weight) for j, weight in enumerate(weights)]
            connections.append([f"local{i}.{label}", *heard])
    joined = ct.interconnect(systems, connections, "agent0.d", "agent0.z", check_unused=False)
    assert_allclose(joined.A, loop.A, atol=1e-8)


def car(lag, drag=0.0):
    A = [[0, 1, 0], [0, -drag, 1], [0, 0, -1 / lag]]
    states = ["position", "speed", "acceleration"]
    return h2d.Agent.from_weights(ct.ss(A, [0, 0, 1 / lag], np.eye(3), 0, states=states), 1, 1)


@pytest.mark.parametrize("links", [{}, {"dt": 0.05, "delay": 0.07}])
@pytest.mark.parametrize(
    ("cars", "own", "words"),
    [
        ([car(0.3)] * 2, [0, 0, 0], "drifts on without bound"),
        ([car(0.3)] * 2, [0, -1, 0], "settles at a constant"),
        ([car(0.3)] * 2, [-0.1, -1, 0], "comes to rest"),
        ([car(0.3)] * 2, [0, 0.1, 0], "grows at the rate 0.09"),
        ([car(0.3), car(0.5)], [0, 0, -0.2], "in position, speed; it drifts"),
        ([car(0.3), car(0.5)], [0, -1, 0], "in position; it settles"),
        ([car(0.3, 0.1), car(0.3, 0.2)], [0, 0, 0], "in position; it settles"),
        ([car(0.3), car(0.5)], [-0.1, -1, 0], "agree only at rest"),
    ],
)
def test_the_summary_says_what_the_common_motion_does(cars, own, words, links):
    net = h2d.Network(
        cars, h2d.Graph.path(2), structure=h2d.Structure(own=True, sent=True), **links
    )
    analysis = h2d.analyze(net, h2d.Gains([-0.4, -1, -0.4], own=own))
    assert analysis.synchronizes
    assert words in str(analysis)
    assert "position -0.4, speed -1, acceleration -0.4" in str(analysis)


def test_the_common_motion_need_not_be_whole_states():
    """The same cars in other coordinates, which rounding has touched, have the same cost."""
    T = np.random.default_rng(0).normal(size=(3, 3))
    cars, K = [car(0.3), car(0.5), car(0.7)], np.array([[-0.4, -1, -0.4]])
    mixed = [
        h2d.Agent(
            np.linalg.solve(T, a.A @ T),
            np.linalg.solve(T, a.Bu),
            a.Cz @ T,
            a.Dzu,
            np.linalg.solve(T, a.Bd),
        )
        for a in cars
    ]
    for links in {}, {"dt": 0.1}:
        plain, other = (h2d.Network(agents, h2d.Graph.path(3), **links) for agents in (cars, mixed))
        assert h2d.cost(other, K @ T) == pytest.approx(h2d.cost(plain, K), rel=1e-9)


def test_input_names_reach_the_local_controller():
    mass = ct.ss([[0, 1], [0, 0]], [0, 1], [1, 0], 0, inputs="force", states=["x", "v"])
    agent = h2d.Agent.from_weights(mass, 1, 1)
    design = h2d.synthesize(h2d.Network(agent, h2d.Graph.path(3)))
    assert agent.input_labels == ["d[0]", "force"]
    assert design.local_controller.output_labels == ["force"]
    assert h2d.Agent.from_plant(agent[:3, :], ncon=1).input_labels == ["d[0]", "force"]
