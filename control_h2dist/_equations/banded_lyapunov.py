"""The Lyapunov equations of a block triangular matrix with a narrow band, as of a one-way chain.

The complex Schur forms of the diagonal blocks make the matrix triangular, and keep its band. Each
column of the solution then follows from a few later ones by a banded substitution. So the work
grows only with the square of the order, and small entries stay accurate.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import blas, lapack

from control_h2dist._equations.scaling import balancing, rescaled
from control_h2dist._support.arrays import EPS, Array, Indices

#: The dense solver is the faster one below this order, and if the band covers more than this share.
_LEAST_ORDER, _WIDEST = 250, 0.1


def is_banded(groups: Sequence[Indices], A: Array) -> bool:
    """Whether `BandedLyapunov` suits this matrix."""
    if len(A) < _LEAST_ORDER:
        return False
    sizes, group = np.array([len(rows) for rows in groups]), np.empty(len(A), dtype=int)
    group[np.concatenate(groups)] = np.repeat(np.arange(len(groups)), sizes)
    rows, columns, ends = *np.nonzero(A), sizes.cumsum()
    widths = ends[group[columns]] - (ends - sizes)[group[rows]]
    return bool(widths.max(initial=sizes.max()) <= _WIDEST * len(A))


class BandedLyapunov:
    """As `NetworkLyapunov`, if each group of rows has entries only in its own and later ones."""

    def __init__(self, groups: Sequence[Indices], A: Array, is_discrete: bool) -> None:
        order, self._is_discrete = np.concatenate(groups), is_discrete
        A, edges = A[np.ix_(order, order)], np.unique(np.cumsum([0, *map(len, groups)]))
        blocks = [A[start:stop, start:stop] for start, stop in pairwise(edges)]
        known = {block.tobytes(): block for block in blocks}
        forms = {key: _complex_schur(block) for key, block in known.items()}
        diagonal, W, inverse = (
            sparse.csr_array(sparse.block_diag(each))
            for each in zip(*(forms[block.tobytes()] for block in blocks), strict=True)
        )
        for start, stop in pairwise(edges):
            A[start:, start:stop] = 0
        T = diagonal + inverse @ sparse.csr_array(A) @ W
        #: The states are ``back @ s`` for the Schur coordinates s, and s is ``forth @ states``.
        self._back, self._forth = W[np.argsort(order)], inverse[:, np.argsort(order)]
        # With rows and columns reversed, Tᴴ is upper triangular too.
        self._T, self._dual = _Band(T), _Band(_adjoint(T)[::-1, ::-1])
        poles = T.diagonal()
        growths = 2 * poles.real + is_discrete * np.abs(poles) ** 2
        #: Whether A is stable, by more than rounding. If not, nothing may be solved.
        self.is_solvable = bool(
            np.isfinite(T.data).all() and (growths < -EPS * abs(diagonal).max()).all()
        )

    def controllability(self, Q: Array) -> Array:
        """X, the covariance of the state under noise of covariance Q."""
        return self._solver(self._T, self._forth, self._back)(Q)

    def observability(self, Q: Array) -> Array:
        """Y, the cost to go under the weight Q."""
        return self._dual_solver(self._forth, self._back)(Q)

    def between(self, B: Array, C: Array) -> tuple[Callable[[Array], Array], ...]:
        """The map ``Σ ↦ CXCᵀ`` for the noise ``BΣBᵀ``, and its adjoint."""
        into, out = self._forth @ sparse.csr_array(B), sparse.csr_array(C) @ self._back
        return self._solver(self._T, into, out), self._dual_solver(into, out)

    def _dual_solver(self, into: Any, out: Any) -> Callable[[Array], Array]:
        return self._solver(self._dual, _adjoint(out)[::-1], _adjoint(into)[:, ::-1])

    def _solver(self, T: "_Band", into: Any, out: Any) -> Callable[[Array], Array]:
        into_conjugate, out_conjugate = into.conj(), out.conj()

        def solve(Q: Array) -> Array:
            with np.errstate(over="ignore", invalid="ignore"):
                half = T.solve(into_conjugate @ (into @ Q).T, self._is_discrete)
                half = (out @ (out_conjugate @ half).T).real
                return np.asarray(half + half.T)

        return solve


class _Band:
    """An upper triangular T, stored by its diagonals as BLAS takes them."""

    def __init__(self, T: Any) -> None:
        T = T.tocoo()
        T.eliminate_zeros()
        self._width = width = int((T.col - T.row).max(initial=0))
        self._diagonals = np.zeros((width + 1, T.shape[0]), complex, order="F")
        self._diagonals[width + T.row - T.col, T.col] = T.data
        #: Each row of the conjugate, from the diagonal on.
        self._rows = np.zeros((T.shape[0], width + 1), complex)
        self._rows[T.row, T.col - T.row] = T.data.conj()

    def solve(self, Q: NDArray[Any], is_discrete: bool) -> NDArray[Any]:
        """H, for which ``X = H + Hᴴ`` has ``TX + XTᴴ + Q = 0``; if discrete, with ``TXTᴴ`` added.

        Q and H are stored transposed, so that each of their columns is one piece of memory.
        """
        T, width, order = self._diagonals, self._width, len(Q)
        X, shifted = np.zeros((order, order), complex), T.copy(order="F")
        for j in reversed(range(order)):
            # The rest of column j is known from row j. Only its first entries reach those above.
            count, end, row = j + 1, min(j + 1 + width, order), self._rows[j]
            np.conjugate(X[count:end, j], out=X[j, count:end])
            # Not `@`: NumPy and SciPy each have a BLAS with threads of its own. If they take turns
            # in a loop, each call waits for the other's threads, which makes it 30 times slower.
            right = blas.zgemv(1, X[j:end, :end].T, row[: end - j])
            known = X[j, :end] + right if is_discrete else X[j, :end]
            right = (right + blas.ztbmv(width, T[:, :end], known))[:count] + Q[j, :count]
            if factor := 1 + row[0] if is_discrete else 1:
                np.add(T[width, :count], row[0] / factor, out=shifted[width, :count])
                right = blas.ztbsv(width, shifted[:, :count], right, overwrite_x=True)
            # A factor of zero is a pole at the origin of discrete time, as a delay has.
            np.multiply(right, -1 / (factor or row[0]), out=X[j, :count])
            X[j, j] = X[j, j].real
        X = np.tril(X)
        X[np.diag_indices(order)] /= 2
        return X


def _adjoint(M: Any) -> Any:
    return M.conj().T.tocsr()


def _complex_schur(A: Array) -> tuple[NDArray[Any], ...]:
    """T, W and W⁻¹ with ``A = WTW⁻¹``. T is NaN if there is none."""
    if not np.isfinite(A).all():
        return np.triu(A * np.nan), np.eye(len(A)), np.eye(len(A))
    scale = balancing(A)
    T, _, _, U, _, failed = lapack.zgees(bool, rescaled(A, scale))
    return np.triu(T * np.nan) if failed else T, scale[:, None] * U, U.conj().T / scale
