"""Plots of networks with a structure, a coupling, or agents that differ."""

import control as ct
import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose

import control_h2dist as h2d

SPRINGS = [[0, 0], [-1, 0]]
DROOP = h2d.Structure(own=[False, True], sent=[False, True])
GAINS = h2d.Gains([0, -0.3], own=[0, -1])
RING = h2d.Graph(np.roll(np.eye(5), 1, axis=1), directed=True)


def labelled(plot, row=0):
    plot.figure.draw_without_rendering()
    handles, labels = plot.axes[row, 0].get_legend_handles_labels()
    return dict(zip(labels, handles, strict=True))


@pytest.mark.parametrize("links", [{}, {"dt": 0.2, "delay": 0.3}], ids=str)
def test_the_dots_add_up_to_the_cost(links):
    net = ref.network("double", "path", 4, structure=DROOP, coupling=SPRINGS, **links)
    dots = labelled(h2d.mode_plot(net, GAINS))["eigenvalues"]
    loop = net.closed_loop(GAINS).disagreement()
    assert dots.get_ydata().sum() == pytest.approx(ct.norm(loop) ** 2)


def test_the_sync_region_of_a_sampled_coupling():
    # With a = exp(−λ), a sample multiplies the error by a − 2(1 − a), which is −1 at a = 1/3.
    items = labelled(h2d.mode_plot(ref.network("integrator", "path", 2, coupling=-1, dt=1), -2))
    assert items["sync region"].get_bbox().x1 == pytest.approx(np.log(3), rel=0.01)
    assert_allclose(items["unstable eigenvalues"].get_xdata(), [2])


@pytest.mark.parametrize("coupling", [None, SPRINGS])
def test_loss_weakens_only_what_is_sent(coupling):
    structure = h2d.Structure(own=[False, True], sensed=[True, False], sent=[False, True])
    options = {"structure": structure, "coupling": coupling, "leaders": [0], "dt": 0.1}
    lossy, ideal = (ref.network("double", "path", 3, loss=p, **options) for p in (0.5, 0))
    dots = labelled(h2d.mode_plot(lossy, h2d.Gains([-1, -0.6], own=[0, -1])))["eigenvalues"]
    mean = ideal.closed_loop(h2d.Gains([-1, -0.3], own=[0, -1]))
    assert dots.get_ydata().min() == pytest.approx(-np.log(np.abs(mean.poles()).max()) / 0.1)


def test_the_complex_region_knows_own_feedback_and_coupling():
    # The mode is ẋ = (−1 + 2λ − λ)x, so the region ends at Re λ = 1.
    structure = h2d.Structure(own=True, sent=True)
    net = h2d.Network(ref.agent("integrator"), RING, structure=structure, coupling=2)
    items = labelled(h2d.mode_plot(net, h2d.Gains(-1, own=-1)))
    assert (
        items["eigenvalues"].get_xdata().max() < 1 < items["unstable eigenvalues"].get_xdata().min()
    )


@pytest.mark.parametrize(
    ("agents", "options", "mode_reason", "bound_reason"),
    [
        (["double", "swing"] * 2 + ["swing"], {}, "Agents that differ", "agents that differ"),
        (["double"] * 5, {"coupling": SPRINGS, "dt": 0.1}, "sampled coupling", "physical coupling"),
        (
            ["double"] * 5,
            {"coupling": h2d.Coupling(SPRINGS, graph=h2d.Graph.star(5))},
            "second graph",
            "physical coupling",
        ),
        (
            ["double"] * 5,
            {"structure": h2d.Structure(sent=True, feedforward=True), "leaders": [0]},
            "Feedforward",
            "a structure",
        ),
    ],
)
def test_no_setting_is_ignored(agents, options, mode_reason, bound_reason):
    net = h2d.Network([ref.agent(name) for name in agents], RING, **options)
    with pytest.raises(ValueError, match=f"mode_plot .*{mode_reason}"):
        h2d.mode_plot(net, [-1, -2])
    with pytest.raises(ValueError, match=f"bound_plot .*{bound_reason}"):
        h2d.bound_plot(net)


def test_a_platoon_is_drawn_in_its_own_words():
    A, B = [[0, 0, -0.7], [0, 0, 1], [0, 0, -2]], [[0], [0], [2]]
    truck = ct.ss(A, B, np.eye(3), 0, states=["error", "speed", "acceleration"], inputs="throttle")
    net = h2d.Network(
        h2d.Agent.from_weights(truck, Q=[1, 0, 0], R=1),
        h2d.Graph(np.eye(3, k=-1), directed=True),
        leaders=[0],
        structure=h2d.Structure(own=["error", "acceleration"], sensed=["speed"]),
        coupling=np.outer([1, 0, 0], [0, -1, 0]),
    )
    loop = net.closed_loop(h2d.Gains([0, -1.5, 0], own=[0.5, 0, -0.5]))
    response = h2d.sync_response(loop, 5, leader_state=[0, 25, 0], leader_input=-1)
    plot = response.plot(inputs="throttle")
    labels = [panel.get_ylabel() for panel in plot.axes.flat]
    assert labels[:-1] == ["error", "speed error", "acceleration", "throttle"]
    assert "leader" not in labelled(plot)  # It has no gap.
    assert_allclose(labelled(plot, 2)["leader"].get_ydata(), response.leader[2])


def test_agents_that_only_physics_connects_are_drawn(rng):
    lines = h2d.Coupling(SPRINGS, graph=h2d.Graph.path(8))
    net = h2d.Network(ref.agent("double"), np.zeros((8, 8)), structure=DROOP, coupling=lines)
    response = h2d.sync_response(net.closed_loop(GAINS), 5, rng.normal(size=16))
    for plot in response.plot(), response.plot_paths():
        assert len({tuple(line.get_color()) for line in plot.lines[0, 0]}) == 8
