"""The surrogate for a sum over modes: a few dozen weighted values of λ."""

import math

import numpy as np

from control_h2dist._costs.model import CostModel, Surrogate
from control_h2dist._loop import stability
from control_h2dist._loop.modes import lone_costs, lone_slopes
from control_h2dist._loop.protocol import Protocol
from control_h2dist._loop.slopes import Slope, Slopes
from control_h2dist._support.arrays import Array

#: Quadrature points to a panel of the spectrum. Two find the valley, five usually give six digits,
#: and each refinement triples them, twice at most.
_COARSE, _FINE, _FINEST = 2, 5, 45

#: A quadrature that is off by this share moves the optimal cost by about its square.
_ACCURATE = 3e-4

#: A quadrature that has passed its check is not checked again until some gain moves by this share.
_NEARBY = 5e-3


class Quadrature(Surrogate):
    """Watches about one mode for each factor e in λ, and more where a gain slips between them.

    Stability matters at the `listed` eigenvalues, or without a list on all of the `span`.
    """

    def __init__(self, model: CostModel, span: stability.Interval, listed: Array | None) -> None:
        self._model, self._span, self._listed = model, span, listed
        watched = np.geomspace(*span, 2 + int(math.log(span[1] / span[0])))
        if listed is not None:
            watched = listed[np.searchsorted(listed, watched).clip(max=len(listed) - 1)]
        self._watched, self._fully_weighted = np.unique(watched), model.problem.plant.fully_weighted
        self._order, self._rule = _COARSE, self._rule_of(_COARSE)
        self._checked_at: Array | None = None

    def cost(self, protocol: Protocol) -> Slope | None:
        points, weights = self._rule
        return slopes.total(weights) if (slopes := lone_slopes(protocol, points)) else None

    def watched(self, protocol: Protocol, rate: float) -> Slopes | None:
        weighted = Protocol(self._fully_weighted, protocol.gains, protocol.masks)
        return lone_slopes(weighted.shifted(rate), self._watched)

    def watch_unstable(self, protocol: Protocol, rate: float) -> bool:
        protocol = protocol.shifted(rate)
        if self._listed is None:
            missed = stability.unstable_points(protocol, self._span)
        else:
            missed = self._listed[~stability.stable_modes(protocol, self._listed)]
            missed = missed[len(missed) // 8 :: len(missed) // 4 + 1]  # four of them, evenly spread
        self._watched = np.union1d(self._watched, missed)
        return len(missed) > 0

    def refine(self, protocol: Protocol) -> bool:
        if self._order != _COARSE and self._suffices(protocol):
            return False
        self._order = _FINE if self._order == _COARSE else 3 * self._order
        coarser, self._rule = self._rule, self._rule_of(self._order)
        return len(self._rule[0]) > len(coarser[0])

    def _suffices(self, protocol: Protocol) -> bool:
        """Whether a finer quadrature gives the same cost, or cannot be had."""
        if not self._model.is_exact or self._order == _FINEST:
            return True
        last = self._checked_at
        if last is not None and np.allclose(protocol.theta, last, rtol=_NEARBY, atol=0):
            return True
        (points, weights), (more, finer) = self._rule, self._rule_of(3 * self._order)
        if len(more) > len(points):
            costs, others = np.split(lone_costs(protocol, np.r_[points, more]), [len(points)])
            present, better = float(weights @ costs), float(finer @ others)
            # A point may lie in an unstable gap between eigenvalues. NaN says nothing either way.
            if present == math.inf or abs(present - better) > _ACCURATE * present:
                return False
        self._checked_at = protocol.theta
        return True

    def _rule_of(self, order: int) -> tuple[Array, Array]:
        """The points, and the weights of a lone agent's cost at each."""
        model = self._model
        points, weights = model.modes("A quadrature").rule(order)
        if not model.is_exact:
            # An eigenvalue may lie at either end of the enclosure, so keep the poles away.
            points, weights = np.r_[points, model.bounds], np.r_[weights, 0.5, 0.5]
        return points, weights * points**model.problem.power
