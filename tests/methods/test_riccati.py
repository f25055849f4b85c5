from pathlib import Path

import control as ct
import numpy as np
import pytest
import reference as ref
import scipy.linalg as la
from cases import CASES
from numpy.testing import assert_allclose

import control_h2dist as h2d

GRIDS = Path(__file__).parents[3] / "shared" / "grids"


def assert_sound(net, design, rate=0):
    """The certificate holds at both ends and between them, in independent exact arithmetic."""
    for lam in np.geomspace(*design.certificate.eigenvalues, 4):
        assert ref.holds_exactly(net.agent, design.K, design.P, lam, rate)
    assert design.certificate.verify(exact=True)
    assert design.lower_bound <= design.cost < design.bound


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.agent}-{case.graph}")
def test_textbook_values(case):
    net = ref.network(case.agent, *case.graph)
    design = h2d.synthesize(net, c=case.c_given, epsilon=case.epsilon)
    for name in "c", "P", "K", "bound", "cost", "lower_bound":
        assert_allclose(getattr(design, name), getattr(case, name), rtol=1e-6)
    assert_sound(net, design)


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.agent}-{case.graph}")
def test_a_gamma_just_above_the_least_bound_is_met(case):
    net, (A, B, C, _, E) = ref.network(case.agent, *case.graph), ref.matrices(case.agent)
    lams = net.graph.eigenvalues[1:]
    c = case.c_given or max(2 / (lams[0] ** 2 + lams[0] * lams[-1] + lams[-1] ** 2), lams[-1] ** -2)
    r = np.min(2 * c * lams - c**2 * lams**3)
    least = len(lams) * np.trace(E.T @ la.solve_continuous_are(A, B, lams[-1] * C.T @ C, 1 / r) @ E)
    assert h2d.synthesize(net, least * (1 + 1e-6), method="riccati", c=case.c_given).bound > least
    with pytest.raises(h2d.SynthesisError, match="least bound reached") as error:
        h2d.synthesize(net, least * (1 - 1e-6), method="riccati", c=case.c_given)
    assert error.value.best.bound == pytest.approx(least, rel=1e-6)


@pytest.mark.parametrize("size", [1000, 100_000])
def test_an_unstable_agent_on_a_long_path_is_certified(size):
    net = ref.network("pendulum", "path", size)
    design = h2d.synthesize(net)
    assert design.c_interval == 1
    assert_sound(net, design)


def test_what_cannot_be_certified_is_an_error():
    with pytest.raises(h2d.SynthesisError, match="epsilon = 1e-12 is too small"):
        h2d.synthesize(ref.network("pendulum", "path", 1000), epsilon=1e-12)
    with pytest.raises(h2d.SynthesisError, match="Double precision cannot certify"):
        h2d.synthesize(ref.network("pendulum"), spectral_bounds=(1e-20, 4))


def test_intervals_and_their_boundaries():
    net = ref.network("double")
    assert_allclose(h2d.c_intervals(net.graph), [(0, 2 / 21), (2 / 21, 1 / 8)], rtol=1e-13)
    found = [h2d.synthesize(net, c=c).c_interval for c in (0.01, 2 / 21, 2 / 21 + 1e-9, 0.1249)]
    assert found == [1, 1, 2, 2]
    for c in 0, -1, 1 / 8, 1:
        with pytest.raises(ValueError, match=r"outside both intervals.*0\.0952.*0\.125"):
            h2d.synthesize(net, c=c)


@pytest.mark.parametrize(("lo", "interval"), [(2.47, 1), (2.48, 2)])
def test_the_default_c_is_best_on_both_sides_of_the_golden_ratio(lo, interval):
    net = ref.network("double", "complete", 3)
    best = h2d.synthesize(net, spectral_bounds=(lo, 4))
    assert best.c_interval == interval
    for factor in 0.5, 0.99, 1.01, 1.5:
        assert h2d.synthesize(net, c=factor * best.c, spectral_bounds=(lo, 4)).bound > best.bound


def test_one_gain_serves_every_graph_within_the_bounds():
    net = ref.network("pendulum")
    design = h2d.synthesize(net, spectral_bounds=(0.2, 6))
    for family in "path", "star", "complete":
        assert ref.full_cost(ref.network("pendulum", family, 6), design.K) < design.bound
    assert h2d.synthesize(net, spectral_bounds=(1, 4)).bound == pytest.approx(
        h2d.synthesize(net).bound
    )
    for bounds in (1.0001, 4), (1, 3.9999):
        with pytest.raises(ValueError, match="leaves out part"):
            h2d.synthesize(net, spectral_bounds=bounds)


@pytest.mark.parametrize("seed", range(12))
def test_random_problems_with_cross_terms(seed):
    rng = np.random.default_rng(seed)
    net = h2d.Network(ref.random_agent(rng, cross=seed % 3), ref.random_weights(rng, 6))
    design = h2d.synthesize(net, min_rate=(rate := seed % 2 * 0.4))
    assert_sound(net, design, rate)
    assert design.cost == pytest.approx(ref.full_cost(net, design.K), rel=1e-8)
    assert h2d.analyze(net, design.K).rate > rate
    assert (design.certificate.alpha is not None) == bool(seed % 3)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("method", ["riccati", "tuned"])
def test_labels_basis_and_units_change_nothing(seed, method):
    rng = np.random.default_rng(seed)
    a, W, order = (
        ref.random_agent(rng, cross=seed % 2),
        ref.random_weights(rng, 6),
        rng.permutation(6),
    )
    T = (np.eye(3) + 0.3 * rng.normal(size=(3, 3))) * [1e-4, 1, 1e3]
    U, Ti = np.diag([1e3, 1e-2]), np.linalg.inv(T)
    b = h2d.Agent(Ti @ a.A @ T, Ti @ a.Bu @ U, a.Cz @ T, a.Dzu @ U, Ti @ a.Bd)
    first = h2d.synthesize(h2d.Network(a, W), method=method)
    second = h2d.synthesize(h2d.Network(b, W[order][:, order]), method=method)
    for name in "cost", "bound", "lower_bound":
        assert getattr(second, name) == pytest.approx(getattr(first, name), rel=1e-5)
    assert_allclose(U @ second.K @ Ti, first.K, atol=1e-3 * np.abs(first.K).max())


def test_a_lone_agent_is_lqr_with_the_cross_term(rng):
    a = ref.random_agent(rng)
    gain, P, _ = ct.lqr(a.A, a.Bu, a.Cz.T @ a.Cz, a.Dzu.T @ a.Dzu, a.Cz.T @ a.Dzu, method="scipy")
    design = h2d.synthesize(a)
    assert_allclose(design.K, -gain, rtol=1e-6)
    assert design.bound == pytest.approx(np.trace(a.Bd.T @ P @ a.Bd), rel=1e-6)
    assert ct.norm(a.lft(design.controller), 2) ** 2 == pytest.approx(design.cost)


@pytest.mark.parametrize("size", [2, 7])
def test_complete_graphs_reach_the_lower_bound(rng, size):
    net = h2d.Network(ref.random_agent(rng), 1 - np.eye(size))
    design = h2d.synthesize(net)
    assert_sound(net, design)
    assert design.bound == pytest.approx(design.lower_bound, rel=1e-6)


@pytest.mark.parametrize("name", ["double", "oscillator", "pendulum", "vehicle"])
@pytest.mark.parametrize("velocity_weight", [0, 1])
def test_undetectable_agents(name, velocity_weight):
    A, B = ref.matrices(name)[:2]
    agent = h2d.Agent.from_weights((A, B), velocity_weight * np.eye(len(A))[1], 1)
    net = h2d.Network(agent, h2d.Graph.path(5))
    assert_sound(net, h2d.synthesize(net))


def test_the_lower_bound_of_an_undetectable_agent_is_the_infimum():
    agent = h2d.Agent.from_weights(ref.matrices("double")[:2], [0, 1], 1)
    design = h2d.synthesize(agent, 1 + 1e-6, method="riccati")
    assert 1 - 1e-7 < design.lower_bound <= 1 < design.cost


def in_a_random_basis(seed, A, B, C, D, E):
    T = np.random.default_rng(seed).normal(size=A.shape)
    inverse = np.linalg.inv(T)
    return h2d.Agent(inverse @ A @ T, inverse @ B, C @ T, D, inverse @ E)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("n", [2, 3])
def test_unseen_integrators_do_not_raise_the_lower_bound(n, seed):
    B = np.eye(n)[:, -1:]  # C sees only the last integrator, whose least cost is 1.
    agent = in_a_random_basis(seed, np.eye(n, k=1), B, [[1], [0]] @ B.T, [0, 1], B)
    assert 0.9 < h2d.analyze(agent, np.zeros((1, n))).lower_bound <= 1


@pytest.mark.parametrize("seed", range(4))
def test_an_unstabilisable_chain_is_named_in_any_basis(seed):
    B = np.eye(3, 1)
    agent = in_a_random_basis(seed, np.eye(3, k=1), B, np.eye(4, 3), np.eye(4)[3], B)
    with pytest.raises(ValueError, match=r"not stabilisable.*eigenvalue"):
        h2d.synthesize(agent)


def test_spectral_bounds_may_come_from_a_formula_that_cancels():
    lo = 2 - 2 * np.cos(np.pi / 2000)
    design = h2d.synthesize(ref.network("double", "path", 2000), spectral_bounds=(lo, 4))
    assert design.certificate.verify(exact=True)


def test_the_summary():
    design = h2d.synthesize(ref.network("double", "path", 100), epsilon=1e-3)
    for text in str(design), repr(design), design._repr_html_():
        for number in design.K[0, 0], design.cost, design.lower_bound, design.c:
            assert f"{number:.6g}" in text
        assert "101349 (certified)" in text  # 101348.4, rounded up
        assert "interval 1" in text
        assert "tuned" in text
    assert "tuned" not in str(h2d.synthesize(ref.network("double", "complete", 4)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gamma": 0}, "gamma.*positive"),
        ({"gamma": np.nan}, "gamma.*finite"),
        ({"method": "lmi"}, "Unknown method.*'tuned'"),
        ({"epsilon": 0}, "epsilon must be positive"),
        ({"c": 1j}, "c must be one finite real"),
        ({"min_rate": -1}, "must not be negative"),
        ({"spectral_bounds": (4, 1)}, "0 < lo ≤ hi"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        h2d.synthesize(ref.network("double"), **options)


@pytest.mark.parametrize(
    ("fixed", "R", "rate", "message"),
    [
        (0.75, 1, 0, "not stabilisable.*eigenvalue 0.75"),
        (0, 1, 0, "not stabilisable.*eigenvalue 0 "),
        (-0.25, 1, 0.5, "min_rate.*eigenvalue -0.25"),
        (-1, 0, 0, "rank-deficient.*weight on every input"),
    ],
)
def test_agents_without_a_design_are_refused(fixed, R, rate, message):
    T = np.array([[1.0, 2], [-1, 1]])
    agent = h2d.Agent.from_weights((T @ np.diag([fixed, 1]) @ np.linalg.inv(T), T[:, 1]), 1, R)
    with pytest.raises(ValueError, match=message):
        h2d.synthesize(h2d.Network(agent, h2d.Graph.path(3)), min_rate=rate)


@pytest.mark.skipif(not GRIDS.exists(), reason="the power grids are not part of the project")
@pytest.mark.parametrize("name", ["ieee118", "pegase1354"])
def test_real_power_grids(name):
    net = h2d.Network(ref.agent("swing"), h2d.Graph.from_edges(np.loadtxt(GRIDS / f"{name}.txt")))
    design, lams = h2d.synthesize(net), np.linalg.eigvalsh(net.graph.laplacian.toarray())[1:]
    assert_sound(net, design)
    assert design.cost == pytest.approx(ref.mode_costs(net.agent, design.K, lams).sum(), rel=1e-8)


@pytest.mark.parametrize("options", [{"c": 0.11}, {"spectral_bounds": (0.8, 4.2)}, {"epsilon": 1}])
def test_gamma_is_not_called_undecided_when_the_gain_meets_it(options):
    net = ref.network("oscillator", "cycle", 6)
    papers = h2d.synthesize(net, **options)
    gamma = min(30, (papers.cost + papers.bound) / 2)
    with pytest.raises(h2d.SynthesisError, match=r"cost is .*below gamma. certify") as caught:
        h2d.synthesize(net, gamma, **options)
    error = caught.value
    assert "undecided" not in str(error)
    assert not error.infeasible
    assert h2d.certify(error.best, gamma).bound < gamma
    assert h2d.synthesize(net, gamma, method="tuned", **options).bound < gamma
    with pytest.raises(h2d.SynthesisError, match="undecided"):
        h2d.synthesize(net, 0.999 * papers.cost, **options)
