import numpy as np
import pytest
import string_reference as ref
from scipy.linalg import block_diag, expm

import control_h2dist as h2d
from control_h2dist._loop.relay import Relay
from control_h2dist._loop.time import CONTINUOUS, Discrete

RADIO = {"dt": 0.1, "delay": 0.15, "loss": 0.1}
EAGER = h2d.Gains([0, -4, 0], own=[1, 0, -1.5], feedforward=[0, 0, 0.6])
DOUBLE = h2d.Agent.from_weights(([[0, 1], [0, 0]], [0, 1]), Q=1, R=1)


def chain(size, weight=1):
    return h2d.Graph(weight * np.eye(size, k=-1), directed=True)


def gain_of(case):
    return h2d.analyze(case.network(), case.package_gains()).string_gain


@pytest.mark.parametrize("seed", range(24))
def test_random_chains_against_the_whole_loop(seed):
    case = ref.random_chain(seed)
    is_series = case.coupling is not None and case.dt and not case.is_discrete
    expected = ref.string_gain(case, degree=7 if is_series else 1, count=60)
    assert gain_of(case) == pytest.approx(expected, rel=1e-8)


def test_the_frequency_response_of_a_long_chain_grows_by_the_string_gain():
    case = ref.platoon_case(0.5, 0.2, EAGER, **RADIO)
    A = ref.mean_loop(case, 12)
    ratios = []
    for frequency in np.linspace(0.5, 3, 150):
        response = np.linalg.solve(
            ref.point(case, frequency) * np.eye(len(A)) - A, np.eye(len(A))[2]
        )
        speeds = np.abs(response.reshape(12, -1)[:, 1])
        ratios.append(speeds[-1] / speeds[-2])
    gain = h2d.analyze(h2d.platoon(3, lag=0.5, headway=0.2, **RADIO), EAGER).string_gain
    assert gain > 1.05
    assert gain * (1 - 1e-4) < max(ratios) <= gain


@pytest.mark.parametrize(
    ("headway", "links", "gains"),
    [
        (1.2, {"cooperative": False}, h2d.Gains([0, -1.5, 0], own=[0.5, 0, -0.5])),
        (0.7, RADIO, h2d.Gains([0, -2, 0], own=[0.85, 0, -0.92], feedforward=[0, 0, 0.35])),
    ],
)
def test_gains_that_were_found_string_stable_elsewhere(headway, links, gains):
    net = h2d.platoon(8, lag=0.5, headway=headway, **links)
    assert h2d.analyze(net, gains).string_gain == 1


def test_a_value_computed_elsewhere_and_its_summary():
    analysis = h2d.analyze(h2d.platoon(8, lag=0.5, headway=0.4, **RADIO), EAGER)
    assert analysis.string_gain == pytest.approx(1.0113924165551091, rel=1e-4)
    assert analysis.string_stable is False
    assert "(not string stable in the mean)" in repr(analysis)
    calm = h2d.analyze(h2d.platoon(8, lag=0.5, headway=0.9, **RADIO), EAGER)
    assert (calm.string_gain, calm.string_stable) == (1, True)
    assert "1 (string stable in the mean)" in repr(calm)


@pytest.mark.parametrize("damping", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_narrow_resonance_beside_a_broad_hill(damping, dt):
    """In mixed coordinates: a hill of 0.9, a spike of 1.3, and a fainter one."""
    rng, poles, heights = (
        np.random.default_rng(0),
        [-1, -damping + 7j, -damping + 3j],
        [0.9, 1.3, 0.2],
    )
    poles = np.exp(dt * np.array(poles)) if dt else np.array(poles)
    widths = 1 - np.abs(poles) if dt else -poles.real
    A = block_diag(*[[[pole.real, pole.imag], [-pole.imag, pole.real]] for pole in poles])
    ahead, turn = np.diag(np.repeat(heights * widths, 2)), np.linalg.qr(rng.normal(size=(6, 6)))[0]
    agent = h2d.Agent.from_weights((turn @ A @ turn.T, turn), Q=1, R=1, dt=dt)
    net = h2d.Network(agent, chain(2), leaders=[0], structure=h2d.Structure(feedforward=True))
    gain = h2d.analyze(net, h2d.Gains(feedforward=ahead @ turn.T)).string_gain
    assert gain == pytest.approx(1.3, rel=max(1e-9, 1e-14 / damping))


@pytest.mark.parametrize("dt", [None, 0.05])
def test_a_peak_that_lies_beside_its_pole(dt):
    """A lightly damped pole and zero lie on a falling slope."""
    A = block_diag(-1, [[-1e-4, 5], [-5, -1e-4]], [[-0.3, 1], [-1, -0.3]])
    B, ahead = np.array([[1.0], [1], [0], [0.3], [0]]), np.array([[0.5, -1e-4, 3e-4, 0.1, 0]])
    case = ref.Case(
        [(A, B, np.eye(5), 0 * B, B)], np.zeros((1, 1)), {"feedforward": ahead}, np.ones(1), dt=dt
    )
    growth = ref.growth_of(case, degree=1)
    densest = max(growth(frequency) for frequency in 5 + np.linspace(-1e-4, 1e-4, 401))
    assert densest > 1
    assert gain_of(case) == pytest.approx(densest, rel=1e-5)


@pytest.mark.parametrize("time", [CONTINUOUS, Discrete(0.5)])
def test_the_level_sets_miss_no_crossing(time):
    rng, grid, count = np.random.default_rng(1), np.linspace(0, 2 * np.pi, 2001), 0
    for _ in range(5):
        turn = rng.normal(size=(8, 8)) / 2
        A = turn - turn.T - 0.05 * np.eye(8)
        A = expm(A / 2) - np.eye(8) if time.dt else A
        relay = Relay(A, rng.normal(size=(8, 3)), rng.normal(size=(3, 8)), np.eye(3, k=1), time)
        growth = relay.growth(grid)
        level = np.quantile(growth, 0.8)
        found = np.abs(relay._crossings(level, grid[growth.argmin()]))
        for k in np.flatnonzero(np.diff(growth > level)):
            inside, count = found[np.abs(found - grid[k]) <= grid[1] + 1e-9], count + 1
            assert np.abs(relay.growth(inside) / level - 1).min() < 1e-9
    assert count > 20


def test_order_labels_weights_and_the_leader_do_not_matter():
    plain = h2d.analyze(h2d.Network(DOUBLE, chain(4), leaders=[0]), [-1, -2]).string_gain
    assert plain == pytest.approx(2 / np.sqrt(3), rel=1e-10)
    named = h2d.Graph.from_edges([("c", "a", 4), ("d", "b", 4), ("b", "c", 4)], directed=True)
    for leaders in (None, {"d": 4}):
        net = h2d.Network(DOUBLE, named, leaders=leaders)
        assert h2d.analyze(net, [-0.25, -0.5]).string_gain == pytest.approx(plain, rel=1e-10)


def test_ties_of_another_weight_on_the_same_chain():
    spring = np.array([[0, 0], [-1, -0.2]])
    coupling = h2d.Coupling(spring, graph=chain(3, 3), leaders={0: 3})
    nets = [
        h2d.Network(DOUBLE, chain(3), leaders=[0], dt=0.1, coupling=c)
        for c in (coupling, 3 * spring)
    ]
    assert len({round(h2d.analyze(net, [-1, -2]).string_gain, 10) for net in nets}) == 1


@pytest.mark.parametrize("links", [{}, {"dt": 0.1, "delay": 0.15}])
def test_an_observer_against_its_closed_loop(links):
    agent = h2d.Agent.from_weights(([[0, 1], [0, 0]], [0, 1]), 1, 1, Cy=[1, 0], sensor_noise=1)
    net, gains = h2d.Network(agent, chain(24), leaders=[0], **links), h2d.Gains([-1, -2], [4, 4])
    loop, ratios = net.closed_loop(gains), []
    A, B, C = loop.A, loop.B[:, 0], loop.C
    for frequency in np.linspace(0.6, 1.6, 41):
        s = np.exp(0.1j * frequency) if links else 1j * frequency
        links_of = np.abs(C @ np.linalg.solve(s * np.eye(len(A)) - A, B)).reshape(24, -1)
        sizes = np.linalg.norm(links_of, axis=1)
        ratios.append(sizes[20] / sizes[19])
    assert h2d.analyze(net, gains).string_gain == pytest.approx(max(ratios), rel=1e-3)
    assert h2d.analyze(net, [-1, -2], [-4, 4]).string_gain == np.inf


def test_an_unstable_string():
    analysis = h2d.analyze(h2d.Network(DOUBLE, chain(3), leaders=[0]), [1, -2])
    assert (analysis.string_gain, analysis.string_stable) == (np.inf, False)
    assert "inf (not string stable)" in repr(analysis)


def test_agents_that_pass_nothing_on():
    agent = h2d.Agent.from_weights((-1, 1), Q=1, R=1)
    assert h2d.analyze(h2d.Network(agent, chain(3), leaders=[0], dt=0.1), 0).string_gain == 0


def test_a_peak_at_nyquists_frequency():
    """Each agent runs ``x⁺ = x − 1.5·(x − x_ahead)``."""
    agent = h2d.Agent.from_weights((1, 1), Q=1, R=1, dt=True)
    assert h2d.analyze(h2d.Network(agent, chain(3)), -1.5).string_gain == pytest.approx(3)
    assert h2d.analyze(h2d.Network(agent, chain(3)), -1).string_gain == 1


def test_a_mixed_fleet_has_the_gain_of_its_worst_kind():
    lags, headways = [0.3, 0.8, 0.5], [0.3, 0.4, 0.9]
    each = [
        ref.string_gain(ref.platoon_case(lag, headway, EAGER, **RADIO), degree=2)
        for lag, headway in zip(lags, headways, strict=True)
    ]
    analysis = h2d.analyze(h2d.platoon(3, lag=lags, headway=headways, **RADIO), EAGER)
    assert np.argmax(each) == 1
    assert analysis.string_gain == pytest.approx(max(each), rel=1e-8)
    assert "kind by kind" in repr(analysis)


def worst_link(case):
    """The most by which the speed's oscillation grows on any link of a real chain."""
    A = case.step((1 - case.loss) * sum(case.commands[1]))[0]
    n, frequencies = len(case.agents[0][0]), np.geomspace(0.02, 30, 80)
    pencils = ref.point(case, frequencies)[:, None, None] * np.eye(len(A)) - A
    # A push on the first vehicle's error moves it by its controller alone.
    speeds = np.abs(np.linalg.solve(pencils, np.eye(len(A))[0]))[:, 1 : n * case.size : n]
    return (speeds[:, 1:] / speeds[:, :-1]).max()


@pytest.mark.parametrize(("links", "excess"), [({}, 1e-9), (RADIO, 1e-3)])
def test_string_stable_kinds_make_a_string_stable_platoon(links, excess):
    lags, headways = [0.8, 0.3, 0.3, 0.8, 0.3, 0.8], [1, 0.6, 0.6, 1, 0.6, 1]
    design = h2d.synthesize(h2d.platoon(6, lag=lags, headway=headways, **links), string_stable=True)
    kinds = [ref.platoon_case(*p, design.gains, **links) for p in zip(lags, headways, strict=True)]
    mixed = ref.as_chain(kinds[0], 6).but(agents=[kind.agents[0] for kind in kinds])
    assert 0.999 < worst_link(mixed) < 1 + excess


def test_a_command_fed_forward_lets_string_stable_kinds_amplify():
    """Under Ploeg's controller, a quick car overdoes the command of a slow truck ahead."""
    (truck, gains), (car, _) = (ref.ploeg(0.3, lag=lag) for lag in (0.8, 0.1))
    agents = [(a.A, a.Bu, np.eye(4), a.Bu, a.Bu) for a in (truck.agent, car.agent)]
    terms = {"own": gains.own, "sensed": gains.K, "feedforward": gains.feedforward}
    mixed = ref.Case(agents, np.eye(2, k=-1), terms, np.eye(2)[0], -np.eye(4, 1) @ np.eye(1, 4, 1))
    assert h2d.analyze(mixed.network(), gains).string_stable
    assert worst_link(mixed) > 1.5


@pytest.mark.parametrize(
    ("radio", "links", "least", "digits"),
    [(False, {}, np.sqrt(10), 1e-3), (True, {"dt": 0.01, "delay": 0.15}, 0.685, 2e-3)],
)
def test_the_least_headways_of_ploegs_controller(radio, links, least, digits):
    def is_stable(headway):
        return h2d.analyze(*ref.ploeg(headway, radio, **links)).string_stable

    assert [is_stable(least - digits), is_stable(least + digits)] == [False, True]


@pytest.mark.parametrize(
    ("graph", "options", "reason"),
    [
        (h2d.Graph.path(4), {}, "work both ways"),
        (h2d.Graph(np.roll(np.eye(4), 1, axis=0), directed=True), {}, "close a ring"),
        (chain(4), {"leaders": [0, 2]}, "node 2 hears 2 others, the leader included"),
        (h2d.Graph.from_edges([(0, 1), (0, 2)], directed=True), {}, "node 0 is heard by 2"),
        (h2d.Graph.from_edges([(0, 1), (2, 3)], directed=True), {"leaders": [0, 2]}, "leader is"),
        (h2d.Graph(np.diag([1, 2], k=-1), directed=True), {}, "range from 1 to 2"),
        (chain(3, 2), {"leaders": [0]}, "the leader's included"),
        (chain(3), {"coupling": h2d.Coupling(-np.eye(2), graph=h2d.Graph.path(3))}, "coupling"),
    ],
)
def test_other_graphs_are_refused_with_the_reason(graph, options, reason):
    analysis = h2d.analyze(h2d.Network(DOUBLE, graph, **options), [-1, -2])
    with pytest.raises(ValueError, match=reason):
        _ = analysis.string_stable
    assert "string gain" not in repr(analysis)


def test_a_coupling_that_outruns_the_samples_is_refused():
    net = h2d.Network(DOUBLE, chain(3), leaders=[0], dt=1, coupling=-1000 * np.eye(2))
    with pytest.raises(ValueError, match="Sample faster"):
        _ = h2d.analyze(net, [-1, -2]).string_gain
