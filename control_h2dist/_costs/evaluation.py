"""One pair of gains on one network, with the answers that have been asked for so far."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from control_h2dist._costs.model import CostModel
from control_h2dist._loop.links import Links
from control_h2dist._loop.protocol import Protocol
from control_h2dist._support.errors import PrecisionError


class Evaluation:
    """Computes each answer on first use. `is_proved` says that the gains are known to be stable."""

    def __init__(self, model: CostModel, protocol: Protocol, is_proved: bool = False) -> None:
        self.model, self.protocol, self._is_proved = model, protocol, is_proved
        self._total: tuple[float, float] | None = None

    def with_links(self, links: Links) -> "Evaluation":
        """The same gains on the same network, over other links."""
        model = self.model.with_links(links)
        return Evaluation(model, replace(self.protocol, plant=model.problem.plant))

    @cached_property
    def synchronizes(self) -> bool:
        return self._is_proved or self.model.synchronizes(self.protocol)

    @property
    def total(self) -> tuple[float, float]:
        """J, infinite if the agents do not synchronise, and its error if it is an estimate."""
        if self._total is None:
            self.model.require_cost(self.protocol.order)
            self._total = self.model.cost(self.protocol) if self.synchronizes else (math.inf, 0.0)
        return self._total

    @property
    def cost(self) -> float:
        return self.total[0]

    @property
    def has_cost(self) -> bool:
        """Whether `total` has been computed."""
        return self._total is not None

    @cached_property
    def rate(self) -> float:
        """The slowest decay rate, the observer's included."""
        protocol = self.protocol
        return min(self.model.rate(protocol), protocol.observer_rate) + 0.0

    @property
    def sign_hint(self) -> str:
        """A sentence on the commonest cause of instability, if it applies."""
        with suppress(PrecisionError):
            if self.model.synchronizes(self.protocol.with_theta(-self.protocol.theta)):
                return "−K would synchronise: K carries the minus sign that ct.lqr leaves out."
        return ""
