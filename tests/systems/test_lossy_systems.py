"""Matrices cannot show packet loss, so the mean system must never pass for the network."""

import pickle

import control as ct
import numpy as np
import pytest
import reference as ref

import control_h2dist as h2d

STEPPER = h2d.Agent(1, 1, 1, 0, 1, dt=True)


@pytest.fixture
def loop():
    """Its mean is stable, and its mean square is not."""
    return h2d.Network(STEPPER, h2d.Graph.path(1), leaders=[0], loss=0.5).closed_loop(-2.5)


def test_the_disagreement_stands_for_its_network(loop):
    assert loop.disagreement().A.item() == -0.25
    assert h2d.cost(loop.disagreement()) == h2d.cost(loop) == np.inf
    assert h2d.cost(pickle.loads(pickle.dumps(loop.disagreement()))) == np.inf
    assert not h2d.analyze(loop.disagreement()).synchronizes
    with pytest.raises(h2d.SynthesisError, match="does not synchronise"):
        h2d.certify(loop.disagreement(), 2)


def test_a_stable_disagreement_is_certified_in_mean_square(loop):
    stable = loop.network.closed_loop(-1).disagreement()
    certificate = h2d.certify(stable, 3)
    assert certificate.bound == pytest.approx(2, rel=1e-5)
    assert certificate.verify(exact=True)


@pytest.mark.parametrize(
    "use",
    [
        lambda loop: ct.norm(loop.disagreement(), 2),
        lambda loop: loop.poles(),
        lambda loop: ct.ss(loop),
        lambda loop: ct.step_response(loop, 5),
        lambda loop: 2 * loop,
        lambda loop: loop[0, 0],
        lambda loop: loop.network.lft(ct.ss([], [], [], -2.5)),
    ],
)
def test_python_control_warns(loop, use):
    with pytest.warns(UserWarning, match="loses packets.*mean system") as caught:
        use(loop)
    assert caught[0].filename == __file__


def test_a_loop_closed_by_lft_is_refused():
    net = ref.network("double", size=3, dt=0.1, loss=0.2, leaders=[0])
    design = h2d.synthesize(net)
    with pytest.warns(UserWarning, match="loses packets"):
        mean = net.lft(design.controller)
    np.testing.assert_allclose(mean.A, design.closed_loop.A, atol=1e-14)
    for verb in h2d.cost, lambda system: h2d.certify(system, 1e3):
        with pytest.raises(ValueError, match="mean system"):
            verb(mean)


def test_printing_and_reading_do_not_warn(loop):
    assert "loss 0.5" in str(loop)
    assert loop.A.item() == -0.25
