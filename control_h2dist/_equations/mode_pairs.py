"""One small Sylvester equation for each pair of modes: millions of them, solved side by side."""

from collections.abc import Iterator
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from control_h2dist._equations.scaling import balancing, rescaled
from control_h2dist._support.arrays import Array, diagonal

#: Pairs are taken in square tiles of this side: enough work for one NumPy call, yet in the cache.
_TILE = 64


def pair_covariances(A: Array, B: Array, C: Array, is_discrete: bool) -> Array | None:
    """How noise that modes i and j share correlates their outputs; None if a mode is unstable.

    Let ``A_i X + X A_jᵀ + BΣBᵀ = 0``, in discrete time with the term ``A_i X A_jᵀ`` added. Entry
    ``[k, l, i, j]`` is the k-th entry of the symmetric part of ``CXCᵀ``, per unit of the l-th entry
    of the symmetric Σ. Entries are counted along the upper triangle, and C has as many rows as B
    has columns.
    """
    if (forms := _triangular_forms(A, B, C, is_discrete)) is None:
        return None
    rows, columns = np.triu_indices(len(C))
    kernel = np.empty((len(rows), len(rows), len(A), len(A)))
    for first, second in _tiles(len(A)):
        (S, into_i, out_i), (T, into_j, out_j) = ([M[k] for M in forms] for k in (first, second))
        for entry, (c, d) in enumerate(zip(rows, columns, strict=True)):
            source = sum(
                np.multiply.outer(into_i[..., a], into_j[..., b].T) for a, b in {(c, d), (d, c)}
            )
            X = _substituted(S, T, source)
            half = (out_i @ X.reshape(*X.shape[:2], -1)).reshape(len(X), len(C), *X.shape[2:])
            outputs = np.einsum("iacj,jbc->abij", half, out_j).real
            tile = (outputs[rows, columns] + outputs[columns, rows]) / 2
            kernel[:, entry, first, second], kernel[:, entry, second, first] = tile, tile.mT
    return kernel


def pair_solutions(
    A: Array, B: Array, noise: Array, is_discrete: bool
) -> Iterator[tuple[slice, slice, Array]]:
    """The X of `pair_covariances` themselves, for the Σ in ``noise[:, :, i, j]``; NaN if unstable.

    They come in tiles, indexed ``[i, row, column, j]``, with the ranges of i and j. Tiles below the
    diagonal are left out: they are the transposes of those above.
    """
    forms = _triangular_forms(A, B, np.eye(len(B)), is_discrete)
    for first, second in _tiles(len(A)):
        shared = noise[:, :, first, second]
        if forms is None:
            yield first, second, np.full((shared.shape[2], len(B), len(B), shared.shape[3]), np.nan)
            continue
        (S, into_i, out_i), (T, into_j, out_j) = ([M[k] for M in forms] for k in (first, second))
        half = into_i @ shared.transpose(2, 0, 1, 3).reshape(len(S), len(shared), -1)
        source = into_j @ half.reshape(-1, len(shared), len(T)).T
        X = _substituted(S, T, source.T.reshape(len(S), len(B), len(B), len(T)))
        half = (out_i @ X.reshape(*X.shape[:2], -1)).reshape(-1, len(B), len(T))
        yield first, second, (out_j @ half.T).real.T.reshape(X.shape)


def solve_pairs(A: Array, B: Array, noise: Array, is_discrete: bool) -> Array:
    """All the tiles of `pair_solutions` in one array, indexed ``[row, column, i, j]``."""
    X = np.empty((len(B), len(B), len(A), len(A)))
    for first, second, tile in pair_solutions(A, B, noise, is_discrete):
        X[:, :, first, second] = tile.transpose(1, 2, 0, 3)
        X[:, :, second, first] = tile.transpose(2, 1, 3, 0)
    return X


def _tiles(count: int) -> Iterator[tuple[slice, slice]]:
    ranges = [slice(start, start + _TILE) for start in range(0, count, _TILE)]
    return combinations_with_replacement(ranges, 2)


def _triangular_forms(
    A: Array, B: Array, C: Array, is_discrete: bool
) -> tuple[NDArray[Any], ...] | None:
    """Each mode's A, B and C in its complex Schur basis, after the Cayley transform if discrete."""
    if not np.isfinite(A).all():
        return None
    scale = np.array([balancing(mode) for mode in A])
    forms = [lapack.zgees(bool, mode) for mode in rescaled(A, scale)]
    T, U = (np.array([form[k] for form in forms]) for k in (0, 3))
    if any(form[-1] for form in forms) or (is_discrete and (diagonal(T).real <= -2).any()):
        return None
    into, out = U.conj().mT @ (B / scale[:, :, None]), (C * scale[:, None, :]) @ U
    if is_discrete:
        inverse = np.linalg.inv(np.eye(len(B)) + T / 2)
        T, into = T @ inverse, inverse @ into
    if (diagonal(T).real >= 0).any():
        return None
    is_real = not (T.imag.any() or U.imag.any())
    return (T.real, into.real, out.real) if is_real else (T, into, out)


def _substituted(S: NDArray[Any], T: NDArray[Any], Q: Any) -> NDArray[Any]:
    """X with ``S_i X + X T_jᵀ + Q = 0``. Q and X are indexed ``[i, row, column, j]``."""
    count, order = S.shape[:2]
    # X must be contiguous, so that `flat` is a view of it.
    X, T = np.array(Q, order="C"), np.ascontiguousarray(T.transpose(1, 2, 0))
    flat = X.reshape(count, order, -1)
    for row in reversed(range(order)):
        flat[:, row] += (S[:, row, None, row + 1 :] @ flat[:, row + 1 :])[:, 0]
        for column in reversed(range(order)):
            entry = X[:, row, column]
            entry /= -S[:, row, row, None] - T[column, column]
            X[:, row, :column] += T[:column, column] * entry[:, None]
    return X
