"""Random networks in which all features meet, against a reference that shares no code."""

import pickle

import control as ct
import numpy as np
import pytest
from structured_reference import random_case

import control_h2dist as h2d
from control_h2dist._costs import cost_model
from control_h2dist._costs.whole import WholeNetworkModel
from control_h2dist._systems.closed_loop import protocol_of
from control_h2dist._systems.network import problem_of

#: Features that leave a network its modes, or only loss to couple them.
MODAL = {"directed": False, "differ": False, "second_graph": False, "feedforward": False}

CASES = [random_case(seed) for seed in range(40)]
CASES += [random_case(seed, **MODAL) for seed in range(40, 60)]
each_case = pytest.mark.parametrize("case", CASES, ids=range(len(CASES)))


@each_case
def test_cost_rate_bound_and_certificate(case):
    net, gains, expected = case.network(), case.package_gains(), case.cost()
    analysis = h2d.analyze(net, gains)
    assert analysis.cost == pytest.approx(expected, rel=1e-8)
    assert analysis.rate == pytest.approx(case.rate(), rel=1e-5)
    assert analysis.lower_bound <= expected
    if analysis.synchronizes:
        certificate = pickle.loads(pickle.dumps(h2d.certify(net, 1.001 * expected, gains)))
        assert expected < certificate.bound < expected * (1 + 1e-5)
        assert certificate.verify(exact=case.size == 2)


@each_case
def test_too_high_a_gain_costs_what_the_reference_says(case):
    case = case.but(gains={term: 12 * gain for term, gain in case.gains.items()})
    assert h2d.cost(case.network(), case.package_gains()) == pytest.approx(case.cost(), rel=1e-7)


@each_case
def test_the_gradient_against_differences(case):
    if case.rate() < 0.01:
        return test_cost_rate_bound_and_certificate(case)
    loop, rng = case.network().closed_loop(case.package_gains()), np.random.default_rng(0)
    step = {t: 1e-6 * rng.normal(size=gain.shape) * (gain != 0) for t, gain in case.gains.items()}
    above, below = (
        case.but(gains={t: gain + sign * step[t] for t, gain in case.gains.items()})
        for sign in (1, -1)
    )
    surrogate = cost_model(problem_of(loop.network)).surrogate(None)
    surrogate.refine(protocol_of(loop))
    slope = surrogate.cost(protocol_of(loop))
    moved = protocol_of(loop.network.closed_loop(above.package_gains())).theta
    change = slope.gradient @ (moved - protocol_of(loop).theta)
    assert slope.value == pytest.approx(case.cost(), rel=1e-7)
    assert change == pytest.approx((above.cost() - below.cost()) / 2, rel=1e-4)
    assert np.linalg.eigvalsh(slope.curvature).min() > 0


@each_case
def test_the_closed_loop_has_the_cost_as_its_norm(case):
    case = case.but(loss=0.0)
    loop = case.network().closed_loop(case.package_gains())
    assert h2d.cost(loop.disagreement()) == pytest.approx(case.cost(), rel=1e-7)
    assert (loop.ninputs, loop.noutputs) == loop.D.shape[::-1]
    assert isinstance(loop, ct.StateSpace)


@pytest.mark.parametrize("seed", range(6))
def test_pairs_of_modes_against_the_dense_model(seed):
    features = {"size": 60, "loss": True, "time": ["discrete", "sampled"][seed % 2]}
    case = random_case(seed, **MODAL | features | {"coupled": seed % 2 == 0, "inputs": 1})
    case = case.but(adjacency=case.adjacency / 10, delay=0.1)
    loop = case.network().closed_loop(case.package_gains())
    problem, protocol = problem_of(loop.network), protocol_of(loop)
    dense, paired = (kind(problem).surrogate(None) for kind in (WholeNetworkModel, cost_model))
    dense, paired = dense.cost(protocol), paired.cost(protocol)
    assert paired.value == pytest.approx(dense.value, rel=1e-8)
    np.testing.assert_allclose(paired.gradient, dense.gradient, rtol=1e-5)
