"""The complex λ for which a mode is stable, with a network's eigenvalues among them."""

import math
from typing import Any

import control as ct
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from control_h2dist._loop.protocol import Protocol
from control_h2dist._loop.stability import each_stable, mode_rates, stable_region
from control_h2dist._plots.canvas import BLACK, GREEN, VERMILION, Canvas, mark_repeats
from control_h2dist._support.arrays import Array, Indices

#: The view takes in a limit of stability if it is at most this many times the spectrum's radius.
_NEAR = 4
#: Grid lines across the view. Each point is an eigenvalue problem, so large modes get fewer.
_LEAST_LINES, _MOST_LINES, _LINES_TIMES_ORDER = 24, 150, 1500
#: Grid lines crowd towards zero, where the small eigenvalues lie close to the region's edge.
_CROWDING = 3.0


def draw(
    protocol: Protocol,
    eigenvalues: NDArray[Any],
    counts: Indices,
    caption: str,
    ax: Any,
    title: str | None,
) -> ct.ControlPlot:
    """The region, with each distinct eigenvalue and its multiplicity."""
    sizes = np.abs(eigenvalues)
    edges = np.ravel(stable_region(protocol.unobserved, (sizes.min(), sizes.max())))
    reach = sizes.max() * _NEAR
    right = 1.25 * edges[edges < reach].max(initial=sizes.max())
    top = max(1.25 * eigenvalues.imag.max(), 0.45 * right)

    canvas = Canvas(ax, 1)
    (panel,) = canvas.panels
    panel.set(xlim=(-right / 8, right), ylim=(-top, top), ylabel="Im λ")
    if ax is None:  # Among the user's other panels, a fixed shape would upset the layout.
        panel.set_aspect("equal")
    if not protocol.observer_is_stable:
        _note(panel, "The observer is unstable, and with it every mode.")
    elif not _shade(panel, protocol, right, top):
        _note(panel, "No stable region is wide enough to show here.")
    stable = each_stable(protocol.unobserved, eigenvalues) & protocol.observer_is_stable
    name, size = "eigenvalues", 5 if len(sizes) < 40 else 2.5
    lines = _mark(panel, eigenvalues[stable], marker="o", color=BLACK, ms=size, label=name)
    lines += _mark(
        panel, eigenvalues[~stable], marker="x", color=VERMILION, label="unstable " + name
    )
    mark_repeats(panel, eigenvalues.real, eigenvalues.imag, counts)
    return canvas.finished([lines], "Re λ" + caption, title)


def _shade(panel: Axes, protocol: Protocol, right: float, top: float) -> bool:
    """Fill the stable region, which is its own mirror image. False if no grid point is stable."""
    count = int(np.clip(_LINES_TIMES_ORDER / protocol.plant.order, _LEAST_LINES, _MOST_LINES))
    real = np.r_[-_crowded(right / 8, count // 6)[:0:-1], _crowded(right, count)]
    imaginary = _crowded(top, count // 2)
    rates, error_bounds = mode_rates(protocol.unobserved, (real + 1j * imaginary[:, None]).ravel())
    # A mode that dies in finitely many steps has an infinite rate, which no contour can take.
    margins = rates - error_bounds
    largest = np.abs(margins[np.isfinite(margins)]).max(initial=1)
    margins = np.nan_to_num(margins, nan=-largest, posinf=largest, neginf=-largest) / largest
    if margins.max() <= 0:
        return False
    margins = margins.reshape(len(imaginary), -1)
    grid = real, np.r_[-imaginary[:0:-1], imaginary], np.r_[margins[:0:-1], margins]
    panel.contourf(*grid, levels=[0, 2], colors=GREEN, alpha=0.15)
    if margins.min() < 0:
        panel.contour(*grid, levels=[0], colors=GREEN, linewidths=1)
    panel.fill([], [], color=GREEN, alpha=0.15, label="stable region")
    return True


def _crowded(end: float, count: int) -> Array:
    return end * np.sinh(np.linspace(0, _CROWDING, count)) / math.sinh(_CROWDING)


def _mark(panel: Axes, points: NDArray[np.complex128], **style: Any) -> list[Any]:
    return panel.plot(points.real, points.imag, ls="", **style) if len(points) else []


def _note(panel: Axes, text: str) -> None:
    paper = {"facecolor": "white", "alpha": 0.8, "linewidth": 0}
    panel.text(0.5, 0.9, text, ha="center", size="small", bbox=paper, transform=panel.transAxes)
