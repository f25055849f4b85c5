"""On a sampled loop the first inputs are the user's own d, and the norm is still the cost."""

import control as ct
import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose
from scipy.linalg import expm
from structured_reference import random_case

import control_h2dist as h2d


@pytest.mark.parametrize("delay", [0, 0.1, 0.25])
def test_a_step_in_d_settles_where_it_should(delay):
    net = h2d.Network(ref.agent("double"), h2d.Graph.path(1), leaders=[0], dt=0.1, delay=delay)
    loop = net.closed_loop([-1, -1.5])
    step = ct.step_response(loop, 60, input=loop.find_input("d[0]"), return_x=True)
    assert step.states[0].ravel()[-1] == pytest.approx(1, rel=1e-8)
    assert ct.norm(loop, 2) ** 2 == pytest.approx(h2d.cost(loop), rel=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_each_agents_d_acts_as_if_it_were_held(seed):
    case = random_case(seed, time="sampled", loss=False)
    A, _, E, _ = case.open_loop
    n, q = E.shape
    held = expm(case.dt * np.block([[A, E], [np.zeros((q, n + q))]]))[:n, n:]
    net = case.network()
    for system in net, net.closed_loop(case.package_gains()):
        assert system.input_labels[:q] == [f"d[{k}]" for k in range(q)]
        assert_allclose(system.B[:n, :q], held, atol=1e-13)


def test_a_held_d_reaches_the_measurement_as_it_is():
    agent = ref.measured_agent("double")
    net = h2d.Network(agent, h2d.Graph.path(2), dt=0.1)
    assert_allclose(net.D[-2:, :4], np.kron(np.eye(2), agent.Dyd), atol=1e-15)
