"""The certificate: the numbers of a proof, and the means to check them again."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from control_h2dist._loop.plant import Plant
from control_h2dist._loop.protocol import Arithmetic, Protocol, papers_protocol
from control_h2dist._loop.terms import FEEDFORWARD, OWN, Masks, papers_masks
from control_h2dist._proof.arithmetic import Ball, Exact
from control_h2dist._support.arrays import Array, ReadOnlyArrays, frozen
from control_h2dist._support.display import upper


@dataclass(frozen=True, eq=False, repr=False)
class Certificate(ReadOnlyArrays):
    """A proof that the agents synchronise at a cost below `bound`.

    For each eigenvalue λ and its P, it claims that P ≻ 0 and
    ``(A + λBK)ᵀP + P(A + λBK) + λ(C + λDK)ᵀ(C + λDK) ≺ 0``. The cost of that mode is then
    below ``tr(EᵀPE)``. In discrete time the first two terms are ``(A + λBK)ᵀP(A + λBK) − P``, and
    with ``measure="agents"`` the factor λ of the last is 1. Get a certificate from `certify` or
    `Design.certificate`.

    With an own gain and a coupling, A stands for ``A + B·own + λA_c``, and C for ``C + D·own``.

    A directed graph, packet loss, feedforward, a second graph or agents that differ leave no modes.
    The certificate then has one P for the whole network, and no `eigenvalues`. Its states are each
    agent's error from the leader, or else from the common motion of the first agent that reaches
    all others.

    Attributes
    ----------
    K : ndarray or None
        The gain; None for a plain system.
    P : ndarray
        A stack of matrices, one for each eigenvalue.
    eigenvalues : ndarray
        Each nonzero eigenvalue of L; or, if `covers_range`, the two ends of the spectrum.
    bound : float
        The cost is below this.
    G : ndarray or None
        The observer's gain. Unless X is given, each P has order 2n, for the states
        ``(w/λ, x − w/λ)``.
    X, delta : ndarray or None, float
        In the paper's design with an observer: a bound on the covariance of the observer's
        error, and the relative allowance for G not being exactly its Kalman gain.
    alpha : float or None
        The weight in Young's inequality, if the design needed one for a cross term DᵀC.
    min_rate : float
        The inequalities have the margin that proves this decay rate.
    own, feedforward : ndarray or None
        The other gains, if the network's structure has them.
    """

    K: Array | None
    P: Array
    eigenvalues: Array
    bound: float
    _claim: Claim
    G: Array | None = None
    X: Array | None = None
    delta: float = 0.0
    alpha: float | None = None
    min_rate: float = 0.0
    own: Array | None = None
    feedforward: Array | None = None

    @property
    def covers_range(self) -> bool:
        """Whether one P serves for every λ between the two `eigenvalues`."""
        return self._claim.covers_range

    def verify(self, exact: bool = False) -> bool:
        """Check every inequality again, from the stored floats.

        The certificate must cover the whole graph that it was made for, and its gains must lie
        within that network's structure. By default, floating point with a bound on its own error
        decides the clear cases, and rational arithmetic the rest. With ``exact=True`` all is
        rational. Either way, the graph's eigenvalues and the matrices of a sampled agent rest on
        floating point.

        >>> net = h2d.Network(h2d.Agent.from_weights((0, 1), Q=1, R=1), h2d.Graph.cycle(6))
        >>> h2d.synthesize(net).certificate.verify(exact=True)
        True
        """
        return self._claim.is_proved(self, (Exact,) if exact else (Ball, Exact))

    def __repr__(self) -> str:
        return f"<Certificate: cost < {upper(self.bound, 8)}, for {self._claim.scope(self)}>"


@dataclass(frozen=True, eq=False)
class Claim(ABC):
    """What the numbers in a certificate are about, and which inequalities they must satisfy.

    A claim holds its own record of the graph, so no change to a certificate can narrow it.
    """

    plant: Plant
    #: The structure of the gains; None for the paper's.
    masks: Masks | None = field(default=None, kw_only=True)

    covers_range: ClassVar[bool] = False

    @abstractmethod
    def shaped(self, certificate: Certificate) -> Certificate:
        """The certificate with P, X and its eigenvalues `fitted` to this claim."""

    @abstractmethod
    def inequalities_hold(
        self, certificate: Certificate, arithmetics: Sequence[Arithmetic]
    ) -> bool:
        """Whether the first arithmetic that can decide each inequality proves it."""

    @abstractmethod
    def cost_bound(self, certificate: Certificate, kind: Arithmetic) -> Fraction:
        """The bound on the cost that follows from the inequalities."""

    @abstractmethod
    def scope(self, certificate: Certificate) -> str:
        """What the proof covers, in words."""

    def protocol(self, certificate: Certificate) -> Protocol:
        """The loop that the certificate is about."""
        given = certificate.K, certificate.own, certificate.feedforward
        masks = self.masks or papers_masks(self.plant.gain_shape)
        protocol = Protocol.of(self.plant, masks, *(0 if gain is None else gain for gain in given))
        G = certificate.G
        return protocol if G is None else papers_protocol(self.plant, protocol.K, G)

    def constant_bound(self, kind: Arithmetic, weight: float) -> Fraction:
        """A bound on the cost of the feedthrough from d to z, if tr(M) is at most `weight`."""
        F = kind.of(self.plant.feedthrough)
        return (
            Fraction(weight) * (F.mT @ F).trace_bound()
            if self.plant.feedthrough.any()
            else Fraction()
        )

    def certificate(self, K: Array, P: Array, eigenvalues: Array, **fields: Any) -> Certificate:
        """A read-only certificate with the bound that its matrices give. It is not yet checked."""
        for value in K, P, eigenvalues, *fields.values():
            if isinstance(value, np.ndarray):
                frozen(value)
        draft = Certificate(K, P, eigenvalues, math.inf, self, **fields)
        try:
            with np.errstate(all="ignore"):
                return replace(draft, bound=math.nextafter(self.cost_bound(draft, Ball), math.inf))
        except (OverflowError, ValueError):
            return draft

    def certificate_for(self, protocol: Protocol, P: Array, eigenvalues: Array) -> Certificate:
        """The same, for all the gains of a protocol."""
        own, feedforward = protocol.gains.get(OWN), protocol.gains.get(FEEDFORWARD)
        return self.certificate(
            protocol.K, P, eigenvalues, G=protocol.G, own=own, feedforward=feedforward
        )

    def is_proved(self, certificate: Certificate, arithmetics: Sequence[Arithmetic]) -> bool:
        """Whether the certificate proves its bound, whatever has been done to its fields."""
        try:
            if fitted([certificate.bound, certificate.delta, certificate.min_rate], 3).min() < 0:
                return False
            proof = self.shaped(self._with_fitted_gains(certificate))
        except (TypeError, ValueError):
            return False
        return self.inequalities_hold(proof, arithmetics) and any(
            self.cost_bound(proof, kind) <= proof.bound for kind in arithmetics
        )

    def _with_fitted_gains(self, certificate: Certificate) -> Certificate:
        """A `ValueError` unless the gains are ones that this network can run."""
        m, n = self.plant.gain_shape
        given = certificate.K, certificate.own, certificate.feedforward
        K, own, feedforward = (fitted(np.zeros((m, n)) if M is None else M, m, n) for M in given)
        is_observed = certificate.G is not None or self.plant.Cy is not None
        G = fitted(certificate.G, n, len(self.plant.measurement[0])) if is_observed else None
        certificate = replace(certificate, K=K, G=G, own=own, feedforward=feedforward)
        run = self.protocol(certificate)
        if not np.array_equal([K, own, feedforward], [run.K, run.gain(OWN), run.gain(FEEDFORWARD)]):
            raise ValueError("A gain lies outside the structure.")
        return certificate


def fitted(value: object, *shape: int) -> Array:
    """A finite array of this shape; a `ValueError` if the value is none."""
    return np.asarray_chkfinite(value, dtype=float).reshape(shape)
