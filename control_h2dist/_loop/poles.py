"""The complex λ at which a mode's Lyapunov equation is singular.

The cost can be infinite only there, and stability can change only at the real ones.
"""

import math
from itertools import pairwise

import numpy as np
import scipy.linalg
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from control_h2dist._loop.protocol import Protocol
from control_h2dist._support.arrays import Array, chunks
from control_h2dist._support.errors import PrecisionError

Interval = tuple[float, float]

#: A mode that is not affine in λ is interpolated at this many points on each panel.
_POINTS = 24

#: The interpolation has converged where its coefficients are this share of each entry's largest.
_CONVERGED = 1e-12

#: Each panel spans this factor in λ, so that a pole in it is found to about ten digits. One on
#: which the interpolation does not converge is halved, at most so often.
_PANEL, _HALVINGS = 100, 8

#: The eigenvalue problem of one panel takes seconds at this order.
_LARGEST_PENCIL = 1000


def cost_poles(protocol: Protocol, span: Interval) -> NDArray[np.complex128]:
    """The poles, and some spurious ones. If the plant varies, only those near the span."""
    if protocol.plant.varies:
        lo, hi = span[0] / 2, 2 * span[1]
        edges = np.geomspace(lo, hi, 2 + int(math.log(hi / lo, _PANEL)))
        return np.concatenate([_poles_on(protocol, panel) for panel in pairwise(edges)])
    return np.concatenate([_poles_near(protocol, anchor) for anchor in np.unique(anchors(span))])


def anchors(span: Interval) -> Array:
    """Values of λ, three decades apart, around each of which the poles are found accurately."""
    return np.geomspace(*span, 2 + int(math.log10(span[1] / span[0]) / 3))


def loop_factors(protocol: Protocol) -> tuple[Array, Array]:
    """Thin B and K for which the mode's matrix is ``A + λBK``, the physical coupling included."""
    loop = protocol.feedback()
    if loop.coupling is None:
        return loop.B, loop.K
    rows = np.flatnonzero(loop.coupling.any(axis=1))
    return np.c_[loop.B, np.eye(len(loop.B))[:, rows]], np.r_[loop.K, loop.coupling[rows]]


def _poles_near(protocol: Protocol, anchor: float) -> NDArray[np.complex128]:
    """The poles, as the eigenvalues of one matrix.

    With λ = anchor + 1/μ, a singular equation makes μ an eigenvalue of the map from (Z, V) to
    (KX, ZKᵀ). Here X solves the Lyapunov equation of the mode at the anchor, for the noise
    ``BZ + (BZ)ᵀ``. In discrete time that noise is taken one step later, and ``BVBᵀ`` is added.
    """
    (B, K), time = loop_factors(protocol), protocol.plant.time
    m, size = len(K), K.size + len(K) ** 2
    basis = np.eye(size)
    Z, V = basis[:, : K.size].reshape(size, *K.shape), basis[:, K.size :].reshape(size, m, m)
    # The anchor may itself be a pole. These factors are unlikely to lead to another.
    for nudge in (1.0, 1.0371, 0.6113, 3.1719):
        A = protocol.state_matrices(np.array([anchor * nudge]))
        solver, KX = time.lyapunov(A), np.empty_like(Z)
        for part in chunks(size, protocol.order):
            half = time.successor(A, (B @ Z[part]).mT)
            KX[part] = K @ solver.controllability(half + half.mT + time.carried(B.T, V[part]))
        operator = np.c_[KX.reshape(size, -1), (Z @ K.T).reshape(size, -1)]
        if np.isfinite(operator).all():
            mu = np.linalg.eigvals(operator * anchor * nudge)
            # Within rounding of zero, a μ stands for λ = ∞ and a ratio for λ = 0.
            ratios = 1 + 1 / mu[np.abs(mu) > 1e-9].astype(complex)
            return anchor * nudge * ratios[np.abs(ratios) > 1e-9]
    if time.is_stable(protocol.state_matrices(np.array([anchor])))[0]:
        raise _unresolved(anchor)
    return np.zeros(0, complex)  # Two eigenvalues sum to zero at every λ.


def _poles_on(protocol: Protocol, panel: Interval, halvings: int = 0) -> NDArray[np.complex128]:
    """The poles near a panel, as the roots of a matrix polynomial in Chebyshev's basis.

    The polynomial interpolates the matrix of the Lyapunov equation, which is analytic in λ.
    """
    middle, radius = (panel[0] + panel[1]) / 2, (panel[1] - panel[0]) / 2
    points = chebyshev.chebpts1(_POINTS)
    values = _lyapunov_matrices(protocol, middle + radius * points)
    size = values.shape[1]
    series = chebyshev.chebfit(points, values.reshape(_POINTS, -1), _POINTS - 1)
    series = series.reshape(values.shape) / (np.abs(values).max(axis=(0, 2))[:, None] + 1e-300)
    degree = int(np.flatnonzero(np.abs(series).max(axis=(1, 2)) > _CONVERGED).max(initial=0))
    if degree > _POINTS - 4 or degree * size > _LARGEST_PENCIL:
        if halvings == _HALVINGS or 2 * size > _LARGEST_PENCIL:
            raise _unresolved(middle)
        halves = (panel[0], middle), (middle, panel[1])
        return np.concatenate([_poles_on(protocol, half, halvings + 1) for half in halves])
    # The colleague pencil acts on T_0·v, …, T_(d−1)·v. Its rows say t·T_k = (T_(k−1) + T_(k+1))/2,
    # and in the last of them the polynomial's equation stands for T_d.
    degree = max(degree, 2)
    recurrence = (np.eye(degree, k=1) + np.eye(degree, k=-1)) / 2
    recurrence[0, 1] = 1
    left, right = np.kron(recurrence, np.eye(size)), np.eye(degree * size)
    left[-size:] = series[degree] @ left[-size:] - np.hstack(list(series[:degree])) / 2
    right[-size:, -size:] = series[degree]
    alpha, beta = scipy.linalg.eigvals(left, right, homogeneous_eigvals=True)
    is_near = np.abs(alpha) < 1.1 * np.abs(beta)
    return np.asarray(middle + radius * alpha[is_near] / beta[is_near])


def _lyapunov_matrices(protocol: Protocol, eigenvalues: Array) -> Array:
    """For each mode, the matrix of the Lyapunov equation on the upper triangle of its unknown."""
    scale, (rows, columns) = protocol.plant.scale, np.triu_indices(protocol.order)
    A = protocol.state_matrices(eigenvalues) * scale / scale[:, None]
    basis = np.zeros((len(rows), protocol.order, protocol.order))
    basis[np.arange(len(rows)), rows, columns] = basis[np.arange(len(rows)), columns, rows] = 1
    return np.asarray(protocol.plant.time.change(basis, A[:, None])[:, :, rows, columns].mT)


def _unresolved(eigenvalue: float) -> PrecisionError:
    return PrecisionError(
        f"Double precision cannot resolve where the mode near λ = {eigenvalue:.6g} is stable. "
        "Rescale the agent's states, or use a gain with more damping."
    )
