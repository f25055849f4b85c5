from itertools import product

import control as ct
import numpy as np
import pytest
import reference as ref
import scipy.linalg as la
from numpy.testing import assert_allclose, assert_array_equal

import control_h2dist as h2d

RING = np.roll(np.eye(4), 1, axis=1) * [1, 2, 1, 0.5]
GRAPHS = {"undirected": RING + RING.T, "directed": RING}
#: Every time in these tests is a whole number of ticks.
TICK = 0.005


def relative(weights, signal):
    return np.einsum("ij,ijk->ik", weights, signal[:, None] - signal)


def with_leader(weights, pin):
    """The leader is the last node. It hears nobody."""
    weights = np.pad(weights, (0, 1))
    weights[0, -1] = pin
    return weights


def ticking(a, weights, K, G, period, delay, x, d, push, ticks):
    """Each agent's x, u and w at every tick, by Runge and Kutta's rule; the leader's come last.

    The observer is the continuous one, with its correction and its neighbours' terms held.
    """
    w, u, history, commands = np.zeros_like(x), np.zeros((len(x), len(K))), [], {}

    def slope(t, state):
        (x, w), inputs = state, np.r_[u[:-1], [push(t)]]
        return np.array([x @ a.A.T + inputs @ a.Bu.T + d(t) @ a.Bd.T, w @ a.A.T + held])

    held = 0
    for tick in range(ticks + 1):
        t = tick * TICK
        if tick % period == 0:
            commands[tick + delay] = (relative(weights, x) if G is None else w) @ K.T
            if G is not None:
                held = (relative(weights, x @ a.Cy.T + d(t) @ a.Dyd.T) - w @ a.Cy.T) @ G.T
                held += relative(weights, w) @ (a.Bu @ K).T
        u = commands.get(tick, u)
        history.append((x, u, w))
        state = np.array([x, w])
        k1 = slope(t, state)
        k2 = slope(t + TICK / 2, state + TICK / 2 * k1)
        k3 = slope(t + TICK / 2, state + TICK / 2 * k2)
        x, w = state + TICK / 6 * (k1 + 2 * k2 + 2 * k3 + slope(t + TICK, state + TICK * k3))
    return [np.moveaxis(signal, 0, -1) for signal in map(np.array, zip(*history, strict=True))]


def joined(time, samples):
    return lambda t: samples @ [np.interp(t, time, unit) for unit in np.eye(len(time))]


@pytest.mark.parametrize(
    ("graph", "pin", "delay", "sensors", "measure", "ticks"),
    [
        ("undirected", 0, 0, 0, "edges", np.arange(0, 201, 20)),
        ("undirected", 0.5, 0.3, 0, "edges", np.arange(0, 201, 5)),
        ("undirected", 0, 0.03, 0, "agents", np.arange(0, 201, 2)),
        ("directed", 0, 0.25, 0, "edges", np.array([0, 7, 130, 131, 200])),
        ("directed", 0.5, 0.15, 0, "agents", np.arange(0, 201, 60)),
        ("undirected", 0, 0, 2, "edges", np.arange(0, 201, 7)),
        ("directed", 0.5, 0, 2, "edges", np.arange(0, 201, 10)),
    ],
)
def test_the_hybrid_loop_between_samples(rng, graph, pin, delay, sensors, measure, ticks):
    a, weights = ref.random_agent(rng, sensors=sensors), with_leader(GRAPHS[graph], pin)
    K, G = rng.normal(size=(2, 3)) / 3, rng.normal(size=(3, 2)) / 3 if sensors else None
    options = {"dt": 0.1, "delay": delay, "measure": measure, "leaders": {0: pin} if pin else None}
    net = h2d.Network(a, h2d.Graph(GRAPHS[graph], directed=graph == "directed"), **options)
    time, x0 = ticks * TICK, rng.normal(size=(5, 3))
    d, push = rng.normal(size=(5, 3 + sensors, len(time))), rng.normal(size=(2, len(time)))
    d[-1], x0[-1], push = 0, x0[-1] * bool(pin), push * bool(pin)
    leader = {"leader_state": x0[-1], "leader_input": push} if pin else {}
    ours = h2d.sync_response(
        net.closed_loop(K, G), 7.3 + time, x0[:-1] - x0[-1], disturbance=d[:-1], **leader
    )

    signals = joined(time, d), joined(time, push)
    run = ticking(a, weights, K, G, 20, round(delay / TICK), x0, *signals, ticks[-1])
    x, u = (signal[..., ticks] for signal in run[:2])
    z = a.Cz @ (x - x[-1]) + a.Dzu @ u
    if measure == "edges":
        squares = np.einsum("ij,ijkt->t", np.maximum(weights, weights.T) / 2, (z[:, None] - z) ** 2)
    else:
        squares = ((z[:-1] - (not pin) * z[:-1].mean(axis=0)) ** 2).sum(axis=(0, 1))
    assert_allclose(ours.trajectories, x[:-1], atol=1e-7)
    assert_allclose(ours.inputs, u[:-1], atol=1e-7)
    assert_allclose(ours.disagreement**2, squares, rtol=1e-6)
    if sensors:
        assert_allclose(ours.observer_states, run[2][:-1, :, ticks // 20 * 20], atol=1e-7)


@pytest.mark.parametrize("delay", [0.2, 0.25])
@pytest.mark.parametrize("sensors", [0, 1])
def test_the_samples_are_the_closed_loops_states(rng, delay, sensors):
    net = h2d.Network(
        ref.random_agent(rng, sensors=sensors), h2d.Graph.path(3), dt=0.1, delay=delay
    )
    loop = net.closed_loop(rng.normal(size=(2, 3)), rng.normal(size=3) if sensors else None)
    start = rng.normal(size=loop.nstates)
    ours = h2d.sync_response(loop, np.cumsum([0] + [0.1] * 12), start).states
    final = np.linalg.matrix_power(loop.A, 12) @ start
    assert_allclose(ours[..., -1].ravel(), final[:9])


def discrete_agent(rng, dt, sensors):
    """Its outputs all have feedthrough from d."""
    A, B, C, D = (rng.normal(size=shape) / 2 for shape in [(3, 3), (3, 3), (4, 3), (4, 3)])
    D[2:, 2:] = 0
    plant = ct.ss(0.7 * A, B, C[: 2 + sensors], D[: 2 + sensors], dt)
    return h2d.Agent.from_plant(plant, nmeas=sensors, ncon=1), D[:2, :2]


@pytest.mark.parametrize(("dt", "steps", "sensors"), [(True, 0, 0), (0.1, 3, 0), (0.5, 0, 1)])
def test_discrete_agents_step_by_step(rng, dt, steps, sensors):
    (a, F), weights = discrete_agent(rng, dt, sensors), with_leader(RING, 0.5)
    K, G = rng.normal(size=(1, 3)) / 3, rng.normal(size=(3, 1)) if sensors else None
    net = h2d.Network(a, h2d.Graph(RING, directed=True), leaders={0: 0.5}, delay=steps * dt)
    x, w, d = rng.normal(size=(5, 3)), np.zeros((5, 3)), rng.normal(size=(5, 2, 13))
    d[-1], commands = 0, [np.zeros((5, 1))] * steps
    ours = h2d.sync_response(
        net.closed_loop(K, G),
        12 * dt,
        x[:-1] - x[-1],
        disturbance=d[:-1],
        leader_state=x[-1],
        leader_input=np.cos,
    )
    assert_allclose(ours.time, dt * np.arange(13))
    for k in range(13):
        commands.append((relative(weights, x) if G is None else w) @ K.T)
        u = commands.pop(0)
        z = (x - x[-1]) @ a.Cz.T + u @ a.Dzu.T + d[..., k] @ F.T
        assert_allclose(ours.trajectories[..., k], x[:-1], atol=1e-10)
        assert_allclose(ours.inputs[..., k], u[:-1], atol=1e-10)
        squares = np.einsum("ij,ijk", weights, (z[:, None] - z) ** 2).sum()
        assert ours.disagreement[k] ** 2 == pytest.approx(squares)
        if sensors:
            y = relative(weights, x @ a.Cy.T + d[..., k] @ a.Dyd.T)
            w = w @ (a.A - G @ a.Cy).T + relative(weights, w) @ (a.Bu @ K).T + y @ G.T
        x = x @ a.A.T + np.r_[u[:-1], [[np.cos(k * dt)]]] @ a.Bu.T + d[..., k] @ a.Bd.T


@pytest.mark.parametrize(
    "options",
    [
        {"dt": 0.5, "delay": 0.7},
        {"dt": 0.5, "delay": 0.2, "measure": "agents", "leaders": range(0, 60, 2)},
        {"dt": 0.5, "delay": 0.2, "observer": True},
    ],
    ids=str,
)
def test_white_noise_gives_the_cost(options):
    """The sensor's noise is correlated with the disturbance, and times drift across the period."""
    options = dict(options)
    sensor = {"Cy": 1, "Dy": [0.8, 0.3]} if options.pop("observer", False) else {}
    agent = h2d.Agent(-0.3, 1, [1, 0], [0, 1], [[1, 0]], **sensor)
    net, gains = h2d.Network(agent, h2d.Graph.cycle(60), **options), (-0.25, 1 if sensor else None)
    time = np.r_[0, 0.0125 + 0.475 * np.arange(1, 2000)]
    response = h2d.sync_response(net.closed_loop(*gains), time, disturbance="white")
    squares = response.disagreement[20:] ** 2
    assert squares.mean() == pytest.approx(h2d.cost(net, *gains), rel=0.02)


@pytest.mark.parametrize("sensors", [0, 1])
def test_white_noise_gives_the_cost_of_discrete_agents(rng, sensors):
    design = h2d.synthesize(h2d.Network(discrete_agent(rng, 0.1, sensors)[0], h2d.Graph.cycle(40)))
    squares = h2d.sync_response(design, 200, disturbance="white").disagreement[20:] ** 2
    assert squares.mean() == pytest.approx(design.cost, rel=0.02)


@pytest.mark.parametrize("directed", [False, True])
def test_white_noise_and_lost_packets_give_the_cost(directed):
    ring = h2d.Graph.from_edges([(k, (k + 1) % 40) for k in range(40)], directed=directed)
    agent = h2d.Agent(-0.3, 1, [1, 0], [0, 1], 1)
    net = h2d.Network(agent, ring, leaders=[0], dt=0.5, delay=0.2, loss=0.4)
    time = np.r_[0, 0.0125 + 0.475 * np.arange(1, 3000)]
    squares = h2d.sync_response(net.closed_loop(-0.5), time, disturbance="white").disagreement ** 2
    assert squares[20:].mean() == pytest.approx(h2d.cost(net, -0.5), rel=0.02)
    # The mean system alone would not pass this test.
    mean = h2d.Network(agent, ring, leaders=[0], dt=0.5, delay=0.2)
    assert h2d.cost(net, -0.5) > 1.1 * h2d.cost(mean, -0.5 * (1 - 0.4))


def test_each_direction_loses_its_own_packets():
    """The agents keep their states, and the weights are such that u tells which packets came."""
    still = h2d.Agent(A=1, B=0, C=1, D=0, E=1, dt=True)
    loop = h2d.Network(still, h2d.Graph.path(2), leaders={0: 2}, loss=0.3).closed_loop(1)
    u = h2d.sync_response(loop, 4000, [1, 0]).inputs[:, 0]
    lost = 1 - np.array([u[0] % 2, u[0] // 2, -u[1]])
    assert_allclose(lost.mean(axis=1), 0.3, atol=0.025)
    assert_allclose(np.corrcoef(np.r_[lost[:, 1:], lost[:, :-1]]), np.eye(6), atol=0.06)


def test_a_lost_packet_drops_its_term_from_the_delayed_command(rng):
    a, K, weights = (
        ref.agent("double"),
        np.array([-0.3, -0.7]),
        with_leader(RING + np.eye(4, k=-1), 0.5),
    )
    graph = h2d.Graph(weights[:4, :4], directed=True)
    loop = h2d.Network(a, graph, leaders={0: 0.5}, dt=0.1, delay=0.15, loss=0.25).closed_loop(K)
    response = h2d.sync_response(loop, np.arange(401) / 20, rng.normal(size=8), leader_input=np.sin)
    x, u = np.r_[response.trajectories, [response.leader]], response.inputs[:, 0]
    assert_allclose(np.diff(x[:4, 1]), u[:, :-1] / 20, atol=1e-12)
    lost = []
    for i, k in product(range(4), range(0, 398, 2)):
        terms = (weights[i] * ((x[i, :, k] - x[..., k]) @ K))[weights[i] > 0]
        outcomes = np.array(list(product([0, 1], repeat=len(terms))))
        (arrived,) = outcomes[np.abs(outcomes @ terms - u[i, k + 3]) < 1e-11]
        lost.extend(1 - arrived)
    assert np.mean(lost) == pytest.approx(0.25, abs=0.03)


def test_losses_follow_the_seed_and_not_the_time_points():
    loop = ref.network("double", dt=0.1, delay=0.15, loss=0.3).closed_loop([-0.3, -0.6])
    fine, coarse, other = (
        h2d.sync_response(loop, time, np.arange(12), seed=seed).states[..., -1]
        for time, seed in [(3, 1), ([0, 3], 1), ([0, 3], 2)]
    )
    assert_allclose(fine, coarse)
    assert not np.allclose(coarse, other)


def test_a_large_graph_is_its_modes(rng):
    size, (A, B) = 20_000, ref.matrices("double")[:2]
    net, K = ref.network("double", "cycle", size, dt=0.1), np.array([[-1.0, -2]])
    wave = np.cos(2 * np.pi * 3000 * np.arange(size) / size)
    held = la.expm(0.1 * np.block([[A, B], [np.zeros((1, 3))]]))[:2]
    mode = held @ np.r_[np.eye(2), (2 - 2 * np.cos(0.3 * np.pi)) * K]
    response = h2d.sync_response(net.closed_loop(K), [0, 2], np.outer(wave, [1, 0]))
    expected = np.outer(wave, np.linalg.matrix_power(mode, 20)[:, 0])
    assert_allclose(response.states[..., -1], expected, atol=1e-9)


def test_a_growing_consensus_does_not_drown_the_disagreement(rng):
    loop = ref.network("pendulum", dt=0.02, delay=0.01).closed_loop([-8, -4])
    response = h2d.sync_response(loop, [0, 50], rng.normal(size=12))
    assert np.abs(response.states).max() > 1e25
    assert response.disagreement[-1] < 1e-15


@pytest.mark.parametrize(("size", "count"), [(3, 801), (6000, 501)])
def test_a_final_time_looks_between_the_samples_unless_the_network_is_large(size, count):
    loop = ref.network("integrator", "cycle", size, dt=0.1).closed_loop(-1)
    assert_allclose(h2d.sync_response(loop, 20).time, np.linspace(0, 20, count))


def test_discrete_offsets_and_times():
    agent = h2d.Agent.from_weights(ct.c2d(ct.ss(*ref.matrices("double")[:2], [1, 0], 0), 0.1), 1, 1)
    loop = h2d.Network(agent, h2d.Graph.path(2)).closed_loop([-1, -2])
    response = h2d.sync_response(loop, [0, 0.3, 0.7], offsets=[[0, 0], [5, 0]])
    assert_array_equal(response.trajectories[1, 0], 5)
    with pytest.raises(ValueError, match=r"Agent 1 .* state 'x\[1\]'.*A·offset = offset"):
        h2d.sync_response(loop, 1, offsets=[[0, 0], [5, 1]])
    with pytest.raises(ValueError, match=r"the time 0\.25 is 2\.5 steps"):
        h2d.sync_response(loop, [0, 0.1, 0.25])
    with pytest.raises(ValueError, match="10,000,000 samples"):
        h2d.sync_response(loop, 1e6)
