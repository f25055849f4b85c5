"""The algebraic Riccati equation."""

import math

import numpy as np
import slycot
from slycot.exceptions import SlycotError

from control_h2dist._equations.lyapunov import Lyapunov
from control_h2dist._equations.poles import is_hurwitz
from control_h2dist._equations.scaling import rescaled, state_scale
from control_h2dist._equations.standard_form import input_metric, without_cross_term
from control_h2dist._support.arrays import Array, largest, outer, symmetrised
from control_h2dist._support.errors import PrecisionError

#: Far from the solution a step of Newton's method halves the error, so this covers 30 decades.
_NEWTON_STEPS = 100

#: Up to this order, waking threads takes longer than solving the equation.
_SMALL = 12

#: Subspaces that are separated by this share of a matrix's size are computed to ten digits.
_WELL_APART = 1e-6


def regulator(A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array]:
    """The Riccati solution P for the cost ``|Cx + Du|²``, and the best gain ``u = Fx``."""
    (A, C, S), T = without_cross_term(A, B, C, D), input_metric(D)
    P = riccati(A, B @ T, C.T @ C)
    return P, -T @ (B @ T).T @ P - S


def riccati(A: Array, B: Array, Q: Array) -> Array:
    """The stabilising solution of ``AᵀX + XA − XBBᵀX + Q = 0``.

    The Schur method gives a stabilising start, and Newton's method, which keeps it
    stabilising, brings it to full accuracy.
    """
    scale = state_scale(A, B, np.sqrt(np.abs(np.diag(Q)))[None])
    A, B, Q = rescaled(A, scale), B / scale[:, None], symmetrised(Q * outer(scale))
    X = _stabilising_start(A, B, Q)
    previous = math.inf
    for _ in range(_NEWTON_STEPS):
        F = B.T @ X
        update = Lyapunov((A - B @ F)[None]).observability((Q + F.T @ F)[None])[0]
        if np.isnan(update).any():
            break
        change = float(largest(update - X) / (largest(update) + 1e-300))
        X = update
        if change < 1e-14 or previous <= change < 1e-5:
            break
        previous = change
    residual, terms = riccati_residual(A, B, Q, X)
    if largest(residual) <= 1e-9 * largest(terms) and is_hurwitz(A - B @ (B.T @ X)):
        return X / outer(scale)
    raise no_solution()


def riccati_residual(A: Array, B: Array, Q: Array, X: Array) -> tuple[Array, Array]:
    """The left side of the Riccati equation, and the size of the terms in each of its entries."""
    flow, gain = X @ A, B.T @ X
    terms = np.abs(X) @ (np.abs(A) + np.abs(B) @ np.abs(gain))
    return flow + flow.T - gain.T @ gain + Q, terms + terms.T + np.abs(Q)


def _stabilising_start(A: Array, B: Array, Q: Array) -> Array:
    """Solve by the Schur method; where rounding defeats it, with more weight on every state."""
    n = len(A)
    G = symmetrised(B @ B.T)
    if not G.any() and is_hurwitz(A):
        return np.zeros((n, n))
    weight = largest(Q) + (largest(A) ** 2 or 1.0) / (largest(G) or 1.0)
    for extra in (0, 1e-12, 1e-8, 1e-4, 1):
        try:
            X = symmetrised(_schur_solution(A.copy(), G.copy(), Q + extra * weight * np.eye(n)))
        except SlycotError:
            continue
        if np.isfinite(X).all() and is_hurwitz(A - B @ (B.T @ X)):
            return X
    raise no_solution()


def _schur_solution(A: Array, G: Array, Q: Array) -> Array:
    """Slycot's solution of ``AᵀX + XA − XGX + Q = 0``. The matrices may be overwritten.

    sb02md wakes the threads of Slycot's own BLAS, which then spin and slow down NumPy's. sg02ad
    does not. But it warns if the Hamiltonian's stable subspace is inaccurate, and a warning can be
    silenced only for the whole process. So it serves where that subspace is well conditioned.
    """
    n, hamiltonian = len(A), np.block([[A, -G], [-Q, -A.T]])
    if n <= _SMALL and np.isfinite(hamiltonian).all():
        values, vectors = np.linalg.eig(hamiltonian)
        sizes = np.linalg.svd(vectors, compute_uv=False)
        separation = np.abs(values.real).min() * (sizes[-1] / sizes[0]) ** 2
        if separation > _WELL_APART * largest(hamiltonian):
            options = "C", "G", "N", "U", "Z", "N", "S", "N"
            return np.asarray(slycot.sg02ad(*options, n, 0, 0, A, np.eye(n), G, Q, None, None)[1])
    return np.asarray(slycot.sb02md(n, A, G, Q, "C", scal="G")[0])


def no_solution() -> PrecisionError:
    return PrecisionError(
        "The Riccati equation has no stabilising solution that double precision can find. "
        "Check the agent's actuators and sensors, lower min_rate, or leave c and epsilon out."
    )
