"""Lyapunov equations, and the H2 norms that they give."""

from typing import Any

import numpy as np
import slycot
from scipy.linalg import lapack
from slycot.exceptions import SlycotError, SlycotWarning

from control_h2dist._equations.extended import ROUNDING, Extended
from control_h2dist._equations.scaling import balancing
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

#: A decay rate of this share of a matrix's size is thousands of times its rounding.
_PLAINLY = 1e-12


class Lyapunov:
    """Solves ``AᵀY + YA + Q = 0`` for a stack of matrices, with one Schur form for each.

    Every solution is checked by a residual in extended precision, and refined while that
    helps. A residual in working precision would not do: for a slow mode it is mostly noise,
    and a correction made from it spoils a good solution. A stack of one matrix serves for any
    number of right-hand sides. A residual below the share `accept` of Q is left unrefined.
    """

    def __init__(self, A: Array | Extended) -> None:
        A = A if isinstance(A, Extended) else Extended.of(A)
        if not np.isfinite(rounded := A.rounded).all():
            raise PrecisionError("The closed loop overflows double precision. Rescale the model.")
        self._given = A
        self._scale = scale = np.array([balancing(matrix) for matrix in rounded])
        self._A = A.scaled(scale[:, None, :] / scale[:, :, None])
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
        both terms are taken in extended precision.
        """
        noise, output = E.rounded, C.rounded
        Y = self.observability(output.mT @ output, accept)
        X = self.controllability(np.broadcast_to(noise @ noise.mT, Y.shape), accept=_SETTLED)
        # The products are most accurate in units in which the diagonal of Y is near 1.
        units = diagonal_scale(Y)
        norms = self._traces(
            self._given.scaled(units[:, :, None] / units[:, None, :]),
            E.scaled(units[:, :, None]),
            C.scaled(1 / units[:, None, :]),
            np.nan_to_num(X) * outer(units),
            Y / outer(units),
        )
        return norms, X, Y

    def _traces(self, A: Extended, E: Extended, C: Extended, X: Array, Y: Array) -> Array:
        """``tr(EᵀYE) + tr(X·residual)``; NaN where fewer than seven digits are left of it."""
        weight, noise, size = Extended.of(Y), E.rounded, np.abs(C.rounded)
        residual = (self.change(weight, A) + C.mT @ C).rounded
        norms = ((weight @ E).rounded * noise).sum(axis=(1, 2)) + (X * residual).sum(axis=(1, 2))
        norms = np.maximum(norms, 0)
        terms = self.change(np.abs(Y), np.abs(A.rounded)) / 2 + size.mT @ size
        doubt = ROUNDING * (np.abs(X) * terms).sum(axis=(1, 2))
        negligible = 1e-18 * largest(noise) ** 2
        return np.where(doubt <= 1e-7 * norms + negligible, norms, np.nan)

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
        T, _, _, _, U, _, failed = lapack.dgees(bool, A)
        is_singular = failed or lapack.dtrsyl(T, T, np.zeros_like(T), trana="T")[2]
        return None if is_singular else (T, U)

    def _shows_stability(self, form: tuple[Array, ...]) -> bool:
        """The diagonal of a real Schur form holds the real parts of the eigenvalues."""
        return bool(diagonal(form[0]).max() < -_PLAINLY * largest(form[0]))

    def _solve_one(self, form: tuple[Array, ...], Q: Array, transpose: str) -> Array | float:
        try:
            _, _, X, shrink, *_ = slycot.sb03md57(*form, -Q, fact="F", trana=transpose)
        except (SlycotError, SlycotWarning):
            return np.nan
        return X if shrink == 1 else np.nan
