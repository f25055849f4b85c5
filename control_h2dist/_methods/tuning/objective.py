"""What tuning minimises: ``max log(J + offset) + weight·log H + penalty·violation``.

The maximum is over the cases. J alone would let a mode that is unexcited or unseen reach the
stability boundary, knows nothing of `min_rate`, and may keep falling as the gain grows. The barrier
H rises in all three events. Both terms are logarithms, so the barrier's weight is about the share
of the cost that it takes, in any units. The violation is that of the worst constraint.
"""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from control_h2dist._loop.modes import Slope
from control_h2dist._methods.tuning.case import Case
from control_h2dist._methods.tuning.constraint import SLACK, Constraint
from control_h2dist._methods.tuning.descent import Function, Point
from control_h2dist._support.arrays import Array, outer


class Objective:
    """The cases and constraints of one request. `tick` counts evaluations."""

    def __init__(
        self, cases: Sequence[Case], constraints: Sequence[Constraint], tick: Callable[[], object]
    ) -> None:
        self.cases, self.constraints, self._tick = cases, constraints, tick
        self.rate = cases[0].rate
        #: The natural size of each entry of theta.
        self.units = cases[0].regulators.units
        #: The entries that may still move. The others are held at zero.
        self.is_free = np.ones(len(self.units), dtype=bool)
        # About the lower bound. It keeps the logarithm finite if J can reach zero.
        self._offset = max(case.model.weight * case.regulators.cost for case in cases) + 1e-300

    def function(self, anchor: Array, weight: float, penalty: float) -> Function:
        """The objective, as the greatest of several smooth functions."""
        barrier, is_free = self.log_barrier(anchor, self.rate), self.is_free
        are_free = is_free[:, None] & is_free

        def function(theta: Array) -> Point | None:
            if not (wall := barrier(theta := theta * is_free)):
                return None
            costs = (case.cost(theta) for case in self.cases)
            if not (cost := _logarithms(theta, costs, self._offset)):
                return None
            margins, jacobian = self._margins(theta)
            if not (np.isfinite(margins).all() and np.isfinite(jacobian).all()):
                return None

            def hessian(shares: Array) -> Array | None:
                # A constraint that has a share brings a curvature that only BFGS can learn.
                free, held = np.split(shares, [len(self.cases)])
                if held.any() or (own := cost.hessian(free)) is None:
                    return None
                rest = wall.hessian(np.ones(1))
                return None if rest is None else are_free * (own + weight * rest)

            # Each case has a function for each margin, which is the greatest if that is violated.
            values = cost.values + weight * wall.values - penalty * margins[:, None]
            gradients = cost.gradients + weight * wall.gradients - penalty * jacobian[:, None]
            curvature = are_free * (cost.curvature + weight * wall.curvature)
            return Point(
                theta, values.ravel(), is_free * np.concatenate(gradients), curvature, hessian
            )

        return function

    def log_barrier(self, anchor: Array, rate: float) -> Function:
        """``log H`` for this decay rate, as a mean over the cases."""
        barriers = [case.barrier(anchor, rate) for case in self.cases]
        mean = np.full((1, len(barriers)), 1 / len(barriers))

        def function(theta: Array) -> Point | None:
            self._tick()
            if not (logs := _logarithms(theta, (barrier(theta) for barrier in barriers), 0)):
                return None
            gradients = mean @ logs.gradients
            # Near a limit, log H is minus the logarithm of the distance, with this Hessian.
            curvature = logs.curvature + outer(gradients[0])
            return Point(
                theta, mean @ logs.values, gradients, curvature, lambda _: logs.hessian(mean[0])
            )

        return function

    def cost(self, theta: Array) -> float:
        """The worst J by the present quadrature; infinite if that has an unstable mode."""
        self._tick()
        slopes = (case.cost(theta) for case in self.cases)
        return max(slope.value if slope else math.inf for slope in slopes)

    def exact_cost(self, theta: Array) -> float:
        """The worst J on the whole spectrum, with its error if it is an estimate."""
        return max(sum(case.model.cost(case.protocol(theta))) for case in self.cases)

    def size(self, theta: Array) -> float:
        return float(np.linalg.norm(theta / self.units))

    def barrier_parts(self, theta: Array) -> Array:
        return np.concatenate([case.barrier_parts(theta) for case in self.cases])

    def seems_to_decay(self, theta: Array, rate: float) -> bool:
        return all(case.seems_to_decay(theta, rate) for case in self.cases)

    def decays(self, theta: Array) -> bool:
        """Whether every network decays fast enough. If not, the barrier learns where."""
        return self.seems_to_decay(theta, self.rate) and not any(
            case.finds_slow_parts(theta) for case in self.cases
        )

    def is_usable(self, theta: Array) -> bool:
        """Whether a descent can start here: double precision must also give the cost."""
        return self.decays(theta) and self.cost(theta) < math.inf

    def seems_provable(self, theta: Array) -> bool:
        return all(case.model.seems_provable(case.protocol(theta)) for case in self.cases)

    def decay_rate(self, theta: Array) -> float:
        return min(case.model.rate(case.protocol(theta)) for case in self.cases)

    def failure(self, theta: Array) -> str | None:
        """The message of the first constraint whose final check fails."""
        return next(filter(None, (each.failure(theta) for each in self.constraints)), None)

    def violation(self, theta: Array) -> float:
        """How far the worst margin is below zero, beyond rounding."""
        worst = -float(self._margins(theta)[0].min())
        return 0.0 if worst <= SLACK else worst

    def _margins(self, theta: Array) -> tuple[Array, Array]:
        """The margins of all constraints with their derivatives, after one that is always zero."""
        found = [(np.zeros(1), np.zeros((1, len(theta))))]
        found += [constraint.margins(theta) for constraint in self.constraints]
        margins, jacobians = zip(*found, strict=True)
        return np.concatenate(margins), np.vstack(jacobians)

    def use_quadrature(self, fine: bool) -> None:
        for case in self.cases:
            case.surrogate.use_quadrature(fine)

    def refine(self, theta: Array) -> bool:
        """Check the quadratures and the constraints closely. True if any had to be refined."""
        changes = [case.surrogate.refine_quadrature(case.protocol(theta)) for case in self.cases]
        return any(changes + [constraint.refine(theta) for constraint in self.constraints])


def _logarithms(theta: Array, slopes: Iterable[Slope | None], offset: float) -> Point | None:
    """``log(value + offset)`` for each slope, with the mean of their curvatures."""
    found: list[Slope] = []
    for slope in slopes:
        if slope is None or not slope.value + offset > 0:
            return None
        found.append(slope)
    totals = np.array([slope.value + offset for slope in found])
    gradients = np.array([slope.gradient for slope in found]) / totals[:, None]
    curvatures = np.array([slope.curvature for slope in found]) / totals[:, None, None]

    def hessian(shares: Array) -> Array | None:
        total = np.zeros_like(curvatures[0])
        for k in np.flatnonzero(shares).tolist():
            if (inner := found[k].hessian()) is None:
                return None
            total += shares[k] * (inner / totals[k] - outer(gradients[k]))
        return total

    return Point(theta, np.log(totals), gradients, curvatures.mean(axis=0), hessian)
