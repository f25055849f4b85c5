"""The claim about a network that does not split into modes: one P of its whole order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from control_h2dist._loop.protocol import Arithmetic, Matrices
from control_h2dist._loop.whole_loop import Assembly
from control_h2dist._proof.arithmetic import negative_definite
from control_h2dist._proof.certificate import Certificate, Claim, fitted
from control_h2dist._proof.inequalities import positive_definite
from control_h2dist._support.arrays import Mask
from control_h2dist._support.display import counted


@dataclass(frozen=True, eq=False)
class WholeNetwork(Claim):
    """P ≻ 0, and ``sᵀPs`` is expected to fall by more than the cost of the state s.

    The matrices are formed from the stored weights, so the proof rests on no eigenvalue.
    """

    assembly: Assembly

    @classmethod
    def about(cls, assembly: Assembly) -> "WholeNetwork":
        problem = assembly.problem
        return cls(problem.plant, assembly.for_a_proof(), masks=problem.masks)

    def shaped(self, certificate: Certificate) -> Certificate:
        order = len(self.assembly.coordinates(self.protocol(certificate)).kept)
        P, none = fitted(certificate.P, 1, order, order), fitted(certificate.eigenvalues, 0)
        return replace(certificate, P=P, eigenvalues=none)

    def inequalities_hold(
        self, certificate: Certificate, arithmetics: Sequence[Arithmetic]
    ) -> bool:
        protocol, rate = self.protocol(certificate), certificate.min_rate

        def form(kind: Arithmetic, _: Mask) -> Matrices:
            loop, P = self.assembly.loop(protocol, kind), kind.of(certificate.P[0])
            left = loop.residual(P)
            if rate:
                margin = kind.of(self.plant.time.decay_margin(rate))
                left += margin * kind.of(float(loop.divisor)) * P
            return left[None]

        return (
            certificate.X is None
            and bool(negative_definite(form, 1, arithmetics)[0])
            and bool(positive_definite(certificate.P, arithmetics)[0])
        )

    def cost_bound(self, certificate: Certificate, kind: Arithmetic) -> Fraction:
        network = self.assembly.opened(self.protocol(certificate), kind)[1]
        rows = kind.of(certificate.P[0])[:, None, :] @ network.noise[:, :, None]
        return Fraction(rows.trace_bound() + network.constant.trace_bound() / network.divisor)

    def scope(self, certificate: Certificate) -> str:
        whole = f"the whole network of {counted(self.assembly.wiring.size, 'agent')}"
        return whole + ", in mean square" * (self.assembly.problem.links.loss > 0)
