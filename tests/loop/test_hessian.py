import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose

import control_h2dist as h2d
from control_h2dist._loop.modes import lone_slopes
from control_h2dist._systems.closed_loop import protocol_of


@pytest.mark.parametrize("sensors", [0, 1])
@pytest.mark.parametrize("links", [{}, {"dt": 0.02}, {"dt": 0.02, "delay": 0.03}])
def test_the_hessian_matches_differences_of_the_gradient(rng, sensors, links):
    net = h2d.Network(ref.random_agent(rng, sensors=sensors), h2d.Graph.cycle(5), **links)
    design = h2d.synthesize(net)
    protocol, lams = protocol_of(design.closed_loop), net.graph.eigenvalues[1:]

    def slope(K):
        return lone_slopes(protocol.with_theta(K.ravel()), lams).total(lams)

    K = design.K
    differences = [
        (slope(K + step).gradient - slope(K - step).gradient).ravel() / 2e-6
        for step in 1e-6 * np.eye(6).reshape(6, 2, 3)
    ]
    assert_allclose(slope(K).hessian(), differences, atol=1e-5 * np.abs(differences).max())
