"""What the plots against a real λ share."""

import numpy as np
from matplotlib.axes import Axes

from control_h2dist._loop.stability import Interval
from control_h2dist._plots.canvas import GREEN


def view_of(span: Interval, stable: list[Interval]) -> Interval:
    """A range around the span that takes in the nearest limits of stability, unless far away."""
    lo, hi = span
    edges = [edge for edge in np.ravel(stable) if lo / 100 < edge < hi * 100]
    return min([lo / 3, *np.divide(edges, 1.5)]), max([hi * 3, *np.multiply(edges, 1.5)])


def shade_sync_region(panel: Axes, stable: list[Interval], view: Interval) -> None:
    for k, interval in enumerate(np.clip(np.reshape(stable, (-1, 2)), *view)):
        panel.axvspan(*interval, color=GREEN, alpha=0.12, lw=0, label=None if k else "sync region")
