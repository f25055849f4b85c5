"""Margins with a structure, a coupling and agents that differ, against the whole network."""

import math

import numpy as np
import pytest
import sampled_reference as sampled
from structured_reference import Case, random_case

import control_h2dist as h2d
from control_h2dist._loop.crossover import DelayedModes
from control_h2dist._loop.phase_sweep import Blocks, PhaseSweep
from control_h2dist._loop.protocol import Feedback
from control_h2dist._loop.time import CONTINUOUS, Discrete

SPRINGS = np.array([[0, 0], [-1.0, 0]])


def analysis_of(case):
    return h2d.analyze(case.network(), case.package_gains())


def holds(case):
    """Stability by the reference. Without loss it needs no second moments."""
    if case.loss:
        return case.rate() > 0
    A, weight = case.step(sum(case.commands[1], 0 * case.commands[0]))
    basis = case._disagreement(A, weight)
    return np.abs(np.linalg.eigvals(basis.T @ A @ basis)).max() < 1


def bold_case(seed, factor=3, **features):
    """Stronger late gains bring the margins within reach of the reference."""
    case = random_case(seed, **features)
    return case.but(gains=case.gains | {"sent": factor * case.gain("sent")})


def mass(damping=0.0):
    return h2d.Agent.from_weights(([[0, 1], [0, -damping]], [0, 1]), 1, 1)


@pytest.mark.parametrize("seed", range(16))
def test_margins_are_where_the_whole_network_first_fails(seed):
    case = bold_case(seed, loss=False, time="discrete" if seed % 4 == 3 else "sampled")
    analysis = analysis_of(case)
    assert analysis.synchronizes == holds(case)
    if analysis.synchronizes:
        margin = analysis.delay_margin
        extras = np.linspace(0, min(margin, 3), 6)
        extras = 0.1 * np.round(extras / 0.1) if case.is_discrete else extras * (1 - 1e-6)
        assert all(holds(case.but(delay=case.delay + extra)) for extra in extras)
        beyond = margin + (0.1 if case.is_discrete else 1e-5 * margin)
        assert math.isinf(margin) or not holds(case.but(delay=case.delay + beyond))
    if not case.is_discrete:
        shares = [0.2, 0.4, 0.6, 0.8, 1 - 1e-6, 1 + 1e-6]
        assert [holds(case.but(dt=s * analysis.max_dt)) for s in shares] == [s < 1 for s in shares]


@pytest.mark.parametrize("seed", range(20, 30))
def test_continuous_delay_margin_is_the_limit_of_fast_sampling(seed):
    case = bold_case(seed, factor=6, time="continuous", size=3, inputs=1, sensed=False)
    margin = analysis_of(case).delay_margin
    for share in (0.97, 1.03):  # Holding adds half a period.
        late = case.but(dt=margin / 60, delay=(share - 1 / 120) * margin)
        assert holds(late) == (share < 1)


@pytest.mark.parametrize("seed", [1, 3])
def test_margins_under_loss_are_in_mean_square(seed):
    features = {"time": "sampled", "loss": True, "size": 2, "inputs": 1, "sensed": False}
    case = bold_case(seed, factor=7, own=True, coupled=True, **features)
    analysis = analysis_of(case)
    for share in (0.5, 1 - 1e-5, 1 + 1e-5):
        assert holds(case.but(delay=case.delay + share * analysis.delay_margin)) == (share < 1)
        assert holds(case.but(dt=share * analysis.max_dt)) == (share < 1)


@pytest.mark.parametrize("term", ["own", "sensed", "coupling"])
@pytest.mark.parametrize("size", [4, 10**4])
def test_a_prompt_term_has_a_closed_form(term, size):
    # ẋ = −ax − bx(t − τ) is stable for τ < arccos(−a/b)/√(b² − a²). Here λ = 4, a = 1 and b = 2.
    agent = h2d.Agent.from_weights((0, np.ones((1, 2))), 1, 1)
    first, second = np.eye(2, dtype=bool)[:, :, None]
    prompt = {} if term == "coupling" else {term: first}
    net = h2d.Network(
        agent,
        h2d.Graph.cycle(size),
        structure=h2d.Structure(sent=second, **prompt),
        coupling=-0.25 if term == "coupling" else None,
    )
    gains = h2d.Gains([[-0.25 * (term == "sensed")], [-0.5]], own=[[-1.0 * (term == "own")], [0]])
    analysis = h2d.analyze(net, gains)
    assert analysis.delay_margin == pytest.approx(math.acos(-0.5) / 3**0.5, rel=1e-9)
    # A coupling acts between the samples too, and the other terms are held.
    assert analysis.max_dt == pytest.approx(math.log(3) if term == "coupling" else 2 / 3, rel=1e-7)


def test_without_late_terms_any_delay_will_do():
    net = h2d.Network(mass(), h2d.Graph.path(4), structure=h2d.Structure(sensed=True), dt=0.1)
    analysis, sent = h2d.analyze(net, [-1, -1]), h2d.Network(mass(), h2d.Graph.path(4))
    assert analysis.delay_margin == math.inf
    assert analysis.max_dt == pytest.approx(h2d.analyze(sent, [-1, -1]).max_dt, rel=1e-8)
    assert h2d.analyze(net, [1, 1]).delay_margin == 0


def test_feedforward_along_a_lossy_chain_is_part_of_no_loop():
    structure = h2d.Structure(sensed=True, feedforward=[False, True])
    chain = h2d.Graph(np.eye(30, k=-1), directed=True)
    net = h2d.Network(mass(), chain, leaders=[0], structure=structure, dt=0.1, delay=0.15, loss=0.1)
    analysis = h2d.analyze(net, h2d.Gains([-1, -2], feedforward=[0, 0.5]))
    assert analysis.delay_margin == math.inf
    assert analysis.max_dt == pytest.approx(h2d.analyze(mass(), [-1, -2]).max_dt, rel=1e-7)
    assert "not computed" not in repr(analysis)


def test_weak_late_terms_take_any_delay_under_loss_too():
    # x⁺ = −b·x(k − d) if the packet arrives. Its mean square decays just for (1 − loss)·b² < 1.
    agent = h2d.Agent(0, 1, 1, 0, 1, dt=True)
    lone = h2d.Network(agent, h2d.Graph.path(1), leaders=[0], loss=0.75)
    assert [h2d.analyze(lone, -b).delay_margin for b in (1.99, 2.01)] == [math.inf, 0]
    droop = h2d.Structure(own=[False, True], sent=[False, True])
    grid = h2d.Network(
        mass(), h2d.Graph.cycle(6), structure=droop, coupling=SPRINGS, dt=0.1, loss=0.2
    )
    assert h2d.analyze(grid, h2d.Gains([0, -0.2], own=[0, -1])).delay_margin == math.inf
    assert 0 < h2d.analyze(grid, h2d.Gains([0, -1], own=[0, -1])).delay_margin < 1


@pytest.mark.parametrize("second_graph", [False, True])
def test_gentle_damping_fails_where_the_springs_alias(second_graph):
    # The masses alone have no oscillation. Their springs make one of √3 rad/s.
    springs = h2d.Coupling(SPRINGS, graph=h2d.Graph.path(3)) if second_graph else SPRINGS
    graph = h2d.Graph.complete(3) if second_graph else h2d.Graph.path(3)
    analysis = h2d.analyze(h2d.Network(mass(), graph, coupling=springs), [0, -1e-5])
    assert analysis.max_dt == pytest.approx(math.pi / 3**0.5, rel=1e-4)


def test_the_one_flexible_agent_of_a_fleet_sets_the_sample_time():
    def agent(stiffness):
        A, B = np.array([[0, 1], [-stiffness, -1e-3]]), np.eye(2, 1, k=-1)
        return A, B, np.eye(2), 0 * B, B

    gains = {"sent": np.array([[0, -0.01]])}
    case = Case([agent(1), agent(49)], np.eye(2, k=-1), gains, pins=np.array([1.0, 0]))
    found = analysis_of(case).max_dt
    assert found == pytest.approx(math.pi / 7, rel=1e-2)
    assert [holds(case.but(dt=s * found)) for s in (1 - 1e-7, 1 + 1e-7)] == [True, False]


def test_the_worst_of_very_many_coupled_modes_is_found():
    # The late spring outweighs the damping only for the modes near λ = 1.
    A, coupling = np.array([[0, 1], [0, -0.05]]), np.array([[0, 0], [-1, -0.05]])
    K = np.array([-0.106, 0])
    analysis = h2d.analyze(h2d.Network(mass(0.05), h2d.Graph.path(6000), coupling=coupling), K)
    each = [
        h2d.analyze(
            h2d.Agent.from_weights((A + lam * coupling, [0, 1]), 1, 1), lam * K
        ).delay_margin
        for lam in analysis.eigenvalues[::100]
    ]
    assert each[0] == each[-1] == math.inf > min(each)
    assert 0.99 * min(each) < analysis.delay_margin <= min(each) * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(30))
def test_both_sweeps_find_the_same_crossings_of_sharp_resonances(seed):
    rng = np.random.default_rng(seed)
    A, B = rng.normal(size=(5, 5)), rng.normal(size=(5, 1 + seed % 3))
    A, K = A - A.T - 10 ** rng.uniform(-4, -1) * np.eye(5), -B.T * 10 ** rng.uniform(-3, 0)
    time = Discrete(0.25) if seed % 2 else CONTINUOUS
    if time.dt:
        A, B = sampled.held(A, B, 0.25)
        A = A - np.eye(5)
    by_frequency = DelayedModes(Feedback(A, B, 0, 0, 0, K), time, (1.0, 1.0), np.ones(1))
    by_phase = PhaseSweep(time, Blocks(A[None], (B @ K)[None]))
    for delay in (0, 0.5, 2, 7.25):
        assert by_phase.next_crossing(delay) == pytest.approx(by_frequency.next_crossing(delay))
        assert by_phase.are_stable(delay) == by_frequency.are_stable(delay)


def test_a_loop_whose_gain_is_one_only_at_rest_takes_any_delay():
    net = h2d.Network(h2d.Agent.from_weights((0, 1), 1, 1), h2d.Graph.path(3), coupling=-1)
    assert h2d.analyze(net, -1).delay_margin == math.inf


def test_a_sweep_that_would_take_too_long_is_refused():
    net = h2d.Network([mass(0.1), mass(0.2)] * 126, h2d.Graph.path(252), leaders=[0])
    with pytest.raises(ValueError, match=r"too large for a search over the delay.*504 states"):
        _ = h2d.analyze(net, [-1, -1]).delay_margin


def test_a_summary_leaves_out_long_searches():
    resonant = h2d.Agent.from_weights(([[0, 1], [-1, -0.02]], [0, 1]), 1, 1)
    text = repr(h2d.analyze(resonant, [0, -0.001]))
    assert "ask the analysis for .max_dt" in text
    assert "ask the analysis for .delay_margin" not in text
    chain = h2d.Graph(np.eye(20, k=-1), directed=True)
    fleet = h2d.Network([mass(k / 20) for k in range(20)], chain, leaders=[0])
    assert "ask the analysis for .delay_margin" in repr(h2d.analyze(fleet, [-1, -2]))
