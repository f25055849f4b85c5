import numpy as np
import pandas as pd
import pytest

import control_h2dist as h2d

RADIO = {"dt": 0.1, "delay": 0.15, "loss": 0.1}
GAINS = h2d.Gains([0, -2, 0], own=[0.85, 0, -0.92], feedforward=[0, 0, 0.35])
LAGS = [0.3, 0.5, 0.8, 0.4, 0.6]


@pytest.mark.parametrize(
    ("size", "options", "gains", "cost"),
    [
        (
            8,
            {"lag": 0.5, "headway": 1.2, "cooperative": False},
            h2d.Gains([0, -1.5, 0], own=[0.5, 0, -0.5]),
            16.85311408539703,
        ),
        (8, {"lag": 0.5, "headway": 0.7, **RADIO}, GAINS, 17.73437906189708),
        (5, {"lag": LAGS, "headway": 0.9, **RADIO}, GAINS, 11.392953139551082),
    ],
)
def test_costs_computed_on_the_whole_network(size, options, gains, cost):
    assert h2d.cost(h2d.platoon(size, **options), gains) == pytest.approx(cost, rel=1e-8)


def test_the_equations_of_two_different_vehicles():
    net = h2d.platoon(2, lag=[0.5, 0.25], headway=[1, 2])
    assert net.A.tolist() == [
        [0, -1, -1, 0, 0, 0],
        [0, 0, 1, 0, 0, 0],
        [0, 0, -2, 0, 0, 0],
        [0, 1, 0, 0, -1, -2],
        [0, 0, 0, 0, 0, 1],
        [0, 0, 0, 0, 0, -4],
    ]
    assert net.agent.state_labels == ["error", "speed", "acceleration"]
    assert (net.leaders, net.measure) == ({0: 1}, "agents")


@pytest.mark.parametrize(
    "held", [tuple, np.float32, pd.Series, pd.DataFrame, iter, lambda lags: np.array([lags])]
)
def test_lags_as_users_hold_them(held):
    given, plain = (h2d.platoon(5, lag=lags, headway=1) for lags in (held(LAGS), LAGS))
    assert np.array_equal(given.A, plain.A)


def test_one_follower_and_constant_spacing():
    assert h2d.analyze(h2d.platoon(1, lag=0.5, headway=0), GAINS).synchronizes


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"N": 0}, "whole number"),
        ({"N": 2.5}, "whole number"),
        ({"N": True}, "number of followers"),
        ({"lag": 0}, "lag must be positive, but is 0"),
        ({"lag": [1, -1, 1]}, "is -1 for follower 1"),
        ({"lag": [1, 1]}, "lag lists 2 values, but N is 3"),
        ({"lag": np.ones((3, 3))}, "shape"),
        ({"lag": {0: 1}}, "front to the back"),
        ({"headway": -0.1}, "headway must not be negative"),
        ({"headway": np.nan}, "headway has NaN"),
        ({"cooperative": "no"}, "True or False"),
        ({"Q": [1, 0]}, "Q has shape"),
        ({"delay": 0.1}, "needs a sample time"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        h2d.platoon(**{"N": 3, "lag": 0.5, "headway": 1} | changes)
