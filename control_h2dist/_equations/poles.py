"""Eigenvalues: how fast they decay, and which of them feedback cannot move."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import slycot
from numpy.typing import NDArray

from control_h2dist._equations.scaling import rescaled, state_scale, triangular_order
from control_h2dist._support.arrays import EPS, Array, Mask

#: Gives the exponent with which the motion along each eigenvalue grows.
Growth = Callable[[NDArray[Any]], Array]


def growth_per_step(increments: NDArray[Any]) -> Array:
    """``log|1 + μ|`` for each eigenvalue μ of ``A_d − I``, with all its digits if μ is small."""
    with np.errstate(all="ignore"):
        near = np.log1p(2 * increments.real + np.abs(increments) ** 2) / 2
        return np.where(np.abs(increments) < 0.5, near, np.log(np.abs(1 + increments)))


def decay_rates(A: NDArray[Any], growth: Growth = np.real) -> tuple[Array, Array]:
    """Minus the greatest growth among each matrix's eigenvalues, and its error bound."""
    stack = A.reshape(-1, *A.shape[-2:])
    order = triangular_order(stack)
    stack = stack[:, order][:, :, order]
    eigenvalues = np.linalg.eigvals(stack)
    rates, sizes = -growth(eigenvalues).max(axis=1), np.abs(eigenvalues)
    error = 8 * EPS * sizes.max(axis=1)
    for k in np.flatnonzero((np.abs(rates) <= 4 * error) & (sizes.min(axis=1) < 1e6 * error)):
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            rates[k], error[k] = _stiff_rate(stack[k], eigenvalues[k], error[k], growth)
    return rates.reshape(A.shape[:-2]), error.reshape(A.shape[:-2])


def _stiff_rate(
    A: Array, eigenvalues: NDArray[Any], error: float, growth: Growth
) -> tuple[float, float]:
    """The rate and its error bound, with the slow eigenvalues from A⁻¹, where they are large."""
    inverse = np.linalg.inv(A)
    condition = np.abs(np.linalg.eigvals(np.abs(inverse) @ np.abs(A))).max()
    slow, fast = (v[np.argsort(np.abs(v))] for v in (1 / np.linalg.eigvals(inverse), eigenvalues))
    slow_error = 8 * EPS * condition * np.abs(slow) ** 2 / np.abs(slow[0])
    is_better = (slow_error < error) & (condition < 1e8)
    rates, errors = -growth(np.where(is_better, slow, fast)), np.where(is_better, slow_error, error)
    worst = np.argmin(rates - errors)
    return rates[worst], errors[worst]


def is_hurwitz(A: Array) -> Mask:
    """Whether each matrix is stable by more than rounding."""
    rates, error = decay_rates(A)
    return rates > error


def uncontrollable_modes(A: Array, B: Array, loosely: bool = False) -> NDArray[np.complex128]:
    """The eigenvalues of A that no feedback through B can move, from the staircase form.

    Real parts that are zero up to rounding are returned as zero. With `loosely`, "no" and
    "zero" mean "hardly any".
    """
    n = len(A)
    scale = state_scale(A, B, np.zeros((1, n)))
    A, B = rescaled(A, scale), B / scale[:, None]
    lengths, size = np.linalg.norm(B, axis=0), float(np.linalg.norm(A)) or 1.0
    A, reached = A / size, 0
    if lengths.any():
        B = B[:, lengths > 0] / lengths[lengths > 0]
        A, _, reached, *_ = slycot.ab01nd(
            n, B.shape[1], A, B, tol=1e-10 if loosely else 100 * n * EPS
        )
    modes = np.linalg.eigvals(A[reached:, reached:]).astype(complex)
    modes.real[np.abs(modes.real) <= (1e-7 if loosely else 4 * n * EPS)] = 0
    return size * modes
