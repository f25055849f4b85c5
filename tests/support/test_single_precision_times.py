import itertools

import control as ct
import numpy as np
import pytest

import control_h2dist as h2d

PRECISIONS = float, np.float32, lambda time: float(np.float32(time))


def network(agent_dt, **links):
    agent = h2d.Agent.from_weights(([[0.5]], [1]), 1, 1, dt=agent_dt)
    return h2d.Network(agent, h2d.Graph.path(2), **links)


@pytest.mark.parametrize(("dt", "steps"), [(0.1, 3), (0.02, 9), (1 / 30, 3), (0.012345, 7)])
def test_any_mix_of_precisions_gives_the_same_delay(dt, steps):
    expected = h2d.cost(network(dt, delay=steps * dt), -0.1)
    states = network(0, dt=dt, delay=steps * dt).nstates
    for own, period, late in itertools.product(PRECISIONS, repeat=3):
        for delay in late(steps * dt), steps * late(dt):
            net = network(own(dt), dt=period(dt), delay=delay)
            assert h2d.cost(net, -0.1) == expected
            assert network(0, dt=period(dt), delay=delay).nstates == states


def test_a_sample_time_is_the_one_that_was_typed():
    assert network(np.float32(0.1)).dt == network(0, dt=np.float32(0.1)).dt == 0.1
    assert all(network(0, dt=2.0**-k).dt == 2.0**-k for k in range(30))


@pytest.mark.parametrize("dt", [0.1, 1 / 30])
def test_the_longest_delay_may_be_rounded_up(dt):
    delay = np.nextafter(np.float32(200 * dt), np.float32(np.inf))
    assert network(dt, delay=delay).nstates == network(dt, delay=200 * dt).nstates


def test_a_system_agrees_with_its_own_rounded_sample_time():
    system = ct.ss(0.5, 1, 1, 0, 1 / 30)
    assert h2d.Agent.from_weights(system, 1, 1, dt=np.float32(1 / 30)).dt == pytest.approx(1 / 30)


@pytest.mark.parametrize("delay", [np.float32(0.30001), 0.300001, np.float32(0.25)])
def test_rounding_does_not_excuse_a_part_of_a_step(delay):
    with pytest.raises(ValueError, match="whole steps"):
        network(0.1, delay=delay)
