"""Tuning: minimise the true cost J(K), with its exact gradient.

J rises to infinity where a mode loses stability, so plain descent usually stays inside. It does
not if that mode is unexcited or unseen, lies between the eigenvalues, or must meet `min_rate`.
Then a barrier takes over: the H2 cost of the shifted modes, with every state excited and seen.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from control_h2dist._arrays import Array
from control_h2dist._errors import PrecisionError
from control_h2dist._methods import riccati
from control_h2dist._methods.descent import OutOfEvaluations, Point, descend, whitening
from control_h2dist._modes import Modes, Plant
from control_h2dist._progress import progress
from control_h2dist._spectrum import ExactSpectrum
from control_h2dist._stability import Interval, mode_rates, unstable_points
from control_h2dist._weights import input_metric

_EVALUATIONS = 6000
_CUTS = 8

#: Weights of the barrier. The last is about the share of the cost that it may take.
_BARRIER_FOR_MARGIN = 1e-1, 1e-2, 1e-3, 2e-4, 2e-5
_BARRIER_FOR_RATE = 1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6


class Tuned(NamedTuple):
    K: Array
    converged: bool
    #: Whether the cost would go on falling up to the limit of stability, or of `min_rate`.
    at_boundary: bool


def tune(modes: Modes, G: Array | None, span: Interval, rate: float, start: Array | None) -> Tuned:
    """A local minimum of J among the gains that decay faster than `rate` on all of `span`.

    The starts are the given gain and the lone agent's optimal gain, scaled to suit the spectrum.
    """
    state_feedback = replace(modes.plant, Cy=None, Dy=None)
    lone = riccati.design(state_feedback, riccati.lone_request(rate))
    lo, hi = span
    starts = [lone._protocol.K / lam for lam in dict.fromkeys([lo, math.sqrt(lo * hi), hi])]
    with progress("Tuning", "evaluations") as bar:
        search = _Search(modes, G, span, rate, modes.spectrum.trace * lone.bound, bar)
        for _ in range(_CUTS):
            tuned = search.run(start, starts)
            missed = unstable_points(modes.plant.shifted(rate), tuned.K, span)
            if not len(missed):
                return tuned
            search.guards = np.union1d(search.guards, missed)
    return Tuned(starts[0] if start is None else start, converged=False, at_boundary=False)


class _Search:
    """The objective ``log(J + offset) + weight·log(barrier)``, and the way down it.

    The offset, which is about the lower bound, keeps the logarithm finite if J can reach zero.
    """

    def __init__(
        self, modes: Modes, G: Array | None, span: Interval, rate: float, offset: float, bar: tqdm
    ) -> None:
        plant, self._spectrum = modes.plant, modes.spectrum
        self._plant, self._T = plant.observed(G), input_metric(plant.D)
        self._rate, self._offset, self._bar = rate, offset + 1e-300, bar
        self._barrier_plant = _exposed(plant).shifted(rate)
        self._evaluations = 0
        #: The values of λ at which stability is enforced.
        self.guards = np.unique(np.geomspace(*span, 2 + int(math.log(span[1] / span[0]) / 1.5)))

    def run(self, start: Array | None, others: list[Array]) -> Tuned:
        """Explore from each start with a coarse rule, and finish from the best with a fine one."""
        self._use_rule(2)
        points = sorted(filter(None, map(self._cost, others)), key=lambda point: point.value)
        first = None if start is None else self._cost(start)
        points = [first, *points] if first else points
        if not points:
            raise PrecisionError(
                "Double precision cannot evaluate any starting gain on this network. "
                "Connect the graph better, or rescale the agent."
            )
        # With many entries, each descent is slow and further starts rarely help.
        points = points[: 3 if points[0].K.size <= 50 else 2]
        if not self._rate:
            found = [descend(self._cost, point, self._T, 1e-4)[0] for point in points]
            self._use_rule(5)
            if rough := self._cost(min(found, key=lambda point: point.value).K):
                best, converged = descend(self._cost, rough, self._T, 1e-9)
                if self._is_spent or (converged and self._is_interior(best)):
                    return Tuned(best.K, converged, at_boundary=False)
                inside = self._follow_barrier([point.K for point in points])
                is_no_better = (self._cost(inside.K) or best).value > best.value + 1e-9
                return (
                    Tuned(best.K, converged, False)
                    if is_no_better and not inside.at_boundary
                    else inside
                )
        return self._follow_barrier([point.K for point in points])

    def _follow_barrier(self, gains: list[Array]) -> Tuned:
        weights = _BARRIER_FOR_RATE if self._rate else _BARRIER_FOR_MARGIN
        tuned = Tuned(gains[0], converged=False, at_boundary=False)
        for stage, weight in enumerate(weights):
            self._use_rule(2 if stage < 2 else 5)
            results = [result for K in gains if (result := self._barrier_stage(K, weight))]
            if not results:
                return tuned._replace(converged=False)
            results.sort(key=lambda result: result[0])
            tuned = results[0][1]
            gains = [result[1].K for result in results[: None if stage == 0 else 1]]
        return tuned

    def _barrier_stage(self, K: Array, weight: float) -> tuple[float, Tuned] | None:
        scales = 1 / self._barrier_plant.mode_costs(K, self.guards)

        def objective(K: Array) -> Point | None:
            cost = self._cost(K)
            barrier = cost and _log_sum(self._barrier_plant, K, self.guards, scales, 0)
            if not (cost and barrier):
                return None
            return Point(
                K,
                cost.value + weight * barrier.value,
                cost.gradient + weight * barrier.gradient,
                cost.curvature + weight * barrier.curvature,
            )

        if self._is_spent or not (scales > 0).all() or not (start := objective(K)):
            return None
        best, converged = descend(objective, start, self._T, 1e-3 * weight)
        growth = np.max(self._barrier_plant.mode_costs(best.K, self.guards) * scales)
        cost = _log_sum(self._plant, best.K, *self._rule, self._offset) or best
        return cost.value, Tuned(best.K, converged, at_boundary=bool(growth > 2))

    def _is_interior(self, point: Point) -> bool:
        """Whether the weakest barrier would hardly move this optimum."""
        scales = 1 / self._barrier_plant.mode_costs(point.K, self.guards)
        barrier = _log_sum(self._barrier_plant, point.K, self.guards, scales, 0)
        if barrier is None:
            return False
        push = self._T.T @ barrier.gradient @ whitening(point.curvature).T
        return bool(_BARRIER_FOR_MARGIN[-1] * np.sum(push**2) < 0.05)

    def _use_rule(self, order: int) -> None:
        nodes, weights = self._spectrum.rule(order)
        if not isinstance(self._spectrum, ExactSpectrum):
            # An eigenvalue may lie at either end of the enclosure, so keep the poles away.
            nodes, weights = np.r_[nodes, self._spectrum.bounds], np.r_[weights, 0.5, 0.5]
        self._rule = nodes, weights

    @property
    def _is_spent(self) -> bool:
        return self._evaluations >= _EVALUATIONS

    def _cost(self, K: Array) -> Point | None:
        self._evaluations += 1
        self._bar.update()
        if self._evaluations == _EVALUATIONS:
            raise OutOfEvaluations
        if not np.isfinite(K).all() or np.abs(K).max() > 1e100:
            return None
        if not np.greater(*mode_rates(self._barrier_plant, K, self.guards)).all():
            return None
        return _log_sum(self._plant, K, *self._rule, self._offset)


def _log_sum(plant: Plant, K: Array, nodes: Array, weights: Array, offset: float) -> Point | None:
    """``log(offset + Σ weight·f(node))``."""
    result = plant.cost_and_gradient(K, nodes, weights)
    if result is None or not 0 < (total := result[0] + offset) < math.inf:
        return None
    return Point(K, math.log(total), result[1] / total, result[2] / total)


def _exposed(plant: Plant) -> Plant:
    """The same dynamics with every state excited and seen, so that no slow mode is free."""
    n, m = plant.B.shape
    C = np.r_[np.diag(np.sqrt(plant.state_weights)), np.zeros((len(plant.D), n))]
    return Plant(plant.A, plant.B, C, np.r_[np.zeros((n, m)), plant.D], np.diag(plant.scale))
