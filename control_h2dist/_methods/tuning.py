"""Tuning: a local minimum of the true cost J(K), found with its exact gradient."""

import math
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from control_h2dist._arrays import Array
from control_h2dist._equations import uncontrollable_modes
from control_h2dist._errors import PrecisionError
from control_h2dist._methods import riccati
from control_h2dist._methods.descent import Descent, Point, whitening
from control_h2dist._methods.objective import Landscape, Problem
from control_h2dist._progress import progress
from control_h2dist._weights import input_metric

#: Caps on the runs of BFGS: without the barrier, and at each of its stages.
_PLAIN_RUNS, _BARRIER_RUNS = 4, 10
#: A stage is repeated this often at most, when it slips between the guards or the nodes.
_REPEATS = 6

#: Weights of the barrier. The last is about the share of the cost that it may take.
_BARRIER_FOR_MARGIN = 1e-1, 1e-2, 1e-3, 2e-4, 2e-5
_BARRIER_FOR_RATE = 1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6


class Tuned(NamedTuple):
    K: Array
    converged: bool
    #: Whether it is the barrier, and not the cost, that keeps some mode fast enough.
    at_boundary: bool = False


def tune(problem: Problem, start: Array | None) -> Tuned:
    """A local minimum of J among the gains that decay faster than the problem's rate.

    The starts are the given gain and the lone agent's optimal gain, scaled to suit the spectrum.
    """
    plant, spectrum = problem.modes.plant, problem.modes.spectrum
    lone = riccati.design(replace(plant, Cy=None, Dy=None), riccati.lone_request(problem.rate))
    lo, hi = problem.span or spectrum.bounds
    scaled = [lone._protocol.K / lam for lam in dict.fromkeys([lo, math.sqrt(lo * hi), hi])]
    T = input_metric(plant.D)
    with progress("Tuning", "evaluations") as bar:
        landscape = Landscape(problem, spectrum.trace * lone.bound, bar.update)
        starts = _starts(landscape, start, scaled)
        if problem.rate:
            return _follow_barrier(landscape, [Descent(p, T) for p in starts], _BARRIER_FOR_RATE)
        plain = min(
            (Descent(point, T).run(landscape.cost, 1e-4, _PLAIN_RUNS) for point in starts),
            key=lambda descent: descent.best.value,
        )
        if _finish_plainly(landscape, plain, T):
            return Tuned(plain.best.K, converged=True)
        tuned = _follow_barrier(landscape, [Descent(p, T) for p in starts], _BARRIER_FOR_MARGIN)
        # A strong barrier may lead into a worse valley than the one already found.
        is_better = _value(landscape, plain.best.K) < _value(landscape, tuned.K) - 1e-4
        if is_better and not landscape.add_missed_guards(plain.best.K):
            other = _follow_barrier(landscape, [plain], _BARRIER_FOR_MARGIN[-2:])
            tuned = min(tuned, other, key=lambda result: _value(landscape, result.K))
    is_unexcited = problem.G is None and (uncontrollable_modes(plant.A, plant.E).real >= 0).any()
    return tuned._replace(at_boundary=True) if is_unexcited else tuned


def _value(landscape: Landscape, K: Array) -> float:
    return point.value if (point := landscape.cost(K)) else math.inf


def _starts(landscape: Landscape, first: Array | None, others: list[Array]) -> list[Point]:
    """The first gain and the cheapest others. With many entries, more starts rarely repay."""
    points = sorted(filter(None, map(landscape.cost, others)), key=lambda point: point.value)
    points = [point for point in points if not landscape.add_missed_guards(point.K)]
    if first is not None and (point := landscape.cost(first)):
        points.insert(0, point)
    if not points:
        raise PrecisionError(
            "Double precision cannot evaluate any starting gain on this network. "
            "Connect the graph better, or rescale the agent."
        )
    return points[: 3 if points[0].K.size <= 50 else 2]


def _finish_plainly(landscape: Landscape, descent: Descent, T: Array) -> bool:
    """Whether the descent soon ends at an optimum that the weakest barrier would hardly move."""
    landscape.use_rule(fine=True)
    for _ in range(_REPEATS):
        if not (descent.converged and descent.run(landscape.cost, 1e-9, _PLAIN_RUNS).converged):
            break
        best = descent.best
        if landscape.add_missed_guards(best.K) or not (
            barrier := landscape.barrier(best.K)(best.K)
        ):
            break
        push = T.T @ barrier.gradient @ whitening(best.curvature).T
        if _BARRIER_FOR_MARGIN[-1] * np.sum(push**2) > 0.05:
            break
        if not landscape.refine_rule(best.K):
            return True
    return False


def _follow_barrier(
    landscape: Landscape, descents: list[Descent], weights: tuple[float, ...]
) -> Tuned:
    """Weaken the barrier stage by stage. After the first stage, only the best descent goes on."""
    for weight in weights:
        landscape.use_rule(fine=weight < 1e-2)
        previous = descents[0].best.K
        results = [_stage(landscape, descent, weight) for descent in descents]
        descents = [min(results, key=lambda descent: _value(landscape, descent.best.K))]
    K = descents[0].best.K
    has_neared = (landscape.exposure(K) > 2 * landscape.exposure(previous)).any()
    return Tuned(K, descents[0].converged, bool(has_neared))


def _stage(landscape: Landscape, safe: Descent, weight: float) -> Descent:
    """Descend from a gain that is fast enough everywhere, to another that is."""
    safe.converged = False
    for _ in range(_REPEATS):
        objective = landscape.with_barrier(safe.best.K, weight)
        trial = copy(safe).run(objective, 1e-2 * weight, _BARRIER_RUNS)
        if not landscape.add_missed_guards(trial.best.K):
            safe = trial
            if not landscape.refine_rule(safe.best.K):
                break
    return safe
