import matplotlib.pyplot as plt
import numpy as np
import pytest
import string_reference as ref
from numpy.testing import assert_allclose

import control_h2dist as h2d

RADIO = {"dt": 0.1, "delay": 0.15, "loss": 0.1}
EAGER = h2d.Gains([0, -4, 0], own=[1, 0, -1.5], feedforward=[0, 0, 0.6])
SHORT, LONG = (h2d.platoon(3, lag=0.5, headway=headway, **RADIO) for headway in (0.2, 0.9))


def curves(plot):
    plot.figure.draw_without_rendering()
    lines, labels = plot.axes[0, 0].get_legend_handles_labels()
    return {label: line for label, line in zip(labels, lines, strict=True) if "limit" not in label}


def growths(lag, headway, frequencies):
    growth = ref.growth_of(ref.platoon_case(lag, headway, EAGER, **RADIO), degree=2)
    return [growth(frequency) for frequency in frequencies]


def test_the_curve_its_peak_and_the_line_at_one():
    plot, gain = h2d.string_plot(SHORT, EAGER), h2d.analyze(SHORT, EAGER).string_gain
    curve, dot, limit = plot.lines[0, 0]
    frequencies, values = curve.get_data()
    assert_allclose(values[::20], growths(0.5, 0.2, frequencies[::20]), rtol=1e-7)
    assert frequencies[-1] == pytest.approx(np.pi / 0.1)
    assert values.max() == pytest.approx(gain) == dot.get_ydata()[0]
    assert list(limit.get_ydata()) == [1, 1]
    assert list(curves(plot)) == [f"string gain {gain:.6g} in the mean"]


def test_every_way_to_pass_several():
    loops = [net.closed_loop(EAGER) for net in (SHORT, LONG)]
    gain = h2d.analyze(SHORT, EAGER).string_gain
    plots = [
        h2d.string_plot([SHORT, LONG], EAGER, label=["a", "b"]),
        h2d.string_plot({"a": loops[0], "b": h2d.analyze(LONG, EAGER)}),
        h2d.string_plot(iter(loops), label=("a", "b")),
    ]
    for plot in plots:
        assert list(curves(plot)) == [
            f"a: string gain {gain:.6g} in the mean",
            "b: string gain 1 in the mean",
        ]


def test_each_case_of_a_design_has_a_curve():
    design = h2d.synthesize([h2d.platoon(1, lag=0.5, headway=headway) for headway in (0.3, 2)])
    drawn = curves(h2d.string_plot(design))
    assert [label[:6] for label in drawn] == ["case 0", "case 1"]
    peaks = [line.get_ydata().max() for line in drawn.values()]
    assert_allclose(peaks, [case.string_gain for case in design.cases], rtol=2e-3)


def test_a_mixed_fleet_at_given_frequencies():
    net, omega = h2d.platoon(3, lag=[0.3, 0.8, 0.3], headway=0.4, **RADIO), [0.5, 2, 8, 100]
    curve, *kinds = h2d.string_plot(net, EAGER, omega=omega).lines[0, 0][:3]
    expected = [growths(lag, 0.4, omega[:3]) for lag in (0.3, 0.8)]
    assert_allclose([kind.get_ydata() for kind in kinds], expected, rtol=1e-7)
    assert_allclose(curve.get_ydata(), np.max(expected, axis=0), rtol=1e-7)


def test_a_narrow_peak_is_drawn_to_its_top():
    """The growth is ``|1/(s² + 2ζs + 1)|``."""
    double = h2d.Agent.from_weights(([[0, 1], [0, -2e-5]], [0, 1]), Q=1, R=1)
    plot = h2d.string_plot(h2d.Network(double, h2d.Graph(np.eye(2, k=-1), directed=True)), [-1, 0])
    assert plot.lines[0, 0][0].get_ydata().max() == pytest.approx(5e4)
    assert plot.axes[0, 0].get_yscale() == "log"


def test_an_unstable_design_has_no_curve_and_a_second_call_another_colour():
    _, ax = plt.subplots()
    h2d.string_plot(LONG, h2d.Gains(own=[-1, 0, 0]), label="wrong sign", ax=ax)
    drawn = curves(h2d.string_plot(LONG, EAGER, omega=(0.1, 10), ax=ax))
    assert len(drawn["wrong sign: unstable, so no oscillation is steady"].get_xdata()) == 0
    assert len({line.get_color() for line in drawn.values()}) == 2
    assert ax.get_xlim() == pytest.approx((0.1, 10))


def test_an_agent_that_settles_in_one_step():
    agent = h2d.Agent.from_weights((1, 1), Q=1, R=1, dt=True)
    plot = h2d.string_plot(h2d.Network(agent, h2d.Graph(np.eye(2, k=-1), directed=True)), -1)
    assert_allclose(plot.lines[0, 0][0].get_ydata(), 1)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ([h2d.Network(LONG.agent, h2d.Graph.path(3)), [0, -1, 0]], {}, "work both ways"),
        ([[]], {}, "nothing to draw"),
        ([LONG], {}, "gain"),
        ([LONG.closed_loop(EAGER), SHORT.closed_loop(EAGER)], {}, "in one list"),
        ([[LONG, SHORT], EAGER], {"label": "ab"}, "1 name, for 2 designs"),
        ([LONG, EAGER], {"omega": [0, 1]}, "positive frequencies"),
    ],
)
def test_bad_input_leaves_no_figure(arguments, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        h2d.string_plot(*arguments, **options)
    assert not plt.get_fignums()
