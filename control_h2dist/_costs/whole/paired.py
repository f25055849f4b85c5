"""The surrogate for a large lossy undirected network: its cost, from the pairs of its modes."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from control_h2dist._costs.model import Surrogate
from control_h2dist._costs.whole.loss import WarmStarts
from control_h2dist._costs.whole.pair_gradient import mean_shares
from control_h2dist._costs.whole.undirected import LossyModes
from control_h2dist._loop.protocol import Protocol
from control_h2dist._loop.slopes import Slope, Slopes
from control_h2dist._support.arrays import outer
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
        #: The gains that have been given a finite cost.
        self._costed: set[bytes] = set()

    def cost(self, protocol: Protocol) -> Slope | None:
        if slope := self._slope(protocol, self._of_cost):
            self._costed.add(protocol.theta.tobytes())
        return slope

    def _slope(self, protocol: Protocol, warm: WarmStarts) -> Slope | None:
        with np.errstate(all="ignore"):
            return self._modes.slope(protocol, warm)

    def watched(self, protocol: Protocol, rate: float) -> Slopes | None:
        if rate or self._watches_all:
            weighted = Protocol(protocol.plant.fully_weighted, protocol.gains, protocol.masks)
            return Slopes.of(partial(self._slope, warm=self._of_barrier), [weighted.shifted(rate)])
        if not (mean := self._mean.watched(protocol.mean(self._loss), rate)):
            return None
        shares, curvature = mean_shares(protocol, self._loss), mean.curvature
        return Slopes(
            mean.values, shares * mean.gradients, lambda weights: outer(shares) * curvature(weights)
        )

    def watch_unstable(self, protocol: Protocol, rate: float) -> bool:
        # A network whose stability rounding leaves open counts as unstable.
        with suppress(PrecisionError):
            if self._is_stable(protocol, rate):
                return False
        self._watches_all |= protocol.theta.tobytes() in self._costed
        return True
