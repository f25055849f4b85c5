"""The graph and the gains together: each is improved in turn while the other is held.

Gains that are tuned for one graph favour graphs like it, and may synchronise no other. So the
search also starts from the graph that is best for single integrators.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from control_h2dist._design import Design
from control_h2dist._graph_design.contest import Candidates, Contest, least
from control_h2dist._graph_design.held import Held, links_of, rewired, tuned, untunable
from control_h2dist._graph_design.links import Links
from control_h2dist._graph_design.subsets import Choice, best_subset
from control_h2dist._graph_design.weights import Weighting, best_weights
from control_h2dist._systems.network import Network

#: The most turns. Links settle in two or three; weights may creep on for longer.
_TURNS = 30

#: A turn that saves less than this share of the cost is the last.
_SETTLED = 1e-6

#: Up to this many agents, tuning is quick enough for the second start and for the runners-up.
_FEW_AGENTS = 200

#: So many of the best swaps get gains of their own, under which they may win after all.
_RUNNERS_UP = 4


class Found(NamedTuple):
    """A design, and the search under its gains that chose its links."""

    design: Design
    contest: Contest
    choice: Choice


def subset(candidates: Candidates, first: Design | None) -> Found:
    """The best links and gains that are found, from the design for the present network."""
    network, is_small = candidates.network, candidates.links.size <= _FEW_AGENTS
    designs: dict[frozenset[int], Design | None] = {}

    def design_for(chosen: list[int], start: Design | None) -> Design | None:
        if (key := frozenset(chosen)) not in designs:
            designs[key] = tuned(rewired(network, candidates.joined(chosen)), start)
        return designs[key]

    def openings() -> Iterator[tuple[Design, list[int]]]:
        if first is not None:
            chosen = best_subset(Contest(Held(network, first), candidates)).chosen
            if design := design_for(chosen, first):
                yield design, chosen
                if not is_small:
                    return
        plain = Contest(Held.integrators(network), candidates)
        chosen = best_subset(plain).chosen
        for rival in [chosen, *_runners_up(plain, chosen)]:
            if design := design_for(rival, None):
                yield design, rival
                return
        if not any(designs.values()):
            raise untunable(rewired(network, candidates.joined(chosen)), str(candidates))

    design, chosen = min(openings(), key=lambda opening: opening[0].cost)
    for _ in range(_TURNS):
        contest = Contest(Held(network, design), candidates)
        choice = best_subset(contest, chosen)
        found = Found(design, contest, choice._replace(chosen=chosen, cost=design.cost))
        if choice.cost < design.cost * (1 - _SETTLED):
            rivals = [choice.chosen]
        else:
            rivals = _runners_up(contest, chosen) if is_small else []
        for rival in rivals:
            other = design_for(rival, design)
            if other and other.cost < design.cost * (1 - _SETTLED):
                design, chosen = other, rival
        if design is found.design:
            if choice.cost < design.cost * (1 - _SETTLED):
                break  # The tuner has failed on links that are better.
            return found
    return found._replace(choice=found.choice._replace(is_best=False, converged=False))


def _runners_up(contest: Contest, chosen: list[int]) -> list[list[int]]:
    """The sets that differ by one swap, and cost least under the held gains."""
    swaps = []
    for k in chosen:
        rest = [other for other in chosen if other != k]
        costs = contest.costs(rest, count=_RUNNERS_UP + 1)
        best = least(costs, _RUNNERS_UP + 1).tolist()
        swaps += [(costs[j], [*rest, j]) for j in best if j not in chosen and costs[j] < math.inf]
    return [rival for _, rival in sorted(swaps)[:_RUNNERS_UP]]


def weights(network: Network, first: Design | None) -> tuple[Design, Weighting]:
    """The best weights and gains that are found, from the design for the present network."""
    design, weighting = first, Weighting(links_of(network), converged=True)
    if design is None:
        weighting = Weighting(plain_weights(network), converged=True)
        if (design := tuned(rewired(network, weighting.links))) is None:
            raise untunable(rewired(network, weighting.links), "choice of weights")
    for _ in range(_TURNS):
        better = best_weights(Held(network, design), weighting.links)
        if better.links is weighting.links:
            return design, weighting._replace(converged=better.converged)
        other = tuned(rewired(network, better.links), design)
        if other is None or other.cost > design.cost:
            break
        if other.cost > design.cost * (1 - _SETTLED):
            return other, better
        design, links = _further(network, other, weighting.links, better.links)
        weighting = better._replace(links=links)
    return design, weighting._replace(converged=False)


def _further(network: Network, design: Design, old: Links, new: Links) -> tuple[Design, Links]:
    """Go on in the direction of a turn, with doubling steps, as long as that pays.

    Near a limit of stability the gains and the weights each let the other move only a little.
    """
    is_edge = new.first < new.size
    factors = np.divide(new.weights, old.weights, out=np.ones(len(new)), where=old.weights > 0)
    while 0.5 < factors[new.weights > 0].min() <= factors.max() < 2:
        weights = new.weights * factors
        weights[is_edge] *= new.weights[is_edge].sum() / weights[is_edge].sum()
        other = tuned(rewired(network, new.weighted(weights)), design)
        if other is None or not other.cost < design.cost * (1 - _SETTLED):
            break
        design, new, factors = other, new.weighted(weights), factors**2
    return design, new


def plain_weights(network: Network) -> Links:
    """The best weights for single integrators."""
    return best_weights(Held.integrators(network), links_of(network)).links
