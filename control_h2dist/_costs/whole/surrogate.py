"""The surrogate for a whole network: the cost itself, to the fewer digits that tuning needs."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from control_h2dist._costs.model import Surrogate
from control_h2dist._costs.whole import parts
from control_h2dist._costs.whole.loss import WarmStarts
from control_h2dist._costs.whole.moments import DenseNetwork, Moments
from control_h2dist._loop.protocol import Protocol
from control_h2dist._loop.slopes import Slope, Slopes
from control_h2dist._support.errors import PrecisionError

#: The gradient has about this relative error, and the cost its square.
_ACCURACY = 1e-6

#: So many parts are watched at first, and so many more each time that some are found unstable.
_WATCHED = 4


class WatchedParts(Surrogate):
    """Watches a few strongly connected components; and all modes of the mean, if it has any.

    The coarse cost, for exploring, is extrapolated from the network's two `heads`, if it has them.
    """

    def __init__(
        self,
        network: DenseNetwork,
        heads: Sequence[DenseNetwork],
        components: Sequence[DenseNetwork],
        modes_are_stable: Callable[[Protocol, float], bool],
    ) -> None:
        self._network, self._parts, self._modes_are_stable = network, components, modes_are_stable
        self._watched = _spread(self._parts)
        self._heads, self._is_coarse = heads, bool(heads)
        self._warm: dict[DenseNetwork, WarmStarts] = defaultdict(WarmStarts.fresh)

    def cost(self, protocol: Protocol) -> Slope | None:
        if not self._modes_are_stable(protocol, 0):
            return None
        if self._is_coarse:
            return self._extrapolated(protocol)
        return self._slope(self._network, protocol, 0)

    def refine(self, protocol: Protocol) -> bool:
        was_coarse, self._is_coarse = self._is_coarse, False
        return was_coarse

    def _extrapolated(self, protocol: Protocol) -> Slope | None:
        """The cost, if it goes on growing with the same power of the number of agents."""
        long, short = (self._slope(head, protocol, 0) for head in self._heads)
        if not (long and short and short.value):
            return short and long
        whole, more, fewer = (each.wiring.size for each in (self._network, *self._heads))
        power = np.log(whole / more) / np.log(more / fewer)
        with np.errstate(all="ignore"):
            ratio = long.value / short.value
            gradient = long.gradient + power * (long.gradient - ratio * short.gradient)
            return long._replace(gradient=gradient).times(float(ratio**power))

    def _slope(self, network: DenseNetwork, protocol: Protocol, rate: float) -> Slope | None:
        with np.errstate(all="ignore"):
            return Moments(network, protocol, _ACCURACY, rate, self._warm[network]).slope()

    def watched(self, protocol: Protocol, rate: float) -> Slopes | None:
        if not self._modes_are_stable(protocol, rate):
            return None
        return Slopes.of(lambda part: self._slope(part, protocol.unobserved, rate), self._watched)

    def watch_unstable(self, protocol: Protocol, rate: float) -> bool:
        missed = [part for part in self._parts if not _is_stable(part, protocol.unobserved, rate)]
        self._watched += _spread([part for part in missed if part not in self._watched])
        return bool(missed) or not self._modes_are_stable(protocol, rate)


def _spread(networks: Sequence[DenseNetwork]) -> list[DenseNetwork]:
    """A few of them, evenly spread, with the first and the last."""
    count = min(_WATCHED, len(networks))
    return [networks[k] for k in np.linspace(0, len(networks) - 1, count).astype(int)]


def _is_stable(part: DenseNetwork, protocol: Protocol, rate: float) -> bool:
    """A part whose stability rounding leaves open counts as unstable."""
    with np.errstate(all="ignore"):
        if not part.assembly.problem.links.loss:
            return Moments(part, protocol, rate=rate).is_solvable
        try:
            return parts.is_stable(part, protocol, rate)
        except PrecisionError:
            return False
