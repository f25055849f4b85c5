import math

import control as ct
import discrete_reference
import numpy as np
import pytest
import reference as ref
import sampled_reference as sampled

import control_h2dist as h2d


def lone(A, B):
    return h2d.Agent.from_weights((A, B), 1, 1)


def directed_ring(size):
    return h2d.Graph.from_edges([(k, (k + 1) % size) for k in range(size)], directed=True)


def stable_gain(seed, graph, m):
    """A random agent and a gain that synchronises it."""
    agent = ref.random_agent(np.random.default_rng(seed), n=3, m=m)
    least = h2d.Network(agent, graph).graph.eigenvalues[1:].real.min()
    return agent, -ct.lqr(agent.A, agent.Bu, np.eye(3), np.eye(m))[0] / least


@pytest.mark.parametrize("size", [6, 1000, 10**6])
def test_integrators_have_closed_forms(size):
    analysis = h2d.analyze(ref.network("integrator", "cycle", size), -0.3)
    assert analysis.delay_margin == pytest.approx(math.pi / (2 * 0.3 * 4), rel=1e-12)
    assert analysis.max_dt == pytest.approx(2 / (0.3 * 4), rel=1e-8)


def test_published_delay_margins():
    # Two examples of Gu, Kharitonov and Chen, Stability of Time-Delay Systems.
    first = h2d.analyze(lone([[-2, 0], [0, -0.9]], np.eye(2)), [[-1, 0], [-1, -1]])
    assert first.delay_margin == pytest.approx(6.17258, abs=5e-6)
    # The second is stable for delays from 0.100174 to 1.71785. Holding adds half a period.
    agent, dt = lone([[0, 1], [-2, 0.1]], [0, 1]), 0.002
    second = h2d.analyze(
        h2d.Network(agent, h2d.Graph.path(1), leaders=[0], dt=dt, delay=0.102), [1, 0]
    )
    assert second.delay_margin + 0.102 + dt / 2 == pytest.approx(1.71785, abs=1e-5)


def test_one_input_agrees_with_the_phase_margins():
    net, K = ref.network("vehicle", "path", 7), np.array([[-0.4, -1.5, -0.6]])
    analysis, margins = h2d.analyze(net, K), []
    for lam in analysis.eigenvalues:
        loop = ct.ss(net.agent.A, net.agent.Bu, -lam * K, 0)
        _, phases, _, _, crossovers, _ = ct.stability_margins(loop, returnall=True)
        margins += list(np.radians(phases % 360) / crossovers)
    assert analysis.delay_margin == pytest.approx(min(margins), rel=1e-8)


@pytest.mark.parametrize("seed", range(12))
def test_delay_margin_is_where_a_root_first_crosses(seed):
    graph = directed_ring(4) if seed % 2 else h2d.Graph.path(4)
    agent, K = stable_gain(seed, graph, m=1 + seed % 3)
    analysis = h2d.analyze(h2d.Network(agent, graph), K)
    for share in [0.2, 0.5, 0.8, 1 - 1e-6, 1 + 1e-6]:
        root = sampled.abscissa(agent, K, analysis.eigenvalues, share * analysis.delay_margin, 16)
        assert (root < 0) == (share < 1)


@pytest.mark.parametrize("seed", range(12))
def test_margins_of_sampled_links_are_where_stability_first_fails(seed):
    graph = directed_ring(4) if seed % 2 else h2d.Graph.path(4)
    agent, K = stable_gain(seed, graph, m=1 + seed % 3)
    ideal = h2d.analyze(h2d.Network(agent, graph), K)
    dt, delay = ideal.delay_margin / [2.3, 21.7][seed % 4 // 2], 0.3 * ideal.delay_margin
    real = h2d.analyze(h2d.Network(agent, graph, dt=dt, delay=delay), K)
    for share in [0.3, 0.6, 0.9, 1 - 1e-6, 1 + 1e-6]:
        for links in [
            (share * ideal.max_dt, 0),
            (share * real.max_dt, delay),
            (dt, delay + share * real.delay_margin),
        ]:
            assert (sampled.radius(agent, K, ideal.eigenvalues, *links) < 1) == (share < 1)


def test_the_worst_mode_need_not_be_the_greatest():
    # The weakest mode of these oscillators has only the phase lead of K at 1 rad/s.
    net, K = ref.network("oscillator", "path", 10**5), [-0.1, -0.01]
    ends = [h2d.analyze(net.agent, np.multiply(K, lam)).delay_margin for lam in (1e-9, 4)]
    assert ends[0] == pytest.approx(math.atan(0.1), rel=1e-6)
    assert h2d.analyze(net, K).delay_margin == pytest.approx(min(ends), rel=1e-6)
    net, K = ref.network("pendulum", "path", 5), [-5.3, -1]
    each = [h2d.analyze(net.agent, lam * np.array(K)).delay_margin for lam in (0.382, 3.618)]
    assert h2d.analyze(net, K).delay_margin == pytest.approx(min(each), rel=1e-3)


def test_a_mode_inside_a_large_spectrum_can_be_the_worst():
    # A resonance first reaches the gain 1 at an inner λ, and does so with little phase to spare.
    agent = lone([[0, 1, 0], [-1, -0.02, 0], [0, 0, 0]], [0, 1, 1])
    net, K = h2d.Network(agent, h2d.Graph.path(600)), np.array([0.02, -0.002, -0.05])
    analysis = h2d.analyze(net, K)
    each = [h2d.analyze(agent, lam * K).delay_margin for lam in analysis.eigenvalues[::12]]
    assert 0.999 * min(each) < analysis.delay_margin <= min(each) * (1 + 1e-12)


def test_a_narrow_resonance_is_not_missed():
    # The loop's gain is above 1 only within 0.00001% of the resonance.
    agent, K = lone([[0, 1], [-49, -1e-5]], [0, 1]), np.array([[0, -1.01e-5]])
    phase = math.pi - math.acos(1 / 1.01)
    assert h2d.analyze(agent, K).delay_margin == pytest.approx(phase / 7, rel=1e-6)
    assert h2d.analyze(agent, 0.98 * K).delay_margin == math.inf


def test_aliasing_ends_the_sample_times_of_a_gentle_gain():
    analysis = h2d.analyze(ref.network("oscillator", "path", 3), [0, -1e-5])
    assert analysis.max_dt == pytest.approx(math.pi, rel=1e-4)


def test_inputs_of_equal_gain_are_told_apart():
    turn = -np.array([[math.cos(0.3), math.sin(0.3)], [-math.sin(0.3), math.cos(0.3)]])
    analysis = h2d.analyze(lone(np.zeros((2, 2)), np.eye(2)), turn)
    assert analysis.delay_margin == pytest.approx(math.pi / 2 - 0.3, rel=1e-12)


@pytest.mark.parametrize("dt", [None, 0.1])
def test_any_links_or_none(dt):
    net = h2d.Network(lone(-1, 1), h2d.Graph.path(3), dt=dt)
    gentle, wrong = h2d.analyze(net, -0.3), h2d.analyze(net, 2)
    assert (gentle.delay_margin, gentle.max_dt) == (math.inf, math.inf)
    assert (wrong.delay_margin, wrong.max_dt) == (0, 0)


def test_max_dt_tells_a_user_who_samples_too_slowly_how_fast_to_sample():
    analysis = h2d.analyze(ref.network("integrator", dt=2), -0.3)
    assert (analysis.synchronizes, analysis.delay_margin) == (False, 0)
    assert analysis.max_dt == pytest.approx(2 / 1.2, rel=1e-8)
    assert h2d.analyze(ref.network("integrator", dt=0.1, delay=1.4), -0.3).max_dt == 0


def test_max_dt_is_zero_if_only_slow_sampling_synchronises():
    # The lag of holding turns this spring into a damper, but only from dt = 0.05 on.
    agent, pair = lone([[0, 1], [-1, 0.005]], [0, 1]), h2d.Graph.path(2)
    for dt in (0.01, 1):
        analysis = h2d.analyze(h2d.Network(agent, pair, dt=dt), [0.1, 0])
        assert (analysis.synchronizes, analysis.max_dt) == (dt == 1, 0)
    late = ref.network("oscillator", "path", 2, dt=0.04, delay=5.15)
    assert h2d.analyze(late, [0, -0.1]).max_dt == 0


@pytest.mark.parametrize("seed", range(20))
def test_no_shorter_sample_time_fails_for_lightly_damped_agents(seed):
    rng = np.random.default_rng(seed)
    agent = lone([[0, 1], [-1, 0.02 * rng.normal()]], [0, 1])
    K, delay = 0.1 * rng.normal(size=(1, 2)), seed % 2 * rng.uniform(0, 6)
    found = h2d.analyze(h2d.Network(agent, h2d.Graph.path(2), dt=0.2, delay=delay), K).max_dt
    assert (found > 0) == (sampled.abscissa(agent, K, [2], max(delay, 1e-3)) < 0)
    if 0 < found < math.inf:
        shorter = np.linspace(min(max(delay / 30, 1e-4), found / 2), found * (1 - 1e-6), 20)
        assert all(sampled.radius(agent, K, [2], dt, delay) < 1 for dt in shorter)
        assert sampled.radius(agent, K, [2], found * (1 + 1e-6), delay) > 1


def test_a_margin_of_a_million_steps_approaches_the_ideal_one():
    margin = h2d.analyze(ref.network("integrator", dt=1e-6), -0.3).delay_margin
    assert margin == pytest.approx(math.pi / 2.4 - 0.5e-6, rel=1e-8)


@pytest.mark.parametrize("gain", [1.5, 0.7, 0.3, 0.05, 0.001])
def test_a_discrete_agent_takes_whole_steps(gain):
    # x⁺ = x − a·x(k − d) is stable just for a < 2 sin(π/(4d + 2)) (Levin and May, 1976).
    agent = h2d.Agent(1, 1, [1, 0], [0, 1], 1, dt=0.5)
    steps = math.floor((math.pi / math.asin(gain / 2) - 2) / 4)
    analysis = h2d.analyze(agent, -gain)
    assert analysis.delay_margin == pytest.approx(0.5 * steps)
    with pytest.raises(ValueError, match="max_dt needs a continuous-time agent"):
        _ = analysis.max_dt
    assert "max dt" not in repr(h2d.analyze(discrete_reference.agent("double"), [-1, -2]))


def test_a_delay_that_stabilises_has_a_margin_too():
    agent, K = ref.agent("oscillator"), np.array([[0.3, 0.01]])
    analysis = h2d.analyze(h2d.Network(agent, h2d.Graph.path(2), dt=0.02, delay=0.5), K)
    for share in (0.5, 1 - 1e-6, 1 + 1e-6):
        radius = sampled.radius(agent, K, [2], 0.02, 0.5 + share * analysis.delay_margin)
        assert (radius < 1) == (share < 1)


def test_margins_with_an_observer():
    agent, graph = ref.measured_agent("double"), h2d.Graph.path(3)
    K, G = np.array([[-0.3, -0.6]]), np.array([[9.0], [20.0]])
    analysis = h2d.analyze(h2d.Network(agent, graph), K, G)
    # The links carry y and w. In the state [x; w] they are one delayed input.
    A, B, Cy = agent.A, agent.Bu, agent.Cy
    loop = lone(np.block([[A, B @ K], [0 * A, A - G @ Cy]]), np.eye(4, 2, k=-2))
    for share in (0.5, 1 - 1e-6, 1 + 1e-6):
        root = sampled.abscissa(loop, np.c_[G @ Cy, B @ K], [1, 3], share * analysis.delay_margin)
        assert (root < 0) == (share < 1)
    # This observer is fast, so it is the first to fail.
    assert analysis.max_dt < 0.5 * h2d.analyze(ref.network("double", "path", 3), K).max_dt
    for share in (1 - 1e-6, 1 + 1e-6):
        move, push = sampled.held(A, G, share * analysis.max_dt)
        assert (np.abs(np.linalg.eigvals(move - push @ Cy)).max() < 1) == (share < 1)


def test_margins_under_loss_are_in_mean_square():
    def analysis(dt=0.2, delay=0.1):
        return h2d.analyze(ref.network("double", "path", 3, dt=dt, delay=delay, loss=0.4), K)

    K = np.array([-0.3, -0.9])
    found, mean = analysis(), h2d.analyze(ref.network("double", "path", 3, dt=0.2), 0.6 * K)
    assert found.delay_margin + 0.1 < 0.99 * mean.delay_margin
    for share in (1 - 1e-5, 1 + 1e-5):
        assert analysis(delay=0.1 + share * found.delay_margin).synchronizes == (share < 1)
        assert analysis(dt=share * found.max_dt).synchronizes == (share < 1)
    # Two integrators: the difference is multiplied by 1 − dt·(number of packets that arrive).
    pair = h2d.analyze(ref.network("integrator", "path", 2, dt=0.1, loss=0.4), -1)
    assert pair.max_dt == pytest.approx(2 / 1.6, rel=1e-7)


def test_summaries_show_the_margins_when_they_are_quick():
    design = h2d.synthesize(ref.network("double"))
    for text in (repr(design), repr(design.analysis)):
        assert f"{design.analysis.delay_margin:.6g}" in text
        assert f"{design.analysis.max_dt:.6g}" in text
        assert f"{design.rate:.6g}" in text
    large = h2d.analyze(lone(-np.eye(8), np.eye(8)), -np.eye(8))
    assert "ask the analysis for .delay_margin" in repr(large)


COUPLED_MASSES = [[0, 0, 1, 0], [0, 0, 0, 1], [-1, 1, -1, 1], [1, -1, 1, -1]], np.eye(4, 2, k=-2)
SATELLITE = [[0, 0, 1, 0], [0, 0, 0, 1], [3, 0, 0, 2], [0, 0, -2, 0]], np.eye(4, 2, k=-2)
ROTOR = [[0, 1], [-1, 0]], np.eye(2)


@pytest.mark.parametrize("graph", [h2d.Graph.path(3), directed_ring(4)], ids=["path", "ring"])
@pytest.mark.parametrize("model", [COUPLED_MASSES, SATELLITE, ROTOR])
def test_an_undamped_pole_does_not_drown_the_other_input(model, graph):
    agent = lone(*model)
    K = -ct.lqr(agent.A, agent.Bu, np.eye(agent.nstates), np.eye(2))[0]
    analysis = h2d.analyze(h2d.Network(agent, graph), K)
    for share in [0.5, 1 - 1e-6, 1 + 1e-6]:
        root = sampled.abscissa(agent, K, analysis.eigenvalues, share * analysis.delay_margin, 16)
        assert (root < 0) == (share < 1)
    held = h2d.analyze(h2d.Network(agent, graph, dt=0.002), K).delay_margin
    assert held + 0.001 == pytest.approx(analysis.delay_margin, rel=1e-4)


@pytest.mark.parametrize(
    ("frequency", "K"),
    [(14, [0.3, 1.5, 0.6, 0.4]), (28, [1.1, 0.6, 1.2, 0.7]), (17, [0.2, 0.9, 0.8, 0.4])],
)
def test_a_flexible_mode_fails_in_a_window_beside_its_alias(frequency, K):
    A = [[0, 1, 0, 0], [0, 0, 0, 0], [0, 0, 0, 1], [0, 0, -(frequency**2), -0.5]]
    agent, K = lone(A, [0, 1, 0, 1]), -np.array([K])
    found = h2d.analyze(h2d.Network(agent, h2d.Graph.path(2)), K).max_dt
    assert 0.95 * math.pi / frequency < found < math.pi / frequency
    assert all(
        sampled.radius(agent, K, [2], dt, 0) < 1 for dt in found * np.linspace(0.5, 0.999999)
    )
    assert sampled.radius(agent, K, [2], 1.000001 * found, 0) > 1


def test_a_mode_above_the_nyquist_frequency_fails_within_a_period():
    A = [[0, 1, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1], [0, 0, -225, -0.5]]
    agent, K = lone(A, [0, 1, 0, 1]), np.array([[-0.27, -0.99, 0, -0.23]])
    found = h2d.analyze(h2d.Network(agent, h2d.Graph.path(2), dt=0.7, delay=0.28), K).delay_margin
    for share in [*np.linspace(0, 0.999999), 1.000001]:
        assert (sampled.radius(agent, K, [2], 0.7, 0.28 + share * found) < 1) == (share < 1)


def test_a_summary_leaves_out_a_long_search_under_loss():
    net = h2d.Network(lone([[0, 1], [-1, -1]], [0, 1]), h2d.Graph.path(30), dt=0.05, loss=0.1)
    assert "ask the analysis for .delay_margin" in repr(h2d.analyze(net, [-0.01, -0.01]))


def test_a_summary_prints_even_if_stability_under_loss_is_undecided(monkeypatch):
    from control_h2dist._costs.whole.loss import LossMap, undecided

    def in_doubt(self):
        raise undecided()

    monkeypatch.setattr(LossMap, "contracts", in_doubt)
    assert "undecided" in repr(h2d.analyze(ref.network("double", dt=0.1, loss=0.1), [-0.3, -0.9]))
