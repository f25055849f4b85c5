"""What the user asks of a design, and what a method gives back."""

import math
from dataclasses import dataclass

from control_h2dist._costs import Evaluation
from control_h2dist._loop.protocol import Protocol
from control_h2dist._loop.stability import Interval
from control_h2dist._proof.certificate import Certificate


@dataclass(frozen=True)
class Request:
    """The checked options of `synthesize`."""

    gamma: float = math.inf
    method: str = "auto"
    c: float | None = None
    epsilon: float | None = None
    #: The user's `spectral_bounds`, which enclose the graph's spectrum.
    span: Interval | None = None
    rate: float = 0.0
    tolerance: float = 0.01
    #: Gains to tune from, beside the usual starts.
    start: Protocol | None = None
    string_stable: bool = False

    @property
    def names_riccati(self) -> bool:
        """Whether an option of the Riccati design is given."""
        return not (self.c is None and self.epsilon is None and self.span is None)


@dataclass(frozen=True)
class Outcome:
    """Gains with their proof. The fields are those of the public `Design`."""

    method: str
    evaluation: Evaluation
    certificate: Certificate | None
    c: float | None = None
    c_interval: int | None = None
    converged: bool = True
    notes: tuple[str, ...] = ()
    #: It is proved that no gain K of this protocol costs less.
    floor: float = 0.0
    #: The message of a constraint that these gains, the best found, do not meet.
    failure: str | None = None

    @property
    def reached(self) -> float:
        """The least gamma that these gains can vouch for."""
        return sum(self.evaluation.total) if self.certificate is None else self.certificate.bound
