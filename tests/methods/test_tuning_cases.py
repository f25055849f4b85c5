"""One set of gains for the worst of several networks."""

import pickle

import control as ct
import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_array_equal
from scipy.optimize import minimize

import control_h2dist as h2d

#: A single system ẋ = bu + ed costs ``e²(1 + k²)/(2bk)`` under u = −kx.
SCALARS = [h2d.Agent.from_weights((a, 1), 1, 1, E=e) for a, e in [(0, 1.6), (0.9, 1)]]

PAIR = [ref.network("double", "path", 8), ref.network("double", "star", 8)]


def mode_cost(net, K):
    return ref.mode_costs(net.agent, np.atleast_2d(K), net.graph.eigenvalues[1:]).sum()


def test_the_optimum_at_a_kink_matches_a_closed_form():
    # The costs 1.6²(1 + k²)/(2k) and (1 + k²)/(2(k − 0.9)) cross between their minima.
    k = 0.9 * 1.6**2 / (1.6**2 - 1)
    design = h2d.synthesize(SCALARS)
    assert design.K.item() == pytest.approx(-k, rel=1e-7)
    assert [case.cost for case in design.cases] == pytest.approx([1.28 * (k + 1 / k)] * 2)
    assert (design.converged, design.notes) == (True, ())
    assert str(design).count(" worst  ") == 2


def test_the_least_worst_cost_matches_an_epigraph_search():
    design = h2d.synthesize(PAIR)
    limits = [
        {"type": "ineq", "fun": lambda x, net=net: x[2] - mode_cost(net, -np.exp(x[:2]))}
        for net in PAIR
    ]
    least = minimize(lambda x: x[2], [-1, -1, 100], method="SLSQP", constraints=limits, tol=1e-10)
    assert design.cost == pytest.approx(least.fun, rel=1e-6)
    for case, net in zip(design.cases, PAIR, strict=True):
        assert case.network is net
        assert_array_equal(case.K, design.K)
        assert case.cost == pytest.approx(mode_cost(net, design.K))
        assert case.cost < case.bound <= design.bound == design.certificate.bound
        assert case.certificate.verify()


def test_a_case_that_is_never_the_worst_changes_nothing():
    easy, hard = ref.network("double", "cycle", 3), ref.network("double", "path", 9)
    design, alone = h2d.synthesize((easy, hard)), h2d.synthesize(hard, method="tuned")
    assert design.cost == pytest.approx(alone.cost, rel=1e-9)
    assert (design.network, design.lower_bound) == (hard, alone.lower_bound)
    assert [" worst  " in line for line in str(design).split("network\n")[1].split("\n")[:2]] == [
        False,
        True,
    ]
    assert "Nothing is claimed between the cases" in " ".join(str(design).split())
    assert alone.cases == (alone,)
    assert pickle.loads(pickle.dumps(design)).cases[0].cost == design.cases[0].cost


def test_cases_may_differ_in_their_links_and_their_kind_of_model():
    structure = h2d.Structure(own=[False, True], sent=True)
    links = [{}, {"dt": 0.1, "delay": 0.45}, {"dt": 0.2, "loss": 0.3, "leaders": [0]}]
    nets = [ref.network("double", "path", 4, structure=structure, **each) for each in links]
    design = h2d.synthesize(iter(nets), min_rate=0.15)
    assert (design.converged, design.certified) == (True, True)
    assert 0.15 < design.rate == min(h2d.analyze(net, design).rate for net in nets) < 0.151
    assert design.cost == pytest.approx(max(h2d.cost(net, design) for net in nets))
    assert h2d.synthesize(nets, min_rate=0.15, start=design).cost <= design.cost


def test_every_case_is_string_stable():
    nets = [h2d.platoon(2, lag=lag, headway=0.5) for lag in (0.3, 0.6)]
    free, design = h2d.synthesize(nets), h2d.synthesize(nets, string_stable=True)
    assert free.string_gain > 1 >= max(h2d.analyze(net, design).string_gain for net in nets)
    assert free.cost < design.cost


def test_observers_share_both_gains():
    nets = [h2d.Network(ref.measured_agent("double"), h2d.Graph.path(size)) for size in (3, 5)]
    first, second = h2d.synthesize(nets).cases
    assert_array_equal(first.G, second.G)
    assert second.cost == pytest.approx(h2d.synthesize(nets[1], method="tuned").cost, rel=1e-5)


def test_gamma_is_about_the_worst():
    design = h2d.synthesize(PAIR)
    assert h2d.synthesize(PAIR, design.cost * (1 + 1e-7)).bound < design.cost * (1 + 1e-7)
    for gamma, is_infeasible in [(0.99 * design.cost, False), (design.lower_bound, True)]:
        with pytest.raises(h2d.SynthesisError, match="case") as error:
            h2d.synthesize(PAIR, gamma)
        assert (error.value.infeasible, len(error.value.best.cases)) == (is_infeasible, 2)


def test_cases_that_no_one_gain_holds():
    with pytest.raises(h2d.SynthesisError, match="must hold all cases"):
        h2d.synthesize([h2d.Agent.from_weights((1, b), 1, 1) for b in (1, -1)])


def named(*states):
    return h2d.Agent(*ref.matrices("double"), states=states)


SENSING = ref.network("double", structure=h2d.Structure(sensed=True))


@pytest.mark.parametrize(
    ("nets", "options", "error", "message"),
    [
        ([], {}, ValueError, "is empty"),
        ({"a": PAIR[0]}, {}, TypeError, "as a list"),
        ([PAIR[0], np.eye(2)], {}, TypeError, "Case 1 must be a Network"),
        ([PAIR[0], ref.network("vehicle")], {}, ct.ControlDimension, "case 1 have 3 states"),
        ([PAIR[0], ref.measured_agent("double")], {}, ct.ControlDimension, "1 measurement"),
        ([PAIR[0], SENSING], {}, ValueError, "differ in their structure.* under sensed"),
        ([named("x", "v"), named("v", "x")], {}, ValueError, "same order"),
        ([SCALARS[0], h2d.Agent(1, 0, 1, 1, 1)], {}, ValueError, "Case 1: .* not stabilisable"),
        (PAIR, {"spectral_bounds": (0.1, 4)}, ValueError, "Case 1: spectral_bounds"),
        (PAIR, {"method": "optimal"}, ValueError, "always tuned"),
        (PAIR, {"c": 0.1}, ValueError, "always tuned"),
    ],
)
def test_bad_cases_are_refused(nets, options, error, message):
    with pytest.raises(error, match=message):
        h2d.synthesize(nets, **options)
