"""Pictures of trajectories, of the choice of c, and of the modes."""

from contextlib import suppress
from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from control_h2dist._agent import Agent
from control_h2dist._analysis import analyze
from control_h2dist._arrays import Array, cost_limit
from control_h2dist._errors import PrecisionError, SynthesisError
from control_h2dist._network import Network, as_network
from control_h2dist._spectrum import ExactSpectrum
from control_h2dist._synthesis import c_intervals, synthesize

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
_BLUE, _ORANGE, _GREEN, _VERMILION, _PURPLE, _SKY, _BLACK, _YELLOW = _PALETTE = (
    "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000", "#F0E442",
)  # fmt: skip

_DRAWN_AGENTS = 60
_DRAWN_EIGENVALUES = 400
_PANELS_PER_COLUMN = 6


def trajectories(
    net: Network, time: Array, states: Array, disagreement: Array, ax: Any
) -> ct.ControlPlot:
    """One panel for each state, then the disagreement."""
    size, n = states.shape[:2]
    axes = _axes(ax, n + 1)
    is_few = size < len(_PALETTE)
    drawn = np.unique(np.linspace(0, size - 1, _DRAWN_AGENTS).round().astype(int))
    lines = []
    for panel, label, values in zip(
        axes, net.agent.state_labels, states.swapaxes(0, 1), strict=False
    ):
        curves = panel.plot(time, values[drawn].T, color=_BLUE, linewidth=0.6, alpha=0.5)
        if is_few:
            for curve, colour, node in zip(curves, _PALETTE, net.graph.nodes, strict=False):
                curve.set(color=colour, linewidth=1.4, alpha=1, label=str(node))
        else:
            curves[0].set_label("each agent" if len(drawn) == size else f"{len(drawn)} agents")
            band = values.min(axis=0), values.max(axis=0)
            panel.fill_between(
                time, *band, color=_SKY, alpha=0.25, lw=0, label=f"range of all {size:,}"
            )
        panel.set_ylabel(f"{label} error" if net._topology.leader_links else label)
        lines.append(curves)
    lines.append(axes[-1].plot(time, disagreement, color=_BLACK))
    if disagreement.any():
        axes[-1].set_yscale("log", nonpositive="mask")
    axes[-1].set(ylabel="disagreement |ζ|", xlabel="Time [s]")
    legend = _legend(axes[0], 7, title="agent" if is_few else None)
    return _finished(lines, axes, legend)


def bound_plot(
    net: Network | Agent, gamma: float | None = None, *, ax: Any = None
) -> ct.ControlPlot:
    """Draw the paper's bound and the true cost against c.

    Both intervals, the best c, the lower bound and gamma are marked.

    Parameters
    ----------
    net : Network or Agent
    gamma : float, optional
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.
    """
    net, limit = as_network(net), cost_limit(gamma)
    best = synthesize(net)
    (_, switch), (_, end) = c_intervals(net)
    crowded = 1 - np.geomspace(1, 0.02, 12)[1:]
    designs = [best]
    for c in np.r_[switch * np.linspace(0.2, 1, 24) ** 2, switch + (end - switch) * crowded]:
        with suppress(SynthesisError, PrecisionError):
            designs.append(synthesize(net, c=c))
    cs, bounds, costs = np.transpose(sorted((d.c, d.bound, d.cost) for d in designs))
    (panel,) = axes = _axes(ax, 1)
    lines = panel.semilogy(cs, bounds, color=_VERMILION, label="bound")
    lines += panel.plot(
        cs, costs, color=_BLUE, label="cost (estimate)" if best.cost_error else "true cost"
    )
    lines += panel.plot(
        *np.array([best.c, best.bound]), "o", color=_BLACK, label=f"best c = {best.c:.3g}"
    )
    if best.lower_bound:
        lines.append(panel.axhline(best.lower_bound, color=_GREEN, ls=":", label="lower bound"))
    if limit < np.inf:
        lines.append(panel.axhline(limit, color=_BLACK, ls="--", lw=1, label=f"gamma = {limit:g}"))
    panel.axvspan(0, switch, color=_SKY, alpha=0.15, lw=0, label="interval 1")
    panel.axvspan(switch, end, color=_ORANGE, alpha=0.25, lw=0, label="interval 2")
    panel.set(xlabel="c", ylabel="squared H2 norm", xlim=(0, 1.03 * end))
    if best.cost:
        panel.set_ylim(min(best.lower_bound or costs.min(), limit) / 1.25)
    return _finished([lines], axes, _legend(panel, 4))


def mode_plot(net: Network | Agent, K: Any, G: Any = None, *, ax: Any = None) -> ct.ControlPlot:
    """Draw the cost of a mode against λ, with the graph's eigenvalues and the sync region.

    Parameters
    ----------
    net, K, G
        As for `analyze`.
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.
    """
    analysis = analyze(net, K, G)
    protocol, spectrum, region = analysis._protocol, analysis._spectrum, analysis.sync_region
    lo, hi = spectrum.bounds
    # The view takes in the nearest limits of stability, unless they are far away.
    edges = [edge for edge in np.ravel(region) if lo / 100 < edge < hi * 100]
    view = min([lo / 3, *np.divide(edges, 1.5)]), max([hi * 3, *np.multiply(edges, 1.5)])

    def costs(eigenvalues: Array) -> Array:
        values = protocol.plant.observed(protocol.G).mode_costs(protocol.K, eigenvalues)
        return np.where(np.isfinite(values), values, np.nan)

    (panel,) = axes = _axes(ax, 1)
    grid = np.geomspace(*view, 300)
    lines = panel.semilogx(grid, curve := costs(grid), color=_BLUE, label="mode cost f(λ)")
    if (curve > 0).any():
        panel.set_yscale("log")
    if isinstance(spectrum, ExactSpectrum):
        lams = spectrum.distinct[0]
        if len(lams) > _DRAWN_EIGENVALUES:
            nearest = np.searchsorted(lams, np.geomspace(lo, hi, _DRAWN_EIGENVALUES))
            lams = lams[np.unique(nearest.clip(max=len(lams) - 1))]
        values, marker_size = costs(lams), 5 if len(lams) < 40 else 2.5
        lines += panel.plot(lams, values, "o", color=_BLACK, ms=marker_size, label="eigenvalues")
        if len(unstable := lams[np.isnan(values)]):
            at_top: dict[str, Any] = {
                "transform": panel.get_xaxis_transform(),
                "label": "unstable eigenvalues",
            }
            lines += panel.plot(
                unstable, np.full(len(unstable), 0.97), "x", color=_VERMILION, **at_top
            )
    else:
        lines.append(panel.axvline(lo, color=_BLACK, ls="--", lw=1, label="ends of the spectrum"))
        lines.append(panel.axvline(hi, color=_BLACK, ls="--", lw=1))
    for k, interval in enumerate(np.clip(np.reshape(region, (-1, 2)), *view)):
        panel.axvspan(*interval, color=_GREEN, alpha=0.12, lw=0, label=None if k else "sync region")
    panel.set(xlabel="λ", ylabel="squared H2 norm of the mode", xlim=view)
    return _finished([lines], axes, _legend(panel, 4))


def _axes(ax: Any, count: int) -> list[Axes]:
    if ax is not None:
        axes = list(np.ravel(ax))
        if len(axes) != count:
            raise ValueError(f"This plot needs {count} axes, but ax holds {len(axes)}.")
        return axes
    cols = -(-count // _PANELS_PER_COLUMN)
    rows = -(-count // cols)
    size = max(7.0, 3.5 * cols), max(4.4, 1.7 * rows + 0.7)
    grid = plt.subplots(rows, cols, sharex=True, squeeze=False, figsize=size, layout="constrained")[
        1
    ]
    axes = list(grid.T.ravel())
    for spare in axes[count:]:
        spare.remove()
    axes[count - 1].tick_params(labelbottom=True)
    return axes[:count]


def _legend(panel: Axes, columns: int, title: str | None = None) -> Any:
    """A legend above the panel, where it hides no curve."""
    return panel.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        frameon=False,
        fontsize="small",
        title=title,
    )


def _finished(lines: list[list[Any]], axes: list[Axes], legend: Any) -> ct.ControlPlot:
    table = np.empty((len(axes), 1), dtype=object)
    for row, panel in enumerate(axes):
        table[row, 0] = lines[row]
        panel.grid(alpha=0.3)
    return ct.ControlPlot(table, np.array(axes)[:, None], axes[0].figure, legend)
