"""One network as the search sees it: functions of the flat vector theta of free entries."""

import math
from collections.abc import Callable

import numpy as np

from control_h2dist._costs import CostModel
from control_h2dist._loop.modes import Slope
from control_h2dist._loop.protocol import Protocol
from control_h2dist._methods.request import Request
from control_h2dist._methods.tuning.regulators import Regulators
from control_h2dist._support.arrays import Array

#: The products in a Lyapunov equation could overflow for a gain beyond this.
_HUGE = 1e100


class Case:
    """The cost J and the barrier H of one network. An observer's gain G stays fixed.

    H is the H2 cost of a few watched parts of the network, with every state excited and seen, and
    shifted by a decay rate. So it is infinite wherever one of them decays too slowly.
    """

    def __init__(self, model: CostModel, request: Request, G: Array | None) -> None:
        self.model, self.rate = model, request.rate
        self.surrogate = model.surrogate(request.span)
        self.regulators = Regulators(model.problem, request.span or model.bounds, self.rate)
        self._protocol = model.problem.protocol(0, G)

    def protocol(self, theta: Array) -> Protocol:
        return self._protocol.with_theta(theta)

    def cost(self, theta: Array) -> Slope | None:
        """J by the present quadrature; None if that has an unstable mode."""
        return self._checked(self.surrogate.cost, theta)

    def barrier(self, anchor: Array, rate: float) -> Callable[[Array], Slope | None]:
        """H for this decay rate. Its parts weigh the same at the anchor."""
        weights = 1 / self.surrogate.watched_costs(self.protocol(anchor), rate)
        return lambda theta: self._checked(
            lambda protocol: self.surrogate.watched_sum(protocol, rate, weights), theta
        )

    def barrier_parts(self, theta: Array) -> Array:
        """Each grows without limit as its part of the network nears the least decay rate."""
        return self.surrogate.watched_costs(self.protocol(theta), self.rate)

    def seems_to_decay(self, theta: Array, rate: float) -> bool:
        """Whether the watched parts decay faster than this."""
        return self.surrogate.watched_are_stable(self.protocol(theta), rate)

    def finds_slow_parts(self, theta: Array) -> bool:
        """Check the whole network, and watch from now on what is too slow."""
        return self.surrogate.watch_unstable(self.protocol(theta), self.rate)

    def _checked(self, slope_of: Callable[[Protocol], Slope | None], theta: Array) -> Slope | None:
        slope = slope_of(self.protocol(theta)) if np.abs(theta).max() < _HUGE else None
        return slope if slope is not None and 0 <= slope.value < math.inf else None
