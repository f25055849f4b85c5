"""The costs of rival links: by the formula where it is sure, and directly where it is not."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.sparse import csgraph

from control_h2dist._graph_design.held import Held, links_of
from control_h2dist._graph_design.links import Links
from control_h2dist._graph_design.rank_one import Formula, Resolvent
from control_h2dist._loop.stability import Interval
from control_h2dist._support.arrays import Array, Indices, Mask
from control_h2dist._support.display import counted
from control_h2dist._support.progress import progress
from control_h2dist._systems.network import Network

#: A candidate is evaluated directly if a cautious estimate of the formula's error is above the
#: first share of its cost. On a large and ill-conditioned graph that is so for many, and a direct
#: evaluation is little better. The second share then holds.
_EXACT, _TRUSTED = 1e-9, 1e-6

#: This share of the limit on direct evaluations takes a second or two.
_FEW = 0.01

#: Costs that agree to this share are equal, as those of symmetric links are. The first one wins.
TIE = 1e-10

#: The loss of a link that carries all but this share of a current between its ends may disconnect.
_BRIDGE = 1e-6


class Candidates:
    """Links that might be added to a network, up to `count` at a time, whatever its gains."""

    def __init__(self, network: Network, links: Links, count: int = 1) -> None:
        self.network, self.links, self.count = network, links, count
        self.present = links_of(network)
        #: Whether the network has no leader yet, and these links would give it one.
        self.bring_leader = links.has_leader and not self.present.has_leader
        self._latest: tuple[set[int], Resolvent] | None = None
        self.noun = "leader" if links.has_leader else "link"

    def __str__(self) -> str:
        return f"choice of {counted(self.count, self.noun)}"

    def joined(self, chosen: Sequence[int]) -> Links:
        """The network's links, and these candidates."""
        return self.present + self.links[sorted(chosen)]

    @cached_property
    def resolvent(self) -> Resolvent:
        return Resolvent(self.present)

    def split(self, chosen: Sequence[int], afresh: bool) -> tuple[Resolvent, Links]:
        """A graph whose modes are known, and what the chosen candidates add to it.

        A first leader changes the number of modes, so it must be part of that graph. The last
        one is taken, which the searches keep longest. `afresh` takes in all the chosen ones.
        """
        is_usable = self._latest is not None and self._latest[0] <= set(chosen)
        if afresh or (self.bring_leader and chosen and not is_usable):
            known = chosen if afresh else chosen[-1:]
            self._latest = set(known), Resolvent(self.joined(known))
        elif self._latest is None or not is_usable:
            return self.resolvent, self.links[list(chosen)]
        return self._latest[1], self.links[[k for k in chosen if k not in self._latest[0]]]

    @cached_property
    def _kept(self) -> Array:
        """For each link that is lost, a share of every eigenvalue that stays; else 1."""
        if (self.links.weights > 0).all():
            return np.ones(len(self.links))
        (R,), _ = self.resolvent.powers(0.0, 1, self.links[:0])
        i, j = self.links.first, self.links.second
        return 1 + self.links.weights * (R[i, i] + R[j, j] - 2 * R[i, j])

    @cached_property
    def may_disconnect(self) -> Indices:
        return np.flatnonzero(~(self._kept > _BRIDGE))

    @cached_property
    def disconnect(self) -> list[int]:
        """The links whose loss leaves no path between their ends, even by way of the leader."""
        flow, lost, cutting = self.present.flow, self.links, []
        for k in self.may_disconnect.tolist():
            rest, i, j = flow.copy(), lost.first[k], lost.second[k]
            rest[i, j] = rest[j, i] = 0
            rest.eliminate_zeros()
            parts = csgraph.connected_components(rest, directed=False)[1]
            if parts[i] != parts[j]:
                cutting.append(k)
        return cutting

    @cached_property
    def span(self) -> Interval:
        """A range for the eigenvalues of every graph that may come up, unless it may disconnect."""
        values, weights, size = self.resolvent.eigenvalues, self.links.weights, self.links.size
        least = values[0] * self._kept[self._kept > _BRIDGE].min(initial=1)
        if self.bring_leader:
            least = 1 / (size / weights.min() + (size + 1) / values[0])
        # A limit of stability at the very end of the range must still count as inside it.
        return 0.99 * least, 1.01 * (values[-1] + (self.count + 1) * max(weights.max(), 0))


class Contest:
    """The candidates under one set of gains."""

    def __init__(self, held: Held, candidates: Candidates) -> None:
        self.held, self.candidates = held, candidates
        self._evaluated: dict[frozenset[int], float] = {}
        self._formula = None
        if (
            held.workload.has_modes
            and candidates.span[0] > 0
            and (fit := held.mode_cost(candidates.span))
        ):
            self._formula = Formula(*fit, candidates.span)
            candidates.resolvent.forget()

    @property
    def has_formula(self) -> bool:
        return self._formula is not None

    def cost(self, chosen: Sequence[int]) -> float:
        """The cost with these candidates, evaluated directly."""
        if (key := frozenset(chosen)) not in self._evaluated:
            self._evaluated[key] = self.held.cost(self.candidates.joined(chosen))
        return self._evaluated[key]

    def cost_of_fewer(self, chosen: Sequence[int]) -> float:
        """The least cost without one of two or more chosen candidates."""
        rests = combinations(chosen, len(chosen) - 1)
        return min(float(self.costs(rest[:-1], np.array(rest[-1:]))[0]) for rest in rests)

    @property
    def unstable(self) -> int:
        """How many candidates are known to cost infinitely much if added alone."""
        if self._formula is not None:
            return int(np.isinf(self.costs([])).sum())
        return sum(len(key) == 1 and cost == math.inf for key, cost in self._evaluated.items())

    def confirms(self, chosen: Sequence[int], cost: float) -> bool:
        """Check a winner directly. If the formula was wrong, it is never used again."""
        if self._formula is None or math.isclose(self.cost(chosen), cost, rel_tol=_TRUSTED):
            return True
        self._formula = None
        return False

    def costs(
        self,
        chosen: Sequence[int],
        among: Indices | None = None,
        count: int = 1,
        worst: bool = False,
    ) -> Array:
        """The cost with the chosen candidates and each other one; infinite for the chosen ones.

        The `count` best are sure, or the worst. Others may be estimates, but are not among those.
        """
        links = self.candidates.links
        among = np.arange(len(links)) if among is None else among
        sign, few = -1 if worst else 1, _FEW * self.held.workload.most_evaluations
        costs, errors = self._estimates(chosen, among, afresh=False)
        if (pending := _in_doubt(sign * costs, errors, count, _EXACT)).sum() > few:
            pending = _in_doubt(sign * costs, errors, count, _TRUSTED)
        if pending.sum() > few and chosen:
            # If the chosen links have lowered the cost by decades, so many digits have cancelled.
            costs, errors = self._estimates(chosen, among, afresh=True)
            pending = _in_doubt(sign * costs, errors, count, _TRUSTED)
        self.held.workload.require_affordable(int(pending.sum()), "Pass fewer candidates.")
        if pending.any():
            with progress("Trying graphs", "graphs", int(pending.sum())) as bar:
                for k in np.flatnonzero(pending):
                    costs[k] = self.cost([*chosen, int(among[k])])
                    bar.update()
        return costs

    def _estimates(
        self, chosen: Sequence[int], among: Indices, afresh: bool
    ) -> tuple[Array, Array]:
        """The costs, and how far each may be off: infinitely far where nothing is known."""
        candidates, links = self.candidates, self.candidates.links
        costs, errors = np.zeros(len(among)), np.full(len(among), np.inf)
        barred = list(chosen)
        if self._formula is not None:
            rivals = links if len(among) == len(links) else links[among]
            # Woodbury's identity fails if the chosen links put an eigenvalue right on a pole.
            with suppress(np.linalg.LinAlgError):
                costs, errors = self._formula.costs(*candidates.split(chosen, afresh), rivals)
            unsure = np.isin(among, candidates.may_disconnect)
            costs[unsure], errors[unsure] = 0, np.inf
            barred += candidates.disconnect
        is_barred = np.isin(among, barred)
        costs[is_barred], errors[is_barred] = np.inf, 0
        return costs, errors


def _in_doubt(values: Array, errors: Array, count: int, tolerance: float) -> Mask:
    """Which values are not sure, and may be among the `count` least."""
    doubtful = errors > tolerance * np.abs(values)
    if not doubtful.any() or count >= len(values):
        return doubtful
    return doubtful & (values - errors <= np.partition(values + errors, count - 1)[count - 1])


def least(values: Array, count: int) -> Indices:
    """The positions of the least values, in order. Ties go to the first, and NaN comes last."""
    near = np.arange(len(values))
    if count < len(values):
        limit = np.partition(values, count - 1)[count - 1]
        near = np.flatnonzero(~(values > limit * (1 + TIE * np.sign(limit))))
    order = near[np.argsort(values[near], kind="stable")]
    is_tied = np.isclose(values[order[1:]], values[order[:-1]], rtol=TIE, atol=0)
    groups = np.cumsum(np.r_[False, ~is_tied])[: len(order)]
    return order[np.lexsort((order, groups))][:count]
