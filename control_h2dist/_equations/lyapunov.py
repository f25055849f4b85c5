"""Lyapunov equations, and the H2 norms that they give."""

from typing import Any

import numpy as np
import slycot
from scipy.linalg import lapack
from slycot.exceptions import SlycotError, SlycotWarning

from control_h2dist._equations.error_bound import TOLERANCE, Equation, Sensitivity, refined_cost
from control_h2dist._equations.extended import Extended
from control_h2dist._equations.scaling import balancing, triangular_order
from control_h2dist._support.arrays import (
    Array,
    Indices,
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
_AGREED = 1e-13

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
        self._order = triangular_order(rounded)
        self._forms = [self._schur_form(matrix) for matrix in self._A.rounded]

    @staticmethod
    def change(Y: Any, A: Any) -> Any:
        """``AᵀY + YA``, the rate of change of ``xᵀYx``, in any arithmetic."""
        half = Y @ A
        return half + half.mT

    def plainly_stable(self) -> Mask:
        """Which matrices the Schur forms show to be stable. The others need a closer look."""
        return np.array([form is not None and self._shows_stability(form) for form in self._forms])

    def observability(self, Q: Array, accept: float = 0) -> Array:
        """Y with ``AᵀY + YA + Q = 0``; NaN for a matrix whose solution cannot be trusted."""
        return self._refined(Q * outer(self._scale), "N", accept) / outer(self._scale)

    def controllability(self, Q: Array, accept: float = 0) -> Array:
        """X with ``AX + XAᵀ + Q = 0``; NaN for a matrix whose solution cannot be trusted."""
        return self._refined(Q / outer(self._scale), "T", accept) * outer(self._scale)

    def squared_norms(
        self, E: Extended, C: Extended, accept: float = 0
    ) -> tuple[Array, Array, Array]:
        """The squared H2 norm of each stable ``(A, E, C)``, NaN if untrusted; and X and Y.

        With a high gain on states that E hardly excites, ``tr(EᵀYE)`` cancels, and even a correctly
        rounded Y loses most digits. The exact norm is ``tr(EᵀYE) + tr(X·residual)`` for any Y, so
        both terms are taken in extended precision. Where even that is too little, Y is refined.
        A search, which passes `accept`, skips all that if ``tr(CXCᵀ)`` gives the same norm.
        """
        noise, output = E.rounded, C.rounded
        Y = self.observability(output.mT @ output, accept)
        noise = np.broadcast_to(noise @ noise.mT, Y.shape)
        sizes = X = self.controllability(noise, accept=_SETTLED)
        if accept:
            norms, dual = (noise * Y).sum(axis=(1, 2)), (output @ X * output).sum(axis=(1, 2))
            if (np.abs(norms - dual) <= _AGREED * norms).all():
                return norms, X, Y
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
        is_trusted = ~is_rough & (Extended.ROUNDING * sensitivity.to_rounding <= TOLERANCE * norms)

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

    def _rough(self, Q: Array, transpose: str, which: Any = slice(None)) -> Array:
        """Solutions for these matrices of the stack, neither refined nor checked."""
        scale = outer(self._scale[which]) ** (-1 if transpose == "T" else 1)
        return self._solve(np.arange(len(self._forms))[which], Q * scale, transpose) / scale

    def _refined(self, Q: Array, transpose: str, accept: float) -> Array:
        Q = symmetrised(Q)
        A = self._A.mT if transpose == "T" else self._A
        active = np.arange(len(Q))
        X = self._solve(active, Q, transpose)
        error = np.zeros(len(Q))
        for step in range(_REFINEMENTS):
            change = self.change(Extended.of(X[active]), A[active % len(self._forms)])
            residual = symmetrised((change.high + Q[active]) + change.low)
            if step == 0:
                # A residual this small beside the weakest direction of Q needs no second solve.
                allowed = 1e-13 * np.abs(diagonal(Q)).min(axis=1) + accept * largest(Q)
                active = np.flatnonzero(~(largest(residual) <= allowed))
                if not len(active):
                    break
                residual = residual[active]
            correction = self._solve(active, residual, transpose)
            X[active] += correction
            error[active] = largest(correction) / (largest(X[active]) + 1e-300)
            active = active[error[active] > _SETTLED]
            if not len(active):
                break
        X[~(error <= _TRUSTED)] = np.nan
        return X

    def _solve(self, which: Indices, Q: Array, transpose: str) -> Array:
        X = np.full_like(Q, np.nan)
        for row in np.flatnonzero(np.isfinite(Q).all(axis=(1, 2))).tolist():
            if form := self._forms[which[row] % len(self._forms)]:
                X[row] = self._solve_one(form, Q[row], transpose)
        return symmetrised(X)

    def _schur_form(self, A: Array) -> tuple[Array, ...] | None:
        """T and U with ``A = UTUᵀ``; None if two eigenvalues sum to zero, within rounding.

        Slycot would warn of that, and a warning can be silenced only for the whole process. So
        LAPACK's triangular solver, which makes the same test and returns a flag, is asked first.
        """
        T, U, _, failed = self._schur(A)
        is_singular = failed or lapack.dtrsyl(T, T, np.zeros_like(T), trana="T")[2]
        return None if is_singular else (T, U)

    def _schur(self, A: Array) -> tuple[Array, Array, Any, bool]:
        """T, U, the eigenvalues, and whether LAPACK failed."""
        T, _, real, imaginary, U, _, failed = lapack.dgees(bool, A[self._order][:, self._order])
        vectors = np.empty_like(U)
        vectors[self._order] = U
        return T, vectors, real + 1j * imaginary, bool(failed)

    def _shows_stability(self, form: tuple[Array, ...]) -> bool:
        """The diagonal of a real Schur form holds the real parts of the eigenvalues."""
        return bool(diagonal(form[0]).max() < -_PLAINLY * largest(form[0]))

    def _solve_one(self, form: tuple[Array, ...], Q: Array, transpose: str) -> Array | float:
        try:
            _, _, X, shrink, *_ = slycot.sb03md57(*form, -Q, fact="F", trana=transpose)
        except (SlycotError, SlycotWarning):
            return np.nan
        return X if shrink == 1 else np.nan
