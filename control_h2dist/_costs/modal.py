"""The cost of a network that splits into modes: a sum over the eigenvalues of its Laplacian."""

from dataclasses import replace
from typing import Generic, TypeVar

import control as ct
import numpy as np

from control_h2dist._costs.model import CostModel, Surrogate
from control_h2dist._costs.quadrature import Quadrature
from control_h2dist._graphs.graph import listed_spectrum
from control_h2dist._loop import stability
from control_h2dist._loop.links import Links
from control_h2dist._loop.modes import lone_costs
from control_h2dist._loop.poles import cost_poles
from control_h2dist._loop.problem import Problem
from control_h2dist._loop.protocol import Protocol
from control_h2dist._loop.stability import Interval
from control_h2dist._proof import lemma
from control_h2dist._proof.certificate import Certificate
from control_h2dist._proof.claims import WholeRange
from control_h2dist._spectrum import DENSE_NODES, ExactSpectrum, LargeSpectrum, Spectrum
from control_h2dist._spectrum.interpolation import tabulate
from control_h2dist._support.arrays import Array
from control_h2dist._support.errors import PrecisionError, SynthesisError
from control_h2dist._support.inputs import matrix, symmetric

#: No certificate holds more entries than this (400 MB).
_CERTIFICATE_ENTRIES = 5 * 10**7

#: Beyond this many modes an estimate takes minutes, so a summary does not ask for it.
_QUICK_ESTIMATE = 300_000

#: Each mode of a sampled and coupled network has its own plant. So many take about a minute.
_SAMPLED_MODES = 200_000

_NOT_AFFINE = (
    "With sampling and coupling together, the mode is exp((A + λA_c)·dt), which is not affine in λ."
)

Kind = TypeVar("Kind", ExactSpectrum, LargeSpectrum)


class _Modal(CostModel, Generic[Kind]):
    """What does not depend on whether the eigenvalues are listed."""

    def __init__(self, problem: Problem, spectrum: Kind) -> None:
        super().__init__(problem)
        self._spectrum: Kind = spectrum

    def with_links(self, links: Links) -> CostModel:
        return type(self)(replace(self.problem, links=links), self._spectrum)

    @property
    def obstacle_to_region(self) -> str | None:
        return _NOT_AFFINE if self.problem.plant.varies else None

    @property
    def weight(self) -> float:
        return self._spectrum.trace if self.problem.power else float(self._spectrum.count)

    @property
    def bounds(self) -> Interval:
        return self._spectrum.bounds

    @property
    def eigenvalues(self) -> Array:
        return listed_spectrum(self._spectrum).eigenvalues

    def modes(self, purpose: str) -> Spectrum:
        return self._spectrum

    def describe_spectrum(self) -> str:
        return "within [{:.6g}, {:.6g}]".format(*self.bounds)

    def mode_costs(self, protocol: Protocol) -> Array:
        values, counts = listed_spectrum(self._spectrum).distinct
        stable = stability.stable_modes(protocol.unobserved, values)
        costs = np.full(len(values), np.inf)
        if stable.any() and protocol.observer_is_stable:
            costs[stable] = self._stable_costs(protocol, values[stable])
        return np.repeat(costs, counts)

    def certificate(self, protocol: Protocol, cost: float, gamma: float) -> Certificate:
        spectrum = listed_spectrum(self._spectrum)
        return lemma.construct(protocol, spectrum, self.problem.power, cost, gamma)

    def checked(self, protocol: Protocol, P: Array) -> Certificate:
        lemma.require_definite(stack := self._stack(P, protocol.order))
        if len(stack) > 1 or self.obstacle_to_proof(protocol) is None:
            return lemma.check(protocol, listed_spectrum(self._spectrum), self.problem.power, stack)
        if protocol.plant.varies:
            raise ValueError(f"One P cannot be checked for a whole range of λ here. {_NOT_AFFINE}")
        graphs = self.problem.power, self._spectrum.count, self.weight, self.bounds
        claim = WholeRange(protocol.plant, *graphs, masks=protocol.masks)
        certificate = claim.certificate_for(protocol, np.r_[stack, stack], np.array(self.bounds))
        if not certificate.verify():
            raise SynthesisError(
                "P is not proved to satisfy the strict Lyapunov inequality for every λ in the "
                "enclosure [{:.6g}, {:.6g}] of the spectrum. ".format(*self.bounds)
                + lemma.HINT
            )
        return certificate

    def _stack(self, P: Array, order: int) -> Array:
        """The user's P as a stack: of one matrix for all modes, or of one for each."""
        if P.ndim != 3 and (order > 1 or P.size == 1):
            return symmetric(matrix(P, "P", order, order, why=lemma.ORDER), "P")[None]
        count = listed_spectrum(self._spectrum).count
        stack = P.reshape(-1, 1, 1) if P.ndim == 1 else P
        if stack.shape not in [(count, order, order), (1, order, order)]:
            raise ct.ControlDimension(
                f"P has shape {P.shape}, but must be one {order} × {order} matrix, or a stack "
                f"of {count}: one for each nonzero eigenvalue."
            )
        return symmetric(stack, "P")

    def _stable_costs(self, protocol: Protocol, eigenvalues: Array) -> Array:
        """f(λ) for stable modes at distinct ascending λ, from few solves where they are many."""

        def costs_at(lams: Array) -> Array:
            return (lams**self.problem.power * lone_costs(protocol, lams))[:, None, None]

        costs = tabulate(costs_at, eigenvalues, 1)
        if not np.isfinite(costs).all() and not protocol.plant.B.any():
            raise PrecisionError(
                "Double precision cannot give the cost of this system: it is too close to "
                "instability, or too stiff, or errors grow along a string of its states by too "
                "much. Use more damping or a shorter string, or rescale the states."
            )
        if not np.isfinite(costs).all():
            raise PrecisionError(
                "Double precision cannot give the cost of the mode "
                f"λ = {eigenvalues[np.isfinite(costs).argmin()]:.6g}: it is too close to "
                "instability, or too stiff. Use a gain with more damping, or rescale the agent."
            )
        return costs.ravel()


class ListedModes(_Modal[ExactSpectrum]):
    """Every eigenvalue is known, so the cost is exact and each mode gets its own proof."""

    def is_stable(self, protocol: Protocol, rate: float = 0) -> bool:
        return bool(
            stability.stable_modes(protocol.shifted(rate), self._spectrum.distinct[0]).all()
        )

    def rate(self, protocol: Protocol) -> float:
        return stability.slowest_rate(protocol.unobserved, self.bounds, self._spectrum.distinct[0])

    def cost(self, protocol: Protocol) -> tuple[float, float]:
        return self._spectrum.total(lambda lams: self._stable_costs(protocol, lams))

    def surrogate(self, span: Interval | None) -> Surrogate:
        return Quadrature(self, span or self.bounds, None if span else self._spectrum.distinct[0])

    def seems_provable(self, protocol: Protocol) -> bool:
        is_slow = lemma.is_slow(len(self._spectrum.distinct[0]), protocol.order)
        if not is_slow or self.obstacle_to_proof(protocol):
            return True
        return lemma.seems_provable(protocol, self._spectrum, self.problem.power)

    def obstacle_to_proof(self, protocol: Protocol) -> str | None:
        most = _CERTIFICATE_ENTRIES // protocol.order**2
        most = min(most, _SAMPLED_MODES) if protocol.plant.varies else most
        if self._spectrum.count <= most:
            return None
        return (
            f"The cost is exact, but a certificate for {self._spectrum.count:,} modes of order "
            f"{protocol.order} is too large: the limit is {most:,} such modes."
        )


class EnclosedSpectrum(_Modal[LargeSpectrum]):
    """Only the ends of the spectrum are known, so the cost is an estimate with an error bar."""

    is_exact = False

    def __init__(self, problem: Problem, spectrum: LargeSpectrum) -> None:
        super().__init__(problem, spectrum)
        self.is_quick = spectrum.count <= _QUICK_ESTIMATE

    def is_stable(self, protocol: Protocol, rate: float = 0) -> bool:
        protocol = protocol.shifted(rate)
        if not len(unstable := stability.unstable_points(protocol, self.bounds)):
            return True
        region = stability.stable_region(protocol, self.bounds)
        for ends in zip(self.bounds, self._spectrum.inner, strict=True):
            if not any(start < max(ends) and min(ends) < stop for start, stop in region):
                return False
        raise PrecisionError(
            f"The mode is unstable near λ = {unstable[0]:.6g}, and this graph is too large to tell "
            "whether it has an eigenvalue there. Use a gain that is stable on all of "
            "spectral_bounds; analyze(...).sync_region shows where this one is."
        )

    def rate(self, protocol: Protocol) -> float:
        return stability.slowest_rate(protocol.unobserved, self.bounds, None)

    def cost(self, protocol: Protocol) -> tuple[float, float]:
        poles = cost_poles(protocol.unobserved, self.bounds)
        return self._spectrum.total(lambda lams: self._stable_costs(protocol, lams), poles)

    def surrogate(self, span: Interval | None) -> Surrogate:
        return Quadrature(self, span or self.bounds, None)

    def obstacle_to_proof(self, protocol: Protocol) -> str | None:
        return (
            f"The full spectrum of this graph of {self._spectrum.size:,} nodes is too large to "
            f"compute (the limit is {DENSE_NODES:,} for most graphs). So stability is checked on "
            "all of its spectral_bounds, and the cost is an estimate."
        )
