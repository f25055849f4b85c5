"""What all plots share: colours, axes, and a legend that hides no curve."""

from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

#: Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
PALETTE = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000"
BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, BLACK = PALETTE

_PANELS_PER_COLUMN = 6


class Canvas:
    """The user's axes, or a new figure with this many panels."""

    def __init__(self, ax: Any, count: int) -> None:
        self._is_new = ax is None
        self.panels: list[Axes] = _new_panels(count) if ax is None else list(np.ravel(ax))
        if not all(isinstance(panel, Axes) for panel in self.panels):
            raise TypeError(
                "ax must be matplotlib Axes, as from plt.subplots(), or an array of them."
            )
        if len(self.panels) != count:
            raise ValueError(f"This plot needs {count} axes, but ax holds {len(self.panels)}.")

    def finished(self, lines: list[list[Any]], xlabel: str, title: str | None) -> ct.ControlPlot:
        """Label the foot of each column, and put the first panel's legend beside the panels."""
        table = np.empty((len(self.panels), 1), dtype=object)
        lefts = [panel.get_position().x0 for panel in self.panels] + [np.nan]
        for row, panel in enumerate(self.panels):
            table[row, 0] = lines[row]
            panel.grid(alpha=0.3)
            if lefts[row] != lefts[row + 1]:
                panel.set_xlabel(xlabel)
                panel.tick_params(labelbottom=True)
        first = self.panels[0]
        handles, labels = first.get_legend_handles_labels()
        columns = max(1, 100 // (max(map(len, labels), default=0) + 7))
        style: dict[str, Any] = {"frameon": False, "fontsize": "small"}
        if self._is_new:
            legend = first.figure.legend(
                handles, labels, loc="outside lower center", ncols=columns, **style
            )
            first.figure.suptitle(title or "", visible=bool(title))
        else:
            ncols = min(columns, 3)
            legend = first.legend(
                loc="lower left", bbox_to_anchor=(0, 1), ncols=ncols, title=title, **style
            )
        return ct.ControlPlot(table, np.array(self.panels)[:, None], first.figure, legend)


def _new_panels(count: int) -> list[Axes]:
    cols = -(-count // _PANELS_PER_COLUMN)
    rows = -(-count // cols)
    size = max(7.0, 4.5 * cols), max(4.6, 1.7 * rows + 0.7)
    grid = plt.subplots(rows, cols, sharex=True, squeeze=False, figsize=size, layout="constrained")[
        1
    ]
    panels = list(grid.T.ravel())
    for spare in panels[count:]:
        spare.remove()
    return panels[:count]
