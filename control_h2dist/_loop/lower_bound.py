"""The least cost of a lone agent. Times ``tr(M)``, it bounds that of any network's controller."""

from contextlib import suppress

import numpy as np

from control_h2dist._equations import has_full_rank, input_metric, rescaled, state_scale
from control_h2dist._loop.plant import Plant
from control_h2dist._support.arrays import EPS, Array, largest, square_root
from control_h2dist._support.errors import PrecisionError

#: The bound is rounded down by at least this share.
ROUNDING = 1e-12

#: A bound with this many digits is as good as the optimum itself.
_SHARP = 1e-9


def least_lone_cost(plant: Plant) -> float:
    """The cost of the best controller, less what rounding may have added to it.

    Where the optimum lies on the stability boundary, the Riccati equation has no stabilising
    solution, or one that rounding decides. A slightly more stable A then gives a bound that is
    valid and nearly as good.
    """
    best = 0.0
    if not has_full_rank(plant.input_weight):
        return best
    B = plant.B @ input_metric(plant.input_weight)
    scale = state_scale(plant.A, B, plant.C)
    size = largest(rescaled(plant.A, scale)) + largest(B.T / scale) * largest(plant.C * scale)
    speed = float(plant.time.growth(np.asarray(size or 1.0)))
    for shift in 0, *np.geomspace(1e-14, 1e-2, 13):
        with suppress(PrecisionError):
            least, error_bound = _least_cost(plant.shifted(-shift * speed))
            best = max(best, least - max(error_bound, ROUNDING * least))
            if error_bound <= _SHARP * least:
                break
    return best


def _least_cost(plant: Plant) -> tuple[float, float]:
    """The least cost, by state feedback or LQG, and how far it may be off."""
    control = _Optimum(plant)
    if plant.Cy is None or not has_full_rank(plant.dual.input_weight):
        return float(plant.traces(control.P)) + plant.constant, control.error_bound(plant.E)
    estimation = _Optimum(plant.dual)
    innovation = estimation.weighted_gain.T
    least = np.trace(innovation.T @ control.P @ innovation) + plant.dual.traces(estimation.P)
    error_bound = control.error_bound(innovation) + estimation.error_bound(control.weighted_gain.T)
    if not plant.time.dt:
        return float(least), error_bound
    saving = _saving_by_filter(plant, control, estimation)
    return float(least) + plant.constant - saving, 2 * error_bound + ROUNDING * saving


def _saving_by_filter(plant: Plant, control: "_Optimum", estimation: "_Optimum") -> float:
    """What a discrete controller saves if u may use the measurement of the very same step.

    The protocol's observer predicts, and so uses it one step later. The bound is for both.
    """
    (Cy, Dy), G, V = plant.measurement, -estimation.F.T, estimation.input_weight
    seen = plant.C @ estimation.P @ Cy.T + plant.feedthrough @ Dy.T
    pull = plant.B.T @ control.P @ G @ V + plant.D.T @ seen
    return float(np.sum(np.linalg.solve(control.input_weight, pull) * np.linalg.solve(V, pull.T).T))


class _Optimum:
    """The Riccati solution of one plant, with its gain in units of the input's cost."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self.P, self.F = plant.regulator()
        #: What an input costs, in this step and in all later ones.
        self.input_weight = plant.D.T @ plant.D + plant.time.carried(plant.B, self.P)
        self.weighted_gain = square_root(self.input_weight) @ self.F

    def error_bound(self, E: Array) -> float:
        """How far ``tr(EᵀPE)`` may be off: to first order, times the order of the worst root."""
        plant, P, F = self._plant, self.P, self.F
        A, C = plant.A + plant.B @ F, plant.C + plant.D @ F
        X = plant.time.lyapunov(A[None]).controllability((E @ E.T)[None])[0]
        residual = plant.time.change(P, A) + C.T @ C
        sizes = np.abs(plant.A) + np.abs(plant.B) @ np.abs(F)
        terms = plant.time.change(np.abs(P), sizes) + np.abs(C.T) @ np.abs(C)
        error_bound = float(2 * len(X) * np.sum(np.abs(X) * (np.abs(residual) + EPS * terms)))
        return np.inf if np.isnan(error_bound) else error_bound
