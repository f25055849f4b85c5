"""The constraint that an own gain must not make the agents run away together."""

import control as ct
import numpy as np
from scipy.linalg import eig

from control_h2dist._loop.terms import OWN
from control_h2dist._methods.tuning.case import Case
from control_h2dist._methods.tuning.constraint import SLACK, Constraint
from control_h2dist._support.arrays import Array, Mask

#: Where two poles meet, their derivatives are infinite. They are cut off at the inverse of this.
_APART = 1e-8

#: An own gain that is this share of its natural size is on its way to zero.
_VANISHED = 1e-5


class SteadyCommonMotion(Constraint):
    """Without a leader the cost is blind to ``A + B·own``, which may not grow faster than A.

    There is a margin for each pole that the own gain can move, and two for each entry that
    is held at zero.
    """

    note = (
        "A cheaper own gain would let the agents run away together, which the cost does not see. "
        "So the common motion was held at the growth that the agent has alone, or at none."
    )

    def __init__(self, case: Case) -> None:
        problem = case.model.problem
        motion, mask, time = problem.common_motion, problem.masks[OWN], problem.plant.time
        assert motion is not None
        self._case, self._is_discrete = case, bool(time.dt)
        # The subspace that is common under any own gain is that of a gain with no pattern in it.
        basis, states = motion.subspace(mask * np.random.default_rng(0).normal(size=mask.shape))
        A, B = (motion.plant.A @ basis)[states], motion.plant.B[states] * mask.any(axis=1)
        C = basis * mask.T.any(axis=1, keepdims=True)
        self._limit = float(time.growth(np.linalg.eigvals(A).astype(complex)).max(initial=0))
        if len(A):
            moving = ct.minreal(ct.ss(A, B, C, 0), verbose=False)
            A, B, C = moving.A, moving.B, moving.C
        offset, factor = time.shift(-self._limit)
        self._A, self._B, self._C = factor * (A + offset * np.eye(len(A))), factor * B, C
        regulated = motion.plant.A + motion.plant.B @ case.regulators.gain
        self._speed = float(np.abs(np.linalg.eigvals(regulated)).max()) or 1.0
        self._is_held = np.zeros(len(case.regulators.units), dtype=bool)

    def margins(self, theta: Array) -> tuple[Array, Array]:
        margins, jacobian = self._of_poles(theta * ~self._is_held)
        held = np.diag(1 / self._case.regulators.units)[self._is_held]
        both = np.r_[held, -held]
        return np.r_[margins, both @ theta], np.r_[jacobian * ~self._is_held, both]

    def _of_poles(self, theta: Array) -> tuple[Array, Array]:
        protocol = self._case.protocol(theta)
        if not len(self._A):
            return np.zeros(0), np.zeros((0, len(theta)))
        poles, left, right = eig(self._A + self._B @ protocol.gain(OWN) @ self._C, left=True)
        overlaps = (left.conj() * right).sum(axis=0)
        overlaps = np.where(abs(overlaps) < _APART, _APART, overlaps)
        # A pole μ of the increment is stable if |1 + μ|² ≤ 1, that is, if Re μ + |μ|²/2 ≤ 0.
        growths = poles.real + self._is_discrete * abs(poles) ** 2 / 2
        if not protocol.gain(OWN).any():
            growths = np.minimum(growths, 0)  # This is the agent alone, so the rest is rounding.
        inputs = ((1 + self._is_discrete * poles.conj()) / overlaps * left.conj()).T @ self._B
        slopes = (inputs[:, :, None] * (self._C @ right).T[:, None, :]).real
        others = {term: 0.0 * mask for term, mask in protocol.masks.items()}
        jacobian = np.array([protocol.pick(others | {OWN: slope}) for slope in slopes])
        order = np.argsort(-growths)
        return -growths[order] / self._speed, -jacobian[order] / self._speed

    def refine(self, theta: Array) -> bool:
        """A spring with no damper is unstable for either sign, so it is held at exactly zero."""
        pinned = self._is_held | (self.bound_entries(theta) & self._vanishes(theta))
        if (pinned == self._is_held).all() or not self._case.decays(theta * ~pinned):
            return False
        self._is_held = pinned
        return True

    def _vanishes(self, theta: Array) -> Mask:
        return abs(theta) < _VANISHED * self._case.regulators.units

    def rounded(self, theta: Array) -> Array:
        return np.where(self._is_held & self._vanishes(theta), 0.0, theta)

    def failure(self, theta: Array) -> str | None:
        if self._of_poles(self.rounded(theta))[0].min(initial=0) >= -SLACK:
            return None
        return (
            "No gain was found that synchronises the agents and does not make them run away "
            "together: under the best own gain, their common motion grows faster than the agent "
            "does alone. That design is this error's .best. Give the structure more states, such "
            "as a speed under own for damping, or add a leader."
        )
