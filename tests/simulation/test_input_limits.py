import control as ct
import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from true_states import Fleet, with_leader

import control_h2dist as h2d

RING = np.roll(np.eye(4), 1, axis=1) * [1, 2, 1, 0.5]
LOW, HIGH = np.array([-0.4, -np.inf]), np.array([0.7, 0.3])


def lone_integrator(gain, **links):
    return ref.network("integrator", "path", 1, leaders=[0], **links).closed_loop(-gain)


@pytest.mark.parametrize(
    ("directed", "pin", "dt", "delay", "is_discrete"),
    [
        (False, 0, None, 0, False),
        (True, 0.5, None, 0, False),
        (False, 0.5, 0.25, 0, False),
        (True, 0, 0.25, 0.375, False),
        (True, 0.5, 0.125, 0.25, True),
    ],
)
def test_clipped_loops_agree_with_solve_ivp(rng, directed, pin, dt, delay, is_discrete):
    a, weights = ref.random_agent(rng), RING if directed else RING + RING.T
    if is_discrete:
        a = h2d.Agent(np.eye(3) + dt * a.A, dt * a.Bu, a.Cz, a.Dzu, dt * a.Bd, dt=dt)
    options = {"leaders": {0: pin} if pin else None, "dt": None if is_discrete else dt}
    net = h2d.Network(a, h2d.Graph(weights, directed=directed), delay=delay, **options)
    K, x0, d = rng.normal(size=(2, 3)) / 3, rng.normal(size=(5, 3)), rng.normal(size=(4, 3))
    x0[-1] *= bool(pin)
    time, leader = np.arange(13) / 8, {"leader_state": x0[-1], "leader_input": 2} if pin else {}
    ours = h2d.sync_response(
        net.closed_loop(K),
        time,
        x0[:-1] - x0[-1],
        disturbance=d,
        input_limits=(LOW, HIGH),
        **leader,
    )

    fleet = Fleet([a] * 5, with_leader(weights, [pin, 0, 0, 0]), {"sent": K}, limits=(LOW, HIGH))
    fleet.disturbance, fleet.push = lambda t: d, lambda t: 2 * bool(pin)
    x, commands = fleet.run(x0, time, dt, delay)
    u = commands.clip(LOW[:, None], HIGH[:, None])
    assert 0.1 < np.mean(u != commands) < 0.9
    assert_allclose(ours.trajectories, x[:-1], atol=1e-7)
    assert_allclose(ours.inputs, u, atol=1e-7)
    z = a.Cz @ (x - x[-1]) + a.Dzu @ np.pad(u, [(0, 1), (0, 0), (0, 0)])
    links = np.maximum(fleet.weights, fleet.weights.T) / 2
    assert_allclose(
        ours.disagreement**2, np.einsum("ij,ijkt->t", links, (z[:, None] - z) ** 2), 1e-6
    )
    if dt:
        assert_allclose(ours.clipped, (u != commands)[..., :-1].mean(axis=2))
    if pin:
        assert_allclose(ours.leader, x[-1], atol=1e-7)


@pytest.mark.parametrize("gain", [1, 1e3, 1e7])
@pytest.mark.parametrize("time", [[0, 10], np.linspace(0, 10, 8)])
def test_an_integrator_runs_at_its_limit_and_then_decays(gain, time):
    response = h2d.sync_response(lone_integrator(gain), time, 3, input_limits=0.5)
    switch, t = 6 - 1 / gain, response.time
    exact = np.where(t < switch, 3 - t / 2, np.exp(-gain * np.abs(t - switch)) / (2 * gain))
    assert_allclose(response.states[0, 0], exact, atol=1e-8)
    assert response.clipped[0, 0] == pytest.approx(switch / 10, abs=1e-4)
    assert "of the time (agent 0), which the certificate does not cover" in repr(response)


def test_an_observer_is_not_told_of_the_limits(rng):
    a, L = ref.measured_agent("double"), np.array([[2, -1], [-1, 1]])
    design = h2d.synthesize(h2d.Network(a, h2d.Graph.path(2), leaders=[0]))
    K, G, x0 = design.K, design.G, rng.normal(size=(2, 2))

    def slope(t, state):
        x, w = state.reshape(2, 2, 2)
        dw = w @ (a.A - G @ a.Cy).T + L @ (w @ (a.Bu @ K).T + x @ (G @ a.Cy).T)
        return np.r_[x @ a.A.T + (w @ K.T).clip(-0.1, 0.1) @ a.Bu.T, dw].ravel()

    final = solve_ivp(slope, (0, 4), np.r_[x0.ravel(), np.zeros(4)], rtol=1e-11, atol=1e-11).y[
        :, -1
    ]
    ours = h2d.sync_response(design, [0, 4], x0, input_limits=0.1)
    assert ours.clipped.min() > 0.1
    assert_allclose(np.r_[ours.states, ours.observer_states][..., -1].ravel(), final, atol=1e-7)


@pytest.mark.parametrize("links", [{}, {"dt": 0.1, "delay": 0.15, "loss": 0.2}], ids=str)
def test_limits_that_are_never_reached_change_nothing(rng, links):
    loop = ref.network("pendulum", "complete", 3, **links).closed_loop([-1.5, -1])
    x0, time = rng.normal(size=6), np.linspace(0, 30, 7)
    free, limited = (h2d.sync_response(loop, time, x0, input_limits=u) for u in (None, 1e30))
    assert_allclose(limited.states, free.states, rtol=1e-7)
    assert_allclose(limited.disagreement, free.disagreement, rtol=1e-6)
    assert not limited.clipped.any()
    assert "never clipped" in repr(limited)


def test_lost_packets_are_clipped_after_the_sum(rng):
    loop = ref.network("double", leaders=[0], dt=0.1, loss=0.3).closed_loop([-1, -1.5])
    response = h2d.sync_response(loop, np.arange(51) / 10, rng.normal(size=12), input_limits=0.5)
    u = response.inputs[:, 0, :-1]
    assert_allclose(np.diff(response.states[:, 1]), u / 10, atol=1e-12)
    assert np.abs(u).max() == 0.5
    assert_allclose(response.clipped[:, 0], np.mean(np.abs(u) == 0.5, axis=1))


def test_white_noise_under_limits_has_the_stationary_density(rng):
    """Alone behind the leader, ẋ = −clip(x) + d has the density exp(−2∫clip)."""
    x = np.linspace(0, 30, 30_001)
    density = np.exp(-np.where(x < 0.6, x**2, 1.2 * x - 0.36))
    net = h2d.Network(ref.agent("integrator"), np.zeros((400, 400)), leaders=range(400))
    x0 = rng.choice(x, 400, p=density / density.sum())
    response = h2d.sync_response(
        net.closed_loop(-1), np.arange(61), x0, disturbance="white", input_limits=0.6
    )
    mean = np.abs(response.states[..., 20:]).mean()
    assert mean == pytest.approx(x @ density / density.sum(), rel=0.05)
    assert response.clipped.mean() == pytest.approx(density[600:].sum() / density.sum(), abs=0.02)


def test_an_unstable_agent_escapes_its_limits():
    loop = ref.network("pendulum", "path", 1, leaders=[0]).closed_loop([-8, -4])
    with pytest.raises(ValueError, match="overflow"):
        h2d.sync_response(loop, [0, 600], [1, 0], input_limits=1)


@pytest.mark.parametrize(
    "limits", [2, np.float32(2), np.array(2), (-2, 2), [[-2], [2]], np.array([-2, 2]), (-2, None)]
)
def test_ways_to_write_the_limits(limits):
    response = h2d.sync_response(lone_integrator(1, dt=1), [0, 1], 9, input_limits=limits)
    assert_array_equal(response.states, [[[9, 7]]])


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        (0, "positive number"),
        (True, "must hold numbers"),
        (np.nan, "finite real number"),
        ("2", "finite real number"),
        ((1, -1), "not below high"),
        ([1, 2, 3], r"has 3 entries.*\(-limits, limits\)"),
        ((3, 5), "could be one range, or a size for each"),
        ((-1, [1, 2, 3]), "3 numbers on one side, but the agent has 2 inputs"),
    ],
)
def test_bad_limits_are_refused(rng, limits, message):
    loop = h2d.Network(ref.random_agent(rng), h2d.Graph.path(2)).closed_loop(np.zeros((2, 3)))
    with pytest.raises((ValueError, ct.ControlDimension), match=message):
        h2d.sync_response(loop, 1, input_limits=limits)
