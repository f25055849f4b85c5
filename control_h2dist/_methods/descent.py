"""Minimising a smooth function of a gain, with SciPy's quasi-Newton methods."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from control_h2dist._arrays import Array, diagonal, outer, square_root

#: Above this many entries in K, limited-memory BFGS takes over.
_FULL_HESSIAN_ENTRIES = 400

#: After a fall this large, what was learnt of the curvature no longer applies.
_FAR = 0.3


class Point(NamedTuple):
    """A gain with its value and gradient, and S such that the Hessian is roughly ``DᵀD ⊗ S``."""

    K: Array
    value: float
    gradient: Array
    curvature: Array


#: None stands for a gain outside the domain.
Objective = Callable[[Array], Point | None]


class Descent:
    """The best point so far, and what has been learnt of the curvature there.

    The curvature changes by orders of magnitude between the start and the optimum. So the search
    goes in short runs, each in coordinates that suit the point reached. ``T Tᵀ`` is ``(DᵀD)⁻¹``.
    """

    def __init__(self, start: Point, T: Array) -> None:
        self.best, self.converged = start, False
        self._T, self._W = T, whitening(start.curvature)
        #: A square root of the inverse Hessian in these coordinates, once BFGS has one.
        self._root: Array | None = None

    def run(self, objective: Objective, tolerance: float, runs: int) -> "Descent":
        """Descend until a run gains less than `tolerance`. The objective may be a new one."""
        self.converged = False
        if (start := objective(self.best.K)) is None:
            return self
        self.best = start
        for _ in range(runs):
            before, is_fresh = self.best.value, self._root is None
            self._run_once(objective, tolerance)
            gain = before - self.best.value
            is_flat = self._root is not None and self._slope(self.best) <= 0.01 * tolerance
            if (gain < tolerance and is_fresh) or (is_flat and gain < _FAR):
                self.converged = True
                break
            if gain > _FAR or gain < tolerance or self._root is None:
                self._W, self._root = whitening(self.best.curvature), None
        return self

    def _slope(self, point: Point) -> float:
        return float(np.sum(self._pulled_back(point.gradient) ** 2))

    def _pulled_back(self, gradient: Array) -> Array:
        slope = (self._T.T @ gradient @ self._W.T).ravel()
        return slope if self._root is None else slope @ self._root

    def _run_once(self, objective: Objective, tolerance: float) -> None:
        origin, size = self.best, self.best.K.size

        def local(step: Array) -> tuple[float, Array]:
            move = (step if self._root is None else self._root @ step).reshape(origin.K.shape)
            point = objective(origin.K + self._T @ move @ self._W) if step.any() else origin
            if point is None:
                # A finite wall makes the line search step back, where infinity would end it.
                return 1e-3, np.zeros(size)
            self.best = point if point.value < self.best.value else self.best
            return point.value - origin.value, self._pulled_back(point.gradient)

        method = "BFGS" if size <= _FULL_HESSIAN_ENTRIES else "L-BFGS-B"
        options = {"maxiter": min(12 + 2 * size, 50), "gtol": 0.1 * (tolerance / size) ** 0.5}
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", RuntimeWarning)  # from failed line searches
            result = minimize(local, np.zeros(size), jac=True, method=method, options=options)
            if origin.value - self.best.value < tolerance:
                _backtrack(local, size, tolerance)
        if method == "BFGS" and result.nit and np.isfinite(result.hess_inv).all():
            root = square_root(result.hess_inv).T
            self._root = root if self._root is None else self._root @ root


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
