"""The second derivatives of a weighted sum of the modes' costs, for Newton's method.

With the Gramians X and Y of a mode, its cost g has the gradient ``2·S·X`` in ``F = λK``, where
``S = BᵀY(I + hA) + Dᵀ(C + DF)``. Here A is the closed loop, and h is 0 in continuous time and 1 in
discrete time. Along a direction Δ the second derivative is

    ``2·tr(Δᵀ(DᵀD + h·BᵀYB)ΔX) + 4·tr(ΔᵀS·X′)``,

where X′, the derivative of X along Δ, solves one more Lyapunov equation. In the eigenvectors of A
that equation is a division, entry by entry. So the Hessian for all entries of K takes about as long
as one checked solve. It only steers the search, and needs few digits.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from control_h2dist._loop.plant import Plant
from control_h2dist._support.arrays import Array, chunks, largest

#: Eigenvectors serve if they reproduce X to this share. They fail near a Jordan block.
_FAITHFUL = 1e-4


def weighted_hessian(
    plant: Plant, A: Array, C: Array, X: Array, Y: Array, weights: Array, used: int
) -> Array | None:
    """The Hessian of ``Σ weight·g`` in the first `used` columns of F, read row by row.

    A, C and the Gramians are stacks, with one matrix for each mode. The result is None if some
    mode has no sound basis of eigenvectors.
    """
    (n, m), h = plant.B.shape, _step(plant)
    S = plant.B.T @ Y @ (np.eye(n) + h * A) + plant.D.T @ C
    input_weights = plant.D.T @ plant.D + h * plant.B.T @ Y @ plant.B
    half = np.einsum("z,zki,zlj->klij", weights, input_weights, X[:, :used, :used], optimize=m > 2)
    # The largest arrays have n³ entries for each mode.
    for part in chunks(len(A), math.isqrt(n**3)):
        weighted = weights[part, None, None] * S[part]
        if (terms := _gramian_terms(plant, A[part], X[part], weighted, used)) is None:
            return None
        half += 2 * terms
    square = half.reshape(m * used, m * used)
    return square + square.T


def _step(plant: Plant) -> float:
    """The h of this time base."""
    return float(plant.time.successor(np.eye(1), np.eye(1)).item()) - 1


def _gramian_terms(plant: Plant, A: Array, X: Array, S: Array, used: int) -> Array | None:
    """Entry (k, l) of ``Σ S·X′`` along the direction (i, j), at the index [k, l, i, j].

    With ``A = V·diag(μ)·V⁻¹``, the equation for X′ has the solution ``V (G ∘ (bxᵀ + xbᵀ)) Vᵀ``.
    Here b is column i of ``V⁻¹B``, x is column j of ``V⁻¹X⁺``, and G holds the divisors' inverses.
    """
    m = plant.B.shape[1]
    try:
        poles, V = np.linalg.eig(A)
        inverse = np.linalg.inv(V)
    except np.linalg.LinAlgError:
        return None
    row, column = poles[:, None, :], poles[:, :, None]
    G = -1 / (row + column + _step(plant) * row * column)
    noise = inverse @ plant.E
    if not (largest(V @ (G * (noise @ noise.mT)) @ V.mT - X) <= _FAITHFUL * largest(X)).all():
        return None
    b, x = inverse @ plant.B, inverse @ plant.time.successor(A, X)[:, :, :used]
    s, v = (S @ V).mT, V[:, :used].mT
    # The terms of conjugate poles are conjugate, so one of each pair is taken twice.
    upper = poles.imag >= 0
    G *= np.where(poles.imag > 0, 2, 1)[:, :, None]
    first = _real_sum((G @ _pairs(s, b))[upper], _pairs(v[upper], x[upper]))
    second = _real_sum(_pairs(s[upper], x[upper]), (G @ _pairs(b, v))[upper])
    return np.asarray(
        np.einsum("kilj->klij", first.reshape(m, m, used, used))
        + np.einsum("kjil->klij", second.reshape(m, used, m, used))
    )


def _pairs(left: NDArray[Any], right: NDArray[Any]) -> NDArray[Any]:
    """For each pole, the product of every entry on the left with each on the right."""
    products = np.multiply(left[..., :, None], right[..., None, :], order="C")
    return np.asarray(products.reshape(*left.shape[:-1], -1))


def _real_sum(left: NDArray[Any], right: NDArray[Any]) -> Array:
    """The real part of the sum of such products over the poles."""
    return np.asarray((left.T @ right).real)
