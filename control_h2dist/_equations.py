"""The only calls to Slycot: Lyapunov and Riccati equations, scaled, symmetrised and checked."""

import math
import warnings
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import slycot
from numpy.typing import NDArray
from scipy.linalg import lapack
from slycot.exceptions import SlycotError, SlycotWarning
from threadpoolctl import ThreadpoolController

from control_h2dist._arrays import EPS, Array, Mask, diagonal_scale, outer, symmetrised
from control_h2dist._errors import PrecisionError

_REFINEMENTS = 8
_NEWTON_STEPS = 100

_thread_pools = cache(ThreadpoolController)


def balancing(A: Array) -> Array:
    """Powers of two s for which the rows and columns of ``diag(1/s) A diag(s)`` weigh the same."""
    return np.asarray(lapack.dgebal(A, scale=1, permute=0)[3])


def rescaled(A: Array, scale: Array) -> Array:
    """``diag(1/s) A diag(s)``, for one matrix or a stack."""
    return A * scale[..., None, :] / scale[..., :, None]


def state_scale(A: Array, B: Array, C: Array) -> Array:
    """The size of each state at which a system's input, dynamics and output are in balance."""
    links = np.zeros((len(A) + 1, len(A) + 1))
    links[:-1, :-1] = A - np.diag(np.diag(A))
    links[:-1, -1] = np.linalg.norm(B, axis=1)
    links[-1, :-1] = np.linalg.norm(C, axis=0)
    scale = balancing(links)
    return scale[:-1] / scale[-1]


def decay_rates(A: Array) -> tuple[Array, Array]:
    """Minus the largest real part of each matrix's eigenvalues, and the doubt left by rounding."""
    stack = A.reshape(-1, *A.shape[-2:])
    eigenvalues = np.linalg.eigvals(stack)
    rates, sizes = -eigenvalues.real.max(axis=1), np.abs(eigenvalues)
    doubt = 8 * EPS * sizes.max(axis=1)
    for k in np.flatnonzero((np.abs(rates) <= 4 * doubt) & (sizes.min(axis=1) < 1e6 * doubt)):
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            rates[k], doubt[k] = _stiff_rate(stack[k], eigenvalues[k], doubt[k])
    return rates.reshape(A.shape[:-2]), doubt.reshape(A.shape[:-2])


def _stiff_rate(A: Array, eigenvalues: NDArray[Any], doubt: float) -> tuple[float, float]:
    """The rate and its doubt, with the slow eigenvalues taken from A⁻¹, where they are large."""
    inverse = np.linalg.inv(A)
    condition = np.abs(np.linalg.eigvals(np.abs(inverse) @ np.abs(A))).max()
    slow, fast = (v[np.argsort(np.abs(v))] for v in (1 / np.linalg.eigvals(inverse), eigenvalues))
    slow_doubt = 8 * EPS * condition * np.abs(slow) ** 2 / np.abs(slow[0])
    is_better = (slow_doubt < doubt) & (condition < 1e8)
    rates, doubts = -np.where(is_better, slow, fast).real, np.where(is_better, slow_doubt, doubt)
    worst = np.argmin(rates - doubts)
    return rates[worst], doubts[worst]


def is_hurwitz(A: Array) -> Mask:
    """Whether each matrix is stable by more than rounding."""
    rates, doubt = decay_rates(A)
    return rates > doubt


class Lyapunov:
    """Solves Lyapunov equations for a stack of matrices, with one Schur form for each.

    Every solution is checked by a residual in extended precision, and refined while that
    helps. A residual in working precision would not do: for a slow mode it is mostly noise,
    and a correction made from it spoils a good solution. A stack of one matrix serves for any
    number of right-hand sides. A residual below the share `accept` of Q is left unrefined.
    """

    def __init__(self, A: Array) -> None:
        if not np.isfinite(A).all():
            raise PrecisionError("The closed loop overflows double precision. Rescale the model.")
        self._scale = np.array([balancing(matrix) for matrix in A])
        self._A = rescaled(A, self._scale)
        self._schur: dict[int, tuple[Array, Array]] = {}

    def observability(self, Q: Array, accept: float = 0) -> Array:
        """Y with ``AᵀY + YA + Q = 0``; NaN for a matrix whose solution cannot be trusted."""
        return self._refined(Q * outer(self._scale), "N", accept) / outer(self._scale)

    def controllability(self, Q: Array, accept: float = 0) -> Array:
        """X with ``AX + XAᵀ + Q = 0``; NaN for a matrix whose solution cannot be trusted."""
        return self._refined(Q / outer(self._scale), "T", accept) * outer(self._scale)

    def _refined(self, Q: Array, transpose: str, accept: float) -> Array:
        Q = symmetrised(Q)
        A = np.broadcast_to(self._A if transpose == "T" else self._A.mT, Q.shape)
        active = np.arange(len(A))
        X = self._solve(active, Q, transpose)
        error = np.zeros(len(A))
        for step in range(_REFINEMENTS):
            exact, rest = _split_product(A[active], X[active])
            residual = (exact + exact.mT + Q[active]) + (rest + rest.mT)
            if step == 0:
                # A residual this small beside the weakest direction of Q needs no second solve.
                weakest = np.abs(np.diagonal(Q, axis1=1, axis2=2)).min(axis=1)
                active = np.flatnonzero(~(_size(residual) <= 1e-13 * weakest + accept * _size(Q)))
                residual = residual[active]
            correction = self._solve(active, residual, transpose)
            X[active] += correction
            error[active] = _size(correction) / (_size(X[active]) + 1e-300)
            active = active[error[active] > 1e-11]
            if not len(active):
                break
        X[~(error <= 1e-8)] = np.nan
        return X

    def _solve(self, which: NDArray[np.intp], Q: Array, transpose: str) -> Array:
        X = np.full_like(Q, np.nan)
        with warnings.catch_warnings():
            warnings.simplefilter("error", SlycotWarning)
            for row in np.flatnonzero(np.isfinite(Q).all(axis=(1, 2))).tolist():
                k = int(which[row]) % len(self._A)
                T, U = self._schur.get(k) or (self._A[k].copy(), None)
                try:
                    T, U, solution, shrink, *_ = slycot.sb03md57(
                        T, U, -Q[row], fact="N" if U is None else "F", trana=transpose
                    )
                except (SlycotError, SlycotWarning):
                    continue
                self._schur[k] = T, U
                if shrink == 1:
                    X[row] = solution
        return symmetrised(X)


def squared_norms(A: Array, E: Array, C: Array, accept: float = 0) -> tuple[Array, Array, Array]:
    """The squared H2 norm of each stable ``(A, E, C)``, NaN if untrusted; and the Gramians X, Y.

    With a high gain on states that E hardly excites, ``tr(EᵀYE)`` cancels, and even a correctly
    rounded Y loses most digits. The exact norm is ``tr(EᵀYE) + tr(X·residual)`` for any Y, so
    both terms are taken in extended precision.
    """
    solver = Lyapunov(A)
    Y = solver.observability(C.mT @ C, accept)
    X = solver.controllability(np.broadcast_to(E @ E.T, A.shape), accept=1e-11)
    return _traces(A, E, C, np.nan_to_num(X), Y), X, Y


def _traces(A: Array, E: Array, C: Array, X: Array, Y: Array) -> Array:
    sizes = 1 / diagonal_scale(Y)
    A, E, C = rescaled(A, sizes), E / sizes[:, :, None], C * sizes[:, None, :]
    Y, X = Y * outer(sizes), X / outer(sizes)
    (flow, flow_rest), (load, load_rest) = _split_product(A.mT, Y), _split_product(C.mT, C)
    residual = (flow + flow.mT + load) + (flow_rest + flow_rest.mT + load_rest)
    image = np.add(*_split_product(Y, E))
    norms = np.maximum((image * E).sum(axis=(1, 2)) + (X * residual).sum(axis=(1, 2)), 0)
    doubt = 1e-23 * (np.abs(X) * (np.abs(A.mT) @ np.abs(Y) + np.abs(C.mT) @ np.abs(C))).sum((1, 2))
    negligible = 1e-18 * _size(E) ** 2
    return np.where(doubt <= 1e-7 * norms + negligible, norms, np.nan)


def _size(matrices: Array) -> Array:
    return np.abs(matrices).max(axis=(-2, -1))


def _split_product(A: Array, X: Array) -> tuple[Array, Array]:
    """``A @ X`` as a leading part that is free of rounding, and a rest 10⁷ times smaller."""
    dropped_bits = (55 + math.ceil(math.log2(A.shape[-1]))) // 2

    def leading(M: Array, axis: int) -> Array:
        pivot = np.ldexp(1.0, np.frexp(np.abs(M).max(axis, keepdims=True))[1] + dropped_bits)
        return (M + pivot) - pivot

    A1, X1 = leading(A, -1), leading(X, -2)
    return A1 @ X1, A1 @ (X - X1) + (A - A1) @ X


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
        change = float(_size(update - X) / (_size(update) + 1e-300))
        X = update
        if change < 1e-14 or previous <= change < 1e-5:
            break
        previous = change
    residual, terms = riccati_residual(A, B, Q, X)
    if _size(residual) <= 1e-9 * _size(terms) and is_hurwitz(A - B @ (B.T @ X)):
        return X / outer(scale)
    raise _no_solution()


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
    weight = _size(Q) + (_size(A) ** 2 or 1.0) / (_size(G) or 1.0)
    for extra in (0, 1e-12, 1e-8, 1e-4, 1):
        try:
            # BLAS threads woken for this small job would spin, and slow down all that follows.
            with warnings.catch_warnings(), _thread_pools().limit(limits=1):
                warnings.simplefilter("error", SlycotWarning)
                X = slycot.sb02md(
                    n, A.copy(), G.copy(), Q + extra * weight * np.eye(n), "C", scal="G"
                )[0]
        except (SlycotError, SlycotWarning):
            continue
        X = symmetrised(X)
        if np.isfinite(X).all() and is_hurwitz(A - B @ (B.T @ X)):
            return X
    raise _no_solution()


def _no_solution() -> PrecisionError:
    return PrecisionError(
        "The Riccati equation has no stabilising solution that double precision can find. "
        "Check the agent's actuators and sensors, lower min_rate, or leave c and epsilon out."
    )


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
