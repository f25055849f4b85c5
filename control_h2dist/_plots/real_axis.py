"""What the plots against a real λ share."""

import numpy as np
from matplotlib.axes import Axes

from control_h2dist._loop.protocol import Protocol
from control_h2dist._loop.stability import Interval, each_stable, stable_region
from control_h2dist._plots.canvas import GREEN
from control_h2dist._support.arrays import Array

#: A curve through this many points looks smooth.
_POINTS = 300


def grid_and_region(protocol: Protocol, span: Interval) -> tuple[Array, list[Interval]]:
    """The λ at which to draw a curve, and the intervals of λ on which a mode is stable.

    The grid takes in the span, and the nearest limits of stability unless they are far away.
    """
    lo, hi = span
    grid = np.geomspace(lo / 3, hi * 3, _POINTS)
    if not protocol.observer_is_stable:
        return grid, []
    if protocol.plant.varies:
        # A sampled coupling has no formula for its limits, so they are read from the grid.
        is_stable = np.r_[False, each_stable(protocol, grid), False]
        edges = np.r_[grid[0], np.sqrt(grid[:-1] * grid[1:]), grid[-1]][np.diff(is_stable)]
        return grid, list(zip(edges[::2], edges[1::2], strict=True))
    stable = stable_region(protocol.unobserved, span)
    edges = np.array([edge for edge in np.ravel(stable) if lo / 100 < edge < hi * 100])
    return np.geomspace(
        min([grid[0], *edges / 1.5]), max([grid[-1], *edges * 1.5]), _POINTS
    ), stable


def shade_sync_region(panel: Axes, stable: list[Interval], grid: Array) -> None:
    """Show the grid's range on a logarithmic axis, with the stable intervals shaded."""
    view = grid[0], grid[-1]
    panel.set(xscale="log", xlim=view)
    for k, interval in enumerate(np.clip(np.reshape(stable, (-1, 2)), *view)):
        panel.axvspan(*interval, color=GREEN, alpha=0.12, lw=0, label=None if k else "sync region")
