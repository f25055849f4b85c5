"""The paper's bound, and the true cost, against the paper's c."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import control as ct
import numpy as np

from control_h2dist._loop.problem import Problem
from control_h2dist._loop.terms import is_papers
from control_h2dist._plots.canvas import (
    BLACK,
    BLUE,
    GREEN,
    ORANGE,
    SKY,
    VERMILION,
    Canvas,
)
from control_h2dist._support.arrays import Array
from control_h2dist._support.errors import PrecisionError, SynthesisError
from control_h2dist._support.inputs import cost_limit
from control_h2dist._synthesis import c_intervals, synthesize
from control_h2dist._systems.agent import Agent
from control_h2dist._systems.network import Network, as_network, problem_of

#: The sweep halves c at most this often, which spans twelve decades.
_MOST_HALVINGS = 40
#: The bound grows without limit at both ends. The view stops at this many times its least value.
_HEADROOM = 30
#: A curve looks smooth if no piece of it spans more than this share of the view.
_LONGEST_PIECE = 0.08


class _Point(NamedTuple):
    c: float
    bound: float
    cost: float


def bound_plot(
    net: Network | Agent, gamma: float | None = None, *, ax: Any = None, title: str | None = None
) -> ct.ControlPlot:
    """Draw the paper's bound and the true cost against c, on logarithmic axes.

    The least bound and the least cost are marked, with both intervals, the lower bound and gamma.
    On a poorly connected graph the two minima lie decades apart, and interval 2 is a sliver in
    which both curves rise to infinity.

    Parameters
    ----------
    net : Network or Agent
        It must have a Riccati design: identical agents with no structure or coupling, on an
        undirected graph with no delay or loss.
    gamma : float, optional
    ax : matplotlib Axes, optional
        Where to draw. The default is a new figure.
    title : str, optional
    """
    net, limit = as_network(net), cost_limit(gamma)
    _require_riccati_design(problem_of(net))
    design = synthesize(net, method="riccati")
    (_, switch), (_, end) = c_intervals(net)
    tightest = _Point(*np.array([design.c, design.bound, design.cost]))
    points = _sweep(net, tightest, switch, end)
    cheapest, (cs, bounds, costs) = min(points, key=lambda point: point.cost), np.transpose(points)

    canvas = Canvas(ax, 1)
    (panel,) = canvas.panels
    name = "cost (estimate)" if design.cost_error else "true cost"
    lines = panel.loglog(cs, costs, color=BLUE, label=name)
    lines += panel.plot(cs, bounds, color=VERMILION, ls="--", label="bound")
    name = f"least bound, at c = {tightest.c:.3g}"
    lines += panel.plot(tightest.c, tightest.bound, "o", color=VERMILION, ms=9, label=name)
    if cheapest != points[0]:
        name = f"least cost, at c = {cheapest.c:.2g}"
        lines += panel.plot(cheapest.c, cheapest.cost, "s", color=BLUE, ms=5, label=name)
    if design.lower_bound:
        lines.append(panel.axhline(design.lower_bound, color=GREEN, ls=":", label="lower bound"))
    if limit < math.inf:
        lines.append(panel.axhline(limit, color=BLACK, ls="-.", lw=1, label=f"gamma = {limit:g}"))
    width = f" (width {end - switch:.1e})" if end - switch < 0.02 * end else ""
    panel.axvspan(cs[0], switch, color=SKY, alpha=0.15, lw=0, label="interval 1")
    panel.axvspan(
        switch, end, color=ORANGE, alpha=0.3, lw=4 if width else 0, label="interval 2" + width
    )
    last = min(end, cs[-1] * (cs[-1] / cs[0]) ** 0.1) if len(cs) > 1 else end
    panel.set(ylabel="squared H2 norm", xlim=(cs[0], last * (last / cs[0]) ** 0.03))
    if design.cost:
        top = min(_HEADROOM * tightest.bound, 2 * bounds.max())
        top = max(top, 2 * limit if limit < math.inf else 0)
        panel.set_ylim(min(design.lower_bound or costs.min(), limit) / 1.25, top)
    return canvas.finished([lines], "c", title)


def _require_riccati_design(problem: Problem) -> None:
    obstacles = {
        "a directed graph": not problem.topology.is_symmetric,
        "a delay": problem.links.delay,
        "packet loss": problem.links.loss,
        "a structure": not is_papers(problem.masks),
        "a physical coupling": problem.coupling,
        "agents that differ": problem.fleet,
    }
    if present := [name for name, is_present in obstacles.items() if is_present]:
        advice = "synthesize(net) gives a tuned design" + (
            "." if problem.obstacle_to_eigenvalues else ", which mode_plot can draw."
        )
        raise ValueError(
            f"bound_plot draws the Riccati design against its c, and there is no such design with "
            f"{' or '.join(present)}. {advice}"
        )


def _sweep(net: Network, tightest: _Point, switch: float, end: float) -> list[_Point]:
    """Designs by ascending c: through interval 2, and down interval 1 past the cost's minimum."""
    points, refused = {tightest.c: tightest}, set[float]()

    def add(*cs: float) -> None:
        for c in set(cs) - set(points) - refused:
            try:
                design = synthesize(net, method="riccati", c=c)
                points[c] = _Point(*np.array([c, design.bound, design.cost]))
            except (SynthesisError, PrecisionError):
                refused.add(c)

    add(*end - (end - switch) * np.sin(np.linspace(0.2, np.pi / 2, 14)[:-1]) ** 2)
    add(*switch * np.array([1, 0.97, 0.92, 0.85, 0.75, 0.62, 0.5, 0.35]))
    for halvings in range(2, _MOST_HALVINGS):
        add(c := switch / 2**halvings)
        if c in refused and halvings >= 4:
            break  # An unstable agent in discrete time has no design below some c.
        costs = [point.cost for point in sorted(points.values())]
        # Stop once the cost has clearly turned upwards, or has levelled out.
        is_level = np.ptp(costs[:4]) <= 1e-3 * costs[0]
        if halvings >= 4 and (costs[0] > 1.5 * min(costs) or is_level):
            break
    # Near the longest possible sample time, few c have a design. Bisection finds where they end.
    for _ in range(6):
        pairs = pairwise(sorted([*points, *refused]))
        add(*(math.sqrt(a * b) for a, b in pairs if (a in refused) != (b in refused)))
    for _ in range(3):
        add(*_long_pieces(sorted(points.values()), _HEADROOM * tightest.bound))
    # Four rounds of bisection place the least cost to within about 2% of its c.
    for _ in range(4):
        cs, _, values = np.transpose(sorted(points.values()))
        if 0 < (k := values.argmin()) < len(cs) - 1:
            add(*np.sqrt(cs[k] * cs[[k - 1, k + 1]]))
    return sorted(points.values())


def _long_pieces(points: list[_Point], top: float) -> Array:
    """The c in the middle of each piece of the curves that would show as a straight line."""
    table = np.transpose(points)
    if not table.all():
        return np.zeros(0)
    cs, heights = np.log(table[0]), np.log(table[1:].clip(max=top))
    is_wide = np.diff(cs) > _LONGEST_PIECE * np.ptp(cs)
    is_tall = (np.abs(np.diff(heights)) > _LONGEST_PIECE * np.ptp(heights)).any(axis=0)
    return np.exp((cs[:-1] + cs[1:]) / 2)[is_wide | is_tall]
