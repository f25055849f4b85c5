"""The two claims about a network that splits into modes, each of which has the weight λᵖ."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from control_h2dist._loop.protocol import Arithmetic, ObserverProtocol
from control_h2dist._loop.stability import Interval
from control_h2dist._proof import inequalities
from control_h2dist._proof.certificate import Certificate, Claim, fitted
from control_h2dist._proof.inequalities import quadratic_trace
from control_h2dist._support.arrays import Array, chunks
from control_h2dist._support.display import counted


@dataclass(frozen=True, eq=False)
class EachMode(Claim):
    """The paper's lemma: each eigenvalue has a P of its own."""

    power: int
    #: All the nonzero eigenvalues of the graph.
    eigenvalues: Array

    def shaped(self, certificate: Certificate) -> Certificate:
        lams, order = fitted(certificate.eigenvalues, -1), self.protocol(certificate).order
        if not np.array_equal(np.sort(lams), self.eigenvalues):
            raise ValueError("These are not the modes of the graph.")
        return replace(
            certificate, P=fitted(certificate.P, len(lams), order, order), eigenvalues=lams
        )

    def inequalities_hold(
        self, certificate: Certificate, arithmetics: Sequence[Arithmetic]
    ) -> bool:
        P, lams = certificate.P, certificate.eigenvalues
        new = np.r_[True, (lams[1:] != lams[:-1]) | (P[1:] != P[:-1]).any(axis=(1, 2))]
        P, lams, protocol = P[new], lams[new], self.protocol(certificate)
        return certificate.X is None and bool(
            inequalities.lyapunov_holds(
                protocol, P, lams, lams**self.power, arithmetics, certificate.min_rate
            ).all()
        )

    def cost_bound(self, certificate: Certificate, kind: Arithmetic) -> Fraction:
        protocol, P, bound = self.protocol(certificate), certificate.P, Fraction()
        for part in chunks(len(P), protocol.order):
            lams = certificate.eigenvalues[part]
            modes = protocol.at(lams)
            bound += quadratic_trace(modes.feedback(kind).E, kind.of(P[part]))
            if modes.plant.feedthrough.any():
                F = kind.of(modes.plant.feedthrough).reshape(np.size(modes.plant.constant), 1, -1)
                bound += (kind.of(lams[:, None, None] ** self.power) * (F @ F.mT)).trace_bound()
        return bound

    def scope(self, certificate: Certificate) -> str:
        return counted(len(certificate.eigenvalues), "mode")


@dataclass(frozen=True, eq=False)
class WholeRange(Claim):
    """The paper's design: one P serves for every λ between two ends.

    With X, the observer's error has its own inequality, and P belongs to the estimate alone.
    """

    power: int
    #: The claim covers the graphs with at most so many modes, and at most this ``Σ λᵖ``.
    modes: int
    weight: float
    #: The range that the certificate must cover.
    span: Interval

    covers_range = True

    def shaped(self, certificate: Certificate) -> Certificate:
        n, X = self.plant.order, certificate.X
        order = self.protocol(certificate).order if X is None else n
        lo, hi = ends = np.sort(fitted(certificate.eigenvalues, 2))
        if not (0 < lo <= self.span[0] and self.span[1] <= hi):
            raise ValueError("The range leaves out part of the graph's spectrum.")
        return replace(
            certificate,
            P=fitted(certificate.P, 2, order, order),
            eigenvalues=ends,
            X=None if X is None else fitted(X, n, n),
        )

    def inequalities_hold(
        self, certificate: Certificate, arithmetics: Sequence[Arithmetic]
    ) -> bool:
        protocol, rate, P = self.protocol(certificate), certificate.min_rate, certificate.P
        if (X := certificate.X) is not None:
            if not isinstance(protocol, ObserverProtocol) or not inequalities.observer_holds(
                protocol, X, certificate.delta, arithmetics, rate
            ):
                return False
            protocol = protocol.unobserved
        return np.array_equal(*P) and inequalities.range_holds(
            protocol, P[0], certificate.eigenvalues, self.power, arithmetics, rate
        )

    def cost_bound(self, certificate: Certificate, kind: Arithmetic) -> Fraction:
        protocol, P, X = self.protocol(certificate), kind.of(certificate.P[0]), certificate.X
        constant = self.constant_bound(kind, self.weight)
        if X is None or not isinstance(protocol, ObserverProtocol):
            return constant + self.modes * quadratic_trace(protocol.feedback(kind).E, P)
        G = protocol.correction(kind)
        control = (G.mT @ P @ G @ inequalities.innovation(kind, protocol, X)).trace_bound()
        estimation = quadratic_trace(kind.of(self.plant.C.T), kind.of(X))
        control *= (1 + Fraction(certificate.delta)) * self.modes
        return constant + control + Fraction(self.weight) * estimation

    def scope(self, certificate: Certificate) -> str:
        return "every λ in [{:.6g}, {:.6g}]".format(*certificate.eigenvalues)
