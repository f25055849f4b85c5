"""Costs that keep falling as the gain grows, and costs with several valleys."""

import numpy as np
import pytest
import reference as ref

import control_h2dist as h2d
from control_h2dist._proof import lemma
from control_h2dist._support.errors import PrecisionError

#: The disturbance misses the first state, so a high gain on it costs almost nothing.
PUSHED = h2d.Network(
    h2d.Agent.from_weights(([[0, 1], [0, 0]], np.eye(2)), 1, 1, E=[0, 1]), h2d.Graph.path(6)
)

#: The cost that ever higher gains approach.
LIMIT = 14.1421


def test_a_moderate_gain_is_chosen_and_the_reason_given():
    design = h2d.synthesize(PUSHED, method="tuned")
    assert np.abs(design.K).max() < 10
    assert LIMIT < ref.full_cost(PUSHED, design.K) < 1.005 * LIMIT
    assert (design.converged, design.certified) == (True, True)
    (note,) = design.notes
    assert "keeps falling as the gain grows" in note
    assert f"{1 - LIMIT / design.cost:.2%}" in note


def test_gamma_gets_the_gain_that_it_needs_and_little_more():
    for gamma, least, most in (15, 1, 10), (14.15, 20, 50), (14.1425, 300, 1000):
        design = h2d.synthesize(PUSHED, gamma, method="tuned")
        assert ref.full_cost(PUSHED, design.K) < design.bound < gamma
        assert least < np.abs(design.K).max() < most
        assert ("gamma needs a high gain" in design.notes[0]) == (gamma < 15)


def test_a_gamma_beyond_the_limit_leaves_the_gain_moderate():
    with pytest.raises(h2d.SynthesisError, match="undecided") as error:
        h2d.synthesize(PUSHED, 14.1)
    assert np.abs(error.value.best.K).max() < 10


@pytest.mark.parametrize("seed", range(2))
def test_curved_valleys_are_followed_to_their_end(seed):
    """With one disturbance and three inputs, the best gains are high and almost of rank one."""
    rng = np.random.default_rng(seed)
    A, B, E = rng.normal(size=(4, 4)) / 2, rng.normal(size=(4, 3)), rng.normal(size=(4, 1))
    net = h2d.Network(h2d.Agent.from_weights((A, B), 1, 1, E), h2d.Graph.path(10))
    design = h2d.synthesize(net, method="tuned")
    assert (design.converged, design.certified) == (True, True)
    assert "stability boundary" not in str(design)
    if design.notes:
        with pytest.raises(h2d.SynthesisError):
            h2d.synthesize(net, design.cost / 1.005)


def test_a_gain_too_high_to_certify_gives_way_to_a_lower_one(monkeypatch):
    net, construct = PUSHED, lemma.construct
    high = h2d.synthesize(net, 14.172, method="tuned")

    def only_low_gains(protocol, *rest):
        if np.abs(protocol.K).max() > 25:
            raise PrecisionError("too stiff")
        return construct(protocol, *rest)

    monkeypatch.setattr(lemma, "construct", only_low_gains)
    with pytest.raises(h2d.SynthesisError, match="was not met") as caught:
        h2d.synthesize(net, gamma=14.15, method="tuned")
    best = caught.value.best
    assert (best.method, best.converged, best.certificate.verify()) == ("tuned", False, True)
    assert best.cost < 14.2
    assert "cannot certify it" in best.notes[-1]
    with pytest.raises(h2d.SynthesisError, match="was not met") as caught:
        h2d.synthesize(net, gamma=14.15, start=high)
    assert caught.value.best.cost <= high.cost < best.cost


def test_a_descent_stops_where_a_slow_proof_would_fail(monkeypatch):
    monkeypatch.setattr(lemma, "is_slow", lambda count, order: True)
    assert h2d.synthesize(PUSHED, method="tuned").converged
    monkeypatch.setattr(lemma, "seems_provable", lambda protocol, *_: abs(protocol.K).max() < 15)
    design = h2d.synthesize(PUSHED, method="tuned")
    assert (design.converged, design.certified) == (False, True)
    assert np.abs(design.K).max() < 15
    assert "cannot certify it" in design.notes[0]


def test_a_few_modes_find_the_margins_of_a_slow_proof(monkeypatch):
    mass = h2d.Agent.from_weights(([[0, 1], [0, 0]], [0, 1]), Q=1, R=1)
    net, K, checked = h2d.Network(mass, h2d.Graph.path(200)), [-1, -2], []
    holds = lemma.lyapunov_holds

    def only_with_a_wide_margin(protocol, P, eigenvalues, *rest):
        """The modes above λ = 1 pass only if their bound is a thousandth above their cost."""
        checked.append(len(P))
        costs = eigenvalues * lemma.lone_costs(protocol, eigenvalues)
        is_wide = protocol.plant.traces(P) > 1.001 * costs
        return holds(protocol, P, eigenvalues, *rest) & (is_wide | (eigenvalues < 1))

    monkeypatch.setattr(lemma, "lyapunov_holds", only_with_a_wide_margin)
    monkeypatch.setattr(lemma, "is_slow", lambda count, order: True)
    certificate = h2d.certify(net, 1e9, K)
    assert certificate.verify(exact=True)
    assert certificate.bound < 1.02 * h2d.cost(net, K)
    assert sum(checked) < 2 * 200  # Without scouts, two thirds of the modes are tried five times.


@pytest.mark.parametrize(("seed", "least"), [(4, 573185.87), (40, 90686.73)])
def test_a_long_way_beside_the_stability_boundary_is_gone_to_its_end(seed, least):
    """`method="optimal"` proves these costs the least to 1%."""
    rng = np.random.default_rng(seed)
    while np.linalg.eigvals(A := rng.normal(size=(3, 3))).real.max() <= 0:
        pass
    agent = h2d.Agent.from_weights((A, rng.normal(size=(3, 1))), Q=1, R=1)
    design = h2d.synthesize(h2d.Network(agent, h2d.Graph.path(100)), method="tuned")
    assert (design.cost, design.converged) == (pytest.approx(least, rel=1e-5), True)
