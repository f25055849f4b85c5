"""What tuning minimises: ``max log(J + offset) + weight·barrier + penalty·violation``.

The maximum is over the cases. J alone would let a mode that is unexcited or unseen reach the
stability boundary, knows nothing of `min_rate`, and may keep falling as the gain grows. The barrier
rises in all three events. It is a logarithm too, so its weight is about the share of the cost that
it takes, in any units. The violation is that of the worst constraint.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from control_h2dist._loop.slopes import Slope, Slopes
from control_h2dist._methods.tuning.case import Case
from control_h2dist._methods.tuning.constraint import SLACK, Constraint
from control_h2dist._methods.tuning.descent import Point
from control_h2dist._support.arrays import Array


class Objective:
    """The cases and constraints of one request. `tick` counts evaluations."""

    def __init__(
        self, cases: Sequence[Case], constraints: Sequence[Constraint], tick: Callable[[], object]
    ) -> None:
        self.cases, self.constraints, self._tick = cases, constraints, tick
        #: The least decay rate, and the natural size of each entry of theta.
        self.rate, self.units = cases[0].rate, cases[0].regulators.units
        # About the lower bound. It keeps the logarithm finite if J can reach zero.
        self._offset = max(case.model.weight * case.regulators.cost for case in cases) + 1e-300

    def point(self, theta: Array, weight: float, penalty: float) -> Point | None:
        """The objective, as the greatest of several smooth functions."""
        if not (barrier := self.barrier(theta, self.rate)) or not (costs := self._costs(theta)):
            return None
        logs, (margins, jacobian) = costs.logarithms(self._offset), self._margins(theta)
        if not (np.isfinite(margins).all() and np.isfinite(jacobian).all()):
            return None

        def hessian(shares: Array) -> Array | None:
            # A constraint that has a share brings a curvature that only BFGS can learn.
            free, held = np.split(shares, [len(self.cases)])
            own = None if held.any() else logs.hessian(free)
            return (
                None if own is None or (rest := barrier.hessian()) is None else own + weight * rest
            )

        # Each case has a function for each margin, which is the greatest if that is violated.
        values = logs.values + weight * barrier.value - penalty * margins[:, None]
        gradients = logs.gradients + weight * barrier.gradient - penalty * jacobian[:, None]
        curvature = logs.mean().curvature + weight * barrier.curvature
        return Point(theta, values.ravel(), np.concatenate(gradients), curvature, hessian)

    def barrier(self, theta: Array, rate: float) -> Slope | None:
        """The mean of the cases' barriers; None unless all watched parts decay faster than this."""
        self._tick()
        slopes = Slopes.of(
            lambda case: (own := case.barrier(theta, rate)) and own.slope, self.cases
        )
        return slopes.mean() if slopes else None

    def barrier_parts(self, theta: Array) -> Array:
        """For gains that decay fast enough."""
        barriers = (case.barrier(theta, self.rate) for case in self.cases)
        return np.hstack([barrier.parts if barrier else np.nan for barrier in barriers])

    def cost(self, theta: Array) -> float:
        """The worst J by the present quadrature; infinite if that has an unstable mode."""
        self._tick()
        return float(costs.values.max()) if (costs := self._costs(theta)) else math.inf

    def exact_cost(self, theta: Array) -> float:
        """The worst J on the whole spectrum, with its error if it is an estimate."""
        return max(sum(case.model.cost(case.protocol(theta))) for case in self.cases)

    def decays(self, theta: Array) -> bool:
        """Whether every network decays fast enough. If not, the barrier learns where."""
        return all(case.decays(theta) for case in self.cases)

    def is_usable(self, theta: Array) -> bool:
        """Whether a descent can start here: double precision must also give the cost."""
        return self.cost(theta) < math.inf and self.decays(theta)

    def seems_provable(self, theta: Array) -> bool:
        return all(case.model.seems_provable(case.protocol(theta)) for case in self.cases)

    def failure(self, theta: Array) -> str | None:
        """The message of the first constraint whose final check fails."""
        return next(filter(None, (each.failure(theta) for each in self.constraints)), None)

    def violation(self, theta: Array) -> float:
        """How far the worst margin is below zero, beyond rounding."""
        worst = -float(self._margins(theta)[0].min())
        return 0.0 if worst <= SLACK else worst

    def rounded(self, theta: Array) -> Array:
        """The gains to hand out, with exact zeros where a constraint holds an entry at zero."""
        for constraint in self.constraints:
            theta = constraint.rounded(theta)
        return theta

    def refine(self, theta: Array) -> bool:
        """Check the quadratures and the constraints closely. True if any had to be refined."""
        changes = [case.refine(theta) for case in self.cases]
        return any(changes + [constraint.refine(theta) for constraint in self.constraints])

    def _costs(self, theta: Array) -> Slopes | None:
        return Slopes.of(lambda case: case.cost(theta), self.cases)

    def _margins(self, theta: Array) -> tuple[Array, Array]:
        """The margins of all constraints with their derivatives, after one that is always zero."""
        found = [(np.zeros(1), np.zeros((1, len(theta))))]
        found += [constraint.margins(theta) for constraint in self.constraints]
        margins, jacobians = zip(*found, strict=True)
        return np.concatenate(margins), np.vstack(jacobians)
