"""One network as the search sees it: functions of the flat vector theta of free entries."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from control_h2dist._costs import CostModel
from control_h2dist._loop.protocol import Protocol
from control_h2dist._loop.slopes import Slope
from control_h2dist._methods.request import Request
from control_h2dist._methods.tuning.regulators import Regulators
from control_h2dist._support.arrays import Array

#: The products in a Lyapunov equation could overflow for a gain beyond this.
_HUGE = 1e100

#: A stage starts where another has ended, and is then compared with it. So many answers span that.
_KEPT = 32

Answer = TypeVar("Answer")


class Barrier(NamedTuple):
    """The H2 costs of a few watched parts of the network, with every state excited and seen.

    They are shifted by a decay rate, so each grows without limit as its part becomes that slow.
    """

    parts: Array
    #: The mean of their logarithms.
    slope: Slope


class Case:
    """The cost J and the barrier of one network. An observer's gain G stays fixed."""

    def __init__(self, model: CostModel, request: Request, G: Array | None) -> None:
        self.model, self.rate = model, request.rate
        self.regulators = Regulators(model.problem, request.span or model.bounds, self.rate)
        self._surrogate = model.surrogate(request.span)
        self._protocol = model.problem.protocol(0, G)
        self._answers: dict[tuple[object, bytes], Any] = {}

    def protocol(self, theta: Array) -> Protocol:
        return self._protocol.with_theta(theta)

    def cost(self, theta: Array) -> Slope | None:
        """J by the present quadrature; None if that has an unstable mode."""
        slope = self._kept("cost", theta, self._surrogate.cost)
        return slope if slope and 0 <= slope.value < np.inf else None

    def barrier(self, theta: Array, rate: float) -> Barrier | None:
        """None unless the watched parts decay faster than `rate`."""

        def barrier(protocol: Protocol) -> Barrier | None:
            parts = self._surrogate.watched(protocol, rate)
            if not (parts and (parts.values > 0).all() and np.isfinite(parts.values).all()):
                return None
            slope, rows = (logs := parts.logarithms()).mean(), logs.gradients
            # Near its limit, a part's logarithm is minus that of the distance, with this Hessian.
            curvature = slope.curvature + rows.T @ rows / len(rows)
            return Barrier(parts.values, slope._replace(curvature=curvature))

        return self._kept(rate, theta, barrier)

    def decays(self, theta: Array) -> bool:
        """Whether the whole network decays fast enough. Parts that do not are watched from now."""

        def decays(protocol: Protocol) -> bool:
            if is_slow := self._surrogate.watch_unstable(protocol, self.rate):
                self._answers.clear()
            return not is_slow

        return bool(self.barrier(theta, self.rate) and self._kept("decays", theta, decays))

    def refine(self, theta: Array) -> bool:
        """Make the quadrature finer, if it is too coarse for these gains. True if it was."""
        if is_refined := self._surrogate.refine(self.protocol(theta)):
            self._answers.clear()
        return is_refined

    def _kept(
        self, question: object, theta: Array, answer: Callable[[Protocol], Answer]
    ) -> Answer | None:
        if not np.abs(theta).max() < _HUGE:
            return None
        key = question, theta.tobytes()
        found = self._answers.pop(key) if key in self._answers else answer(self.protocol(theta))
        self._answers = dict([*self._answers.items(), (key, found)][-_KEPT:])
        return found
