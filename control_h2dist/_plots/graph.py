"""A graph, with the changes that a design has made to it."""

from typing import Any

import control as ct
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke

from control_h2dist._design import Design
from control_h2dist._graphs.graph import Graph
from control_h2dist._plots.canvas import BLACK, BLUE, GREEN, ORANGE, VERMILION, Canvas
from control_h2dist._plots.placement import checked_positions, placed
from control_h2dist._support.arrays import Array, Indices
from control_h2dist._systems.closed_loop import ClosedLoop
from control_h2dist._systems.network import Network

_STYLES: dict[str, dict[str, Any]] = {
    "links": {"color": "0.65"},
    "weaker": {"color": ORANGE},
    "stronger": {"color": BLUE},
    "dropped": {"color": VERMILION, "linestyle": ":"},
    "new links": {"color": GREEN},
}

_LABEL: dict[str, Any] = {
    "xytext": (5, 5),
    "textcoords": "offset points",
    "size": "small",
    "path_effects": [withStroke(linewidth=3, foreground="white")],
}

#: Up to this many nodes all have labels. Of more, only new leaders and the ends of new links do.
_LABELLED = 40

#: The width of the strongest link in a small graph, and the least width of any, in points.
_WIDEST, _THINNEST = 2.5, 0.4


def graph_plot(
    net: Design | Network | Graph,
    *,
    positions: Any = None,
    ax: Any = None,
    title: str | None = None,
) -> ct.ControlPlot:
    """Draw the graph and its leaders, and mark what a design has changed.

    A link's width grows with its weight. An arrow points to the agent that hears.

    Parameters
    ----------
    net : Design, Network or Graph
        A design from `choose_links`, `choose_weights` or `choose_leaders` has changes to mark.
    positions : dict or array_like, optional
        A point (x, y) for each node: by label, as networkx's layouts give them, or as rows in the
        order of ``graph.nodes``. By default, distances follow the number of hops.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.
    title : str, optional
    """
    changes = net.changes if isinstance(net, Design) else ()
    source = net.network if isinstance(net, Design | ClosedLoop) else net
    graph, leaders = (
        (source.graph, source.leaders) if isinstance(source, Network) else (Graph(source), {})
    )
    position = {node: k for k, node in enumerate(graph.nodes)}
    links = {
        _key(graph, position[i], position[j]): ("links", weight)
        for (i, j), weight in zip(graph.edges, graph.weights, strict=True)
    } | {
        _key(graph, position[change.i], position[change.j]): (change.kind, change.after)
        for change in changes
        if change.i is not None
    }
    ends = np.array(list(links), dtype=int).reshape(-1, 2)
    kinds = np.array([kind for kind, _ in links.values()], dtype=str)
    weights = np.array([weight for _, weight in links.values()])
    # New links do not move the nodes, so the picture matches that of the network as it was.
    old, size = ends[kinds != "new links"], len(position)
    points = placed(size, old) if positions is None else checked_positions(graph.nodes, positions)

    canvas, scale = Canvas(ax, 1), float(np.clip(_LABELLED / size, 0.1, 1) ** 0.5)
    (panel,), drawn = canvas.panels, []
    widths = np.maximum(_WIDEST * np.sqrt(scale * weights / weights.max(initial=0)), _THINNEST)
    widths[kinds == "new links"], widths[kinds == "dropped"] = _WIDEST, 1.5 * scale**0.5
    for kind, style in _STYLES.items():
        if (alike := kinds == kind).any():
            lines = LineCollection(list(points[ends[alike]]), linewidths=widths[alike], **style)
            lines.set_label(kind)
            drawn.append(panel.add_collection(lines))
            if graph.directed:
                _arrows(panel, points, ends[alike], style["color"], scale)
    new = [position[change.j] for change in changes if change.i is None]
    kept = [position[node] for node in leaders if position[node] not in new]
    dots = panel.plot(*points.T, "o", color=BLACK, ms=5 * scale)
    for nodes, label, colour in (kept, "hear the leader", "white"), (new, "new leaders", GREEN):
        if nodes:
            dots += panel.plot(*points[nodes].T, "*", ms=15, mfc=colour, mec=BLACK, label=label)
    marked = np.unique([*new, *ends[kinds == "new links"].flat])[:_LABELLED]
    for k in range(size) if size <= _LABELLED else marked:
        panel.annotate(str(graph.nodes[k]), tuple(points[k]), parse_math=False, **_LABEL)
    panel.set_aspect("equal", adjustable="datalim")
    panel.set_axis_off()
    return canvas.finished([[*drawn, *dots]], "", title)


def _key(graph: Graph, i: int, j: int) -> tuple[int, int]:
    return (i, j) if graph.directed else (min(i, j), max(i, j))


def _arrows(panel: Axes, points: Array, ends: Indices, colour: str, scale: float) -> None:
    """An arrow on each link, nearer to its hearer, so that two opposite ones stand apart."""
    style = {"arrowstyle": "-|>", "color": colour, "lw": 0, "mutation_scale": 18 * scale}
    for start, step in zip(points[ends[:, 0]], np.diff(points[ends], axis=1)[:, 0], strict=True):
        panel.annotate("", start + 0.75 * step, start + 0.5 * step, arrowprops=style)
