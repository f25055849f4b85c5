"""Minimising the greatest of several smooth functions, which are infinite outside a domain.

This is sequential quadratic programming. Where the Hessian is known it is Newton's method, damped
as by Levenberg and Marquardt; elsewhere it is limited-memory BFGS. SciPy's optimisers keep their
coordinates fixed. Here the curvature changes by orders of magnitude on the way down, so each step
is measured in coordinates that suit its own point. BFGS alone does as well on small agents, but
from about twenty states on it takes several times as long, and may not converge.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from control_h2dist._support.arrays import Array, diagonal, outer

#: BFGS remembers this many steps. They cost little beside an evaluation.
_MEMORY = 40

#: Armijo's condition: a step must bring this share of the fall that it promises.
_ARMIJO = 1e-4

#: On a parabola, Newton's step brings half of what its slope promises. A step that keeps less than
#: the first share gets more damping, and one that keeps more than the second gets less.
_POOR, _GOOD = 0.2, 0.45

#: More damping than this would make a step look like the end of the descent.
_MOST_DAMPING = 1e3

#: A line search shortens its step this often at most, by a factor of thousands or more.
_TRIALS = 12

#: A fall of a logarithm below this cannot be told from rounding in the Lyapunov equations.
_NOISE = 1e-13

#: A descent that can go no further has still converged if no more than this is left to gain.
_NEGLIGIBLE = 1e-5

#: At a kink, the functions that meet there must agree to this.
_KINK = 1e-9


class Point(NamedTuple):
    """The functions at theta. Their values are logarithms, so 0.01 stands for one per cent."""

    theta: Array
    values: Array
    #: A row for each function.
    gradients: Array
    #: A positive semidefinite first estimate of the Hessian.
    curvature: Array
    #: The Hessian of the functions' sum with these shares; None if it is not known.
    hessian: Callable[[Array], Array | None]

    @property
    def value(self) -> float:
        return float(self.values.max())


#: None stands for a theta outside the domain.
Function = Callable[[Array], Point | None]


#: Each is a step, and the change of the gradient along it.
Secants = tuple[tuple[Array, Array], ...]


class Descent(NamedTuple):
    """The lowest point so far, with what has been learnt of the Hessian on the way to it."""

    theta: Array
    converged: bool = False
    secants: Secants = ()
    #: The theta from which each step of the last run began.
    trail: tuple[Array, ...] = ()
    #: Whether the next step would have led to a theta that is not allowed.
    is_cut_short: bool = False


class _Plan(NamedTuple):
    """The best step in a quadratic model, with the fall that its slope promises."""

    step: Array
    promised: float
    #: Each function's share in it. Several have one at a kink.
    shares: Array
    is_newton: bool


@np.errstate(all="ignore")
def descend(
    function: Function,
    start: Descent,
    tolerance: float,
    most_steps: int,
    allows: Callable[[Array], bool] | None = None,
) -> Descent:
    """Go on until no more than `tolerance` is left to gain. The function may be a new one."""
    if (point := function(start.theta)) is None:
        return Descent(start.theta)
    model, is_settling, converged = _Model(point, start.secants), start.converged, False
    trail: list[Array] = []
    for _ in range(most_steps):
        plan = model.plan(point)
        # BFGS's estimate of what is left can be far too low, so its last step must agree.
        is_sure = plan.is_newton or is_settling or not model.secants
        is_level = (point.value - point.values[plan.shares > 0] <= _KINK).all()
        if converged := bool(plan.promised <= 0.1 * tolerance and is_sure and is_level):
            break
        if trial := _line_search(function, point, plan):
            if allows and not allows(trial.theta):
                return Descent(point.theta, trail=(*trail,), is_cut_short=True)
            model.learn(point, plan, trial)
            trail.append(point.theta)
            is_settling = _POOR * plan.promised < point.value - trial.value <= tolerance
            point = trial
        elif not plan.promised < _NOISE and (plan.is_newton or model.secants):
            # Rounding has spoilt the model, so fall back on the plainest one.
            model.secants, model.trusts_hessian = (), False
        else:
            converged = plan.promised <= max(_NEGLIGIBLE, tolerance)
            break
    return Descent(point.theta, converged, model.secants, (*trail,))


class _Model:
    """Plans steps, and learns from how they turn out."""

    def __init__(self, point: Point, secants: Secants) -> None:
        self.secants, self.trusts_hessian, self._damping = secants, True, 1.0
        self._shares = 1.0 * (np.arange(len(point.values)) == point.values.argmax())

    def plan(self, point: Point) -> _Plan:
        root = _whitening(point.curvature)
        hessian = point.hessian(self._shares) if self.trusts_hessian else None
        if hessian is not None and np.isfinite(hessian).all():
            root = _damped_newton(root, hessian, self._shares @ point.gradients, self._damping)
            return _best_step(point, root, is_newton=True)
        return _best_step(point, _bfgs(root, self.secants) if self.secants else root, False)

    def learn(self, point: Point, plan: _Plan, end: Point) -> None:
        step, change = end.theta - point.theta, plan.shares @ (end.gradients - point.gradients)
        if step @ change > 0:
            self.secants = (*self.secants[1 - _MEMORY :], (step, change))
        kept, self._shares = (point.value - end.value) / plan.promised, plan.shares
        factor = 4 if kept < _POOR else 1 / 3 if kept > _GOOD else 1
        self._damping = min(factor * self._damping, _MOST_DAMPING)


def _whitening(curvature: Array) -> Array:
    """W with ``Wᵀ·curvature·W ≈ I``. Eigenvalues are raised above the rounding in a Gramian."""
    scale = np.sqrt(np.abs(diagonal(curvature)))
    scale[scale <= 1e-14 * scale.max()] = scale.max() or 1
    values, vectors = np.linalg.eigh(curvature / outer(scale))
    return np.asarray(vectors / np.sqrt(np.maximum(values, 1e-10)) / scale[:, None])


def _damped_newton(white: Array, hessian: Array, gradient: Array, damping: float) -> Array:
    """R for which ``R Rᵀ`` inverts the Hessian. The damping fades with the slope.

    Negative eigenvalues change their sign, so that a step leaves a saddle instead of seeking it.
    """
    values, vectors = np.linalg.eigh(white.T @ hessian @ white)
    lift = damping * np.linalg.norm(gradient @ white) + _NOISE
    return np.asarray(white @ vectors / np.sqrt(np.abs(values) + lift))


def _bfgs(white: Array, secants: Secants) -> Array:
    """R for which ``R Rᵀ`` is BFGS's inverse Hessian: ``white·whiteᵀ``, corrected by secants."""
    steps, changes = map(np.array, zip(*secants, strict=True))
    products, whitened = steps @ changes.T, changes @ white
    size = np.sqrt(products[-1, -1] / (whitened[-1] @ whitened[-1]))
    duals = solve_triangular(products, steps, check_finite=False).T
    return np.hstack([size * (white - duals @ whitened), duals * np.sqrt(diagonal(products))])


def _best_step(point: Point, root: Array, is_newton: bool) -> _Plan:
    """The step ``root·z`` that is best in the quadratic model.

    With t for the change of the greatest value, it minimises ``t + t²/2 + |z|²/2``. The term in t²
    keeps a step from promising more than a factor e. It also makes this the search for the
    shortest vector ``(z, 1 + t)`` in a polyhedron, whose dual is nonnegative least squares.
    """
    slopes, heights = point.gradients @ root, 1 + point.values - point.value
    if not np.isfinite(slopes).all():
        return _Plan(0 * point.theta, math.nan, 0 * heights, is_newton)
    rows = np.vstack([slopes.T, np.ones(len(heights)), heights])
    weights = nnls(rows, np.r_[np.zeros(len(rows) - 1), 1], maxiter=100 * len(heights))[0]
    step = -root @ (weights @ slopes) / (1 - weights @ heights)
    promised = float((point.value - point.values - point.gradients @ step).min())
    # No step is worse than none, so a plan that promises a rise has been spoilt by rounding.
    promised = promised if promised > -_NEGLIGIBLE else math.nan
    return _Plan(step, promised, weights / weights.sum(), is_newton)


def _line_search(function: Function, point: Point, plan: _Plan) -> Point | None:
    """A point along the step that keeps a share of its promise, if there is one."""
    length = 1.0
    for _ in range(_TRIALS):
        if not (promised := length * plan.promised) >= _NOISE:
            break
        trial = function(point.theta + length * plan.step)
        rise = trial.value - point.value if trial else math.inf
        if rise <= -_ARMIJO * promised:
            return trial
        # The lowest point of the parabola through what is known, but no less than a fifth.
        length *= max(0.2, promised / (2 * (rise + promised)))
    return None
