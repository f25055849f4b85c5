import re

import numpy as np
import pytest

import control_h2dist as h2d

DOUBLE = np.array([[0, 1], [0, 0]]), np.array([[0], [1]])


def printed(design, row="K"):
    text = re.search(rf"  {row} +(\[\[.*?\]\])", repr(design), re.DOTALL)[1]
    return np.array(re.sub(r"[][]", " ", text).split(), float)


@pytest.mark.parametrize("method", ["riccati", "tuned"])
@pytest.mark.parametrize("sensors", [{}, {"Cy": np.eye(4)[::2], "sensor_noise": 0.1}])
def test_gains_between_independent_axes_print_as_zero(method, sensors):
    agent = h2d.Agent.from_weights([np.kron(np.eye(2), M) for M in DOUBLE], 1, 1, **sensors)
    design = h2d.synthesize(h2d.Network(agent, h2d.Graph.path(5), dt=0.1), method=method)
    assert (printed(design) != 0).tolist() == [1, 1, 0, 0, 0, 0, 1, 1]
    if sensors:
        assert (printed(design, "G") != 0).tolist() == [1, 0, 1, 0, 0, 1, 0, 1]


def test_a_gain_that_only_the_margin_asks_for_prints_as_zero():
    agent = h2d.Agent.from_weights(([[0, 1], [-1, 0]], [0, 1]), Q=[0, 1], R=1)
    assert printed(h2d.synthesize(h2d.Network(agent, h2d.Graph.path(5))))[0] == 0


def test_a_tiny_gain_on_a_state_in_tiny_units_is_printed():
    agent = h2d.Agent.from_weights(([[0, 1e13], [0, 0]], [0, 1]), Q=[1e-26, 1], R=1)
    assert printed(h2d.synthesize(agent)) == pytest.approx([-1e-13, -(3**0.5)], rel=1e-5, abs=0)


def test_a_term_that_is_noise_beside_another_prints_as_zero():
    agent = h2d.Agent.from_weights(DOUBLE, Q=1, R=1, states=["x", "v"])
    net = h2d.Network(agent, h2d.Graph.path(4), structure=h2d.Structure(own=True, sent=True))
    summary = repr(h2d.analyze(net, h2d.Gains([-4e-11, -1e-11], own=[-1, -2])))
    assert re.search(r"own +x -1, v -2\n +sent +x 0, v 0\n", summary)
