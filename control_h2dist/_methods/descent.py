"""Minimising a smooth function of a gain, with SciPy's quasi-Newton methods."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from control_h2dist._arrays import Array, diagonal, outer

_RESTARTS = 40
_FULL_HESSIAN_ENTRIES = 400


class Point(NamedTuple):
    """A gain with its value and gradient, and S such that the Hessian is roughly ``DᵀD ⊗ S``."""

    K: Array
    value: float
    gradient: Array
    curvature: Array


#: None stands for a gain outside the domain.
Objective = Callable[[Array], Point | None]


class OutOfEvaluations(Exception):
    """An objective raises this to end the search, which then returns its best point."""


def descend(objective: Objective, start: Point, T: Array, tolerance: float) -> tuple[Point, bool]:
    """The best point found, and whether a fresh search from it gains less than `tolerance`.

    The curvature changes by orders of magnitude between the start and the optimum. So the search
    restarts now and then, in coordinates that suit the point reached. ``T Tᵀ`` is ``(DᵀD)⁻¹``.
    """
    best = start
    for _ in range(_RESTARTS):
        origin, W = best, whitening(best.curvature)
        if np.sum((T.T @ origin.gradient @ W.T) ** 2) < 1e-2 * tolerance:
            return best, True

        def local(step: Array, origin: Point = origin, W: Array = W) -> tuple[float, Array]:
            nonlocal best
            K = origin.K + T @ step.reshape(origin.K.shape) @ W
            point = objective(K) if step.any() else origin
            if point is None:
                # A finite wall makes the line search step back, where infinity would end it.
                return 1 + float(step @ step), 2 * step
            best = point if point.value < best.value else best
            return point.value - origin.value, (T.T @ point.gradient @ W.T).ravel()

        size = origin.K.size
        options = {"maxiter": min(15 + 3 * size, 60), "gtol": 0.1 * (tolerance / size) ** 0.5}
        method = "BFGS" if size <= _FULL_HESSIAN_ENTRIES else "L-BFGS-B"
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore", RuntimeWarning)  # from failed line searches
                minimize(local, np.zeros(size), jac=True, method=method, options=options)
                if origin.value - best.value < tolerance:
                    _backtrack(local, size, tolerance)
        except OutOfEvaluations:
            break
        if origin.value - best.value < tolerance:
            return best, True
    return best, False


def _backtrack(local: Callable[[Array], tuple[float, Array]], size: int, tolerance: float) -> None:
    """Try ever shorter steps downhill, since a line search can fail beside a steep wall."""
    slope = local(np.zeros(size))[1]
    step = -slope / max(1.0, float(np.linalg.norm(slope)))
    while -(step @ slope) > tolerance and local(step)[0] > -tolerance:
        step = step / 8


def whitening(S: Array) -> Array:
    """W with ``W S Wᵀ ≈ I``, for S that is positive semidefinite and perhaps singular."""
    scale = np.sqrt(np.abs(diagonal(S)))
    scale[scale <= 1e-14 * scale.max()] = scale.max() or 1
    values, vectors = np.linalg.eigh(S / outer(scale))
    return (vectors / np.sqrt(np.maximum(values, 1e-12))).T / scale
