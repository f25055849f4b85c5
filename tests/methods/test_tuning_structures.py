"""Tuning under a structure, with a coupling, and for agents that differ."""

import numpy as np
import pytest
import reference as ref
from structured_reference import Case

import control_h2dist as h2d
from control_h2dist._costs import cost_model
from control_h2dist._methods import tuning
from control_h2dist._methods.request import Request
from control_h2dist._methods.tuning import search, starts
from control_h2dist._systems.network import problem_of

PATH = np.eye(3, k=1) + np.eye(3, k=-1)
SPRINGS = np.array([[0, 0], [-1.0, 0]])
SPEED, POSITION, BOTH = (np.array([row]) for row in ([0, 1.0], [1.0, 0], [1.0, 1]))


def agents(name, strengths=(1, 1, 1)):
    A, B, C, D, E = ref.matrices(name)
    return [(A, strength * B, C, D, E) for strength in strengths]


CASES = {
    "two clocks": Case(agents("pendulum"), PATH, {"own": SPEED, "sent": BOTH}, dt=0.1, delay=0.15),
    "lossy": Case(agents("double"), PATH, {"sensed": POSITION, "sent": SPEED}, dt=0.2, loss=0.3),
    "sampled springs": Case(agents("double"), PATH, {"own": SPEED}, coupling=SPRINGS, dt=0.3),
    "fleet": Case(agents("swing", (0.5, 1, 2)), PATH, {"own": SPEED, "sent": POSITION}),
    "feedforward": Case(
        agents("pendulum"),
        np.eye(3, k=-1),
        {"sensed": BOTH, "feedforward": SPEED},
        pins=np.eye(3)[0],
    ),
}


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_no_free_entry_can_be_improved(case):
    design = h2d.synthesize(case.network())
    found = case.with_gains(design.gains)
    assert (design.converged, design.certificate.verify()) == (True, True)
    assert design.lower_bound <= design.cost == pytest.approx(found.cost(), rel=1e-7)
    for term, mask in case.gains.items():
        for entry in np.eye(2)[mask[0] != 0]:
            for step in -1e-3, 1e-3:
                gains = found.gains | {term: found.gains[term] + step * entry}
                assert found.but(gains=gains).cost() > found.cost()


def test_droop_matches_a_closed_form():
    # A mode costs (1/λ + 1 + β²)/(2β) under the droop β, whatever the graph.
    droop = h2d.Structure(own=[False, True])
    net = ref.network("double", "star", 7, structure=droop, coupling=SPRINGS, measure="agents")
    squared = np.mean(1 / net.graph.eigenvalues[1:]) + 1
    design = h2d.synthesize(net)
    assert design.gains.own[0, 1] == pytest.approx(-np.sqrt(squared), rel=1e-5)
    assert (design.cost, design.notes) == (pytest.approx(6 * np.sqrt(squared)), ())


def test_min_rate_under_a_structure():
    case = CASES["lossy"]
    design = h2d.synthesize(case.network(), min_rate=0.6)
    assert 0.6 < case.with_gains(design.gains).rate() < 0.601
    assert "min_rate" in design.notes[0]


def test_an_own_gain_on_every_state_ignores_the_neighbours():
    design = h2d.synthesize(ref.network("double", structure=h2d.Structure(own=True, sent=True)))
    assert design.cost == pytest.approx(design.lower_bound)
    assert np.abs(design.K).max() < 1e-4
    assert "pulls each agent to the origin" in design.notes[0]


@pytest.mark.parametrize("dt", [None, 0.1])
def test_an_own_gain_does_not_make_the_agents_run_away_together(dt):
    """A cross term makes u = 2x free of cost, so the best own gain would be positive."""
    agent = h2d.Agent(-0.5, 1, [[0.3], [-2]], [[0], [1]], 1)
    options = {"structure": h2d.Structure(own=True), "coupling": [[-4]], "dt": dt}
    net = h2d.Network(agent, h2d.Graph.cycle(4), **options)
    design = h2d.synthesize(net)
    assert h2d.cost(net, h2d.Gains(own=1)) < design.cost
    assert design.gains.own.item() == pytest.approx(0.5, abs=1e-8)
    assert design.converged
    assert "settles at a constant" in str(design)
    assert any("run away together" in note for note in design.notes)
    assert h2d.synthesize(net, start=h2d.Gains(own=1)).cost == pytest.approx(design.cost)


def test_an_unstable_agent_may_keep_its_own_growth():
    agent = h2d.Agent(0.5, 1, [[0.3], [-2]], [[0], [1]], 1)
    net = h2d.Network(agent, h2d.Graph.cycle(4), structure=h2d.Structure(own=True), coupling=[[-4]])
    assert h2d.synthesize(net).gains.own.item() == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "options"), [("double", {"dt": 0.1}), ("vehicle", {"coupling": -2 * np.eye(3, k=-1)})]
)
def test_an_own_spring_without_a_damper_is_left_out(name, options):
    spring = h2d.Structure(own=["x[0]"], sent=True)
    design = h2d.synthesize(ref.network(name, structure=spring, **options))
    without = h2d.synthesize(ref.network(name, **options))
    assert (design.gains.own.any(), design.converged) == (False, True)
    assert design.cost == pytest.approx(without.cost, rel=1e-6)


def test_holding_a_spring_at_zero_leaves_other_gains_as_they_are():
    """A start may have a spring and a damper, and so be steady, though the search held one."""
    net = ref.network("double", structure=h2d.Structure(own=True, sent=True), dt=0.1)
    motion = tuning.SteadyCommonMotion(tuning.Case(cost_model(problem_of(net)), Request(), None))
    held, steady = np.array([1e-12, -1, -0.4, -0.6]), np.array([-1, -1, -0.4, -0.6])
    assert motion.refine(held)
    assert motion.rounded(held).tolist() == [0, -1, -0.4, -0.6]
    assert motion.rounded(steady).tolist() == steady.tolist()
    assert motion.failure(steady) is None


def test_gains_that_synchronise_only_by_running_away_are_refused():
    """The coupling acts as negative damping, which the own gain can undo only through a spring."""
    A, B = np.diag([-1.0, -1]), np.ones((2, 1))
    A[1, 0], B[1] = 1, 0
    net = h2d.Network(
        h2d.Agent.from_weights((A, B), 1, 1),
        h2d.Graph.path(2),
        structure=h2d.Structure(own=[False, True]),
        coupling=[[0, -1.5], [-1.5, 0]],
    )
    with pytest.raises(h2d.SynthesisError, match="run away together") as error:
        h2d.synthesize(net)
    assert "grows at the rate" in str(error.value.best)


@pytest.mark.parametrize("dt", [None, 0.2])
def test_the_common_motions_slopes_match_differences(rng, dt):
    structure = h2d.Structure(own=rng.random((2, 3)) < 0.7, sent=True)
    net = h2d.Network(ref.random_agent(rng), h2d.Graph.path(3), structure=structure, dt=dt)
    case = tuning.Case(cost_model(problem_of(net)), Request(), None)
    margins = tuning.SteadyCommonMotion(case).margins
    theta = rng.normal(size=len(case.regulators.units))
    steps = 1e-6 * np.eye(len(theta))
    differences = [(margins(theta + step)[0] - margins(theta - step)[0]) / 2e-6 for step in steps]
    assert np.abs(differences).max() > 0.01
    np.testing.assert_allclose(margins(theta)[1].T, differences, atol=1e-7)


def with_a_filter(A, graph, **links):
    """Only positions are known, so the controller's own state must give the damping."""
    agent = h2d.Agent.from_weights((A, np.eye(3)[:, 1:]), [1, 1, 0], 1, [0, 1, 0])
    own, sent = np.zeros((2, 2, 3), dtype=bool)
    own[:, 2] = sent[:, 0] = True
    return h2d.Network(agent, graph, structure=h2d.Structure(own=own, sent=sent), dt=0.2, **links)


@pytest.mark.parametrize("loss", [0, 0.1])
def test_a_controllers_own_state_is_put_to_use(monkeypatch, loss):
    """No regulator is stable. The best gain is infinite, so a few steps must do."""
    monkeypatch.setattr(search, "_MOST_STEPS", 60)
    net = with_a_filter(np.diag([1.0, 0], 1), h2d.Graph.cycle(4), loss=loss)
    lead = h2d.Gains([[-1, 0, 0], [-1, 0, 0]], own=[[0, 0, -1], [0, 0, -2]])
    assert h2d.synthesize(net).cost < h2d.cost(net, lead) < np.inf


@pytest.mark.parametrize("random_starts", [0, 2])
def test_a_filter_that_is_not_in_use_is_no_minimum(monkeypatch, random_starts):
    """The regulators are stable here. They lead to a saddle, at which the cost is 105."""
    monkeypatch.setattr(starts, "_FEW", random_starts)
    ring = h2d.Graph(np.roll(np.eye(4), 1, axis=0), directed=True)
    assert h2d.synthesize(with_a_filter([[0, 1, 0], [0, -0.5, 0], [0, 0, -1]], ring)).cost < 16.6


def test_what_is_only_for_the_papers_network_says_so():
    net = CASES["sampled springs"].network()
    with pytest.raises(ValueError, match="only for the paper's network"):
        h2d.synthesize(net, method="riccati")
    assert "no proof that this gain is the best" in h2d.synthesize(net, method="optimal").notes[-1]
    with pytest.raises(ValueError, match="no gain to design"):
        h2d.synthesize(ref.network("double", structure=h2d.Structure(), coupling=SPRINGS))
