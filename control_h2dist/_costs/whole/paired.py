"""The surrogate for a large lossy undirected network: its cost, from the pairs of its modes."""

from collections.abc import Callable

import numpy as np

from control_h2dist._costs.model import Surrogate
from control_h2dist._costs.whole.loss import WarmStarts
from control_h2dist._costs.whole.pair_gradient import mean_shares
from control_h2dist._costs.whole.undirected import LossyModes
from control_h2dist._loop.modes import Slope
from control_h2dist._loop.protocol import Protocol
from control_h2dist._support.arrays import Array, outer
from control_h2dist._support.errors import PrecisionError


class PairedModes(Surrogate):
    """Loss couples all modes, so the one part to watch is the whole network.

    That takes as long as the cost does. But the cost itself mostly grows without limit as the
    network nears instability in mean square, and then it is enough to watch modes of the `mean`.
    The whole is watched once a decay rate matters, or the cost has been blind to an instability.
    """

    def __init__(
        self,
        modes: LossyModes,
        is_stable: Callable[[Protocol, float], bool],
        mean: Surrogate,
        loss: float,
    ) -> None:
        self._modes, self._is_stable, self._mean, self._loss = modes, is_stable, mean, loss
        self._watches_all = False
        self._of_cost, self._of_barrier = WarmStarts.fresh(), WarmStarts.fresh()
        #: Stages of tuning start where others have ended, so answers are kept, by their gains.
        self._slopes: dict[bytes, Slope | None] = {}
        self._verdicts: dict[tuple[bytes, float], bool] = {}

    def cost(self, protocol: Protocol) -> Slope | None:
        if (key := protocol.theta.tobytes()) not in self._slopes:
            self._slopes[key] = self._slope(protocol, self._of_cost)
        return self._slopes[key]

    def _slope(self, protocol: Protocol, warm: WarmStarts) -> Slope | None:
        with np.errstate(all="ignore"):
            return self._modes.slope(protocol, warm)

    def watched_are_stable(self, protocol: Protocol, rate: float) -> bool:
        if rate or self._watches_all:
            return self._whole_is_stable(protocol, rate)
        return self._mean.watched_are_stable(protocol.mean(self._loss), rate)

    def _whole_is_stable(self, protocol: Protocol, rate: float) -> bool:
        """A network whose stability rounding leaves open counts as unstable."""
        if (key := (protocol.theta.tobytes(), rate)) not in self._verdicts:
            try:
                self._verdicts[key] = self._is_stable(protocol, rate)
            except PrecisionError:
                self._verdicts[key] = False
        return self._verdicts[key]

    def watched_costs(self, protocol: Protocol, rate: float) -> Array:
        self._watches_all |= bool(rate)
        if not self._watches_all:
            return self._mean.watched_costs(protocol.mean(self._loss), rate)
        return np.array([slope.value if (slope := self._barrier(protocol, rate)) else np.inf])

    def watched_sum(self, protocol: Protocol, rate: float, weights: Array) -> Slope | None:
        if self._watches_all:
            slope, weight, shares = self._barrier(protocol, rate), float(weights[0]), np.ones(1)
        else:
            slope, weight = self._mean.watched_sum(protocol.mean(self._loss), rate, weights), 1.0
            shares = mean_shares(protocol, self._loss)
        if slope is None:
            return None
        gradient, curvature = shares * slope.gradient, outer(shares) * slope.curvature
        return Slope(slope.value, gradient, curvature).times(weight)

    def _barrier(self, protocol: Protocol, rate: float) -> Slope | None:
        weighted = Protocol(protocol.plant.fully_weighted, protocol.gains, protocol.masks)
        return self._slope(weighted.shifted(rate), self._of_barrier)

    def watch_unstable(self, protocol: Protocol, rate: float) -> bool:
        if self._whole_is_stable(protocol, rate):
            return False
        self._watches_all |= self._slopes.get(protocol.theta.tobytes()) is not None
        return True
