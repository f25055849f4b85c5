from dataclasses import replace

import control as ct
import numpy as np
import pytest
import reference as ref
import slycot
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.linalg import expm

import control_h2dist as h2d

K = np.array([[-1.0, -2.0]])


@pytest.mark.parametrize("seed", range(8))
def test_cost_matches_the_full_kronecker_system(seed):
    rng = np.random.default_rng(seed)
    net = h2d.Network(ref.random_agent(rng), ref.random_weights(rng, 7))
    gain = h2d.synthesize(net).K * rng.uniform(0.7, 1.5, (2, 3))
    assert h2d.cost(net, gain) == pytest.approx(ref.full_cost(net, gain), rel=1e-9)


def test_cost_is_the_integral_of_the_squared_impulse_response():
    net = ref.network("oscillator", "star", 4)
    A, B, C = ref.agentwise_loop(net, K)
    integral = quad(lambda t: np.sum((C @ expm(A * t) @ B) ** 2), 0, 40, limit=500)[0]
    assert h2d.cost(net, K) == h2d.cost(net.closed_loop(K)) == pytest.approx(integral, rel=1e-8)


@pytest.mark.parametrize("size", [2, 50, 100_000])
def test_integrators_have_a_closed_form(size):
    k, squares = 0.3, 6 * size - 8  # Σλ² on a path
    expected = (size - 1 + k**2 * squares) / (2 * k)
    assert h2d.cost(ref.network("integrator", "path", size), -k) == pytest.approx(
        expected, rel=1e-10
    )


def test_many_modes_take_few_solves(monkeypatch):
    net, calls, solve = ref.network("pendulum", "path", 5000), [], slycot.sb03md57
    gain = K * 2.001 / net.graph.eigenvalues[1]  # a pole just below λ2

    def counted(T, *rest, **options):
        calls.append(len(T) // 2)  # One call solves several modes side by side.
        return solve(T, *rest, **options)

    monkeypatch.setattr(slycot, "sb03md57", counted)
    costs = h2d.analyze(net, gain).mode_costs
    assert 0 < sum(calls) < 1500
    assert_allclose(costs, ref.mode_costs(net.agent, gain, net.graph.eigenvalues[1:]), rtol=1e-8)


def test_a_high_gain_on_an_unexcited_state_costs_no_digits():
    # In rotated coordinates, so that the huge terms must cancel.
    T = np.array([[3.0, 4], [-4, 3]])
    agent = h2d.Agent(-np.eye(2), T[:, 1], np.r_[T.T, [[0, 0]]], [0, 0, 1], T[:, 0])
    for gain in 2.0**20, 2.0**32:
        assert h2d.cost(agent, -gain * T[:, 1]) == pytest.approx(625 / 2, rel=1e-9)
    with pytest.raises(ValueError, match="Double precision cannot give the cost"):
        h2d.cost(agent, -(2.0**42) * T[:, 1])


@pytest.mark.parametrize("inputs", [1, 2])
def test_the_closed_loop_is_not_rounded_before_the_solve(inputs):
    # With two inputs the same loop is shared between them, in very different units.
    B, gain, R = np.array([[0.3], [0.7]]), np.array([[-12461081.0, -13707175]]), 1
    if inputs == 2:
        B, gain, R = B * [1e-9, 1], gain * [[0.6e9], [0.4]], [1e-18, 1]
    agent = h2d.Agent.from_weights(([[1, 2], [-1, 1]], B), 1, R, np.eye(2))
    analysis = h2d.analyze(
        h2d.Network(agent, h2d.Graph.from_edges([(0, 1, 1), (1, 2, 1e-7)])), gain
    )
    A, B, C, D, E, gain = map(ref.rational, (agent.A, B, agent.Cz, agent.Dzu, agent.Bd, gain))
    exact = [
        float(lam * ref.exact_mode_cost(A + lam * B * gain, C + lam * D * gain, E))
        for lam in ref.rational(analysis.eigenvalues)
    ]
    assert_allclose(analysis.mode_costs, exact, rtol=1e-10)
    if inputs == 1:
        assert analysis.cost == pytest.approx(56_328_523.6, abs=0.05)


def test_analysis_lists_every_mode():
    net = ref.network("pendulum")
    analysis = h2d.analyze(net, K)
    assert_allclose(analysis.eigenvalues, [1, 1, 3, 3, 4])
    assert_allclose(analysis.mode_costs, ref.mode_costs(net.agent, K, [1, 1, 3, 3, 4]))
    assert (analysis.synchronizes, analysis.cost, analysis.cost_error) == (False, np.inf, 0)
    assert analysis.rate == pytest.approx(1 - np.sqrt(2))
    assert analysis.sync_region == [(pytest.approx(2), np.inf)]
    assert "synchronises  no" in str(analysis)


def test_marginal_stability_is_not_synchronisation():
    assert h2d.cost(ref.network("oscillator"), [-1, 0]) == np.inf


def test_a_stiff_stable_system_has_a_finite_cost():
    stiff = ct.ss(np.diag([-1e-8, -1e7]), np.eye(2), np.eye(2), 0)
    assert h2d.cost(stiff) == pytest.approx(0.5e8 + 0.5e-7, rel=1e-12)


def test_analysis_works_with_a_rank_deficient_D():
    A, B, C, _, E = ref.matrices("double")
    net = h2d.Network(h2d.Agent(A, B, C, 0, E), h2d.Graph.path(4))
    analysis = h2d.analyze(net, K)
    assert (analysis.cost, analysis.lower_bound) == (pytest.approx(ref.full_cost(net, K)), 0)
    assert h2d.certify(net, 1.01 * analysis.cost, K).verify(exact=True)


def test_sync_region_finds_a_gap_too_narrow_for_a_grid():
    # s³ + (1 + λ)s² + (1 + λ)s + (4 + ε)λ is unstable where (1 + λ)² < (4 + ε)λ.
    epsilon = 1e-6
    agent = h2d.Agent.from_weights(([[0, 1, 0], [0, 0, 1], [0, -1, -1]], [0, 0, 1]), 1, 1)
    region = h2d.analyze(h2d.Network(agent, h2d.Graph.path(5)), [-4 - epsilon, -1, -1]).sync_region
    assert_allclose(np.ravel(region), [0, *np.sort(np.roots([1, -2 - epsilon, 1])), np.inf])


@pytest.mark.parametrize("seed", range(12))
def test_sync_region_and_rate_agree_with_eigenvalues(seed):
    rng = np.random.default_rng(seed)
    agent = ref.random_agent(rng, n=4)
    gain = h2d.synthesize(agent).K + rng.normal(size=(2, 4))
    analysis = h2d.analyze(h2d.Network(agent, h2d.Graph.path(1500)), gain)

    def rates(lams):
        return -np.linalg.eigvals(agent.A + lams[:, None, None] * (agent.Bu @ gain)).real.max(
            axis=1
        )

    lams = np.geomspace(1e-3, 1e3, 400)
    inside = [any(a < lam < b for a, b in analysis.sync_region) for lam in lams]
    assert inside == list(rates(lams) > 0)
    assert analysis.rate == pytest.approx(rates(analysis.eigenvalues).min(), rel=1e-5)


def test_a_plain_system_gets_the_analysis_lemma_and_theorem():
    system = ct.ss([[-1, 2], [0, -3]], np.eye(2), [[1, 1]], 0)
    J = ct.norm(system, 2) ** 2
    assert h2d.cost(system) == pytest.approx(J)
    assert h2d.cost(ct.tf(1, [1, -1])) == np.inf
    certificate = h2d.certify(system, J * (1 + 1e-9))
    assert (certificate.K, certificate.verify(exact=True)) == (None, True)
    with pytest.raises(h2d.SynthesisError, match="the cost is"):
        h2d.certify(system, J * (1 - 1e-9))
    with pytest.raises(ValueError, match="feedthrough"):
        h2d.cost(ct.ss(-1, 1, 1, 1))


@pytest.mark.parametrize("slack", [1e-9, 1e-4, 10])
def test_the_lemma_certifies_any_gamma_above_the_cost(slack):
    net = ref.network("double")
    J = h2d.cost(net, K)
    certificate = h2d.certify(net, J * (1 + slack), K)
    assert J < certificate.bound < J * (1 + slack)
    assert certificate.bound == pytest.approx(certificate.P[:, 1, 1].sum(), rel=1e-13)
    for P, lam in zip(certificate.P, certificate.eigenvalues, strict=True):
        assert ref.holds_exactly(net.agent, K, P, lam)


def test_the_lemma_refuses_what_is_false():
    net = ref.network("double")
    with pytest.raises(h2d.SynthesisError, match="not met") as error:
        h2d.certify(net, 0.999 * h2d.cost(net, K), K)
    assert not error.value.infeasible
    with pytest.raises(h2d.SynthesisError, match=r"does not synchronise.*minus sign"):
        h2d.certify(net, 1e9, -K)


def test_a_users_own_P_is_checked():
    net = ref.network("double")
    design = h2d.synthesize(net)
    certificate = h2d.certify(net, 100, design.K, P=design.P)
    assert (certificate.bound, len(certificate.P)) == (pytest.approx(design.bound), 5)
    assert h2d.certify(net, 100, K, P=h2d.certify(net, 100, K).P).verify(exact=True)
    for P, gamma, message in [
        (0.9 * design.P, 100, "inequality at λ"),
        (-design.P, 100, "not positive definite"),
        (design.P, 0.99 * design.bound, "proves only"),
    ]:
        with pytest.raises(h2d.SynthesisError, match=message):
            h2d.certify(net, gamma, design.K, P=P)
    with pytest.raises(ValueError, match="stack of 5"):
        h2d.certify(net, 100, K, P=[design.P] * 3)


def test_strictness_is_decided_to_the_last_bit():
    agent = ref.agent("integrator")  # With K = −1 the inequality is P > 1.
    assert h2d.certify(agent, 2, -1, P=np.nextafter(1, 2)).verify()
    with pytest.raises(h2d.SynthesisError, match="strict"):
        h2d.certify(agent, 2, -1, P=1)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("method", ["riccati", "tuned"])
def test_a_spoiled_certificate_fails(exact, method):
    net = h2d.Network(ref.measured_agent("double"), h2d.Graph.cycle(6))
    good = h2d.synthesize(net, method=method).certificate
    assert good.verify(exact) is True
    spoils = [
        {"K": 1.5 * good.K},
        {"K": np.nan * good.K},
        {"P": 0.99 * good.P},
        {"P": -good.P},
        {"P": good.P + 1e-14 * np.triu(good.P)},
        {"G": 1.01 * good.G},
        {"bound": 0.999 * good.bound},
        {"eigenvalues": 0.5 * good.eigenvalues},
        {"min_rate": 1.0},
    ]
    if method == "riccati":
        spoils += [{"X": 0.99 * good.X}, {"delta": 0.0}]
    assert [spoil for spoil in spoils if replace(good, **spoil).verify(exact)] == []


def test_two_ends_do_not_prove_a_range_with_a_cross_term():
    # The inequality is −0.2 + λ(3 − λ)² < 0: true at 0.01 and at 3, but not between.
    agent = h2d.Agent([[-0.1]], [[0]], [[3]], [[1]], [[1]])
    good = h2d.synthesize(h2d.Network(agent, h2d.Graph.path(2))).certificate
    false = replace(good, K=[[-1.0]], P=np.ones((2, 1, 1)), eigenvalues=[0.01, 3], bound=10)
    assert all(ref.holds_exactly(agent, -1, 1, lam) for lam in (0.01, 3))
    assert not false.verify(exact=True)


def test_exact_verification_of_a_large_agent(rng):
    net = h2d.Network(ref.random_agent(rng, n=16, m=4), h2d.Graph.cycle(5))
    assert h2d.synthesize(net).certificate.verify(exact=True)


def test_the_summary_warns_of_errors_that_grow_along_a_tree():
    tree = h2d.Graph.from_edges([(0, 20), *((k, k + 1) for k in range(19))], directed=True)
    net = h2d.Network(ref.agent("double"), tree, leaders=[0])
    assert "Errors may grow" in " ".join(repr(h2d.analyze(net, [-1, -1])).split())
    assert "grow" not in repr(h2d.synthesize(net).analysis)
