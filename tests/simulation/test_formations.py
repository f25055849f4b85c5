from itertools import pairwise

import control as ct
import numpy as np
import pandas as pd
import pytest
import reference as ref
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import control_h2dist as h2d
from control_h2dist._simulation import graph_functions

GAPS = np.outer(-10 * np.arange(1, 5), [1, 0, 0])


def braking(t):
    return -3.0 * (1.234 <= t < 3)


def flown(loop, time, errors, leader, u_leader, breaks):
    """Each agent's own x, then the leader's, by integrating what each agent does."""
    a, K, G, (N, n) = loop.network.agent, loop.K, loop.G, errors.shape
    weights = np.pad(np.eye(N, k=1) + np.eye(N, k=-1), (0, 1))
    weights[0, N] = 1
    places = np.r_[GAPS, np.zeros((1, n))]

    def relative(signal):
        return np.einsum("ij,ijk->ik", weights, signal[:, None] - signal)

    def slope(t, state):
        x, w = state.reshape(2, N + 1, n)
        u, dw = (relative(x - places) if G is None else w) @ K.T, 0 * w
        if G is not None:
            y = (x - places) @ a.Cy.T
            dw = w @ (a.A - G @ a.Cy).T + relative(w) @ (a.Bu @ K).T + relative(y) @ G.T
        u[N] = u_leader(t)
        return np.r_[x @ a.A.T + u @ a.Bu.T, dw].ravel()

    state = np.r_[errors + GAPS + leader, [leader], np.zeros((N + 1, n))].ravel()
    marks, states = np.union1d(time, breaks), [state]
    for span in pairwise(marks):
        states.append(solve_ivp(slope, span, states[-1], "DOP853", rtol=1e-11, atol=1e-11).y[:, -1])
    return np.transpose(states)[:, np.isin(marks, time)].reshape(2, N + 1, n, -1)[0]


@pytest.mark.parametrize(
    ("kind", "measures", "is_large"),
    [
        ("constant", False, False),
        ("samples", True, False),
        ("samples", False, True),
        ("jumps", False, False),
        ("jumps", True, True),
        ("smooth", False, False),
    ],
)
def test_a_platoon_follows_its_leader(rng, monkeypatch, kind, measures, is_large):
    if is_large:
        monkeypatch.setattr(graph_functions, "_DIAGONALISED_NODES", 0)
    agent = ref.measured_agent("vehicle") if measures else ref.agent("vehicle")
    design = h2d.synthesize(h2d.Network(agent, h2d.Graph.path(4), leaders=[0]))
    time, samples = np.array([0.5, 0.7, 4, 6]), rng.normal(size=4)
    given, function = {
        "constant": (-2, lambda t: -2),
        "samples": (samples, lambda t: np.interp(t, time, samples)),
        "jumps": (braking, braking),
        "smooth": (np.sin, np.sin),
    }[kind]
    errors, leader = rng.normal(size=(4, 3)), np.array([5.0, 20, 0])
    response = h2d.sync_response(
        design, time, errors, offsets=GAPS, leader_state=leader, leader_input=given
    )
    x = flown(design.closed_loop, time, errors, leader, function, [1.234, 3])
    assert_allclose(response.trajectories, x[:-1], atol=1e-7)
    assert_allclose(response.leader, x[-1], atol=1e-7)
    assert_allclose(response.states, x[:-1] - x[-1] - GAPS[:, :, None], atol=1e-7)
    assert_allclose(response.leader_input[0], [function(t) for t in time], atol=1e-4)


def test_the_leaders_input_adds_to_white_noise():
    loop = ref.network("double", leaders=[0]).closed_loop([-1, -2])
    noise, push = {"disturbance": "white"}, {"leader_input": 1}
    both, noisy, pushed = (h2d.sync_response(loop, 5, **o) for o in (noise | push, noise, push))
    assert_allclose(both.states, noisy.states + pushed.states, atol=1e-9)
    assert_allclose(both.leader, [both.time**2 / 2, both.time], atol=1e-9)


def test_a_formation_without_a_leader_keeps_its_centre():
    loop = ref.network("integrator", "path", 3).closed_loop(-1)
    places, start = np.array([0, 1, 5]), np.array([4, 4, 4])
    response = h2d.sync_response(loop, [0, 40], start - places, offsets=places)
    assert_allclose(response.trajectories[:, 0], np.c_[start, places + 2])
    assert response.leader is None
    plain = h2d.sync_response(loop, 1, start)
    assert_array_equal(plain.trajectories, plain.states)


def test_a_leader_at_rest_does_not_overflow():
    loop = ref.network("pendulum", "path", 2, leaders=[0]).closed_loop([-20, -10])
    response = h2d.sync_response(loop, [0, 1e4], 1)
    assert_allclose(response.trajectories[..., -1], 0, atol=1e-12)


def test_labelled_offsets_go_to_their_nodes():
    graph = h2d.Graph.from_edges([("a", "b"), ("b", "c")])
    loop = h2d.Network(ref.agent("double"), graph).closed_loop([-1, -2])
    by_node, rows = {"c": [3, 0], "a": [1, 0], "b": [2, 0]}, [[1, 0], [2, 0], [3, 0]]
    for offsets in by_node, pd.DataFrame(by_node).T, pd.DataFrame(rows):
        assert_array_equal(h2d.sync_response(loop, [0], offsets=offsets).offsets, rows)


def test_offsets_that_were_computed_are_accepted():
    agent = h2d.Agent.from_weights(([[-0.1, 0.3], [0.7, -2.1]], [0, 1]), 1, 1)
    offsets = np.outer([1, 1e6], np.linalg.svd(agent.A)[2][-1])
    loop = h2d.Network(agent, h2d.Graph.path(2)).closed_loop([-1, -1])
    assert_allclose(h2d.sync_response(loop, 1, offsets=offsets).trajectories[..., -1], offsets)


@pytest.mark.parametrize(
    ("leaders", "options", "message"),
    [
        (None, {"offsets": [[0, 0], [1e6, 1e-3]]}, r"Agent 'b'.* 0.001 in state 'x\[1\]'"),
        (None, {"offsets": [[0, 0], [0, 2]]}, r"Agent 'b'.* 2 in state 'x\[1\]'"),
        (None, {"offsets": [1, 2]}, r"offsets has shape \(2,\).*\(2, 2\)"),
        (None, {"offsets": {"a": [1, 0]}}, "no entry for node 'b'"),
        (None, {"offsets": dict.fromkeys("abc", (1, 0))}, "'c', which is not a node"),
        (None, {"leader_state": [0, 1]}, "leader_state is given, but .* no leader"),
        (None, {"leader_input": 1}, "leader_input is given, but .* no leader"),
        ("a", {"leader_state": 20}, r"leader_state has shape \(\).*\(2,\)"),
        ("a", {"leader_input": [1, 2]}, r"leader_input has shape \(2,\).*\(1, 3\)"),
        ("a", {"leader_input": lambda t: [t, t]}, r"must have shape \(1,\)"),
        ("a", {"leader_input": lambda t: None}, "leader_input.* not a numeric array"),
    ],
)
def test_bad_formations_and_leaders_are_refused(leaders, options, message):
    net = h2d.Network(ref.agent("double"), h2d.Graph.from_edges([("a", "b")]), leaders=leaders)
    with pytest.raises(ValueError, match=message):
        h2d.sync_response(net.closed_loop([-1, -2]), [0, 1, 2], **options)


@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize(
    ("memory", "held"),
    [([1, 0, 0], lambda t: t), ([2, 0, -2], lambda t: 1 - np.exp(-2 * t))],
    ids=["integrator", "filter"],
)
def test_offsets_with_a_memory_of_the_position(memory, held, dt):
    plant = ct.ss([[0, 1, 0], [0, 0, 0], memory], [[0], [1], [0]], np.eye(3), 0)
    agent = h2d.Agent.from_weights(ct.c2d(plant, dt) if dt else plant, Q=1, R=1)
    design = h2d.synthesize(h2d.Network(agent, h2d.Graph.path(4), leaders=[0]))
    time, wind = np.arange(401), 0.3 * (memory[-1] == 0)  # An integrator rejects a steady wind.
    response = h2d.sync_response(design, time, -GAPS, offsets=GAPS, disturbance=wind)
    assert_allclose(response.trajectories[..., 0], 0)
    assert_allclose(response.trajectories[:, 0, -1], GAPS[:, 0], atol=1e-6)
    assert_allclose((response.trajectories - response.states)[:, 2], GAPS[:, :1] * held(time))


def test_an_offset_that_a_spring_pulls_back_is_refused():
    with pytest.raises(ValueError, match=r"offset 2 in state 'x\[0\]' makes state 'x\[0\]' drift"):
        h2d.sync_response(
            ref.network("oscillator", size=3).closed_loop([0, -1]), 1, offsets=[0, 0, 2, 0, 0, 0]
        )
