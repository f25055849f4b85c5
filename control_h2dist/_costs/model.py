"""What every kind of cost model answers."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

from numpy.typing import NDArray

from control_h2dist._costs.lower_bound import lower_bound
from control_h2dist._loop.links import Links
from control_h2dist._loop.problem import Problem
from control_h2dist._loop.protocol import Protocol
from control_h2dist._loop.slopes import Slope, Slopes
from control_h2dist._loop.stability import Interval
from control_h2dist._proof.certificate import Certificate
from control_h2dist._spectrum import Spectrum
from control_h2dist._support.arrays import Array


class CostModel(ABC):
    """Stability, cost and proof for any gains on one problem's network."""

    #: Whether `cost` is exact up to rounding, and whether it comes within seconds.
    is_exact = True
    is_quick = True

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @property
    @abstractmethod
    def weight(self) -> float:
        """``tr(M)``, where the cost is the mean of ``zᵀ(M ⊗ I)z``."""

    @property
    @abstractmethod
    def bounds(self) -> Interval:
        """The range of the factors λ by which the network multiplies K."""

    @property
    @abstractmethod
    def eigenvalues(self) -> NDArray[Any]:
        """The nonzero eigenvalues of L, with repeats; an error if they cannot be listed."""

    @abstractmethod
    def modes(self, purpose: str) -> Spectrum:
        """The spectrum, for a purpose that needs independent modes; else an error that names it."""

    @abstractmethod
    def describe_spectrum(self) -> str:
        """Where the eigenvalues lie, for a summary."""

    @abstractmethod
    def with_links(self, links: Links) -> "CostModel":
        """The model of the same network over other links, which may not gain or lose their loss."""

    @abstractmethod
    def is_stable(self, protocol: Protocol, rate: float = 0) -> bool:
        """Whether all disagreement decays faster than `rate`, leaving any observer aside."""

    @abstractmethod
    def rate(self, protocol: Protocol) -> float:
        """The slowest decay rate of the disagreement, observer aside; negative if it grows."""

    @abstractmethod
    def cost(self, protocol: Protocol) -> tuple[float, float]:
        """J for gains that synchronise, and its error if it is an estimate."""

    @abstractmethod
    def mode_costs(self, protocol: Protocol) -> Array:
        """The cost of each mode in `eigenvalues`; an error if modes have no cost of their own."""

    @abstractmethod
    def surrogate(self, span: Interval | None) -> "Surrogate":
        """A new stand-in for tuning. With a `span`, gains must be stable for every λ in it."""

    @abstractmethod
    def obstacle_to_proof(self, protocol: Protocol) -> str | None:
        """Why `certificate` cannot be had, as a sentence; None if it can."""

    @abstractmethod
    def certificate(self, protocol: Protocol, cost: float, gamma: float) -> Certificate:
        """A checked certificate for gains of this cost, below gamma if rounding allows."""

    @abstractmethod
    def checked(self, protocol: Protocol, P: Array) -> Certificate:
        """A certificate from the user's own P; a `SynthesisError` if that proves nothing."""

    @property
    def obstacle_to_region(self) -> str | None:
        """Why the stable intervals of real λ do not decide stability; None if they do."""
        return None

    def seems_provable(self, protocol: Protocol) -> bool:
        """False if a quick look shows that a slow `certificate` would fail for these gains."""
        return True

    def require_cost(self, order: int) -> None:  # noqa: B027
        """Refuse at once if the network is too large for the cost of agents of this order."""

    def require_design(self) -> None:  # noqa: B027
        """Refuse at once if the network is too large for a design."""

    def synchronizes(self, protocol: Protocol) -> bool:
        """Whether all disagreement dies out, and the observer's error too."""
        return protocol.observer_is_stable and self.is_stable(protocol)

    @cached_property
    def lower_bound(self) -> float:
        """No synchronising controller, even a centralised one, costs less."""
        return lower_bound(self.problem, self.weight)


class Surrogate(ABC):
    """A stand-in for the cost that is cheap enough to evaluate hundreds of times.

    It may approximate the sum over the eigenvalues by a quadrature rule, and it watches the
    stability of only a few parts of the network, such as some of its modes. Both are refined on
    request, when a gain shows them to be too coarse.
    """

    @abstractmethod
    def cost(self, protocol: Protocol) -> Slope | None:
        """J, as the present quadrature gives it; None where it is infinite or not trusted."""

    @abstractmethod
    def watched(self, protocol: Protocol, rate: float) -> Slopes | None:
        """For each watched part, a squared H2 norm that grows as its decay slows to `rate`.

        Every state is excited and seen in it, so that no slow mode is free. The answer is None if
        a part is too slow.
        """

    @abstractmethod
    def watch_unstable(self, protocol: Protocol, rate: float) -> bool:
        """Check the whole network, and watch the parts that are too slow. True if there are any."""

    def refine(self, protocol: Protocol) -> bool:
        """Take a finer quadrature if these gains need it, and say so. The first never suffices."""
        return False
