"""Every link, ranked by the cost after adding it or losing it."""

import html
import math
import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np

from control_h2dist._design import Design
from control_h2dist._graph_design import arguments
from control_h2dist._graph_design.arguments import RankedLink
from control_h2dist._graph_design.contest import Candidates, Contest, least
from control_h2dist._graph_design.held import Held, coupling_note
from control_h2dist._support.errors import warn
from control_h2dist._support.inputs import positive
from control_h2dist._systems.closed_loop import ClosedLoop

#: So many of the winners are checked against a direct evaluation.
_CHECKED = 3

#: A longer table is printed with only its two ends.
_PRINTED = 60


class Ranking(list[RankedLink]):
    """A list of rows ``(i, j, cost)`` that prints as a table."""

    def __init__(
        self, rows: Iterable[RankedLink], title: str, before: float, note: str | None
    ) -> None:
        super().__init__(rows)
        self._title, self._before, self._notes = title, before, [note] if note else []

    def _cells(self) -> list[list[str]]:
        def cells(row: RankedLink) -> list[str]:
            is_known = math.isfinite(row.cost) and 0 < self._before < math.inf
            change = round(100 * (row.cost / self._before - 1), 8) + 0.0 if is_known else None
            return [
                str(row.i),
                str(row.j),
                f"{row.cost:.6g}",
                "" if change is None else f"{change:+.4g}%",
            ]

        half, header = _PRINTED // 2, [*RankedLink._fields, "change"]
        if len(self) <= _PRINTED:
            return [header, *map(cells, self)]
        return [header, *map(cells, self[:half]), ["..."] * 4, *map(cells, self[-half:])]

    def __repr__(self) -> str:
        table = self._cells()
        widths = [max(map(len, column)) + 2 for column in zip(*table, strict=True)]
        lines = ("".join(map(str.rjust, row, widths)).rstrip() for row in table)
        return "\n".join([self._title, *lines, *map(textwrap.fill, self._notes)])

    def _repr_html_(self) -> str:
        rows = "".join(
            "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"
            for k, row in enumerate(self._cells())
            for tag in ["td" if k else "th"]
        )
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes)
        return f"<p><strong>{html.escape(self._title)}</strong></p><table>{rows}</table>{notes}"


def rank_links(
    loop: Design | ClosedLoop,
    count: int | None = 10,
    *,
    candidates: Any = None,
    weight: float = 1,
    remove: bool = False,
) -> list[RankedLink]:
    """Rank links by the exact cost after adding each one alone, or after losing it.

    The gains are held. A change that disconnects the graph, or makes the loop unstable, costs
    ``inf``. The network must have ``measure="agents"``.

    Parameters
    ----------
    loop : Design or ClosedLoop
    count : int or None
        The greatest number of rows to return; None for all.
    candidates : pairs of nodes, optional
        The default is every pair that is not linked, or with `remove` every edge. In a directed
        graph, (i, j) lets j hear i. Adding a link that exists makes it stronger.
    weight : float
        The weight of a new link. A link that is lost loses all of its own.
    remove : bool
        Whether to rank the links whose loss costs most, worst first.

    Returns
    -------
    list of named tuples ``(i, j, cost)``
        Best first. It prints as a table, and ``pandas.DataFrame`` takes it.

    Examples
    --------
    >>> net = h2d.Network(h2d.Agent(0, 1, 1, 0, 1), h2d.Graph.path(5), measure="agents")
    >>> h2d.rank_links(net.closed_loop(-1), 2)
    Cost after adding a link of weight 1 (now 2)
      i  j  cost  change
      0  4     1    -50%
      0  3  1.15  -42.5%
    """
    closed = loop.closed_loop if isinstance(loop, Design) else loop
    if not isinstance(closed, ClosedLoop):
        raise TypeError(
            f"rank_links needs gains to hold, so it takes a Design or a ClosedLoop, not "
            f"{type(loop).__name__}. Pass synthesize(net), or net.closed_loop(K)."
        )
    network = arguments.checked_network(closed.network, "rank_links")
    if not isinstance(remove, bool | np.bool_):
        raise ValueError(f"remove must be True or False, but is {remove!r}.")
    if remove:
        links, change = arguments.lost_links(network, candidates), "losing a link"
    else:
        links = arguments.new_links(network, candidates, weight)
        change = f"adding a link of weight {positive(weight, 'weight'):g}"
    count = len(links) if count is None else arguments.checked_count(count)
    held, rivals, nodes = Held(network, closed), Candidates(network, links), network.graph.nodes
    rows = [
        RankedLink(nodes[links.first[k]], nodes[links.second[k]], cost)
        for k, cost in (_winners(Contest(held, rivals), count, remove) if len(links) else [])
    ]
    before = held.present_cost
    return Ranking(rows, f"Cost after {change} (now {before:.6g})", before, coupling_note(network))


def _winners(contest: Contest, count: int, worst: bool) -> list[tuple[int, float]]:
    costs = contest.costs([], count=count, worst=worst)
    order = least(-costs if worst else costs, count)
    rows = list(zip(order.tolist(), costs[order].tolist(), strict=True))
    finite = [(k, cost) for k, cost in rows if math.isfinite(cost)]
    if not all(contest.confirms([k], cost) for k, cost in finite[:_CHECKED]):
        return _winners(contest, count, worst)  # This time there is no formula to be wrong.
    if unknown := np.isnan(costs).sum():
        warn(
            f"Double precision cannot give the cost for {unknown:,} of the links: the loop is too "
            "close to instability, or errors grow too much along a string. They cost nan, and "
            "come last."
        )
    return rows
