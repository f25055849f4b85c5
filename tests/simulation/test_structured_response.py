"""Own, sensed, sent and feedforward terms, physical coupling, and agents that differ."""

from itertools import product

import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose
from scipy.linalg import expm
from true_states import Fleet, with_leader

import control_h2dist as h2d
from control_h2dist._simulation import graph_functions, whole

RING = np.roll(np.eye(4), 1, axis=1) * [1, 2, 1, 0.5]
STAR = np.pad([[1.0, 2, 0]], [(0, 3), (1, 0)])
CHAIN = np.eye(5, k=-1)
#: Gains for a truck with the states error, speed and acceleration.
CACC = {"own": [0.85, 0, -0.92], "sensed": [0, -2, 0], "feedforward": [0, 0, 0.35]}
GAP = np.outer([1, 0, 0], [0, -1, 0])


def closed(agents, weights, gains, **options):
    """The loop whose structure is that of the nonzero gains."""
    structure = h2d.Structure(**{name: np.array(gain) != 0 for name, gain in gains.items()})
    graph = h2d.Graph(weights, directed=not np.array_equal(weights, weights.T))
    K = np.add(gains.get("sensed", 0), gains.get("sent", 0))
    others = {name: gains.get(name, 0) for name in ("own", "feedforward")}
    net = h2d.Network(agents, graph, structure=structure, **options)
    return net.closed_loop(h2d.Gains(K, **others))


def truck(lag, headway=0.7):
    A, B = [[0, 0, -headway], [0, 0, 1], [0, 0, -1 / lag]], [0, 0, 1 / lag]
    return h2d.Agent.from_weights((A, B), Q=[1, 0, 0], R=1)


def random_setting(rng, time_base, has_leader):
    """A loop with a random choice of all features, and the reference for it."""
    differ, directed, has_limits = rng.random(3) < 0.5
    agents = [ref.random_agent(rng) for _ in range(4)] if differ else [ref.random_agent(rng)] * 4
    if time_base == "discrete":
        agents = [
            h2d.Agent(np.eye(3) + a.A / 8, a.Bu / 8, a.Cz, a.Dzu, a.Bd / 8, dt=0.125)
            for a in agents
        ]
    weights, pins = RING if directed else RING + RING.T, np.array([0, 0.5, 0, 2]) * has_leader
    # The last state is neither sensed, sent nor coupled.
    masks = {"own": [1, 0, 1], "sensed": [1, 0, 0], "sent": [0, 1, 0], "feedforward": [0, 1, 1]}
    names = ["own", "sensed", "sent"] + ["feedforward"] * (has_leader and rng.random() < 0.7)
    gains = {name: rng.normal(size=(2, 3)) * masks[name] / 3 for name in names}
    dt, delay = {
        "ideal": (None, 0),
        "sampled": (0.25, rng.choice([0, 0.125, 0.25, 0.375])),
        "discrete": (0.125, 0.25),
    }[time_base]
    options = {"delay": delay, "dt": dt if time_base == "sampled" else None, "measure": "agents"}
    if has_leader:
        options["leaders"] = {1: 0.5, 3: 2}
    fleet = Fleet([*agents, agents[1]], with_leader(weights, pins), gains)
    A_c, ties = (
        rng.normal(size=(3, 3)) * [1, 1, 0] / 2,
        rng.choice(["none", "own", "other", "tied"]),
    )
    if ties == "own":
        options["coupling"], fleet.coupling = A_c, (A_c, fleet.weights)
    elif ties != "none":
        tied = {2: 1.5} if ties == "tied" else None
        options["coupling"] = h2d.Coupling(A_c, graph=STAR + STAR.T, leaders=tied)
        fleet.coupling = A_c, with_leader(STAR + STAR.T, [0, 0, 1.5 * bool(tied), 0])
    fleet.limits = (-0.5, 0.8) if has_limits else fleet.limits
    return closed(agents, weights, gains, **options), fleet, (dt, delay)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("has_leader", [False, True])
@pytest.mark.parametrize("time_base", ["ideal", "sampled", "discrete"])
def test_every_mix_agrees_with_the_true_states(monkeypatch, time_base, has_leader, seed):
    if seed % 2:
        monkeypatch.setattr(whole, "_terms", lambda reach: 10**9)  # The series looks dear.
    rng = np.random.default_rng([seed, has_leader, len(time_base)])
    loop, fleet, links = random_setting(rng, time_base, has_leader)
    time, x0, d = np.arange(9) / 8, rng.normal(size=(5, 3)), rng.normal(size=(4, 3))
    x0[-1] *= has_leader
    fleet.disturbance, fleet.push = lambda t: d, lambda t: has_leader * np.array([t, 1])
    options = {"input_limits": fleet.limits if fleet.limits[1] < np.inf else None}
    if has_leader:
        options |= {"leader_state": x0[-1], "leader_input": np.c_[time, np.ones(9)].T}
    compared = np.array([1, 1, 0])
    ours = h2d.sync_response(loop, time, x0[:-1] - compared * x0[-1], disturbance=d, **options)

    x, commands = fleet.run(x0, time, *links)
    u, errors = commands.clip(*fleet.limits), x[:-1] - compared[:, None] * x[-1]
    assert_allclose(ours.trajectories, x[:-1], atol=1e-7)
    assert_allclose(ours.states, errors, atol=1e-7)
    assert_allclose(ours.inputs, u, atol=1e-7)
    z = np.array([a.Cz @ errors[i] + a.Dzu @ u[i] for i, a in enumerate(fleet.agents[:-1])])
    z -= (not has_leader) * z.mean(axis=0)
    assert_allclose(ours.disagreement, np.linalg.norm(z, axis=(0, 1)), rtol=1e-6)


@pytest.mark.parametrize("dt", [None, 0.25])
def test_every_term_acts_on_the_states_less_the_offsets(rng, dt):
    gains = {"own": [-0.3, -0.5], "sensed": [-1, 0], "sent": [0, -1], "feedforward": [0.2, 0.1]}
    a, springs, weights = ref.agent("swing"), np.array([[0, 0], [-2, 0]]), RING + RING.T
    loop = closed(a, weights, gains, leaders=[0], coupling=springs, dt=dt)
    x0, places = rng.normal(size=(5, 2)), np.outer([1, 2, 3, 4, 0], [10, 0])
    start, time = (x0 - places - x0[-1])[:-1], np.arange(5) / 4
    ours = h2d.sync_response(loop, time, start, offsets=places[:-1], leader_state=x0[-1])
    weights = with_leader(weights, [1, 0, 0, 0])
    x, _ = Fleet([a] * 5, weights, gains, (springs, weights), places).run(x0, time, dt)
    assert_allclose(ours.trajectories, x[:-1], atol=1e-7)


@pytest.mark.parametrize("lags", [[0.5] * 5, [0.3, 0.5, 0.8, 0.4, 0.6]], ids=["equal", "mixed"])
def test_a_platoon_behind_a_braking_leader(lags):
    trucks, links = [truck(lag) for lag in lags], {"dt": 0.2, "delay": 0.3}
    loop = closed(trucks, CHAIN, CACC, leaders=[0], coupling=GAP, measure="agents", **links)

    def braking(t):
        return -3.0 * (1 <= t < 3)

    ours = h2d.sync_response(loop, [0, 4, 100], leader_state=[0, 25, 0], leader_input=braking)
    weights = with_leader(CHAIN, [1, 0, 0, 0, 0])
    fleet = Fleet([*trucks, trucks[0]], weights, CACC, (GAP, weights), push=braking)
    x, _ = fleet.run(np.tile([0.0, 25, 0], (6, 1)), np.arange(41) / 10, **links)
    assert_allclose(ours.trajectories[..., 1], x[:-1, :, -1], atol=1e-7)
    # The leader's own first state has drifted, and must not pass for an error of the others.
    assert ours.leader[0, -1] == pytest.approx(0.7 * 6)
    assert_allclose(ours.trajectories[..., -1], [[0, 19, 0]] * 5, atol=1e-6)
    assert ours.disagreement[-1] < 1e-6


def test_one_packet_carries_what_is_sent_and_fed_forward():
    """The agents keep their states, and u tells which terms came."""
    still = h2d.Agent(np.eye(2), [0, 0], np.eye(2), [0, 0], np.eye(2), dt=True)
    gains = {"own": [1000, 0], "sensed": [0, 10_000], "sent": [1, 0], "feedforward": [0, 10]}
    loop = closed(still, np.eye(2, k=-1), gains, leaders=[0, 1], loss=0.3, delay=1)
    u = h2d.sync_response(loop, 2000, [[1, 1], [4, 3]], leader_state=[0, 2]).inputs[1, 0]
    prompt = 1000 * 4 + 10_000 * (2 + 3)
    assert u[0] == prompt
    from_agent, from_leader = 3 + 10 * 3, 4 + 10 * 2
    shares = [
        np.mean(u[1:] == prompt + a + b) for a, b in product([0, from_agent], [0, from_leader])
    ]
    assert sum(shares) == pytest.approx(1)
    assert_allclose(shares, [0.09, 0.21, 0.21, 0.49], atol=0.03)


@pytest.mark.parametrize("kind", ["platoon", "grid", "modes"])
def test_white_noise_gives_the_cost(kind):
    """The times drift across the period. Ten platoons run side by side, to average more."""
    links, springs = {"dt": 0.2, "delay": 0.3, "loss": 0.2}, [[0, 0], [-1, 0]]
    gains, ring = {"own": [0, -1], "sent": [-0.3, -0.2]}, np.roll(np.eye(30), 1, axis=1)
    if kind == "platoon":
        trucks, chains = (
            [truck(0.3), truck(0.5), truck(0.8)] * 10,
            np.kron(np.eye(10), CHAIN[:3, :3]),
        )
        options = {"leaders": range(0, 30, 3), "coupling": GAP, "measure": "agents"}
        loop = closed(trucks, chains, CACC, **options | links)
    elif kind == "grid":
        machines = [h2d.Agent.from_weights(([[0, 1], [0, -b]], [0, b]), 1, 1) for b in (0.5, 1)]
        lines = h2d.Coupling(springs, graph=np.linalg.matrix_power(ring + ring.T, 7) == 1)
        loop = closed(machines * 15, ring, gains, coupling=lines, **links)
    else:
        loop = closed(ref.agent("swing"), ring + ring.T, gains, coupling=springs)
    time = np.r_[0, 0.0125 + 0.475 * np.arange(1, 1200)]
    squares = h2d.sync_response(loop, time, disturbance="white").disagreement[60:] ** 2
    assert squares.mean() == pytest.approx(h2d.cost(loop), rel=0.04)


def test_own_feedback_and_springs_keep_the_modes_of_a_large_stiff_grid(monkeypatch):
    monkeypatch.setattr(graph_functions, "_DIAGONALISED_NODES", 0)
    size, a, springs = 3000, ref.agent("swing"), np.array([[0, 0], [-1e4, 0]])
    structure = h2d.Structure(own=[False, True], sent=[False, True])
    net = h2d.Network(a, h2d.Graph.cycle(size), structure=structure, coupling=springs)
    wave = np.cos(2 * np.pi * np.arange(size) / size)
    loop = net.closed_loop(h2d.Gains([0, -1e6], own=[0, -1]))
    ours = h2d.sync_response(loop, [0, 2], np.outer(1 + wave, [0, 1])).states[..., -1]
    lams = np.array([0, 4 * np.sin(np.pi / size) ** 2])[:, None, None]
    common, mode = expm(2 * (a.A + lams * springs + a.Bu * [0, 1] * (-1 - 1e6 * lams)))[..., 1]
    assert_allclose(ours, common + np.outer(wave, mode), atol=1e-7)


def test_a_motion_that_differing_agents_share_does_not_drown_their_disagreement(rng):
    agents = [h2d.Agent.from_weights(([[1, 1], [0, -b]], [0, b]), 1, 1) for b in (2, 3, 4)]
    loop = h2d.Network(agents, h2d.Graph.complete(3)).closed_loop([-4, -1])
    response = h2d.sync_response(loop, [0, 50], rng.normal(size=6))
    assert np.abs(response.states).max() > 1e18
    assert response.disagreement[-1] < 1e-12


@pytest.mark.parametrize("delay", [0.2, 0.25])
def test_the_samples_are_the_closed_loops_states(rng, delay):
    loop = closed(truck(0.5), CHAIN, CACC, leaders=[0], coupling=GAP, dt=0.1, delay=delay)
    start = rng.normal(size=loop.nstates)
    final = np.linalg.matrix_power(loop.A, 12) @ start
    assert_allclose(h2d.sync_response(loop, [0, 1.2], start).states[..., -1].ravel(), final[:15])
