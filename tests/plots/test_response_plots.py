from itertools import pairwise

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose
from scipy.linalg import expm

import control_h2dist as h2d


def heights(plot, row):
    return np.array([line.get_ydata() for line in plot.lines[row, 0]])


def named(panel):
    return {artist.get_label(): artist for artist in panel.get_children()}


@pytest.fixture
def platoon(rng):
    truck = ct.ss(*ref.matrices("double")[:2], np.eye(2), 0, states=["position", "speed"])
    net = h2d.Network(h2d.Agent.from_weights(truck, 1, 1), h2d.Graph.path(8), leaders=[7])
    return h2d.sync_response(
        net.closed_loop([-1, -2]),
        np.linspace(0, 5, 11),
        rng.normal(size=16),
        offsets=np.c_[np.arange(-8, 0), np.zeros(8)],
        leader_state=[0, 20],
        leader_input=-1,
    )


def test_deviations_survive_a_mean_that_grows(rng):
    net, start = ref.network("pendulum", "path", 8), rng.normal(size=(8, 2))
    design = h2d.synthesize(net)
    response = h2d.sync_response(design, 40, start)
    assert np.abs(response.states).max() > 1e20
    values, vectors = np.linalg.eigh(net.graph.laplacian.toarray())
    modes = net.agent.A + values[1:, None, None] * (net.agent.Bu @ design.K)
    final = vectors[:, 1:] @ (expm(40 * modes) @ (vectors[:, 1:].T @ start)[..., None])[..., 0]
    plot = response.plot(relative=True, title="Pendulums")
    assert_allclose(heights(plot, 0)[:, -1], final[:, 0], rtol=1e-6)
    assert plot.figure.get_suptitle() == "Pendulums"


def test_the_four_views_with_a_leader(platoon):
    x, leader = platoon.trajectories[:, 0], platoon.leader[0]
    for options, label, agents, first in [
        ({}, "position error", platoon.states[:, 0], 0),
        ({"relative": True}, "position error", platoon.states[:, 0], 0),
        ({"absolute": True}, "position", x, leader),
        ({"absolute": True, "relative": True}, "position − leader", x - leader, 0),
    ]:
        plot = platoon.plot(**options)
        assert plot.axes[0, 0].get_ylabel() == label
        assert_allclose(heights(plot, 0), agents)
        assert_allclose(named(plot.axes[0, 0])["leader"].get_ydata(), first)


def test_a_formation_as_seen_from_its_centre(rng):
    loop = ref.network("integrator", size=3).closed_loop(-1)
    response = h2d.sync_response(loop, 1, rng.normal(size=3), offsets=[1, 2, 6])
    x = response.trajectories[:, 0]
    assert_allclose(heights(response.plot(absolute=True, relative=True), 0), x - x.mean(axis=0))


@pytest.mark.parametrize("states", [1, -1, "speed", ["speed"], np.array([1]), slice(1, None)])
def test_chosen_states_and_inputs(platoon, states):
    plot = platoon.plot(states=states, inputs=True)
    assert [panel.get_ylabel() for panel in plot.axes.flat][:-1] == ["speed error", "u[0]"]
    assert_allclose(heights(plot, 0), platoon.states[:, 1])
    assert_allclose(heights(plot, 1), platoon.inputs[:, 0])
    assert_allclose(named(plot.axes[1, 0])["leader"].get_ydata(), -1)


@pytest.mark.parametrize("states", [2, "sped", 0.5, [True, False]])
def test_an_unknown_state_is_refused_with_the_known_ones(platoon, states):
    with pytest.raises(ValueError, match=r"no state .*\['position', 'speed'\]"):
        platoon.plot(states=states)
    assert not plt.get_fignums()


def test_colours_follow_the_graph_and_not_the_labels(rng):
    chain = rng.permutation(12).tolist()
    graph = h2d.Graph.from_edges(sorted(pairwise(chain)))
    net = h2d.Network(ref.agent("integrator"), graph, leaders=[chain[0]])
    plot = h2d.sync_response(net.closed_loop(-1), 1, 1).plot()
    greens = dict(zip(graph.nodes, [line.get_color()[1] for line in plot.lines[0, 0]], strict=True))
    assert sorted(greens, key=greens.get) == chain
    ticks = [tick.get_text() for tick in plot.figure.axes[-1].get_yticklabels()]
    assert (ticks[0], ticks[-1]) == (f"agent {chain[0]}", f"agent {chain[-1]}")
    plt.tight_layout()  # This would raise an error for a colour bar in a constrained layout.


@pytest.mark.parametrize("family", ["cycle", "star", "complete"])
def test_agents_at_equal_depths_are_told_apart(family):
    loop = ref.network("integrator", family, 20, leaders=[0]).closed_loop(-1)
    lines = h2d.sync_response(loop, [0, 1], 1).plot().lines[0, 0]
    assert len({tuple(line.get_color()) for line in lines}) == 20


def test_paths_end_in_the_links(platoon):
    plot = platoon.plot_paths("speed", 0)
    points = platoon.trajectories[:, ::-1]
    assert_allclose([line.get_data() for line in plot.lines[0, 0]], points)
    items, ends = named(plot.axes[0, 0]), points[:, :, -1]
    assert_allclose(items["leader"].get_data(), platoon.leader[::-1])
    assert_allclose(items["links"].get_segments(), np.stack([ends[1:], ends[:-1]], axis=1))
    assert (plot.axes[0, 0].get_xlabel(), plot.axes[0, 0].get_ylabel()) == ("speed", "position")


@pytest.mark.parametrize("limits", [(3, 4), (0.2, 6), (1e-9, 1)])
def test_the_ticks_of_the_disagreement_stay_legible_under_zoom(platoon, limits):
    plot = platoon.plot()
    panel = plot.axes[-1, 0]
    panel.set_ylim(limits)
    plot.figure.draw_without_rendering()
    ticks = [tick for tick in panel.get_yticklabels(which="both") if tick.get_text()]
    boxes = [t.get_window_extent() for t in ticks if limits[0] <= t.get_position()[1] <= limits[1]]
    assert len(boxes) >= 2
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def legend(plot):
    return [text.get_text() for text in plot.legend.get_texts()]


def test_inputs_under_loss_are_averaged_inside_their_range():
    loop = ref.network("double", "path", 3, leaders=[0], dt=0.1, loss=0.3).closed_loop([-1, -2])
    response = h2d.sync_response(loop, 60, leader_input=np.sin)
    plot = response.plot(states=[], inputs=True)
    u = response.inputs[:, 0, :-1].reshape(3, 75, -1)
    assert plot.axes[0, 0].get_ylabel() == "u[0]\nmean over 0.8 s"
    assert_allclose(heights(plot, 0), u.mean(axis=2))
    assert_allclose(named(plot.axes[0, 0])["range before the mean"].get_data()[0], u.max((0, 2)))
    short = h2d.sync_response(loop, 5, 1)
    assert_allclose(heights(short.plot(states=[], inputs=True), 0), short.inputs[:, 0])


def test_rounding_fills_no_axis(rng):
    loop = ref.network("double", "cycle", 7).closed_loop([-3, -4])
    agreed = h2d.sync_response(loop, 20, np.tile([0.1, 0.7], 7)).plot(relative=True, inputs=True)
    assert [panel.get_ylim() for panel in agreed.axes.flat] == [(-1, 1)] * 4
    settled = h2d.sync_response(loop, 200, rng.normal(size=14))
    assert settled.disagreement[-1] < 1e-40
    assert 1e-13 < settled.plot().axes[-1, 0].get_ylim()[0] < 1e-9
    # Small units are not rounding.
    tiny = h2d.sync_response(loop, 5, 1e-20 * rng.normal(size=14)).plot()
    assert all(np.ptp(panel.get_ylim()) < 1e-17 for panel in tiny.axes.flat)


def test_a_formations_targets_are_marked(platoon):
    targets = platoon.offsets + platoon.leader[:, -1]
    assert_allclose(named(platoon.plot_paths().axes[0, 0])["target"].get_xydata(), targets)
    seen_from_leader = platoon.plot_paths(relative=True).axes[0, 0]
    assert_allclose(named(seen_from_leader)["target"].get_xydata(), platoon.offsets, atol=1e-12)
    positions, speeds, _ = platoon.plot(absolute=True).axes.flat
    assert_allclose(named(positions)["target"].get_ydata(), targets[:, 0])
    assert "target" not in named(speeds)


@pytest.mark.parametrize("size", [30, 500])
def test_an_outlier_is_drawn_and_named(rng, size):
    loop = ref.network("swing", "cycle", size).closed_loop([-0.1, -0.1])
    start, places = rng.uniform(-0.1, 0.1, (size, 2)), np.outer(np.arange(size), [50, 0])
    assert h2d.sync_response(loop, 1, start).plot().legend is None or size > 60
    response = h2d.sync_response(loop, 1, start, offsets=places, disturbance={17: 5})
    for plot in response.plot(), response.plot(absolute=True), response.plot_paths():
        assert [name for name in legend(plot) if name.startswith("agent")] == ["agent 17"]
    assert_allclose(
        named(response.plot().axes[1, 0])["agent 17"].get_ydata(), response.states[17, 1]
    )


def test_a_limit_that_was_reached_is_drawn_with_a_warning():
    loop = ref.network("integrator", "path", 1, leaders=[0]).closed_loop(-1)
    plot = h2d.sync_response(loop, 5, 3, input_limits=(-1, 100)).plot(inputs=True)
    assert "input limit (not certified)" in legend(plot)
    assert named(plot.axes[1, 0])["input limit (not certified)"].get_ydata() == [-1, -1]
