import numpy as np
import platoon_sweep as sweep
import pytest
import string_reference as ref

import control_h2dist as h2d
from control_h2dist._costs import cost_model
from control_h2dist._methods.request import Request
from control_h2dist._methods.tuning.case import Case
from control_h2dist._methods.tuning.string_stability import StringStability
from control_h2dist._systems.network import problem_of

RADIO = {"dt": 0.1, "delay": 0.15, "loss": 0.1}


def checked(design, lag, headway, **links):
    """The reference must find these gains string stable too."""
    assert design.certified
    assert design.claims_string_stability
    assert design.string_stable
    case = ref.platoon_case(lag, headway, design.gains, **links)
    assert ref.string_gain(case, degree=2) <= 1 + 1e-9
    return design


@pytest.mark.parametrize(
    ("headway", "links", "least"),
    [(1.2, {}, 14.048385176), (0.7, RADIO, 17.715097419), (0.4, RADIO, 31.136132925)],
)
def test_the_least_costs_that_a_separate_search_found(headway, links, least):
    net = h2d.platoon(8, lag=0.5, headway=headway, cooperative=bool(links), **links)
    design = checked(h2d.synthesize(net, string_stable=True), 0.5, headway, **links)
    assert design.cost == pytest.approx(least, rel=1e-4)
    assert ("String stability limits" in repr(design)) == bool(links)


@pytest.mark.parametrize("seed", range(6))
def test_the_slopes_of_the_margins(seed):
    chain = ref.random_chain(seed, size=2)
    problem = problem_of(chain.network())
    constraint = StringStability(Case(cost_model(problem), Request(), None))
    gains = chain.package_gains()
    theta = problem.protocol(gains.K, own=gains.own, feedforward=gains.feedforward).theta
    step = 1e-6 * np.random.default_rng(seed).normal(size=len(theta))
    change = constraint.margins(theta + step)[0] - constraint.margins(theta - step)[0]
    assert constraint.margins(theta)[1] @ step == pytest.approx(change / 2, rel=1e-4, abs=1e-9)


def test_a_conjugate_pair_at_nyquists_frequency_has_a_slope():
    links = {"dt": 0.2, "delay": 0.1, "loss": 0.6}
    problem = problem_of(h2d.platoon(1, lag=0.16, headway=0.51, **links))
    constraint = StringStability(Case(cost_model(problem), Request(), None))
    for theta in [0.6, -1.4, -3.8, 0.9] + 0.02 * np.random.default_rng(0).normal(size=(8, 4)):
        change = constraint.margins(theta + 1e-6)[0] - constraint.margins(theta - 1e-6)[0]
        assert constraint.margins(theta)[1][-1].sum() == pytest.approx(change[-1] / 2e-6, rel=1e-5)


def acc(headway, lag):
    """Only the error and the difference in speed are fed back."""
    net = h2d.platoon(3, lag=lag, headway=headway)
    structure = h2d.Structure(own=["error"], sensed=["speed"])
    return h2d.Network(
        net.agent,
        net.graph,
        leaders=[0],
        structure=structure,
        coupling=net.coupling,
        measure="agents",
    )


@pytest.mark.parametrize(("lag", "enough", "short"), [(0.5, 1.01, 0.99), (0.2, 0.412, 0.38)])
def test_plain_cruise_control_needs_a_headway_of_twice_the_lag(lag, enough, short):
    checked(h2d.synthesize(acc(enough, lag), string_stable=True), lag, enough)
    with pytest.raises(h2d.SynthesisError, match="longer headway, or feedforward") as caught:
        h2d.synthesize(acc(short, lag), string_stable=True)
    best = caught.value.best
    assert best.certified
    assert not best.claims_string_stability
    assert not caught.value.infeasible
    assert 1 < best.string_gain < h2d.synthesize(acc(short, lag)).string_gain
    reported = float(str(caught.value).split("reached is ")[1].split(",")[0])
    assert reported == pytest.approx(best.string_gain, abs=1e-5)


def test_constant_spacing_cannot_be_string_stable():
    double = h2d.Agent.from_weights(([[0, 1], [0, 0]], [0, 1]), Q=1, R=1)
    net = h2d.Network(double, h2d.Graph(np.eye(3, k=-1), directed=True), dt=0.1, delay=0.1)
    with pytest.raises(h2d.SynthesisError, match=r"a time headway.*less delay") as caught:
        h2d.synthesize(net, string_stable=True)
    assert 1 < caught.value.best.string_gain < h2d.synthesize(net).string_gain


def test_the_papers_structure_without_a_leader():
    """A car with drag follows a position without overshoot only under a low gain."""
    car = h2d.Agent.from_weights(([[0, 1], [0, -1]], [0, 1]), Q=[10, 0], R=0.1)
    net = h2d.Network(car, h2d.Graph(2 * np.eye(4, k=-1), directed=True))
    assert not h2d.synthesize(net).string_stable
    design = h2d.synthesize(net, string_stable=True)
    # The growth is |(kv·s + kp)/(s² + (1 + kv)s + kp)|, which is at most 1 if 2kp ≤ 1 + 2kv.
    kp, kv = -2 * design.K[0]
    assert 2 * kp == pytest.approx(1 + 2 * kv, rel=1e-5)
    assert design.string_stable


def test_every_kind_of_a_mixed_fleet():
    lags, headways = [0.3, 0.8, 0.3], [0.6, 1.0, 0.6]
    design = h2d.synthesize(h2d.platoon(3, lag=lags, headway=headways, **RADIO), string_stable=True)
    for lag, headway in zip(lags[:2], headways[:2], strict=True):
        checked(design, lag, headway, **RADIO)


@pytest.mark.parametrize("seed", [11, 23])
def test_random_platoons_cost_what_a_separate_optimiser_finds(seed):
    design, least = sweep.compared(sweep.random_platoon(seed))
    # SLSQP sees only its grid of frequencies, which lets it spend a little less.
    assert design.cost == pytest.approx(least, rel=1e-3)


def test_every_case_of_several_with_a_rate_and_a_gamma():
    links = [{"dt": 0.1}, {"dt": 0.1, "delay": 0.4, "loss": 0.3}]
    nets = [h2d.platoon(3, lag=0.5, headway=0.7, **each) for each in links]
    design = h2d.synthesize(nets, 10, string_stable=True, min_rate=0.5)
    assert design.rate >= 0.5
    assert design.bound < 10
    assert "string stable" in repr(design)
    for case, each in zip(design.cases, links, strict=True):
        checked(case, 0.5, 0.7, **each)


def test_a_cheap_start_that_is_not_string_stable_is_not_returned():
    net = h2d.platoon(3, lag=0.5, headway=0.6)
    free = h2d.synthesize(net)
    assert not free.string_stable
    assert not free.claims_string_stability
    assert checked(h2d.synthesize(net, start=free, string_stable=True), 0.5, 0.6).cost > free.cost


def test_vehicles_in_the_plane_with_shuffled_labels_cost_twice_those_on_a_line():
    line, axes = h2d.platoon(3, lag=0.5, headway=0.7), np.eye(2)
    both = np.kron(line.agent.A, axes), np.kron(line.agent.Bu, axes)
    own, sensed, ahead = (np.kron([row], axes) > 0 for row in ([1, 0, 1], [0, 1, 0], [0, 0, 1]))
    plane = h2d.Network(
        h2d.Agent.from_weights(both, Q=[1, 1, 0, 0, 0, 0], R=1),
        h2d.Graph.from_edges([("a", "b"), ("c", "a")], directed=True),
        leaders=["c"],
        structure=h2d.Structure(own=own, sensed=sensed, feedforward=ahead),
        coupling=np.kron([[0, -1, 0], [0, 0, 0], [0, 0, 0]], axes),
        measure="agents",
    )
    one, two = (h2d.synthesize(net, string_stable=True) for net in (line, plane))
    assert two.string_stable
    assert two.cost == pytest.approx(2 * one.cost, rel=1e-6)


def test_a_discrete_agent():
    """Under ``x⁺ = 1.2x + k(x_ahead − x) + own·x`` the growth is ``k/(1 − |1.2 − k + own|)``."""
    agent = h2d.Agent.from_weights((1.2, 1), Q=1, R=1, dt=True)
    ahead, structure = h2d.Graph(np.eye(3, k=-1), directed=True), h2d.Structure(own=True, sent=True)
    design = h2d.synthesize(
        h2d.Network(agent, ahead, leaders=[0], structure=structure), string_stable=True
    )
    k, own = -design.K.item(), design.gains.own.item()
    assert design.string_gain == pytest.approx(abs(k) / (1 - abs(1.2 - k + own)))
    assert design.string_stable


def test_braking_deepens_down_the_line_only_without_string_stability():
    net, dips = h2d.platoon(8, lag=0.5, headway=0.7, dt=0.1, delay=0.15), []
    for string_stable in False, True:
        run = h2d.sync_response(
            h2d.synthesize(net, string_stable=string_stable),
            np.arange(400) / 10,
            leader_state=[0, 25, 0],
            leader_input=lambda t: -2 if 2 <= t < 5 else 0,
        )
        assert run.trajectories[:, 1, -1] == pytest.approx(19, abs=0.01)
        dips.append(19 - run.trajectories[:, 1].min(axis=1))
    assert (np.diff(dips[0]) > 0).all()
    assert dips[1].max() < 0.2 * dips[0].max()
    assert (np.diff(np.linalg.norm(run.trajectories[:, 2], axis=1)) < 0).all()


def test_bad_requests():
    net = h2d.platoon(3, lag=0.5, headway=1)
    with pytest.raises(ValueError, match="always tuned"):
        h2d.synthesize(net, string_stable=True, method="optimal")
    with pytest.raises(TypeError, match="True or False"):
        h2d.synthesize(net, string_stable="no")
    with pytest.raises(ValueError, match=r"string_stable=True needs a chain.*both ways"):
        h2d.synthesize(h2d.Network(h2d.Agent(0, 1, 1, 1, 1), h2d.Graph.path(3)), string_stable=True)
