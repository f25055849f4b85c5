"""The surrogate for a large lossy undirected network: its cost, from the pairs of its modes."""

from collections.abc import Callable

import numpy as np

from control_h2dist._costs.model import Surrogate
from control_h2dist._costs.whole.undirected import LossyModes
from control_h2dist._loop.modes import Slope
from control_h2dist._loop.protocol import Protocol
from control_h2dist._support.arrays import Array
from control_h2dist._support.errors import PrecisionError


class PairedModes(Surrogate):
    """Loss couples all modes, so the one part that is watched is the whole network."""

    def __init__(self, modes: LossyModes, is_stable: Callable[[Protocol, float], bool]) -> None:
        self._modes, self._is_stable = modes, is_stable

    def cost(self, protocol: Protocol) -> Slope | None:
        with np.errstate(all="ignore"):
            return self._modes.slope(protocol)

    def watched_are_stable(self, protocol: Protocol, rate: float) -> bool:
        """A network whose stability rounding leaves open counts as unstable."""
        try:
            return self._is_stable(protocol, rate)
        except PrecisionError:
            return False

    def watched_costs(self, protocol: Protocol, rate: float) -> Array:
        return np.array([slope.value if (slope := self._barrier(protocol, rate)) else np.inf])

    def watched_sum(self, protocol: Protocol, rate: float, weights: Array) -> Slope | None:
        if (slope := self._barrier(protocol, rate)) is None:
            return None
        weight = float(weights[0])
        return Slope(weight * slope.value, weight * slope.gradient, weight * slope.curvature)

    def _barrier(self, protocol: Protocol, rate: float) -> Slope | None:
        weighted = Protocol(protocol.plant.fully_weighted, protocol.gains, protocol.masks)
        return self.cost(weighted.shifted(rate))

    def watch_unstable(self, protocol: Protocol, rate: float) -> bool:
        return not self.watched_are_stable(protocol, rate)
