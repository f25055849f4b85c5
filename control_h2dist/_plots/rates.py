"""The decay rate of a mode against a real λ, for modes that have no cost of their own."""

from typing import Any

import control as ct
import numpy as np

from control_h2dist._loop.protocol import Protocol
from control_h2dist._loop.stability import mode_rates
from control_h2dist._plots.canvas import BLACK, BLUE, VERMILION, Canvas, mark_repeats
from control_h2dist._plots.real_axis import grid_and_region, shade_sync_region
from control_h2dist._support.arrays import Array, Indices


def draw(
    protocol: Protocol,
    eigenvalues: Array,
    counts: Indices,
    caption: str,
    ax: Any,
    title: str | None,
) -> ct.ControlPlot:
    """The curve, with the eigenvalues on it. A mode is stable where the curve lies above zero."""
    grid, stable = grid_and_region(protocol, (eigenvalues.min(), eigenvalues.max()))
    rates, error_bounds = mode_rates(protocol.unobserved, np.r_[grid, eigenvalues])
    rates = np.minimum(rates, protocol.observer_rate)
    is_stable = (rates > error_bounds)[len(grid) :]
    # A mode that dies in finitely many steps has an infinite rate, and is drawn at the top.
    curve, heights = np.split(rates.clip(max=rates[np.isfinite(rates)].max()), [len(grid)])

    canvas = Canvas(ax, 1)
    (panel,) = canvas.panels
    panel.set_ylabel("decay rate of the mode")
    panel.axhline(0, color=BLACK, lw=0.6)
    lines = panel.plot(grid, curve, color=BLUE, label="decay rate")
    dots = {"marker": "o", "color": BLACK, "ms": 5 if len(counts) < 40 else 2.5}
    marks: list[tuple[Any, dict[str, Any]]] = [
        (is_stable, dots | {"label": "eigenvalues"}),
        (~is_stable, {"marker": "x", "color": VERMILION, "label": "unstable eigenvalues"}),
    ]
    for chosen, style in marks:
        if chosen.any():
            lines += panel.plot(eigenvalues[chosen], heights[chosen], ls="", **style)
    if (top := curve.max()) > 0:  # Far out the modes grow so fast that they would fill the axis.
        panel.set_ylim(max(min(curve.min(), 0), min(-top, heights.min())) - top / 10, 1.15 * top)
    mark_repeats(panel, eigenvalues, heights, counts)
    shade_sync_region(panel, stable, grid)
    return canvas.finished([lines], "λ" + caption, title)
