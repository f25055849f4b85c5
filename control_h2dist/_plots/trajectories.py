"""The agents' states and inputs over time."""

from typing import Any

import control as ct
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from control_h2dist._plots.canvas import BLACK, VERMILION, Canvas
from control_h2dist._plots.colours import LEADER, TARGET, AgentColours
from control_h2dist._plots.signals import ROUNDING, Curves
from control_h2dist._support.arrays import Array
from control_h2dist._systems.network import Network, problem_of

#: A signal that is held from one time to the next is drawn as stairs, as in python-control.
_STYLES = {False: "default", True: "steps-post"}
#: An input that flickers with the lost packets is averaged over this many stretches of time, once
#: each of them holds two samples.
_STRETCHES = 75
_BAND: dict[str, Any] = {"color": BLACK, "alpha": 0.12, "lw": 0}


def draw(
    net: Network,
    time: Array,
    signals: list[Curves],
    disagreement: Curves,
    ax: Any,
    title: str | None,
) -> ct.ControlPlot:
    """One panel for each signal, then the disagreement. A panel's lines are the agents'."""
    agents, is_discrete = AgentColours(net, signals), bool(problem_of(net).agent.time.dt)
    stretches = _stretches(time, float(net.dt)) if net.loss else None
    canvas, lines = Canvas(ax, len(signals) + 1, agents.are_shaded and bool(signals)), []
    for panel, signal in zip(canvas.panels, signals, strict=False):
        if signal.is_held and stretches is not None:
            lines.append(_draw_means(panel, agents, time, signal, stretches))
            length = np.median(np.diff(time[[*stretches, -1]]))
            unit = "steps" if net.dt is True else "s"
            panel.set_ylabel(f"{signal.label}\nmean over {length:.3g} {unit}")
        else:
            lines.append(_draw_curves(panel, agents, time, signal, is_discrete or signal.is_held))
        if signal.leader is not None:
            panel.plot(time, signal.leader, drawstyle=_STYLES[is_discrete], **LEADER)
        if signal.targets is not None:
            targets = signal.targets[agents.drawn]
            panel.plot(np.full(len(targets), time[-1]), targets, **TARGET)
        for limit in signal.limits:
            panel.axhline(limit, color=VERMILION, ls=":", label="input limit (not certified)")
        _flatten_rounding(panel, signal)
    lines.append(_draw_disagreement(canvas.panels[-1], time, disagreement, is_discrete))
    if canvas.bar is not None:
        agents.explain(canvas.bar)
    return canvas.finished(lines, "Step" if net.dt is True else "Time [s]", title)


def _draw_curves(
    panel: Axes, agents: AgentColours, time: Array, signal: Curves, is_stairs: bool
) -> list[Line2D]:
    values = signal.agents
    if len(agents.drawn) < len(values):
        name = f"range of all {len(values):,} agents, of which {len(agents.drawn)} are drawn"
        step: Any = "post" if is_stairs else None
        panel.fill_between(time, values.min(0), values.max(0), step=step, label=name, **_BAND)
    panel.set_ylabel(signal.label)
    return agents.curves(panel, time, values, drawstyle=_STYLES[is_stairs])


def _stretches(time: Array, period: float) -> Any:
    """The index at which each stretch starts; None if the samples are few enough to be seen."""
    samples = int(min(np.ptp(time) / period, len(time)) / _STRETCHES)
    if samples < 2:
        return None
    length = period * round(np.ptp(time) / period / _STRETCHES)
    return np.unique(((time[:-1] - time[0]) / length + 1e-9).astype(int), return_index=True)[1]


def _draw_means(
    panel: Axes, agents: AgentColours, time: Array, signal: Curves, starts: Any
) -> list[Line2D]:
    """Each agent's mean over each stretch, inside a band that covers every value."""
    values, edges = signal.agents[:, :-1], time[[*starts, -1]]
    means = np.add.reduceat(values * np.diff(time), starts, axis=1) / np.diff(edges)
    low = np.minimum.reduceat(values.min(axis=0), starts)
    high = np.maximum.reduceat(values.max(axis=0), starts)
    panel.stairs(high, edges, baseline=low, fill=True, label="range before the mean", **_BAND)
    panel.use_sticky_edges = False
    return agents.curves(panel, (edges[:-1] + edges[1:]) / 2, means)


def _flatten_rounding(panel: Axes, signal: Curves) -> None:
    """Show a signal that varies only by rounding as the constant that it is."""
    low, high = panel.dataLim.intervaly
    if high - low <= signal.rounding:
        level = high if abs(high) > signal.rounding else 0
        panel.set_ylim(level + np.array([-1, 1]) * (abs(level) / 10 or 1))


def _draw_disagreement(panel: Axes, time: Array, signal: Curves, is_stairs: bool) -> list[Line2D]:
    """On a logarithmic axis, which ends where rounding may begin."""
    (values,) = signal.agents
    lines = panel.plot(time, values, color=BLACK, drawstyle=_STYLES[is_stairs])
    panel.set_ylabel(signal.label)
    is_real = values > np.maximum(signal.rounding, ROUNDING * np.maximum.accumulate(values))
    if not is_real.any():
        panel.set_ylim(-1, 1)
        return lines
    panel.set_yscale("log", nonpositive="mask")
    if values[~is_real].any():
        low, high = values[is_real].min(), values.max()
        margin = max(2, (high / low) ** 0.05)
        panel.set_ylim(low / margin, high * margin)
    return lines
