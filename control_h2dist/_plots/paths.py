"""The agents' paths in the plane of two states."""

from typing import Any

import control as ct
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from scipy import sparse

from control_h2dist._graphs.topology import Topology
from control_h2dist._plots.canvas import Canvas
from control_h2dist._plots.colours import LEADER, TARGET, AgentColours
from control_h2dist._plots.signals import Curves
from control_h2dist._support.arrays import Array
from control_h2dist._systems.network import Network, topology_of

#: More links than this take long to draw, and merge into one patch of ink.
_DRAWN_LINKS = 20_000
_GREY = "0.35"


def draw(
    net: Network, across: Curves, up: Curves, is_formation: bool, ax: Any, title: str | None
) -> ct.ControlPlot:
    """The paths, from a ring to a dot. A formation keeps its shape: both axes have one scale."""
    agents, topology = AgentColours(net, [across, up]), topology_of(net)
    canvas = Canvas(ax, 1, agents.are_shaded)
    (panel,) = canvas.panels
    lines = agents.curves(panel, across.agents, up.agents)
    starts, ends = (np.c_[across.agents[:, k], up.agents[:, k]] for k in (0, -1))
    starts = starts[agents.drawn]
    rims, area = agents.colours[agents.drawn], min(40, 4000 / topology.size + 1)
    panel.scatter(starts[:, 0], starts[:, 1], s=20, fc="white", ec=rims, zorder=2.5, label="start")
    panel.scatter(ends[:, 0], ends[:, 1], s=area, c=agents.colours, lw=0, zorder=4, label="end")
    _draw_links(panel, topology, ends)
    if across.targets is not None and up.targets is not None:
        panel.plot(across.targets[agents.drawn], up.targets[agents.drawn], ms=9, **TARGET)
    if across.leader is not None and up.leader is not None:
        star: dict[str, Any] = {"marker": "*", "markevery": [-1], "ms": 13}
        panel.plot(across.leader, up.leader, **LEADER | star)
        followers = ends[np.flatnonzero(np.asarray(topology.pins))]
        leader = np.broadcast_to([across.leader[-1], up.leader[-1]], followers.shape)
        _draw_segments(panel, leader, followers, one_way=True)
    panel.set_ylabel(up.label)
    if is_formation:
        panel.set_aspect("equal", adjustable="datalim")
    if canvas.bar is not None:
        agents.explain(canvas.bar)
    return canvas.finished([lines], across.label, title)


def _draw_links(panel: Axes, topology: Topology, points: Array) -> None:
    """A line for each pair that hears each other, and an arrow to an agent that only listens."""
    hears = topology.adjacency > 0
    mutual = hears.multiply(hears.T)
    for links, one_way in (sparse.triu(mutual), False), (hears > mutual, True):
        listeners, speakers = links.nonzero()
        if count := len(listeners):
            shown = slice(None, None, -(-count // _DRAWN_LINKS))
            label = "one-way links" if one_way else "links"
            label = label if count <= _DRAWN_LINKS else f"one in {shown.step} {label}"
            _draw_segments(panel, points[speakers[shown]], points[listeners[shown]], one_way, label)


def _draw_segments(
    panel: Axes, tails: Array, heads: Array, one_way: bool, label: str | None = None
) -> None:
    width = 1.0 if len(tails) < 200 else 0.3
    segments = list(np.stack([tails, heads], axis=1))
    panel.add_collection(LineCollection(segments, colors=_GREY, lw=width, zorder=3, label=label))
    if one_way:
        # An arrow over the first 60% of the link ends clear of the listener's dot.
        in_data: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1 / 0.6}
        head: dict[str, Any] = {"headwidth": 6, "headlength": 8, "headaxislength": 7}
        size: dict[str, Any] = {"units": "inches", "width": width / 72, "minlength": 0}
        panel.quiver(*tails.T, *(heads - tails).T, color=_GREY, zorder=3, **in_data | head | size)
