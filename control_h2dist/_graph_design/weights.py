"""The best weights under held gains, among those that are nonnegative and have the same sum."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from control_h2dist._graph_design.held import Held, rewired
from control_h2dist._graph_design.links import Links
from control_h2dist._graph_design.rank_one import modes_of
from control_h2dist._support.arrays import Array
from control_h2dist._support.progress import progress

#: The cost at some weights of the edges, and its gradient.
Objective = Callable[[Array], tuple[float, Array]]

#: The least weight, as a share of the mean. It keeps the graph connected during the search, and
#: the links that end there are dropped.
_FLOOR = 1e-8

#: The search starts afresh after so many steps, or when it stalls, up to so many times.
_STEPS, _RESTARTS = 100, 10

#: It has converged when a fresh start saves less than this share of the cost.
_SETTLED = 1e-9

#: Weights are first shaken by this share. The gradient vanishes on a symmetric graph, such as a
#: ring, even where that is no minimum.
_SHAKE = 0.01

#: The relative step of a difference quotient, for costs that have about thirteen digits.
_DIFFERENCE = 3e-7


class Weighting(NamedTuple):
    """The links with their new weights, which are zero for those that are dropped."""

    links: Links
    converged: bool
    #: How many links would fall to zero, but must stay to keep the graph connected.
    needed: int = 0


def best_weights(held: Held, links: Links) -> Weighting:
    """A local minimum below weights of finite cost. Links to the leader keep theirs."""
    edges, pins = links[links.first < links.size], links[links.first == links.size]
    mean = edges.weights.mean()
    weights, converged = np.maximum(edges.weights, _FLOOR * mean), False
    trial = weights * np.random.default_rng(0).uniform(1 - _SHAKE, 1 + _SHAKE, len(weights))
    trial *= mean / trial.mean()
    with progress("Choosing weights", "steps") as bar:
        for restart in range(_RESTARTS):
            now = edges.weighted(weights)
            objective = _by_modes(held, now, pins) or _by_differences(held, now, pins)
            if not (cost := objective(weights)[0]) < math.inf:
                break  # The loop is within rounding of instability.
            trial, lower = _descent(objective, trial, cost, bar.update)
            if lower < cost * (1 - _SETTLED):
                weights = trial
            elif converged := restart > 0:
                break
            trial = weights
    kept = _without_floor(held, edges.weighted(weights), pins)
    needed = np.count_nonzero(kept[weights < 2 * _FLOOR * mean])
    result = edges.weighted(kept * (mean / kept.mean())) + pins
    is_better = held.cost(result) < held.cost(links) * (1 - _SETTLED)
    return Weighting(result, converged, int(needed)) if is_better else Weighting(links, converged)


def _descent(
    objective: Objective, start: Array, unit: float, tick: Callable[[], object]
) -> tuple[Array, float]:
    """One run of L-BFGS-B. Its variables are scaled to the right sum before each evaluation.

    It minimises ``−unit/J``, which passes smoothly into zero where the loop becomes unstable. An
    infinite value would end its line search.
    """
    mean = start.mean()
    # Steps are in proportion to the weights, but a vanished one must be able to grow again.
    scale = start + 0.01 * mean

    def weights_at(x: Array) -> Array:
        return np.maximum(x * scale * (mean / (x * scale).mean()), _FLOOR * mean)

    def reciprocal(x: Array) -> tuple[float, Array]:
        tick()
        if not x.any():
            return 0.0, 0 * x
        cost, gradient = objective(weights := weights_at(x))
        if not 0 < cost < math.inf:
            return 0.0, 0 * x
        along = (gradient - gradient @ weights / weights.sum()) * scale * mean / (x * scale).mean()
        return -unit / cost, unit / cost**2 * along

    options = {"maxiter": _STEPS, "maxfun": 2 * _STEPS, "maxcor": 30, "ftol": 1e-13, "gtol": 0}
    found = minimize(
        reciprocal, start / scale, jac=True, method="L-BFGS-B", bounds=Bounds(0), options=options
    )
    return weights_at(found.x), -unit / found.fun if found.fun else math.inf


def _by_modes(held: Held, edges: Links, pins: Links) -> Objective | None:
    """With ``J = Σ f(λ)``, the slope in an edge's weight is ``Σ f′(λ)·(v_i − v_j)²``."""
    if not held.workload.has_modes:
        return None
    least, greatest = modes_of(edges + pins)[0][[0, -1]]
    # One run seldom leaves this span, and the next has a fit of its own.
    if least <= 0 or not (fit := held.mode_cost((least / 10, 4 * greatest))):
        return None
    f, region = fit

    def objective(weights: Array) -> tuple[float, Array]:
        lams, vectors = modes_of(edges.weighted(weights) + pins)
        if sum(((start < lams) & (lams < stop)).sum() for start, stop in region) < len(lams):
            return math.inf, weights
        values, slopes = f.at(lams)
        M, i, j = (vectors * slopes) @ vectors.T, edges.first, edges.second
        return float(values.sum()), M[i, i] + M[j, j] - 2 * M[i, j]

    return objective


def _by_differences(held: Held, edges: Links, pins: Links) -> Objective:
    held.workload.require_differences()

    def objective(weights: Array) -> tuple[float, Array]:
        links = edges.weighted(weights) + pins
        if not (cost := held.cost(links)) < math.inf:
            return math.inf, weights
        steps = edges.weighted(_DIFFERENCE * (weights + 0.01 * weights.mean()))
        costs = np.array([held.cost(links + steps[[k]]) for k in range(len(edges))])
        return cost if np.isfinite(costs).all() else math.inf, (costs - cost) / steps.weights

    return objective


def _without_floor(held: Held, edges: Links, pins: Links) -> Array:
    """Zero for the weights at the floor, as far as the graph stays connected."""
    weights = edges.weights
    at_floor = weights < 2 * _FLOOR * weights.mean()
    for dropped in [at_floor, *np.flatnonzero(at_floor)]:
        trial = weights.copy()
        trial[dropped] = 0
        if (trial != weights).any() and rewired(held.network, edges.weighted(trial) + pins):
            weights = trial
    return weights
