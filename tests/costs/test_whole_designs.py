"""Designs for directed and lossy networks, from the certificate to the agents' own controllers."""

from contextlib import nullcontext
from dataclasses import replace

import control as ct
import numpy as np
import pytest
import reference as ref
from second_moments import Reference, chain, network, random_directed, ring

import control_h2dist as h2d

GRAPH = random_directed(np.random.default_rng(3), 5)
STEPPING = h2d.Agent.from_weights(ct.ss([[1, 0.1], [0, 1]], [[0], [0.1]], np.eye(2), 0, 0.1), 1, 1)
RADIO = {"dt": 0.1, "delay": 0.15, "loss": 0.2}
SETTINGS = {
    "continuous": (ref.agent("vehicle"), {}),
    "discrete": (STEPPING, {"delay": 0.1}),
    "sampled": (ref.agent("double"), {"dt": 0.1, "delay": 0.15, "measure": "agents"}),
    "observer": (ref.measured_agent("double"), {}),
    "sampled observer": (ref.measured_agent("double"), {"dt": 0.1, "delay": 0.05}),
    "lossy": (ref.agent("double"), RADIO),
}


@pytest.fixture(scope="module", params=[None, {0: 1.5}], ids=["alone", "led"])
def leaders(request):
    return request.param


@pytest.fixture(scope="module", params=SETTINGS)
def setting(request, leaders):
    """The design, a maker of the same network with other links, and the links."""
    agent, links = SETTINGS[request.param]

    def net(**changes):
        return network(agent, GRAPH, leaders, **(links | changes))

    return h2d.synthesize(net()), net, links


def test_the_design_is_a_certified_local_minimum(setting, rng):
    design, net, _ = setting
    assert design.converged
    assert design.lower_bound < design.cost < design.bound < design.cost * (1 + 1e-5)
    assert design.certificate.verify(exact=True)
    for step in 0.01 * rng.normal(size=(3, *design.K.shape)):
        assert h2d.cost(net(), design.K * (1 + step), design.G) > design.cost
    assert "undecided" not in str(design) + str(design.analysis)


def test_the_closed_loop_has_the_cost_or_with_loss_is_the_mean_system(setting):
    design, net, links = setting
    mean = h2d.cost(net(loss=0), (1 - links.get("loss", 0)) * design.K, design.G)
    with pytest.warns(UserWarning, match="mean system") if "loss" in links else nullcontext():
        norm = ct.norm(design.closed_loop.disagreement(), 2)
    assert norm**2 == pytest.approx(mean, rel=1e-8)
    assert mean <= design.cost * (1 + 1e-12)


@pytest.mark.parametrize("exact", [False, True])
def test_a_tampered_certificate_fails(setting, exact):
    design, net, _ = setting
    proof = design.certificate
    changes = [
        {"bound": design.cost * (1 - 1e-9)},
        {"P": proof.P * (1 - 1e-4)},
        {"P": -proof.P},
        {"P": proof.P[:, 1:, 1:]},
        {"K": proof.K * 1.01},
        {"min_rate": 1.01 * design.rate},
    ]
    for change in changes + ([] if design.G is None else [{"G": 1.01 * design.G}]):
        assert not replace(proof, **change).verify(exact=exact), change.keys()
    with pytest.raises(h2d.SynthesisError):
        h2d.certify(net(), 0.999 * design.cost, design.K, design.G)


def test_the_margins_are_where_the_gains_fail(setting):
    design, net, links = setting
    analysis, is_discrete = design.analysis, "dt" not in links and "delay" in links

    def holds(**changes):
        return h2d.analyze(net(**changes), design).synchronizes

    if not is_discrete:
        assert holds(dt=0.999 * analysis.max_dt)
        assert not holds(dt=1.001 * analysis.max_dt)
    # Ideal links can be given a delay only with a sample time, which adds half of itself.
    delay = links.get("delay", 0) + analysis.delay_margin
    fine = {} if links else {"dt": delay / 40}
    below, above = (delay, delay + 0.1) if is_discrete else (0.97 * delay, 1.001 * delay)
    assert holds(delay=below, **fine)
    assert not holds(delay=above, **fine)


def test_a_proof_without_loss_does_not_hold_with_it():
    K, agent = np.array([[-0.3, -1.0]]), ref.agent("double")
    lossy, mean = (network(agent, GRAPH, dt=0.1, loss=loss) for loss in (0.5, 0))
    own, means = h2d.certify(lossy, 1e6, K), h2d.certify(mean, 1e6, K / 2)
    assert h2d.certify(lossy, 1e6, K, P=own.P).bound == own.bound
    with pytest.raises(h2d.SynthesisError, match="does not satisfy"):
        h2d.certify(lossy, 1e6, K, P=means.P)


@pytest.mark.parametrize("name", ["vehicle", "observer"])
def test_agents_wired_to_their_local_controllers(name, leaders):
    agent = ref.agent(name) if name == "vehicle" else ref.measured_agent("double")
    design = h2d.synthesize(network(agent, GRAPH, leaders))
    local, L = design.local_controller, sum(Reference(agent, GRAPH, leaders).links)
    sensors = np.eye(3) if name == "vehicle" else agent.Cy
    systems, wires = [], []
    for i in range(len(L)):
        systems += [ct.ss(agent.A, agent.Bu, sensors, 0, name=f"agent{i}")]
        systems += [ct.ss(local, name=f"local{i}")]
        wires.append([(f"agent{i}", 0), (f"local{i}", 0)])
        for k in range(local.ninputs):
            kind, index = ("agent", k) if k < len(sensors) else ("local", 1 + k - len(sensors))
            if heard := [(f"{kind}{j}", index, L[i, j]) for j in np.flatnonzero(L[i])]:
                wires.append([(f"local{i}", k), *heard])
    ends = {"inplist": [("agent0", 0)], "outlist": [("agent0", 0)], "check_unused": False}
    ours, theirs = np.poly(design.closed_loop.A), np.poly(ct.interconnect(systems, wires, **ends).A)
    np.testing.assert_allclose(ours, theirs, atol=1e-9 * np.abs(theirs).max())


@pytest.mark.parametrize("links", [{}, RADIO])
def test_labels_and_the_flag_change_no_design(links, leaders, rng):
    agent, order, both = ref.agent("double"), rng.permutation(8), chain(8, 1)
    flagged = h2d.synthesize(network(agent, both, leaders, **links))
    plain = h2d.synthesize(h2d.Network(agent, both, leaders=leaders, **links))
    assert str(flagged).splitlines()[1:] == str(plain).splitlines()[1:]
    moved = leaders and {int(order.argmin()): leaders[0]}
    ordered = h2d.synthesize(network(agent, chain(8), leaders, **links))
    shuffled = h2d.synthesize(network(agent, chain(8)[order][:, order], moved, **links))
    assert shuffled.cost == pytest.approx(ordered.cost, rel=1e-9)
    np.testing.assert_allclose(shuffled.K, ordered.K, rtol=1e-4)


@pytest.mark.parametrize(("adjacency", "links"), [(ring(5), {}), (chain(6), RADIO)])
def test_a_least_rate_is_met_and_proved(adjacency, links):
    net = network(ref.agent("vehicle"), adjacency, **links)
    rate = 1.2 * h2d.synthesize(net).rate
    design = h2d.synthesize(net, min_rate=rate)
    assert rate <= design.rate < 1.01 * rate
    assert design.certificate.verify(exact=True)


@pytest.mark.parametrize(("behind", "pins"), [(0, {0: 1}), (0.5, None), (1, {0: 1, 2: 1})])
def test_monte_carlo_of_a_lossy_platoon(behind, pins, rng):
    """Many platoons in Euler steps of 0.01, with a packet every 20 steps that acts 30 steps on."""
    agent, K, step, runs = ref.agent("double"), np.array([-0.4, -1.2]), 0.01, 1500
    graph = Reference(agent, chain(3, behind), pins)
    x, u, pending, prices = np.zeros((runs, 3, 2)), np.zeros((runs, 3, 1)), {}, []
    for k in range(3000):
        if k % 20 == 0:
            arrived = rng.random((runs, len(graph.links))) > 0.3
            pending[k + 30] = np.tensordot(arrived, graph.links, 1) @ (x @ K)[..., None]
        u = pending.pop(k, u)
        if k > 1500 and k % 7 == 0:
            z = x @ agent.Cz.T + u @ agent.Dzu.T
            prices.append((z * (graph.M @ z)).sum(axis=(1, 2)))
        d = rng.normal(size=(runs * 3, agent.Bd.shape[1])) @ agent.Bd.T * step**0.5
        flat = x.reshape(-1, 2)
        x = (flat + step * (flat @ agent.A.T + u.reshape(-1, 1) @ agent.Bu.T) + d).reshape(x.shape)
    means = np.mean(prices, axis=0)
    net = network(agent, chain(3, behind), pins, dt=0.2, delay=0.3, loss=0.3)
    assert h2d.analyze(net, K).rate > 0.15  # so that the start is forgotten after 15 seconds
    error = means.std() / runs**0.5
    assert error < 0.03 * means.mean()
    assert h2d.cost(net, K) == pytest.approx(means.mean(), abs=4 * error)


@pytest.mark.parametrize(("behind", "pins"), [(0, {0: 1}), (0.5, None), (1, {1: 1.5})])
def test_a_lossy_platoon_against_its_moments_in_small_steps(behind, pins):
    """The same platoon over every pattern of loss. The last is too near instability to sample."""
    agent, K, eye = ref.agent("double"), np.array([[-0.4, -1.2]]), np.eye(15)
    graph = Reference(agent, chain(3, behind), pins, loss=0.3)
    A, B, C, D, E = (np.kron(np.eye(3), M) for M in ref.matrices("double"))
    # The state is x, the commands that act, and two sets of commands in flight.
    output, arrival = C @ eye[:6] + D @ eye[6:9], eye[np.r_[:6, 9:12, 9:15]]
    price = output.T @ np.kron(graph.M, np.eye(len(agent.Cz))) @ output
    sendings = [(p, np.r_[eye[:9], eye[12:], np.kron(L, K) @ eye[:6]]) for p, L in graph.patterns()]
    sending = sum(p * np.kron(S, S) for p, S in sendings)

    def cost(parts):
        step = 0.2 / parts
        F = eye + step * eye[:, :6] @ (A @ eye[:6] + B @ eye[6:9])
        noise = step * eye[:, :6] @ E @ E.T @ eye[:6]

        def period(X):
            total = 0
            for k in range(parts):
                X = arrival @ X @ arrival.T if 2 * k == parts else X
                total, X = total + np.vdot(price, X) / parts, F @ X @ F.T + noise
            return total, X.ravel()

        half = np.linalg.matrix_power(F, parts // 2)
        motion, X, added = half @ arrival @ half, np.zeros(225), period(0 * eye)[1]
        between = sending @ np.kron(motion, motion)
        for _ in range(1000):
            X = between @ X + sending @ added
        return period(X.reshape(15, 15))[0]

    net = network(agent, chain(3, behind), pins, dt=0.2, delay=0.3, loss=0.3)
    # Euler's error is in proportion to the step, so extrapolation removes it.
    assert h2d.cost(net, K) == pytest.approx(2 * cost(1000) - cost(500), rel=1e-5)
