"""The solvers of the whole network, each against a reference that shares no code with it."""

import numpy as np
import pytest
from structured_reference import Case, random_case

import control_h2dist as h2d
from control_h2dist._costs import cost_model
from control_h2dist._costs.whole import model, parts
from control_h2dist._equations import banded_lyapunov
from control_h2dist._loop import sampling, whole_loop
from control_h2dist._systems.closed_loop import protocol_of
from control_h2dist._systems.network import problem_of


def assert_slopes_are_right(case, factors=(1,)):
    """One surrogate is asked for a series of gains, so that it may start from its last answers."""
    net, rng = case.network(), np.random.default_rng(0)
    surrogate = cost_model(problem_of(net)).surrogate(None)

    def protocol(case):
        return protocol_of(net.closed_loop(case.package_gains()))

    for factor in factors:
        here = case.but(gains={t: factor * gain for t, gain in case.gains.items()})
        step = {t: 1e-5 * rng.normal(size=gain.shape) * gain for t, gain in here.gains.items()}
        above, below = (
            here.but(gains={t: gain + sign * step[t] for t, gain in here.gains.items()})
            for sign in (1, -1)
        )
        slope = surrogate.cost(protocol(here))
        assert slope.value == pytest.approx(here.cost(), rel=1e-8)
        change = slope.gradient @ (protocol(above).theta - protocol(below).theta)
        assert change == pytest.approx(above.cost() - below.cost(), rel=1e-4)


@pytest.fixture
def everything_is_sparse(monkeypatch):
    monkeypatch.setattr(banded_lyapunov, "_LEAST_ORDER", 0)
    monkeypatch.setattr(banded_lyapunov, "_WIDEST", 1)
    monkeypatch.setattr(whole_loop, "_SPARSE_ORDER", 0)
    monkeypatch.setattr(whole_loop, "_SPARSE_SHARE", 1)
    monkeypatch.setattr(sampling, "_SPARSE_ORDER", 0)


@pytest.mark.usefixtures("everything_is_sparse")
@pytest.mark.parametrize("seed", range(16))
def test_the_banded_solver_on_shuffled_chains(seed):
    case = random_case(seed, directed=True, second_graph=False, size=4, inputs=1 + (seed < 3))
    links, order = np.tril(case.adjacency), np.random.default_rng(seed).permutation(4)
    links[1, 2] = 0.2 * (seed % 2)  # Two agents that hear each other make one larger block.
    pins = None if case.pins is None else case.pins[order]
    case = case.but(adjacency=links[order][:, order], pins=pins)
    net, gains, expected = case.network(), case.package_gains(), case.cost()
    assert h2d.cost(net, gains) == pytest.approx(expected, rel=1e-9)
    assert expected < h2d.certify(net, 2 * expected, gains).bound < expected * (1 + 1e-5)
    assert_slopes_are_right(case)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("loss", [0.02, 0.5])
def test_a_warm_start_changes_no_answer(seed, loss):
    case = random_case(seed, directed=True, time="sampled", size=3, inputs=1).but(loss=loss)
    assert_slopes_are_right(case, (1, 1 + 1e-8, 1.001, 1.1, 0.3))


@pytest.mark.parametrize("seed", range(8))
def test_stability_and_the_cost_from_one_schur_form(seed, monkeypatch):
    monkeypatch.setattr(model, "_SHARED_STATES", 0)
    time = ["continuous", "discrete"][seed % 2]
    case = random_case(seed, differ=True, directed=False, loss=False, time=time)
    for factor in 1, 12, -3:
        scaled = case.but(gains={term: factor * gain for term, gain in case.gains.items()})
        cost = h2d.cost(scaled.network(), scaled.package_gains())
        assert cost == pytest.approx(scaled.cost(), rel=1e-8)


def test_exploring_on_the_head_of_a_string_changes_no_design(monkeypatch):
    case = random_case(1, time="sampled", differ=True, leader=True, inputs=1, coupled=False, size=8)
    case = case.but(adjacency=np.eye(8, k=-1), pins=np.eye(8)[0], measure="edges", delay=0, loss=0)
    whole = h2d.synthesize(case.network())
    monkeypatch.setattr(parts, "_LEAST_HEAD", 4)
    assert h2d.synthesize(case.network()).cost == pytest.approx(whole.cost, rel=1e-7)


@pytest.mark.parametrize(
    "links", [{}, {"dt": 0.1}, {"dt": 0.1, "delay": 0.1, "loss": 0.3}], ids=str
)
@pytest.mark.parametrize("measure", ["agents", "edges"])
def test_the_gradient_where_the_own_gain_turns_the_common_motion(links, measure):
    """The first drives differ, so agents rest together only where the own gain leaves it idle."""
    C, D = np.eye(4, 2), np.eye(4, 2, k=-2)
    agents = [
        (np.zeros((2, 2)), np.array([[b, 0], [0.3, 1]]), C, D, np.eye(2)) for b in (1, 2, 0.6)
    ]
    gains = {"own": np.array([[-0.5, 0.3], [0, 0]]), "sent": np.array([[-0.4, 0.1], [0.2, -0.6]])}
    ring = np.roll(np.diag([1, 0.7, 1.2]), 1, axis=0)
    assert_slopes_are_right(Case(agents, ring, gains, measure=measure, **links))
