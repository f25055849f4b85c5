from functools import partial
from itertools import pairwise

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest
import reference as ref
import sample_graphs as graphs
from numpy.testing import assert_allclose

import control_h2dist as h2d


def labelled(plot):
    assert isinstance(plot, ct.ControlPlot)
    plot.figure.canvas.draw()
    handles, labels = plot.axes[0, 0].get_legend_handles_labels()
    return dict(zip(labels, handles, strict=True))


@pytest.mark.parametrize(("size", "entries"), [(6, 6), (7, 0), (1000, 1)])
def test_trajectories(rng, size, entries):
    loop = ref.network("vehicle", "path", size).closed_loop([-1, -2, -1])
    response = h2d.sync_response(loop, np.linspace(0, 5, 20), rng.normal(size=(size, 3)))
    plot = response.plot()
    names = [name for name in labelled(plot) if size <= 6 or not name.startswith("agent")]
    assert len(names) == entries
    assert [ax.get_yscale() for ax in plot.axes.flat] == ["linear"] * 3 + ["log"]
    assert_allclose(plot.lines[1, 0][0].get_ydata(), response.states[0, 1])
    assert_allclose(plot.lines[3, 0][0].get_ydata(), response.disagreement)


def test_given_axes_are_used():
    response = h2d.sync_response(ref.network("double").closed_loop([-1, -2]), 1)
    figure, axes = plt.subplots(1, 3)
    assert response.plot(ax=axes).figure is figure
    assert h2d.mode_plot(ref.network("double"), [-1, -2], ax=axes[0]).axes[0, 0] is axes[0]
    assert len(plt.get_fignums()) == 1
    with pytest.raises(ValueError, match="needs 3 axes"):
        response.plot(ax=axes[0])


def test_bound_against_c():
    net = ref.network("double")
    items, best = labelled(h2d.bound_plot(net, gamma=100)), h2d.synthesize(net)
    cs, bounds = items["bound"].get_data()
    assert (cs[bounds.argmin()], bounds.min()) == pytest.approx((best.c, best.bound))
    assert (items["true cost"].get_ydata() < bounds).all()
    assert {"interval 1", "interval 2", "gamma = 100", "lower bound"} < set(items)
    assert items["least bound, at c = 0.0952"].get_ydata() == pytest.approx([best.bound])


def test_both_minima_are_in_view():
    net = ref.network("oscillator", "path", 100)
    plot = h2d.bound_plot(net)
    marks = {name[:10]: item for name, item in labelled(plot).items() if "least" in name}
    (c, cost), panel = marks["least cost"].get_xydata()[0], plot.axes[0, 0]
    assert cost == pytest.approx(h2d.synthesize(net, c=c).cost)
    assert cost < min(h2d.synthesize(net, c=other).cost for other in (0.9 * c, 1.1 * c, 1e-4))
    places = [(panel.transData - panel.transAxes).transform(m.get_xydata()) for m in marks.values()]
    assert np.min(places) > 0.01
    assert np.max(places) < 0.99
    assert np.ptp(places, axis=0)[0, 0] > 0.5


def test_mode_costs_against_lambda(rng):
    net, K = ref.network("pendulum"), np.array([[-1.0, -2]])
    items = labelled(h2d.mode_plot(net, K))
    assert_allclose(items["unstable eigenvalues"].get_xdata(), [1])
    assert_allclose(items["eigenvalues"].get_ydata(), ref.mode_costs(net.agent, K, [3, 4]))
    assert items["sync region"].get_x() == pytest.approx(2)
    large = h2d.Network(net.agent, graphs.path(40_000))
    assert "ends of the spectrum" in labelled(h2d.mode_plot(large, K))


def test_a_design_stands_for_its_network_and_gains():
    design = h2d.synthesize(h2d.Network(ref.measured_agent("double"), h2d.Graph.path(4)))
    dots = labelled(h2d.mode_plot(design))["eigenvalues"]
    assert dots.get_ydata().sum() == pytest.approx(design.cost)


@pytest.mark.parametrize("layout", ["ours", None, "constrained"])
@pytest.mark.parametrize("kind", ["plot", "plot_paths", "mode_plot", "bound_plot"])
def test_a_later_title_is_seen_and_hides_nothing(kind, layout):
    net = ref.network("double", "star", 8, leaders=[0])
    response = h2d.sync_response(net.closed_loop([-1, -2]), [0, 1], 1)
    draw = {
        "mode_plot": partial(h2d.mode_plot, net, [-1, -2]),
        "bound_plot": partial(h2d.bound_plot, ref.agent("integrator")),
    }.get(kind) or getattr(response, kind)
    panels = 3 if kind == "plot" else 1
    plot = draw(ax=None if layout == "ours" else plt.subplots(panels, layout=layout)[1])
    plot.set_plot_title("Title")
    plot.figure.draw_without_rendering()
    (title,) = plot.figure.texts
    assert title.get_visible()
    boxes = [title.get_window_extent(), plot.legend.get_window_extent()]
    boxes += [plot.axes[0, 0].bbox, plot.axes[-1, 0].xaxis.get_tightbbox()]
    assert all(upper.y0 >= lower.y1 for upper, lower in pairwise(boxes))
    assert boxes[0].y1 <= plot.figure.bbox.y1


def test_a_gain_with_no_stable_mode_says_so():
    plot = h2d.mode_plot(ref.network("double"), [1, 2])
    assert set(labelled(plot)) == {"unstable eigenvalues"}
    assert "No mode" in plot.axes[0, 0].texts[0].get_text()
