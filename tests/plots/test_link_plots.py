"""mode_plot and bound_plot beyond the paper's setting."""

import control as ct
import numpy as np
import pytest
import reference as ref
from numpy.testing import assert_allclose

import control_h2dist as h2d

STEPPER = h2d.Agent(1, 1, [[1], [0]], [[0], [1]], 1, dt=True)


def ring(size):
    return h2d.Graph.from_edges([(k, (k + 1) % size) for k in range(size)], directed=True)


def labelled(plot):
    plot.figure.draw_without_rendering()
    handles, labels = plot.axes[0, 0].get_legend_handles_labels()
    return dict(zip(labels, handles, strict=True))


def notes(plot):
    return " ".join(text.get_text() for text in plot.axes[0, 0].texts)


def edge_of_region(plot):
    (edge,) = [each for each in plot.axes[0, 0].collections if not each.filled]
    return edge.get_paths()[0].vertices @ [1, 1j]


@pytest.mark.parametrize(
    ("agent", "options"),
    [
        (ref.agent("double"), {"dt": 0.2}),
        (ref.agent("double"), {"dt": 0.1, "delay": 0.25, "measure": "agents"}),
        (ref.measured_agent("double"), {"dt": 0.1}),
        (STEPPER, {"delay": 2, "leaders": [0]}),
    ],
)
def test_the_dots_add_up_to_the_cost(agent, options):
    design = h2d.synthesize(h2d.Network(agent, h2d.Graph.path(4), **options))
    dots = labelled(h2d.mode_plot(design))["eigenvalues"]
    assert dots.get_ydata().sum() == pytest.approx(ct.norm(design.closed_loop.disagreement()) ** 2)


def test_sampling_ends_the_sync_region():
    net = h2d.Network(ref.agent("integrator"), h2d.Graph.star(5), dt=0.5)
    items = labelled(h2d.mode_plot(net, -1))
    assert items["sync region"].get_bbox().x1 == pytest.approx(2 / 0.5)
    assert_allclose(items["unstable eigenvalues"].get_xdata(), [5])


def test_the_stable_region_of_a_discrete_integrator_is_a_disc():
    plot = h2d.mode_plot(h2d.Network(STEPPER, ring(6)), -0.8)
    assert_allclose(np.abs(1 - 0.8 * edge_of_region(plot)), 1, atol=1e-3)
    dots = labelled(plot)["eigenvalues"].get_xydata() @ [1, 1j]
    assert_allclose(np.sort(np.angle(1 - dots) % (2 * np.pi)), np.arange(1, 6) * np.pi / 3)
    assert_allclose(np.abs(1 - dots), 1)


def test_a_directed_ring_leaves_the_region_of_double_integrators():
    # s² + 1.5λs + λ is stable just when 1.5²·Re λ·|λ|² > (Im λ)².
    plot = h2d.mode_plot(h2d.Network(ref.agent("double"), ring(12)), [-1, -1.5])
    edge, items = edge_of_region(plot), labelled(plot)
    assert_allclose(1.5**2 * edge.real * np.abs(edge) ** 2, edge.imag**2, atol=1e-3)
    crosses = items["unstable eigenvalues"].get_xydata() @ [1, 1j]
    assert_allclose(sorted(crosses, key=np.imag), 1 - np.exp([1j * np.pi / 6, -1j * np.pi / 6]))
    assert len(items["eigenvalues"].get_xdata()) == 9


def test_a_chain_shows_its_one_eigenvalue_with_the_multiplicity(rng):
    order = rng.permutation(20)
    chain = h2d.Graph.from_edges(np.c_[order[:-1], order[1:]], directed=True)
    net = h2d.Network(ref.agent("double"), chain, leaders=[order[0]], dt=0.1, delay=0.15)
    plot = h2d.mode_plot(net, [-1, -2])
    rate = h2d.analyze(net, [-1, -2]).rate
    assert_allclose(labelled(plot)["eigenvalues"].get_xydata(), [[1, rate]])
    assert notes(plot) == "×20"


@pytest.mark.parametrize(("K", "verdict"), [(-0.9, "do synchronise"), (-1.1, "do not synchronise")])
def test_a_stable_mean_is_not_taken_for_synchrony(K, verdict):
    # The error is multiplied by 1 or by 1 + 2K: stable for K > −1, but in the mean for K > −2.
    net = h2d.Network(STEPPER, h2d.Graph.path(1), leaders={0: 2}, loss=0.5)
    plot = h2d.mode_plot(net, K)
    assert_allclose(labelled(plot)["eigenvalues"].get_xydata(), [[2, np.log(10)]])
    assert labelled(plot)["sync region"].get_bbox().x1 == pytest.approx(-4 / K)
    caption = plot.axes[0, 0].xaxis.label
    assert "not sufficient" in caption.get_text()
    assert verdict in caption.get_text()
    assert caption.get_window_extent().y0 >= 0


@pytest.mark.parametrize("links", [{}, {"dt": 0.1, "delay": 0.1}], ids=["riccati", "tuned"])
def test_spectral_bounds_are_drawn_and_in_view(links):
    design = h2d.synthesize(ref.network("double", **links), spectral_bounds=(0.1, 15))
    plot = h2d.mode_plot(design)
    assert labelled(plot)["spectral_bounds"].get_xdata()[0] == 0.1
    assert plot.lines[0, 0][-1].get_xdata()[0] == 15
    assert plot.axes[0, 0].get_xlim()[0] < 0.1 < 15 < plot.axes[0, 0].get_xlim()[1]


def test_an_unstable_observer_leaves_no_region():
    net = h2d.Network(ref.measured_agent("double"), ring(3))
    plot = h2d.mode_plot(net, [-1, -2], 0 * h2d.synthesize(net).G)
    assert set(labelled(plot)) == {"unstable eigenvalues"}
    assert "observer is unstable" in notes(plot)


@pytest.mark.parametrize(
    ("agent", "options"),
    [
        (STEPPER, {}),
        (h2d.Agent.from_weights((1, 1), Q=1, R=1), {"dt": 0.2}),
        (ref.agent("oscillator"), {"measure": "agents"}),
    ],
)
def test_bounds_wherever_there_is_a_riccati_design(agent, options):
    net = h2d.Network(agent, h2d.Graph.path(4), **options)
    plot = h2d.bound_plot(net)
    items = labelled(plot)
    (cs, bounds), costs = items["bound"].get_data(), items["true cost"].get_ydata()
    assert cs[bounds.argmin()] == pytest.approx(2 / 4)  # 2/(λmin + λmax)
    assert (costs < bounds).all()
    assert 0 < costs.argmin() < len(cs) - 1
    assert costs.min() == pytest.approx(h2d.synthesize(net, c=cs[costs.argmin()]).cost)
    ticks = plot.axes[0, 0].get_xticklabels(which="both")
    boxes = [tick.get_window_extent() for tick in ticks if tick.get_text()]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


@pytest.mark.parametrize(
    ("graph", "options", "name"),
    [
        (ring(3), {}, "a directed graph"),
        (h2d.Graph.path(3), {"delay": 1}, "a delay"),
        (h2d.Graph.path(3), {"loss": 0.1}, "packet loss"),
    ],
)
def test_bounds_are_refused_by_name_elsewhere(graph, options, name):
    with pytest.raises(ValueError, match=f"bound_plot .* no such design with {name}"):
        h2d.bound_plot(h2d.Network(STEPPER, graph, **options))


def test_bounds_near_the_longest_sample_time():
    net = h2d.Network(h2d.Agent.from_weights((1, 1), Q=1, R=1), h2d.Graph.path(4), dt=0.345)
    plot = h2d.bound_plot(net)
    cs = labelled(plot)["bound"].get_xdata()
    assert len(cs) > 10
    assert np.ptp(cs) > 0.8 * np.ptp(plot.axes[0, 0].get_xlim())
