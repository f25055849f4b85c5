"""`method="optimal"` as a user meets it, against costs that share no code with the package."""

import io
import re
from functools import partial

import control as ct
import numpy as np
import pytest
import reference as ref

import control_h2dist as h2d
from control_h2dist._methods import choice, optimal, tuning
from control_h2dist._support import progress
from control_h2dist._support.errors import PrecisionError

PENDULUMS = ref.network("pendulum", "path", 12)


def floor_of(design):
    return design.cost / (1 + design.optimality_gap)


def modes_of(net):
    """The nonzero eigenvalues of a path with unit weights and at most one leader, at its start."""
    size = len(net.graph.nodes)
    differences = np.diff(np.eye(size), axis=0)
    L = differences.T @ differences
    L[0, 0] += len(net.leaders)
    return np.linalg.eigvalsh(L)[not net.leaders :]


def least_sampled(net, K, power=1, count=600):
    """The least cost on a path among gains near K, far from it, and of any size and sign."""
    rng, shape, modes = np.random.default_rng(0), (count, K.size), modes_of(net)
    near = K * (1 + rng.normal(size=shape) * 10 ** rng.uniform(-2.5, 0.5, (count, 1)))
    anywhere = np.abs(K).max() * rng.choice([-1, 1], shape) * 10 ** rng.uniform(-3, 3, shape)
    return min(
        ref.mode_costs(net.agent, gain[None], modes) @ modes ** (power - 1)
        for gain in np.r_[near, anywhere]
    )


def random_matrices(seed, n):
    rng = np.random.default_rng([seed, n])
    A, B = rng.normal(size=(n, n)) - 0.5 * np.eye(n), rng.normal(size=(n, 1))
    E = np.c_[B, rng.normal(size=(n, seed % 2))]
    return A, B, rng.normal(size=(n + 1, n)), rng.normal(size=(n + 1, 1)), E


def refusal(net, gamma, **options):
    with pytest.raises(h2d.SynthesisError) as error:
        h2d.synthesize(net, gamma, **options)
    return error.value


@pytest.mark.parametrize("measure", ["edges", "agents"])
@pytest.mark.parametrize("leaders", [None, [0]])
@pytest.mark.parametrize("name", ["integrator", "pendulum", "vehicle"])
def test_the_gap_is_proved_with_leaders_and_both_measures(name, leaders, measure):
    net = ref.network(name, "path", 7, leaders=leaders, measure=measure)
    design = h2d.synthesize(net, method="optimal")
    assert (design.method, design.certified, design.notes) == ("optimal", True, ())
    assert design.optimality_gap <= 0.01
    assert design.lower_bound < floor_of(design)
    least = least_sampled(net, design.K, power=int(measure == "edges"))
    assert floor_of(design) <= least == pytest.approx(design.cost, rel=1e-3)
    assert "% (proved)" in str(design)


@pytest.mark.parametrize("n", [1, 2, 3])
@pytest.mark.parametrize("seed", range(2))
def test_random_agents_in_any_units(seed, n):
    A, B, C, D, E = random_matrices(seed, n)
    net = h2d.Network(h2d.Agent(A, B, C, D, E), h2d.Graph.path(5))
    design = h2d.synthesize(net, method="optimal")
    assert design.optimality_gap <= 0.01
    assert floor_of(design) <= least_sampled(net, design.K)

    rng = np.random.default_rng(seed)
    T, (speed, u, z) = 10 ** rng.uniform(-4, 4, n), 10 ** rng.uniform(-4, 4, 3)
    A, B, E = speed * A * T / T[:, None], speed * u * B / T[:, None], E / T[:, None]
    agent, unit = h2d.Agent(A, B, z * C * T, z * u * D, E), z**2 / speed
    scaled = h2d.synthesize(h2d.Network(agent, net.graph), method="optimal")
    assert scaled.optimality_gap <= 0.01
    assert floor_of(scaled) / unit <= design.cost
    assert floor_of(design) <= scaled.cost / unit


@pytest.mark.parametrize("tolerance", [0.3, 0.01, 1e-6])
def test_integrators_against_the_closed_form(tolerance):
    """``J(−k) = Σ (1/k + λ²k)/2``."""
    net = ref.network("integrator", "path", 30)
    design = h2d.synthesize(net, method="optimal", tolerance=tolerance)
    assert design.optimality_gap <= tolerance
    assert floor_of(design) <= np.sqrt(29 * np.sum(modes_of(net) ** 2)) <= design.bound


@pytest.mark.parametrize("net", [ref.agent("vehicle"), ref.network("double", "complete", 5)])
def test_the_lower_bound_is_the_proof_where_a_gain_reaches_it(net):
    design = h2d.synthesize(net, method="optimal")
    assert design.optimality_gap < 1e-4
    assert design.notes == ()


def test_a_gap_that_cannot_close_is_explained():
    design = h2d.synthesize(PENDULUMS, method="optimal", tolerance=1e-14)
    assert 1e-14 < design.optimality_gap <= 1e-8
    assert "rounding" in design.notes[-1]
    free = h2d.Network(h2d.Agent.from_weights((0, 1), 0, 1), h2d.Graph.path(3))
    design = h2d.synthesize(free, method="optimal")
    assert design.optimality_gap == np.inf
    assert "close to zero" in design.notes[-1]


@pytest.fixture
def poor_tuning(monkeypatch):
    """Tuning returns the paper's gain, which costs twice as much as the best on `PENDULUMS`."""
    monkeypatch.setattr(choice, "_improved", lambda model, request, papers: papers)


@pytest.mark.usefixtures("poor_tuning")
def test_a_better_gain_met_on_the_way_is_returned():
    design = h2d.synthesize(PENDULUMS, method="optimal")
    assert design.cost < 0.6 * h2d.synthesize(PENDULUMS, method="tuned").cost
    assert design.cost == pytest.approx(ref.full_cost(PENDULUMS, design.K))
    assert design.cost < design.bound < 1.001 * design.cost
    assert design.optimality_gap <= 0.01


@pytest.mark.usefixtures("poor_tuning")
def test_a_poor_gain_is_not_called_optimal(monkeypatch):
    best = h2d.synthesize(PENDULUMS, method="optimal")
    poor = h2d.synthesize(PENDULUMS, method="tuned")

    def fail(*arguments, **options):
        raise PrecisionError

    monkeypatch.setattr(tuning, "polished", fail)
    monkeypatch.setattr(tuning, "design", fail)
    design = h2d.synthesize(PENDULUMS, method="optimal")
    assert design.cost == poor.cost
    assert floor_of(design) <= best.cost < 0.6 * design.cost
    assert "above the tolerance" in design.notes[-1]
    assert not refusal(PENDULUMS, 1.001 * best.cost, method="optimal").infeasible


def test_each_kind_of_gamma_gets_its_own_answer():
    best = h2d.synthesize(PENDULUMS, method="optimal")
    assert (
        h2d.synthesize(PENDULUMS, 1.0001 * best.cost, method="optimal").bound < 1.0001 * best.cost
    )
    for gamma in 1.01 * best.lower_bound, 0.9 * best.cost, 0.9999 * best.cost:
        error = refusal(PENDULUMS, gamma, method="optimal")
        assert error.infeasible
        assert "no gain of this protocol" in str(error)
        assert "no controller" not in str(error)
        assert gamma <= floor_of(error.best) <= best.cost
    error = refusal(PENDULUMS, 0.99 * best.lower_bound, method="optimal")
    assert error.infeasible
    assert "no controller, even a centralised one" in str(error)


@pytest.mark.parametrize("method", ["auto", "tuned"])
def test_the_undecided_message_points_to_the_method(method):
    error = refusal(PENDULUMS, 200, method=method)
    assert not error.infeasible
    assert re.search('undecided.*method="optimal"', str(error))
    assert refusal(PENDULUMS, 200, method="optimal").infeasible


def test_the_cap_returns_the_gap_that_was_proved(monkeypatch):
    net = ref.network("vehicle", "path", 7)
    best = h2d.synthesize(net, method="optimal")
    monkeypatch.setattr(optimal, "prove", partial(optimal.prove, max_work=10**6))
    design = h2d.synthesize(net, method="optimal", tolerance=1e-4)
    assert design.lower_bound < floor_of(design) < best.cost / 1.0001
    assert "cap" in design.notes[-1]
    error = refusal(net, 0.99999 * best.cost, method="optimal")
    assert not error.infeasible
    assert "undecided" in str(error)
    assert 'method="optimal"' not in str(error)


def test_progress_shows_the_gap(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr("sys.stderr", terminal)
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setattr(progress, "_Bar", partial(progress._Bar, mininterval=0))
    monkeypatch.setitem(ct.config.defaults, "h2dist.progress", True)
    h2d.synthesize(PENDULUMS, method="optimal")
    assert re.search(r"Proving: \d+ boxes.*gap [\d.]+%", terminal.getvalue())


def unit_weights(A, B, E=None):
    return h2d.Agent.from_weights((A, B), 1, 1, E=E)


PATH = h2d.Graph.path(4)
UNPROVABLE = {
    "several inputs": h2d.Network(unit_weights([[0, 1], [0, 0]], np.eye(2)), PATH),
    "more than 4 states": h2d.Network(unit_weights(np.eye(5, k=1) - np.eye(5), np.ones(5)), PATH),
    "range of E": h2d.Network(unit_weights([[0, 1], [0, 0]], [0, 1], [1, 0]), PATH),
    "time is discrete": ref.network("double", "path", 4, dt=0.1, delay=0.1),
    "packets are lost": ref.network("integrator", "path", 4, dt=0.1, loss=0.1),
    "directed": h2d.Network(
        ref.agent("double"), h2d.Graph.from_edges([(0, 1), (1, 2), (2, 0)], directed=True)
    ),
    "too large": h2d.Network(ref.agent("integrator"), h2d.Graph.grid(75, 75), leaders=[0]),
    "observer": h2d.Network(ref.measured_agent("double"), PATH),
}


@pytest.mark.parametrize("reason", UNPROVABLE)
def test_without_a_proof_the_gap_comes_from_the_lower_bound(reason):
    net = UNPROVABLE[reason]
    design = h2d.synthesize(net, method="optimal")
    assert design.cost <= h2d.synthesize(net, method="tuned").cost
    assert design.optimality_gap == design.cost / design.lower_bound - 1
    assert re.search(f"no proof.*{reason}", design.notes[-1])
    assert "(from the lower bound)" in str(design)


def test_without_a_proof_gamma_stays_undecided():
    net = UNPROVABLE["several inputs"]
    error = refusal(net, 1.01 * h2d.synthesize(net).lower_bound, method="optimal")
    assert not error.infeasible
    assert re.search("undecided.*several inputs", str(error))


def test_many_starts_find_a_second_valley():
    A = [
        [0.58, 0.34, -0.51, 0.46],
        [0.08, -1.04, -0.18, -0.45],
        [-0.32, -0.38, -0.62, 0.15],
        [0.13, -0.33, -0.78, 0.16],
    ]
    B = [[0.36, 0.17], [-0.47, -1.46], [-0.29, 0.2], [1.75, -1.24]]
    E = [[-0.02, 0.52], [-0.49, -0.85], [-0.62, -0.45], [-0.69, 1.42]]
    C = np.array(
        [
            [-0.9, -0.5, 0.05, 0.48],
            [-0.23, -0.65, -0.6, -1.55],
            [-0.3, -1.31, 1.36, -0.36],
            [1.27, 0.85, 1.17, 0.34],
        ]
    )
    net = h2d.Network(h2d.Agent.from_weights((A, B), C.T @ C, 1, E=E), h2d.Graph.path(12))
    design = h2d.synthesize(net, method="optimal")
    assert ref.full_cost(net, design.K) == pytest.approx(design.cost)
    assert design.cost < design.bound <= 207


@pytest.mark.parametrize("option", [{"min_rate": 0.3}, {"spectral_bounds": (0.01, 5)}])
def test_a_constraint_is_obeyed_and_leads_to_no_false_claim(option):
    free = h2d.synthesize(PENDULUMS, method="optimal")
    design = h2d.synthesize(PENDULUMS, method="optimal", **option)
    assert design.rate >= option.get("min_rate", 0)
    ends = option.get("spectral_bounds", modes_of(PENDULUMS))
    assert np.isfinite(ref.mode_costs(PENDULUMS.agent, design.K, ends)).all()
    assert floor_of(design) <= free.cost < design.cost / 1.1
    assert re.search(f"above the tolerance.*{next(iter(option))}", design.notes[-1])
    error = refusal(PENDULUMS, 1.05 * free.cost, method="optimal", **option)
    assert not error.infeasible
    assert next(iter(option)) in str(error)
    assert refusal(PENDULUMS, 0.95 * free.cost, method="optimal", **option).infeasible


@pytest.mark.parametrize("method", ["auto", "riccati", "tuned"])
def test_every_method_has_a_gap(method):
    design = h2d.synthesize(PENDULUMS, method=method)
    assert design.optimality_gap == design.cost / design.lower_bound - 1 > 1


@pytest.mark.parametrize("tolerance", [0, -0.01, np.nan, np.inf, None, "1%", [0.1, 0.2], 1j, True])
def test_a_bad_tolerance_is_refused(tolerance):
    with pytest.raises((TypeError, ValueError), match="tolerance"):
        h2d.synthesize(PENDULUMS, method="optimal", tolerance=tolerance)
