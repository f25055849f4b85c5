"""Which agents a plot draws, and how it tells them apart."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from control_h2dist._plots.canvas import BLACK, PALETTE, PURPLE, VERMILION
from control_h2dist._plots.outliers import extremes, outliers
from control_h2dist._plots.signals import Curves
from control_h2dist._support.arrays import Array
from control_h2dist._systems.network import Network, topology_of

#: The leader is black and dashed, in every plot.
LEADER: dict[str, Any] = {"color": BLACK, "ls": "--", "lw": 1.6, "label": "leader", "zorder": 3}
#: An agent's place in the formation is a black cross.
TARGET: dict[str, Any] = {"color": BLACK, "ls": "", "marker": "+", "label": "target", "zorder": 5}

#: More curves than this merge into one patch of ink.
_DRAWN_AGENTS = 60
#: The palette's colours, but for the leader's black.
_NAMED_AGENTS = len(PALETTE) - 1
#: Viridis without its palest yellow, which is lost on white paper.
_SHADES = ListedColormap(colormaps["viridis"](np.linspace(0, 0.92, 236)))
#: An outlier keeps its shade, inside a halo of a colour that those shades lack.
_HALOS = VERMILION, PURPLE, BLACK
_TICKS = 5


class AgentColours:
    """A few agents have a colour and a name each. More are shaded by their place in the graph.

    The place is the rank by hops from the leader, or from an end of the graph. Agents at the same
    depth follow each other, so that no two curves share a shade. An agent that stands out in one
    of the signals has a halo and a name, however many there are.
    """

    def __init__(self, net: Network, signals: list[Curves]) -> None:
        topology, self._nodes = topology_of(net), net.graph.nodes
        size, self._origin = topology.size, "the leader" if net.leaders else "one end"
        self._order = np.argsort(topology.depths, kind="stable")
        self._scale = ScalarMappable(Normalize(-0.5, size - 0.5), _SHADES)
        #: Whether the agents need a colour bar, since they are too many for a legend.
        self.are_shaded = size > _NAMED_AGENTS
        errors = [each.errors for each in signals if np.ptp(each.errors) > each.rounding]
        self._outliers = outliers(errors) if self.are_shaded else []
        wanted = [*self._outliers, *extremes(errors), *self._order[_spread(size, _DRAWN_AGENTS)]]
        #: The agents whose curves are drawn: those at the edges, and others from all places.
        self.drawn = np.unique(wanted)
        #: Each agent's colour.
        self.colours = (
            self._scale.to_rgba(np.argsort(self._order))
            if self.are_shaded
            else to_rgba_array(PALETTE[:size])
        )

    def curves(self, panel: Axes, across: Array, up: Array, **style: Any) -> list[Line2D]:
        """Draw `up`, which has a row for each agent, against `across`."""
        across, lines = np.broadcast_to(across, up.shape), []
        for k in self.drawn.tolist():
            lines += panel.plot(across[k], up[k], color=self.colours[k], **self._style(k) | style)
        return lines

    def explain(self, bar: Axes) -> None:
        """Draw the colour bar, with the names of some agents on it."""
        size = len(self._order)
        places = _spread(size, size if size <= 2 * _TICKS else _TICKS)
        colorbar = bar.figure.colorbar(self._scale, cax=bar, label=f"by hops from {self._origin}")
        colorbar.set_ticks(places.tolist(), labels=[self._name(k) for k in self._order[places]])
        bar.tick_params(labelsize="small")
        bar.invert_yaxis()

    def _style(self, agent: int) -> dict[str, Any]:
        if not self.are_shaded:
            return {"lw": 1.4, "label": self._name(agent)}
        if agent not in self._outliers:
            return {"lw": 0.9}
        halo = withStroke(linewidth=3.5, foreground=_HALOS[self._outliers.index(agent)])
        return {"lw": 0.9, "label": self._name(agent), "path_effects": [halo], "zorder": 2.2}

    def _name(self, agent: int) -> str:
        node = self._nodes[agent]
        return node if isinstance(node, str) else f"agent {node}"


def _spread(size: int, count: int) -> Any:
    """At most `count` of the numbers below `size`, evenly spaced, with the first and the last."""
    return np.unique(np.linspace(0, size - 1, count).round().astype(int))
