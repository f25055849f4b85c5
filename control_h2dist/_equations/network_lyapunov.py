"""The Lyapunov equations of a network's matrix, without the Schur form of all of it.

Sorted by the graph's strongly connected components, the matrix is block triangular. If it is
``I ⊗ own + L ⊗ coupled``, the Schur basis of L leaves even smaller blocks: one for each real
eigenvalue or complex pair. The Schur forms of the blocks finish the job.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.linalg import lapack

from control_h2dist._equations import triangular
from control_h2dist._equations.scaling import balancing, rescaled
from control_h2dist._support.arrays import Array, Indices, symmetrised


class BlockBasis(NamedTuple):
    """A basis ``U ⊗ I`` in which a network's matrix is block upper triangular.

    U is orthogonal once its rows are divided by a scale, so rounding errors will be in proportion
    to that scale.
    """

    U: Any
    inverse: Any
    #: Where each diagonal block starts, and where the last one ends, in rows of U.
    edges: Indices

    @classmethod
    def sorting(cls, groups: Sequence[Indices], scale: Array) -> "BlockBasis":
        """For a matrix in which each group of rows has entries only in its own and later ones."""
        order = np.concatenate(groups)
        U = sparse.csr_array((scale[order], (order, np.arange(len(order)))))
        return cls(U, U.power(-1.0).T.tocsr(), np.unique(np.cumsum([0, *map(len, groups)])))

    @classmethod
    def schur(cls, L: Array, groups: Sequence[Indices], scale: Array) -> "BlockBasis":
        """For ``I ⊗ own + L ⊗ coupled``, where L has such groups.

        Each group is reduced by itself, so no rounding enters the zeros below the diagonal blocks.
        There it would scatter the eigenvalues that several groups share.
        """
        order = np.concatenate(groups)
        S, U = rescaled(L, scale)[np.ix_(order, order)], np.eye(len(L))
        is_edge = np.ones(len(L) + 1, dtype=bool)
        for start, stop in pairwise(np.cumsum([0, *map(len, groups)])):
            if stop - start > 1:
                own = slice(start, stop)
                block, U[own, own] = scipy.linalg.schur(S[own, own])
                is_edge[start + 1 : stop] = np.diag(block, -1) == 0
        U = U[np.argsort(order)]
        return cls(scale[:, None] * U, U.T / scale, np.flatnonzero(is_edge))


class NetworkLyapunov:
    """Solves ``AX + XAᵀ + Q = 0`` and its dual; in discrete time, with the term ``AXAᵀ`` added.

    The Cayley transform ``F = A(I + A/2)⁻¹`` turns the discrete equation into a continuous one,
    and keeps the triangular form. Solutions are not checked here: the caller has the residual.
    """

    def __init__(self, basis: BlockBasis, A: Array, is_discrete: bool) -> None:
        order, size = len(A), basis.U.shape[0]

        def times(U: Any, M: Array) -> Array:
            """``(U ⊗ I)·M``."""
            return np.asarray(U @ M.reshape(size, -1)).reshape(order, order)

        blocks = times(basis.inverse, times(basis.U.T, A.T).T)
        T, W, inverse = _triangularised(blocks, basis.edges * (order // size))
        #: The states are ``back @ s`` for the Schur coordinates s, and s is ``forth @ states``.
        self._back, self._forth = times(basis.U, W), times(basis.inverse.T, inverse.T).T
        self._inputs, self._outputs = self._forth, self._back
        if is_discrete and np.isfinite(T).all() and (np.diag(T) > -2).all():
            R = np.linalg.inv(np.eye(order) + T / 2)
            T, self._inputs, self._outputs = T @ R, R @ self._forth, self._back @ R
        elif is_discrete:
            T = np.full_like(T, np.nan)
        # With rows and columns reversed, Tᵀ is upper triangular too.
        self._T, self._dual = T, np.ascontiguousarray(T.T[::-1, ::-1])
        #: Whether A is stable, as far as this form shows. If not, nothing may be solved.
        self.is_solvable = triangular.is_solvable(T) and triangular.is_solvable(self._dual)

    @property
    def margin(self) -> float:
        """How far the eigenvalues lie from instability, as a share of the matrix's size."""
        return float(-np.diag(self._T).max() / np.abs(self._T).max())

    def controllability(self, Q: Array) -> Array:
        """X, the covariance of the state under noise of covariance Q."""
        return _solver(self._T, self._inputs, self._back)(Q)

    def observability(self, Q: Array) -> Array:
        """Y, the cost to go under the weight Q."""
        return _solver(self._dual, self._outputs.T[::-1], self._forth.T[:, ::-1])(Q)

    def between(self, B: Array, C: Array) -> tuple[Callable[[Array], Array], ...]:
        """The map ``Σ ↦ CXCᵀ`` for the noise ``BΣBᵀ``, and its adjoint; fast for thin B and C."""
        return (
            _solver(self._T, self._inputs @ B, C @ self._back),
            _solver(self._dual, (C @ self._outputs).T[::-1], (self._forth @ B).T[:, ::-1]),
        )


def _solver(T: Array, into: Array, out: Array) -> Callable[[Array], Array]:
    into, out = np.ascontiguousarray(into), np.ascontiguousarray(out)
    return lambda Q: symmetrised(out @ triangular.solve_lyapunov(T, into @ Q @ into.T) @ out.T)


def _triangularised(A: Array, edges: Indices) -> tuple[Array, Array, Array]:
    """The quasi-triangular ``W⁻¹AW`` of a block triangular A, the block diagonal W, and W⁻¹.

    What stands below the diagonal blocks of A is rounding.
    """
    W, inverse, diagonal = (np.zeros_like(A) for _ in range(3))
    above, known = A.copy(), {}
    for start, stop in pairwise(edges.tolist()):
        own = np.s_[start:stop, start:stop]
        if (key := A[own].tobytes()) not in known:
            known[key] = _balanced_schur(A[own])
        diagonal[own], W[own], inverse[own] = known[key]
        above[start:, start:stop] = 0
    return diagonal + inverse @ above @ W if above.any() else diagonal, W, inverse


def _balanced_schur(A: Array) -> tuple[Array, Array, Array]:
    """T, W and W⁻¹ with ``A = WTW⁻¹``. T is NaN if there is none."""
    if not np.isfinite(A).all():
        return A * np.nan, np.eye(len(A)), np.eye(len(A))
    scale = balancing(A)
    T, _, _, _, U, _, failed = lapack.dgees(bool, rescaled(A, scale))
    return T * np.nan if failed else T, scale[:, None] * U, U.T / scale
