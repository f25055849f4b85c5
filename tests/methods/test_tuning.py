import io
import sys

import control as ct
import networkx as nx
import numpy as np
import pytest
import reference as ref
from cases import CASES
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brute, minimize

import control_h2dist as h2d
from control_h2dist._loop.modes import lone_slopes
from control_h2dist._methods.tuning import search
from control_h2dist._support import progress
from control_h2dist._support.errors import PrecisionError
from control_h2dist._systems.closed_loop import protocol_of


def tuned(net, **options):
    return h2d.synthesize(net, method="tuned", **options)


def reference_cost(net, K):
    K = np.reshape(K, net.agent.Bu.T.shape)
    return min(ref.mode_costs(net.agent, K, net.graph.eigenvalues[1:]).sum(), 1e300)


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case.agent}-{case.graph}")
def test_the_known_optima_are_reached(case):
    design = tuned(ref.network(case.agent, *case.graph))
    assert design.cost == pytest.approx(case.tuned_cost, rel=1e-6)
    assert design.cost < design.bound < design.cost * (1 + 1e-5)
    assert design.certificate.verify(exact=True)
    assert (design.method, design.converged, design.notes, design.c) == ("tuned", True, (), None)


@pytest.mark.parametrize("sensors", [0, 1])
def test_the_gradient_matches_differences(rng, sensors):
    net = h2d.Network(ref.random_agent(rng, sensors=sensors), ref.random_weights(rng, 4))
    design = h2d.synthesize(net)
    protocol, lams = protocol_of(design.closed_loop), net.graph.eigenvalues[1:]
    gradient = lone_slopes(protocol, lams).total(lams).gradient
    differences = [
        ref.full_cost(net, design.K + step, design.G)
        - ref.full_cost(net, design.K - step, design.G)
        for step in 1e-5 * np.eye(6).reshape(6, 2, 3)
    ]
    assert_allclose(gradient.ravel(), np.divide(differences, 2e-5), rtol=1e-4)


@pytest.mark.parametrize("size", [3, 400, 200_000])
def test_integrators_reach_their_closed_form(size):
    design, squares = tuned(ref.network("integrator", "path", size)), 6 * size - 8
    assert design.K.item() == pytest.approx(-np.sqrt((size - 1) / squares), rel=1e-4)
    assert design.cost == pytest.approx(np.sqrt((size - 1) * squares), rel=1e-8)
    assert design.certified


def test_complete_graphs_reach_the_lower_bound(rng):
    design = tuned(h2d.Network(ref.random_agent(rng), h2d.Graph.complete(9)))
    assert design.cost == pytest.approx(design.lower_bound, rel=1e-9)


@pytest.mark.parametrize("name", ["oscillator", "pendulum"])
def test_brute_force_finds_nothing_better(name):
    net = ref.network(name, "star", 9)
    box = [(-5, 5)] * 2
    best = brute(lambda logs: reference_cost(net, -np.exp(logs)), box, Ns=30, full_output=True)[1]
    assert tuned(net).cost == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_several_inputs_on_hub_heavy_graphs_end_at_a_local_minimum(seed):
    rng = np.random.default_rng(seed)
    net = h2d.Network(ref.random_agent(rng), nx.barabasi_albert_graph(60, 1, seed=seed))
    design = tuned(net)
    polished = minimize(lambda K: reference_cost(net, K), design.K.ravel(), method="Nelder-Mead")
    assert design.cost == pytest.approx(polished.fun, rel=1e-4)
    assert design.lower_bound < design.cost <= h2d.synthesize(net).cost
    assert_array_equal(tuned(net).K, design.K)


def test_a_strongly_unstable_agent():
    agent = h2d.Agent.from_weights(([[0, 1], [900, 0]], [0, 1]), 1, 1)
    net = h2d.Network(agent, h2d.Graph.path(200))
    design = tuned(net)
    polished = minimize(lambda K: reference_cost(net, K), design.K.ravel(), method="Nelder-Mead")
    assert design.cost == pytest.approx(polished.fun, rel=1e-4)


def test_auto_gives_three_honest_answers():
    net = ref.network("double", "path", 100)
    assert h2d.synthesize(net).method == h2d.synthesize(net, 2e5).method == "riccati"
    design = h2d.synthesize(net, 1000)
    assert (design.method, design.certified) == ("tuned", True)
    assert "local optimum" in str(design)
    assert f"{design.cost / design.lower_bound:.4g} times" in str(design)
    assert h2d.synthesize(net, design.cost * (1 + 1e-8)).bound < design.cost * (1 + 1e-8)
    with pytest.raises(h2d.SynthesisError, match="undecided") as error:
        h2d.synthesize(net, 800)
    assert (error.value.infeasible, error.value.best.cost) == (False, design.cost)
    with pytest.raises(h2d.SynthesisError, match="infeasible") as error:
        h2d.synthesize(net, design.lower_bound)
    assert error.value.infeasible


@pytest.mark.parametrize("option", [{"c": 0.1}, {"epsilon": 1e-3}, {"spectral_bounds": (1e-4, 4)}])
def test_auto_does_not_tune_away_the_papers_parameters(option):
    with pytest.raises(h2d.SynthesisError, match='try method="tuned"'):
        h2d.synthesize(ref.network("double", "path", 100), 1000, **option)


def test_min_rate_matches_a_closed_form():
    net = ref.network("integrator", "path", 30)  # The rate is k·λ2.
    design = tuned(net, min_rate=0.5)
    assert 0.5 < -design.K.item() * net.graph.eigenvalues[1] < 0.5 * (1 + 1e-5)
    assert "min_rate" in str(design)


@pytest.mark.parametrize("name", ["double", "vehicle"])
def test_min_rate_trades_cost_for_speed(name):
    net = ref.network(name, "path", 20)
    designs = [tuned(net, min_rate=rate) for rate in (0, 1e-4, 0.1, 0.5)]
    assert designs[1].cost == pytest.approx(designs[0].cost, rel=1e-6)
    assert (
        designs[1].cost < designs[2].cost < designs[3].cost < h2d.synthesize(net, min_rate=0.5).cost
    )
    assert 0.5 < h2d.analyze(net, designs[3].K).rate < 0.501


@pytest.mark.parametrize(
    "agent",
    [
        h2d.Agent.from_weights(ref.matrices("double")[:2], [0, 1], 1),
        h2d.Agent.from_weights((np.zeros((2, 2)), np.eye(2)), 1, 1, E=[1, 0]),
    ],
    ids=["unseen", "unexcited"],
)
def test_an_infimum_on_the_boundary_keeps_a_margin(agent):
    net = h2d.Network(agent, h2d.Graph.path(6))
    design = tuned(net)
    assert design.cost == pytest.approx(np.sqrt(5 * 28), rel=1e-4)  # as for integrators
    assert h2d.analyze(net, design.K).rate > 1e-7
    assert "margin" in str(design)


@pytest.mark.parametrize("E", [0, 1])
def test_a_cost_that_can_vanish(E):
    design = tuned(h2d.Network(h2d.Agent(0, 1, 0, 1, E), h2d.Graph.path(4)), gamma=1e-3)
    assert design.cost < design.bound < 1e-3


def test_the_gain_synchronises_on_all_of_spectral_bounds():
    net = ref.network("pendulum")
    design = tuned(net, spectral_bounds=(0.05, 10))
    ((start, stop),) = h2d.analyze(net, design.K).sync_region
    assert (0.0499 < start < 0.05, stop) == (True, np.inf)


def test_an_early_stop_is_reported(monkeypatch):
    monkeypatch.setattr(search, "_MOST_STEPS", 0)
    design = tuned(ref.network("double"))
    assert (design.converged, design.certified) == (False, True)
    assert "stopped early" in str(design)


def test_the_papers_gain_stands_in_when_tuning_runs_out_of_precision(monkeypatch):
    def fail(*arguments):
        raise PrecisionError("Rounding prevails.")

    monkeypatch.setattr(search.Search, "run", fail)
    design = tuned(ref.network("double"))
    assert (design.method, design.converged, design.certified) == ("riccati", False, True)
    assert "Tuning stopped early" in str(design)


@pytest.mark.parametrize(("is_terminal", "wanted"), [(True, True), (True, False), (False, True)])
def test_progress_shows_only_where_it_is_wanted(monkeypatch, is_terminal, wanted):
    stream = type("Stream", (io.StringIO,), {"isatty": lambda self: is_terminal})()
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "DELAY", 0)
    ct.set_defaults("h2dist", progress=wanted)
    try:
        tuned(ref.network("double"))
    finally:
        ct.set_defaults("h2dist", progress=True)
    assert ("Tuning" in stream.getvalue()) == (is_terminal and wanted)


def test_the_riccati_gain_is_the_start_where_no_regulator_is_stable():
    A = [[0, 1, 0, 0], [0, 0, -1, 0], [0, 0, 0, 1], [0, 0, 11, 0]]
    cart, path = h2d.Agent.from_weights((A, [0, 1, 0, -1]), 1, 1), h2d.Graph.path(300)
    ideal = h2d.synthesize(h2d.Network(cart, path), method="tuned")
    sampled = h2d.synthesize(h2d.Network(cart, path, dt=1e-5))
    assert sampled.method == "tuned"
    assert ideal.cost < sampled.cost < 1.01 * ideal.cost
