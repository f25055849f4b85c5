"""The Lyapunov equation of discrete time, for the increment ``A = A_d − I``."""

from typing import Any

import numpy as np
import slycot
from slycot.exceptions import SlycotError, SlycotWarning

from control_h2dist._equations.lyapunov import Lyapunov
from control_h2dist._support.arrays import EPS, Array

#: Below this norm of the increment, ``I + A/2`` is well conditioned, and ``I + A`` loses digits.
_SHORT_STEP = 1.0


class DiscreteLyapunov(Lyapunov):
    """Solves ``A_dᵀYA_d − Y + Q = 0``, written as ``AᵀY + YA + AᵀYA + Q = 0``.

    With a short sample time A_d is close to I, and has lost the digits that decide the solution.
    The increment keeps them. With ``M = I + A/2`` the equation is ``AᵀYM + MᵀYA + Q = 0``, which is
    the continuous one for the Cayley transform ``AM⁻¹``. Slycot solves that if the step is short,
    and otherwise the discrete equation itself. Refinement always works with the increment.
    """

    is_discrete = True

    @staticmethod
    def change(Y: Any, A: Any) -> Any:
        """``AᵀY + YA + AᵀYA``, the change of ``xᵀYx`` in one step, in any arithmetic."""
        half = Y @ A
        return half + half.mT + A.mT @ half

    def _schur_form(self, A: Array) -> tuple[Array, ...] | None:
        """T and U for A_d; or for the Cayley transform, and then M⁻¹ as well."""
        identity = np.eye(len(A))
        if np.linalg.norm(A, 1) < _SHORT_STEP:
            # In the triangular order, pivoting leaves the zeros below the blocks as they are.
            inverse, ordered = np.empty_like(A), np.ix_(*[np.arange(len(A))[self._order]] * 2)
            inverse[ordered] = np.linalg.inv(identity + A[ordered] / 2)
            form = super()._schur_form(A @ inverse)
            return form and (*form, inverse)
        T, U, increments, failed = self._schur(A)
        # The equation is singular if two poles multiply to 1. Slycot would warn of that.
        poles = 1 + increments
        gap = np.abs(1 - np.outer(poles, poles)).min()
        return None if failed or gap <= 8 * EPS * (1 + np.abs(T).max()) else (T + identity, U)

    def _shows_stability(self, form: tuple[Array, ...]) -> bool:
        """The Cayley transform is stable in continuous time just when A_d is in discrete time."""
        return len(form) == 3 and super()._shows_stability(form)

    def _solve_one(self, form: tuple[Array, ...], Q: Array, transpose: str) -> Array | float:
        if len(form) == 3:
            side = form[2] if transpose == "T" else form[2].T
            return super()._solve_one(form[:2], side @ Q @ side.T, transpose)
        try:
            _, _, X, shrink, *_ = slycot.sb03md57(*form, -Q, dico="D", fact="F", trana=transpose)
        except (SlycotError, SlycotWarning):
            return np.nan
        return X if shrink == 1 else np.nan
