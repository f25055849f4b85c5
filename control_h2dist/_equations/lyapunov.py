"""Lyapunov equations, and the H2 norms that they give."""

from typing import Any

import numpy as np

from control_h2dist._equations.error_bound import TOLERANCE, Equation, Sensitivity, refined_cost
from control_h2dist._equations.extended import Extended
from control_h2dist._equations.scaling import balancing
from control_h2dist._equations.schur_forms import SchurForms
from control_h2dist._support.arrays import (
    Array,
    Mask,
    diagonal,
    diagonal_scale,
    largest,
    outer,
    symmetrised,
)
from control_h2dist._support.errors import PrecisionError

#: A solve with two good digits is refined to full accuracy in this many steps.
_REFINEMENTS = 8

#: Refinement stops at a correction this small, and a solution is distrusted above the second.
_SETTLED, _TRUSTED = 1e-11, 1e-8

#: Two ways to a norm that agree to this share have lost few digits to cancellation.
_AGREED = 1e-12

#: A search needs a cost's error bound only within this share. The error itself is far smaller.
_STEERING = 1e-5

#: A decay rate of this share of a matrix's size is thousands of times its rounding.
_PLAINLY = 1e-12


class Lyapunov:
    """Solves ``AᵀY + YA + Q = 0`` for a stack of matrices, with one Schur form for each.

    Every solution is checked by a residual in extended precision, and refined while that
    helps. A residual in working precision would not do: for a slow mode it is mostly noise,
    and a correction made from it spoils a good solution. A stack of one matrix serves for any
    number of right-hand sides. A residual below the share `accept` of Q is left unrefined.
    """

    is_discrete = False

    def __init__(self, A: Array | Extended) -> None:
        A = A if isinstance(A, Extended) else Extended.of(A)
        if not np.isfinite(rounded := A.rounded).all():
            raise PrecisionError("The closed loop overflows double precision. Rescale the model.")
        self._given = A
        self._scale = scale = np.array([balancing(matrix) for matrix in rounded])
        self._A = A.scaled(scale[:, None, :] / scale[:, :, None])
        self._forms = SchurForms(self._A.rounded, self.is_discrete)

    @staticmethod
    def change(Y: Any, A: Any) -> Any:
        """``AᵀY + YA``, the rate of change of ``xᵀYx``, in any arithmetic."""
        half = Y @ A
        return half + half.mT

    def plainly_stable(self) -> Mask:
        """Which matrices the Schur forms show to be stable. The others need a closer look."""
        return self._forms.margins > _PLAINLY

    def observability(self, Q: Array, accept: float = 0) -> Array:
        """Y with ``AᵀY + YA + Q = 0``; NaN for a matrix whose solution cannot be trusted."""
        return self._refined(Q * outer(self._scale), "N", accept) / outer(self._scale)

    def controllability(self, Q: Array, accept: float = 0) -> Array:
        """X with ``AX + XAᵀ + Q = 0``; NaN for a matrix whose solution cannot be trusted."""
        return self._refined(Q / outer(self._scale), "T", accept) * outer(self._scale)

    def squared_norms(
        self, E: Extended, C: Extended, accept: float = 0, tolerance: float = TOLERANCE
    ) -> tuple[Array, Array, Array]:
        """The squared H2 norm of each stable ``(A, E, C)``, NaN if untrusted; and X and Y.

        With a high gain on states that E hardly excites, ``tr(EᵀYE)`` cancels, and even a correctly
        rounded Y loses most digits. The exact norm is ``tr(EᵀYE) + tr(X·residual)`` for any Y, so
        both terms are taken in extended precision. Where the error bound is still above the share
        `tolerance`, Y is refined.
        """
        noise, output = E.rounded, C.rounded
        Y = self.observability(output.mT @ output, accept)
        noise = np.broadcast_to(noise @ noise.mT, Y.shape)
        sizes = X = self.controllability(noise, accept=_SETTLED)
        if (is_rough := np.isnan(largest(X))).any():
            sizes = np.where(is_rough[:, None, None], self._rough(noise, "T"), X)
        # The products are most accurate in units in which the diagonal of Y is near 1.
        units = diagonal_scale(Y)
        A = self._given.scaled(units[:, :, None] / units[:, None, :])
        E, C = E.scaled(units[:, :, None]), C.scaled(1 / units[:, None, :])
        sizes, noise, weight = sizes * outer(units), noise * outer(units), Y / outer(units)
        residual = (self.change(Extended.of(weight), A) + C.mT @ C).rounded
        norms = ((Extended.of(weight) @ E).rounded * E.rounded).sum(axis=(1, 2))
        norms += (sizes * residual).sum(axis=(1, 2))
        outputs = np.linalg.norm(C.rounded, axis=1)
        sensitivity = Sensitivity.of(A.rounded, sizes, weight, noise, outputs, self.is_discrete)
        is_trusted = ~is_rough & (Extended.ROUNDING * sensitivity.to_rounding <= tolerance * norms)

        def refined(k: int) -> float:
            def equation_in(kind: type[Extended]) -> Equation:
                dynamics, inputs, output = (kind.like(M[k]) for M in (A, E, C))
                Q = output.mT @ output
                return Equation(
                    inputs @ inputs.mT, lambda Y: (self.change(Y, dynamics) + Q).rounded
                )

            scale = outer(units[k])
            return refined_cost(
                sizes[k],
                weight[k],
                equation_in,
                lambda residual: self._rough(residual[None] * scale, "N", [k])[0] / scale,
                Sensitivity(*(part[k] for part in sensitivity)),
            )

        for k in np.flatnonzero(~is_trusted & np.isfinite(norms)).tolist():
            norms[k] = refined(k)
        return norms, X, Y

    def quick_norms(self, E: Array, C: Array) -> tuple[Array, Array, Array]:
        """As `squared_norms`, for a search. Floats alone serve if they pass two checks.

        Both solutions must leave small residuals, and ``tr(CXCᵀ)`` must give the same norm.
        """
        weight, A = C.mT @ C, self._given.rounded
        noise = np.broadcast_to(E @ E.mT, weight.shape)
        X, Y = self._rough(noise, "T"), self._rough(weight, "N")
        norms, dual = (noise * Y).sum(axis=(1, 2)), (weight * X).sum(axis=(1, 2))
        is_sound = np.abs(norms - dual) <= _AGREED * norms
        for solution, dynamics, Q in (X, A.mT, noise), (Y, A, weight):
            is_sound &= largest(self.change(solution, dynamics) + Q) <= _TRUSTED * largest(Q)
        if is_sound.all():
            return norms, X, Y
        return self.squared_norms(Extended.of(E), Extended.of(C), _SETTLED, _STEERING)

    def _rough(self, Q: Array, transpose: str, which: Any = slice(None)) -> Array:
        """Solutions for these matrices of the stack, neither refined nor checked."""
        scale = outer(self._scale[which]) ** (-1 if transpose == "T" else 1)
        return self._forms.solve(np.arange(len(self._scale))[which], Q * scale, transpose) / scale

    def _refined(self, Q: Array, transpose: str, accept: float) -> Array:
        Q = symmetrised(Q)
        A = self._A.mT if transpose == "T" else self._A
        active, count = np.arange(len(Q)), len(self._scale)
        X = self._forms.solve(active % count, Q, transpose)
        error = np.zeros(len(Q))
        for step in range(_REFINEMENTS):
            change = self.change(Extended.of(X[active]), A[active % count])
            residual = symmetrised((change.high + Q[active]) + change.low)
            if step == 0:
                # A residual this small beside the weakest direction of Q needs no second solve.
                allowed = 1e-13 * np.abs(diagonal(Q)).min(axis=1) + accept * largest(Q)
                active = np.flatnonzero(~(largest(residual) <= allowed))
                if not len(active):
                    break
                residual = residual[active]
            correction = self._forms.solve(active % count, residual, transpose)
            X[active] += correction
            error[active] = largest(correction) / (largest(X[active]) + 1e-300)
            active = active[error[active] > _SETTLED]
            if not len(active):
                break
        X[~(error <= _TRUSTED)] = np.nan
        return X


class DiscreteLyapunov(Lyapunov):
    """Solves ``A_dᵀYA_d − Y + Q = 0``, written as ``AᵀY + YA + AᵀYA + Q = 0``.

    A is the increment ``A_d − I``, which keeps the digits that a short sample time takes from A_d.
    """

    is_discrete = True

    @staticmethod
    def change(Y: Any, A: Any) -> Any:
        """``AᵀY + YA + AᵀYA``, the change of ``xᵀYx`` in one step, in any arithmetic."""
        half = Y @ A
        return half + half.mT + A.mT @ half
