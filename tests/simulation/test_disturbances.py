import control as ct
import numpy as np
import pandas as pd
import pytest
import reference as ref
from numpy.testing import assert_allclose
from true_states import Fleet, with_leader

import control_h2dist as h2d

LINE = np.eye(3, k=1) + np.eye(3, k=-1)


def gusts(t):
    return np.array([[np.sin(3 * t)], [2.0 * (0.7 <= t < 1.3)], [0.5]])


@pytest.mark.parametrize(("dt", "is_discrete"), [(None, False), (0.1, False), (0.1, True)])
def test_a_function_is_followed_between_the_time_points(dt, is_discrete):
    a, K, time = ref.agent("double"), [-1, -1.5], np.arange(21) / 10
    if is_discrete:
        a = h2d.Agent(np.eye(2) + dt * a.A, dt * a.Bu, a.Cz, a.Dzu, a.Bd, dt=dt)
    loop = h2d.Network(a, LINE, dt=None if is_discrete else dt).closed_loop(K)
    ours = h2d.sync_response(loop, time[::10], disturbance=gusts)
    fleet = Fleet([a] * 4, with_leader(LINE), {"sent": K}, disturbance=gusts)
    assert_allclose(ours.states, fleet.run(np.zeros((4, 2)), time, dt)[0][:3, :, ::10], atol=1e-7)


@pytest.mark.parametrize(
    "d",
    [
        [0, 2, 0],
        [[0], [2], [0]],
        {"b": 2},
        {"b": [2], "a": [0]},
        pd.Series({"b": 2, "c": 0, "a": 0}),
        lambda t: {"b": 2},
        lambda t: (0, 2, 0),
    ],
    ids=lambda d: type(d).__name__,
)
def test_ways_to_write_a_constant(d):
    graph = h2d.Graph.from_edges([("a", "b"), ("b", "c")])
    loop = h2d.Network(ref.agent("integrator"), graph, leaders=["a"]).closed_loop(-1)
    assert_allclose(h2d.sync_response(loop, [0, 200], disturbance=d).states[:, 0, -1], [2, 4, 4])


def test_one_row_serves_all_agents(rng):
    agent = h2d.Agent(-1, 1, 1, 0, [[1, 10]])
    three, two = (h2d.Network(agent, h2d.Graph.path(size)).closed_loop(-1) for size in (3, 2))
    assert_allclose(h2d.sync_response(three, [0, 50], disturbance=[1, 2]).states[..., -1], 21)
    with pytest.raises(ct.ControlDimension, match=r"must be one number or have shape \(2, 2\)"):
        h2d.sync_response(two, [0, 50], disturbance=[1, 2])


@pytest.mark.parametrize(
    ("d", "message"),
    [
        (lambda t: [1, 2], r"disturbance\(0\) has shape \(2,\).*\(3, 1\)"),
        (lambda t: np.nan if t > 0.5 else 0, r"disturbance\(0.5\d*\) has NaN"),
        ({7: 1}, "names 7, which is not a node"),
        (ct.tf(1, [1, 1]), "a signal, not a system"),
    ],
)
def test_bad_disturbances_are_refused(d, message):
    with pytest.raises((ValueError, TypeError), match=message):
        h2d.sync_response(ref.network("integrator", size=3).closed_loop(-1), 1, disturbance=d)
