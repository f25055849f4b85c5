"""The cost of a mode against its λ."""

from contextlib import suppress
from typing import Any

import control as ct
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from control_h2dist._analysis import evaluate
from control_h2dist._costs import Evaluation
from control_h2dist._design import Design
from control_h2dist._loop.modes import lone_costs
from control_h2dist._loop.protocol import Protocol
from control_h2dist._loop.stability import Interval, each_stable
from control_h2dist._plots import rates, region
from control_h2dist._plots.canvas import (
    BLACK,
    BLUE,
    PURPLE,
    VERMILION,
    Canvas,
    mark_repeats,
)
from control_h2dist._plots.real_axis import grid_and_region, shade_sync_region
from control_h2dist._spectrum import ExactSpectrum
from control_h2dist._support.arrays import Array
from control_h2dist._systems.agent import Agent
from control_h2dist._systems.closed_loop import ClosedLoop
from control_h2dist._systems.network import Network, as_network

_DRAWN_EIGENVALUES = 400
#: Rounding may move a double eigenvalue off the real axis by this share of its size.
_REAL = 1e-7
_INSTEAD = "Ask analyze for the stability and the margins, or draw a sync_response."


def mode_plot(
    net: Network | Agent | Design,
    K: Any = None,
    G: Any = None,
    *,
    ax: Any = None,
    title: str | None = None,
) -> ct.ControlPlot:
    """Draw the cost of a mode against λ, with the graph's eigenvalues and the sync region.

    A design's `spectral_bounds` are drawn too. On a directed graph, or with packet loss, a mode has
    no cost of its own. The picture is then its decay rate, or for complex eigenvalues the region in
    which it is stable. With loss these are the modes of the mean system, whose stability is
    necessary but not sufficient. Feedforward, agents that differ, and a coupling on a second graph
    leave no modes, and are refused.

    Parameters
    ----------
    net, K, G
        As for `analyze`: a network with gains, or a `Design` alone.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.
    title : str, optional
    """
    evaluation = evaluate(net if isinstance(net, Design | ClosedLoop) else as_network(net), K, G)
    problem = evaluation.model.problem
    if obstacle := problem.obstacle_to_eigenvalues:
        raise ValueError(
            f"mode_plot draws one mode against λ, but this network has no such modes. {obstacle}. "
            + _INSTEAD
        )
    if not problem.has_modes:
        return _draw_stability(evaluation, ax, title)
    return _draw_costs(
        evaluation, net.spectral_bounds if isinstance(net, Design) else None, ax, title
    )


def _draw_stability(evaluation: Evaluation, ax: Any, title: str | None) -> ct.ControlPlot:
    loss, protocol = evaluation.model.problem.links.loss, evaluation.protocol
    mean = protocol.mean(loss)
    # One of each group of eigenvalues that agree to nine digits, and the size of the group.
    every = evaluation.model.eigenvalues.astype(complex)
    _, firsts, counts = np.unique(np.log(every).round(9), return_index=True, return_counts=True)
    is_real = (np.abs(every.imag) <= _REAL * every.real).all()
    if mean.plant.varies and not is_real:
        raise ValueError(
            "mode_plot cannot draw a sampled coupling on a graph with complex eigenvalues. "
            + _INSTEAD
        )
    eigenvalues, draw = (every.real, rates.draw) if is_real else (every, region.draw)
    # Every layout makes room for the axis's label, so the caption goes there.
    caption = "\n\n" + _with_loss(evaluation, mean, eigenvalues[firsts]) if loss else ""
    return draw(mean, eigenvalues[firsts], counts, caption, ax, title)


def _with_loss(evaluation: Evaluation, mean: Protocol, eigenvalues: NDArray[Any]) -> str:
    """What the picture cannot show: the losses may destabilise a loop whose mean is stable."""
    verdict = "the agents do not synchronise"
    if each_stable(mean.unobserved, eigenvalues).all():
        verdict = "see analyze(...).synchronizes"
        with suppress(ValueError):
            if evaluation.model.is_quick:
                verdict = f"the agents {'do' if evaluation.synchronizes else 'do not'} synchronise"
    return f"A stable mean system is necessary, not sufficient.\nIn mean square, {verdict}."


def _draw_costs(
    evaluation: Evaluation, covered: Interval | None, ax: Any, title: str | None
) -> ct.ControlPlot:
    spectrum = evaluation.model.modes("mode_plot")
    lo, hi = spectrum.bounds
    grid, stable = grid_and_region(evaluation.protocol, covered or (lo, hi))
    canvas = Canvas(ax, 1)
    (panel,) = canvas.panels
    curve, lines = _costs(evaluation, grid), []
    panel.set_ylabel("squared H2 norm of the mode")
    if np.isnan(curve).all():
        panel.text(
            0.5, 0.5, "No mode in this range is stable.", ha="center", transform=panel.transAxes
        )
        panel.set_yticks([])
    else:
        lines += panel.plot(grid, curve, color=BLUE, label="mode cost f(λ)")
        panel.set_yscale("log" if (curve > 0).any() else "linear")
    if isinstance(spectrum, ExactSpectrum):
        lines += _mark_eigenvalues(panel, evaluation, spectrum)
    else:
        lines.append(panel.axvline(lo, color=BLACK, ls="--", lw=1, label="ends of the spectrum"))
        lines.append(panel.axvline(hi, color=BLACK, ls="--", lw=1))
    for k, end in enumerate(covered or ()):
        lines.append(
            panel.axvline(end, color=PURPLE, ls="-.", label=None if k else "spectral_bounds")
        )
    shade_sync_region(panel, stable, grid)
    return canvas.finished([lines], "λ", title)


def _costs(evaluation: Evaluation, eigenvalues: Array) -> Array:
    """f(λ), with gaps where the mode is unstable."""
    weights = eigenvalues**evaluation.model.problem.power
    values = weights * lone_costs(evaluation.protocol, eigenvalues)
    return np.where(np.isfinite(values), values, np.nan)


def _mark_eigenvalues(panel: Axes, evaluation: Evaluation, spectrum: ExactSpectrum) -> list[Any]:
    """Dots on the curve, with their multiplicities if they are few; crosses for unstable modes."""
    every = spectrum.eigenvalues
    firsts = np.flatnonzero(np.diff(every, prepend=0) > 1e-9 * every)
    lams, counts = every[firsts], np.diff(firsts, append=len(every))
    if len(lams) > _DRAWN_EIGENVALUES:
        nearest = np.searchsorted(lams, np.geomspace(lams[0], lams[-1], _DRAWN_EIGENVALUES))
        shown = np.unique(nearest.clip(max=len(lams) - 1))
        lams, counts = lams[shown], counts[shown]
    values, lines = _costs(evaluation, lams), []
    if (stable := ~np.isnan(values)).any():
        size = 5 if len(lams) < 40 else 2.5
        lines += panel.plot(
            lams[stable], values[stable], "o", color=BLACK, ms=size, label="eigenvalues"
        )
    if not stable.all():
        at_top: dict[str, Any] = {"transform": panel.get_xaxis_transform(), "color": VERMILION}
        heights = np.full((~stable).sum(), 0.97)
        lines += panel.plot(lams[~stable], heights, "x", label="unstable eigenvalues", **at_top)
    mark_repeats(panel, lams[stable], values[stable], counts[stable])
    return lines
