"""The surrogate for a sum over modes: a few dozen weighted values of λ."""

import math

import numpy as np

from control_h2dist._costs.model import CostModel, Surrogate
from control_h2dist._loop import stability
from control_h2dist._loop.modes import Slope, lone_costs, weighted_slope
from control_h2dist._loop.protocol import Protocol
from control_h2dist._support.arrays import Array

#: Quadrature points to a panel of the spectrum. Two find the valley, five usually give six digits,
#: and each refinement triples them, twice at most.
_COARSE, _FINE, _FINEST = 2, 5, 45

#: A quadrature that is off by this share moves the optimal cost by about its square.
_ACCURATE = 1e-3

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
        self._watched, self._fine_order = np.unique(watched), _FINE
        self._fully_weighted = model.problem.plant.fully_weighted
        self._checked_at: Array | None = None
        #: Stages of tuning start where others have ended, so the watched modes' costs are kept.
        self._known: dict[tuple[bytes, float, int], Array] = {}
        self.use_quadrature(fine=False)

    def cost(self, protocol: Protocol) -> Slope | None:
        return weighted_slope(protocol, self._points, self._weights)

    def watched_are_stable(self, protocol: Protocol, rate: float) -> bool:
        return bool(stability.each_stable(self._barrier(protocol, rate), self._watched).all())

    def watched_costs(self, protocol: Protocol, rate: float) -> Array:
        if (key := (protocol.theta.tobytes(), rate, len(self._watched))) not in self._known:
            self._known[key] = lone_costs(self._barrier(protocol, rate), self._watched)
        return self._known[key]

    def watched_sum(self, protocol: Protocol, rate: float, weights: Array) -> Slope | None:
        return weighted_slope(self._barrier(protocol, rate), self._watched, weights)

    def _barrier(self, protocol: Protocol, rate: float) -> Protocol:
        return Protocol(self._fully_weighted, protocol.gains, protocol.masks).shifted(rate)

    def watch_unstable(self, protocol: Protocol, rate: float) -> bool:
        protocol = protocol.shifted(rate)
        if self._listed is None:
            missed = stability.unstable_points(protocol, self._span)
        else:
            missed = self._listed[~stability.stable_modes(protocol, self._listed)]
            missed = missed[len(missed) // 8 :: len(missed) // 4 + 1]  # four of them, evenly spread
        self._watched = np.union1d(self._watched, missed)
        return len(missed) > 0

    def use_quadrature(self, fine: bool) -> None:
        self._order, model = self._fine_order if fine else _COARSE, self._model
        points, weights = model.modes("A quadrature").rule(self._order)
        if not model.is_exact:
            # An eigenvalue may lie at either end of the enclosure, so keep the poles away.
            points, weights = np.r_[points, model.bounds], np.r_[weights, 0.5, 0.5]
        self._points, self._weights = points, weights * points**model.problem.power

    def refine_quadrature(self, protocol: Protocol) -> bool:
        if not self._model.is_exact or self._order in (_COARSE, _FINEST):
            return False
        last = self._checked_at
        if last is not None and np.allclose(protocol.theta, last, rtol=_NEARBY, atol=0):
            return False
        points, weights = self._model.modes("A quadrature").rule(3 * self._order)
        finer = (weights * points**self._model.problem.power) @ lone_costs(protocol, points)
        present = self._weights @ lone_costs(protocol, self._points)
        if math.isnan(finer) or abs(present - finer) <= _ACCURATE * present:
            self._checked_at = protocol.theta
            return False
        self._fine_order *= 3
        self.use_quadrature(fine=True)
        return True
