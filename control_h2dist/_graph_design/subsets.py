"""The best few candidates under held gains: by trying all sets, or by greedy choice and swaps."""

import math
from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from control_h2dist._graph_design.contest import TIE, Contest, least
from control_h2dist._support.progress import progress

#: All sets are tried if that takes a second or two: so many uses of the formula on a graph of up
#: to `_SMALL` agents, and fewer on a larger one; or so many direct evaluations.
_MOST_SCANS, _MOST_SETS, _SMALL = 2000, 300, 100

#: One in three searches by swaps misses the best pair of links for a tree of twelve. So on a small
#: graph they start again from random sets: up to so many, with so many links in all.
_RESTARTS, _RESTARTED_LINKS = 30, 150

#: Swaps stop after so many passes over the chosen links. Each lowers the cost, and few are needed.
_PASSES = 20

#: While no candidate synchronises the agents, so many are compared by their decay rate.
_RATED = 200


class Choice(NamedTuple):
    """Positions among the candidates, and the cost with them, which is infinite if none will do."""

    chosen: list[int]
    cost: float
    #: Whether every other set was tried; and if not, whether every swap was.
    is_best: bool = False
    converged: bool = True


def best_subset(contest: Contest, start: Sequence[int] = ()) -> Choice:
    """The best set that is found, from greedy choice or from a full set to start with."""
    choice = _search(contest, start)
    if choice.cost < math.inf and not contest.confirms(choice.chosen, choice.cost):
        return _search(contest, start)
    return choice


def _search(contest: Contest, start: Sequence[int]) -> Choice:
    held, total, count = contest.held, len(contest.candidates.links), contest.candidates.count
    if not contest.has_formula:
        held.workload.require_subsets(total, count)
    share = min(1, _SMALL / held.workload.states) ** 2
    if count == 1 or (
        math.comb(total - 1, count - 1) <= share * _MOST_SCANS
        if contest.has_formula
        else math.comb(total, count) <= share * _MOST_SETS
    ):
        return _exhaustive(contest)
    with progress("Choosing", "steps") as bar:
        chosen = list(start)
        while len(chosen) < count:
            chosen.append(_best_next(contest, chosen)[0])
            bar.update()
        best, rng = _swapped(contest, chosen, bar.update), np.random.default_rng(0)
        is_quick = contest.has_formula and best.cost < math.inf
        for _ in range(is_quick * min(_RESTARTS, int(share * _RESTARTED_LINKS / count))):
            chosen = rng.choice(total, count, replace=False).tolist()
            other = _swapped(contest, chosen, bar.update, rescue=False)
            best = other if other.cost < best.cost * (1 - TIE) else best
        return best


def _exhaustive(contest: Contest) -> Choice:
    total, count = len(contest.candidates.links), contest.candidates.count
    best = Choice(list(range(count)), math.inf, is_best=True)
    for head in combinations(range(total - 1), count - 1):
        later = np.arange(max(head, default=-1) + 1, total)
        costs = contest.costs(head[::-1], later)
        (k,) = least(costs, 1)
        if costs[k] < best.cost * (1 - TIE):
            best = best._replace(chosen=[*head, int(later[k])], cost=float(costs[k]))
    return best


def _swapped(
    contest: Contest, chosen: list[int], tick: Callable[[], object], rescue: bool = True
) -> Choice:
    """Replace each link in turn by the best one, until that changes nothing."""
    unchanged, cost = 0, math.inf
    for _ in range(_PASSES * len(chosen)):
        oldest, *rest = chosen
        best, cost = _best_next(contest, rest, oldest, rescue)
        chosen, unchanged = [*rest, best], unchanged + 1 if best == oldest else 1
        tick()
        if unchanged == len(chosen):
            return Choice(chosen, cost)
    return Choice(chosen, cost, converged=False)


def _best_next(
    contest: Contest, chosen: list[int], holder: int | None = None, rescue: bool = True
) -> tuple[int, float]:
    """The best candidate to go with the chosen ones, and the cost. The holder wins a tie.

    Where all costs are infinite, only a `rescue` looks further, as that is slow.
    """
    costs = contest.costs(chosen)
    best = int(least(costs, 1)[0])
    if not costs[best] < math.inf:
        best = _steadiest(contest, chosen, holder) if rescue or holder is None else holder
        return best, math.inf
    if holder is not None and costs[holder] <= costs[best] * (1 + TIE):
        best = holder
    return best, float(costs[best])


def _steadiest(contest: Contest, chosen: list[int], holder: int | None) -> int:
    """Unstable agents may need several links before any cost is finite. This one comes nearest."""
    held, candidates = contest.held, contest.candidates
    free = np.setdiff1d(np.arange(len(candidates.links)), chosen)
    most = max(1, min(_RATED, held.workload.most_evaluations // 100))
    rivals = np.sort(np.random.default_rng(0).permutation(free)[:most]).tolist()
    rivals = rivals if holder is None else [holder, *rivals]
    rates = np.array([held.rate(candidates.joined([*chosen, k])) for k in rivals])
    return int(rivals[least(-rates, 1)[0]])
