"""A squared H2 norm from its Gramians, with a bound on the error of the norm itself.

For any Y the exact norm is ``tr(Y·noise) + tr(X·residual)``, where X is the covariance of the state
and the residual is that of Y in its Lyapunov equation. So X says what an error in the residual
costs. A small residual alone proves nothing: on a long string, rounding that enters at the head
grows as a signal would, even in a direction that no disturbance reaches.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from control_h2dist._equations.extended import DoubleDouble, Extended
from control_h2dist._support.arrays import Array, diagonal, symmetrised

#: The share of a cost that its error bound may reach. The error itself is mostly far smaller.
TOLERANCE = 1e-8

#: Refinement goes on to this share, unless it stalls first.
_SETTLED = 1e-10

#: A solve with two good digits is refined to all 30 in this many steps.
_REFINEMENTS = 15

#: A cost is zero if it is this share of its terms: the square of ten million roundings.
_ZERO = 1e-18


class Sensitivity(NamedTuple):
    """How large the terms are that cancel in a cost; one number for each system of a stack."""

    #: Arithmetic with the relative error u changes the cost by no more than u times this.
    to_rounding: Array
    #: An error that does not matter even if the cost is zero.
    negligible: Array

    @classmethod
    def of(
        cls, A: Array, X: Array, Y: Array, noise: Array, outputs: Array, is_discrete: bool
    ) -> "Sensitivity":
        """`outputs` is the size of each state's terms in z, before any of them cancel.

        No entry of Y exceeds that of ``yyᵀ``, where y is the root of its diagonal. That takes the
        place of ``|Y|``, so the bound needs no product of matrices.
        """

        def form(left: Array, M: Array, right: Array) -> Array:
            return np.asarray((left[..., None, :] @ M @ right[..., None])[..., 0, 0])

        y, X = np.sqrt(np.abs(diagonal(Y))), np.abs(X)
        moved, seen = (y[..., None, :] @ np.abs(A))[..., 0, :], form(outputs, X, outputs)
        # Growth along a string inflates one of the two Gramians, and must not excuse an error.
        terms = np.minimum(form(y, np.abs(noise), y), seen)
        return cls(form(moved, X, 2 * y + is_discrete * moved) + seen, _ZERO * terms)


class Equation(NamedTuple):
    """The noise, and the rounded residual of any Y, both computed in one arithmetic."""

    noise: Extended
    residual: Callable[[Extended], Array]


def refined_cost(
    X: Array,
    Y: Array,
    equation_in: Callable[[type[Extended]], Equation],
    solve: Callable[[Array], Array],
    sensitivity: Sensitivity,
) -> float:
    """The cost within `TOLERANCE`, or else NaN, in units in which the diagonal of Y is near 1.

    The computed X may be mostly rounding, so it serves only for its size. Y is refined, and held in
    extended precision, until all that is left of ``Σ |X|·|residual|`` does not matter.
    """
    refined = Extended.of(Y)
    for kind in Extended, DoubleDouble:
        equation, refined = equation_in(kind), kind.like(refined)
        floor = kind.ROUNDING * float(sensitivity.to_rounding)
        cost, error_bound = np.nan, np.inf
        for step in range(_REFINEMENTS):
            residual = symmetrised(equation.residual(refined))
            left = float(np.vdot(np.abs(X), np.abs(residual)))
            # The first corrections may add more rounding, further down a string, than they remove.
            if step > 2 and left + floor > error_bound:
                break
            if not np.isfinite(left):
                return np.nan
            cost = _trace(refined, equation.noise) + float(np.vdot(X, residual))
            error_bound = left + floor
            is_hopeless = floor > TOLERANCE * (cost + left) + sensitivity.negligible
            if is_hopeless or left <= max(_SETTLED * cost, floor):
                break
            refined += kind.of(solve(residual))
        if error_bound <= TOLERANCE * cost:
            return cost
    if error_bound <= sensitivity.negligible:
        return cost if cost > error_bound else 0.0
    return np.nan


def _trace(Y: Extended, noise: Extended) -> float:
    rows = Y[:, None, :] @ noise[:, :, None]
    return float((rows.reshape(1, -1) @ rows.of(np.ones((len(Y.high), 1)))).rounded.item())
