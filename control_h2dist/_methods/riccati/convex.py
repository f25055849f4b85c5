"""The paper's design where the inequality is convex in λ: discrete time, or the agents measure.

Every mode gets the greatest weight w on the range. Let H be the matrix of the quadratic form
``change in xᵀPx + w·|Cx + Du|²`` in x and u. Under ``K = −c·H_uu⁻¹H_ux`` the inequality's left side
is ``H_xx − (2cλ − c²λ²)·H_xu·H_uu⁻¹·H_ux``. So P solves that equation with the least coefficient r,
and with a margin. Cross terms need no special care.
"""

import math
from dataclasses import replace

import numpy as np

from control_h2dist._loop.plant import Plant
from control_h2dist._methods.riccati.target import Target
from control_h2dist._support.arrays import Array, diagonal, outer, square_root, symmetrised
from control_h2dist._support.errors import NoStableGain, PrecisionError

#: Until Newton's method can take over, V grows by this factor. So the cap covers 60 decades.
_GROWTH, _STEPS = 10, 60

#: The iteration has settled at the first residual, or at the second if that no longer falls.
_SETTLED, _NOISE = 1e-13, 1e-7


class ConvexEquation:
    """An ordinary Riccati equation, whose input weight is raised by ``(1 − r)/r`` times H_uu.

    In discrete time H_uu holds ``V = BᵀPB``, so V is a fixed point. The map from V to BᵀPB is
    increasing and concave. Newton's method therefore converges from any V at which its slope is
    below 1, and there is such a V just when the equation has a solution.
    """

    alpha = None

    def __init__(self, plant: Plant, target: Target, floor: float) -> None:
        self._plant, self._target = plant.shifted(target.rate), target
        self._floor = target.strictness(plant, floor)
        self._V = np.zeros((plant.B.shape[1],) * 2)

    def solve(self, margin: float, extra: Array | float) -> tuple[Array, Array]:
        """K and P, with a relative margin on the weights and an extra weight on the states."""
        plant, (c, _, r) = self._plant, self._target.coupling
        (n, m), root = plant.B.shape, math.sqrt((1 + margin) * self._target.greatest_weight)
        r *= 1 - margin
        penalty, D, previous = (1 - r) / r, root * plant.D, math.inf
        C = np.r_[root * plant.C, np.sqrt(self._floor + extra), np.zeros((m, n))]
        for _ in range(_STEPS):
            extra_rows = square_root(penalty * (D.T @ D + self._V))
            try:
                P, F = replace(plant, C=C, D=np.r_[D, np.zeros((n, m)), extra_rows]).regulator()
            except PrecisionError:
                if previous == math.inf:
                    raise
                break  # Without a fixed point, V grows until it is beyond double precision.
            image = symmetrised(plant.time.carried(plant.B, P))
            units = outer(np.sqrt(diagonal(D.T @ D + image)))
            residual = (1 - r) * np.abs((image - self._V) / units).max()
            if residual <= _SETTLED or previous <= residual < _NOISE:
                return c / r * F, P
            self._V, previous = self._next(F, image, penalty), residual
        raise NoStableGain("No single P serves the whole range of λ at this sample time.")

    def terms(self, K: Array, P: Array) -> Array:
        """The size of the terms in each entry of the inequality, at the lower end of the range."""
        plant = self._plant
        sizes = np.abs(plant.A) + self._target.span[0] * np.abs(plant.B) @ np.abs(K)
        return plant.time.change(np.abs(P), sizes)

    def _next(self, F: Array, image: Array, penalty: float) -> Array:
        """Newton's step for V if the slope allows it, or else a much larger V."""
        plant, m = self._plant, len(F)
        directions = np.eye(m * m).reshape(-1, m, m)
        solver = plant.time.lyapunov((plant.A + plant.B @ F)[None])
        changes = solver.observability(penalty * F.T @ directions @ F)
        slope = plant.time.carried(plant.B, changes).reshape(m * m, -1).T
        if not (np.isfinite(slope).all() and np.abs(np.linalg.eigvals(slope)).max() < 1):
            return _GROWTH * image
        step = np.linalg.solve(np.eye(m * m) - slope, (image - self._V).ravel())
        return symmetrised(self._V + step.reshape(m, m))
