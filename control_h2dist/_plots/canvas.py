"""What all plots share: colours, axes, a title, and a legend that hides no curve."""

from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.legend import Legend

from control_h2dist._plots.ticks import plain_ticks
from control_h2dist._support.arrays import Array, Indices

#: Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
PALETTE = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000"
BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY, BLACK = PALETTE

_PANELS_PER_COLUMN = 6
#: Labels on more points than this would run into each other.
_COUNTED_POINTS = 10


class Plot(ct.ControlPlot):
    """A `control.ControlPlot` whose title leaves the layout of every figure as it is."""

    def set_plot_title(self, title: str, frame: str = "axes") -> None:
        """Set the title, centred over the ``"axes"`` or over the ``"figure"``."""
        if frame not in ("axes", "figure"):
            raise ValueError(f"Unknown frame {frame!r}. Choose 'axes' or 'figure'.")
        heading, whole = self.figure.suptitle(title, x=0.5), self.figure.figure
        if whole.get_layout_engine() is None:
            whole.tight_layout()
        if frame == "axes":
            whole.draw_without_rendering()
            edges = [panel.get_position().intervalx for panel in self.axes.flat]
            heading.set_x((np.min(edges) + np.max(edges)) / 2)


class Canvas:
    """The user's axes, or a new figure with this many panels; and axes for a colour bar.

    New figures have matplotlib's tight layout, as python-control's do. The constrained layout
    would refuse a later call of ``tight_layout`` once it holds a colour bar.
    """

    def __init__(self, ax: Any, count: int, has_bar: bool = False) -> None:
        self._is_new = ax is None
        if self._is_new:
            self.panels, self.bar = _new_axes(count, has_bar)
        else:
            self.panels = _given_axes(ax, count)
            self.bar = self.panels[0].inset_axes((1.02, 0, 0.025, 1)) if has_bar else None

    def finished(self, lines: list[list[Any]], xlabel: str, title: str | None) -> ct.ControlPlot:
        """Label the foot of each column, and put one legend for all above the first panel."""
        table = np.empty((len(self.panels), 1), dtype=object)
        lefts = [panel.get_position(original=True).x0 for panel in self.panels] + [np.nan]
        for row, panel in enumerate(self.panels):
            table[row, 0] = lines[row]
            panel.grid(alpha=0.3)
            plain_ticks(panel)
            if lefts[row] != lefts[row + 1]:
                panel.set_xlabel(xlabel)
                panel.tick_params(labelbottom=True)
        first = self.panels[0]
        # A factor such as 1e6 stands above the axis, where the legend begins.
        first.yaxis.get_offset_text().set_horizontalalignment("right")
        # The title of the user's own figure is theirs, so ours then heads the legend.
        legend = _legend(self.panels, None if self._is_new else title)
        if self._is_new:
            first.figure.align_ylabels(self.panels)
        if self._is_new and title:
            first.figure.suptitle(title)
        return Plot(table, np.array(self.panels)[:, None], first.figure, legend)


def mark_repeats(panel: Axes, across: Array, up: Array, counts: Indices) -> None:
    """Write its multiplicity above each repeated eigenvalue, if there is room."""
    if len(counts) <= _COUNTED_POINTS:
        place: dict[str, Any] = {"xytext": (0, 8), "textcoords": "offset points", "ha": "center"}
        for k in np.flatnonzero(counts > 1):
            panel.annotate(f"×{counts[k]:,}", (across[k], up[k]), size="small", **place)


def _legend(panels: list[Axes], title: str | None) -> Legend | None:
    """A legend above the first panel, in as few rows as that panel's width allows."""
    panel, entries = panels[0], dict[str, Any]()
    for each in panels:
        for handle, label in zip(*each.get_legend_handles_labels(), strict=True):
            entries.setdefault(label, handle)
    handles, labels = list(entries.values()), list(entries)
    if not handles:
        if title:
            panel.set_title(title)
        return None
    style: dict[str, Any] = {"frameon": False, "fontsize": "small", "columnspacing": 1.2}
    style |= {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.1, "title": title}
    for rows in range(1, len(handles) + 1):
        legend = panel.legend(handles, labels, ncols=-(-len(handles) // rows), **style)
        if legend.get_window_extent().width <= 1.05 * panel.bbox.width:
            break
    return legend


def _given_axes(ax: Any, count: int) -> list[Axes]:
    panels = list(np.ravel(ax))
    if not all(isinstance(panel, Axes) for panel in panels):
        raise TypeError("ax must be matplotlib Axes, as from plt.subplots(), or an array of them.")
    if len(panels) != count:
        raise ValueError(f"This plot needs {count} axes, but ax holds {len(panels)}.")
    return panels


def _new_axes(count: int, has_bar: bool) -> tuple[list[Axes], Axes | None]:
    cols = -(-count // _PANELS_PER_COLUMN)
    rows = -(-count // cols)
    size = max(7.0, 4.5 * cols) + has_bar, max(4.8, 1.7 * rows + 0.7)
    figure = plt.figure(figsize=size, layout="tight")
    grid = figure.add_gridspec(
        rows, cols + has_bar, width_ratios=[35 / cols] * cols + [1] * has_bar
    )
    panels: list[Axes] = []
    for k in range(count):
        panels.append(
            figure.add_subplot(grid[k % rows, k // rows], sharex=panels[0] if k else None)
        )
        panels[-1].tick_params(labelbottom=False)
    return panels, figure.add_subplot(grid[:, -1]) if has_bar else None
