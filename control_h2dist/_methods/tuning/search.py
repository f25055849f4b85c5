"""The way down from stable gains to a local minimum, under a barrier that fades in stages.

How the minimum moves in the last stage tells what kind it is. If it has come to rest, it is a true
one. If it keeps nearing a limit, it lies on the boundary. If it keeps growing, there is none.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from control_h2dist._methods.tuning.descent import Descent, descend
from control_h2dist._methods.tuning.objective import Objective
from control_h2dist._support.arrays import Array

#: The barrier's weight on the way down from a start. Under a weaker one a descent creeps along the
#: stability boundary, and a stronger one draws it into the barrier's own valley.
_EXPLORING = 2.5e-2

#: Its weights after that. Under the first a gain is moderate: it gives up once or twice that share
#: of the cost. The last buys the only margin of stability, unless there is a `min_rate`.
_WEIGHTS = 2.5e-3, 2e-4, 2e-5

#: A weight that no longer shows in a cost, and one that no longer shows in a gain.
_SLIGHT, _VANISHING = 1e-6, 1e-9

#: A moderate gain may cost this share more than the best one found. The rest of the promised
#: 0.5% is for what lies between that one and the infimum.
_SACRIFICE = 3.5e-3

#: Under a tenth of the weight, a gain that runs away grows 10 times, or √10 times if the cost
#: levels off faster. So does a part of the barrier that holds a gain back.
_GROWING = 2

#: A gain that saves less than this share is only drifting where the cost is level.
SAVING = 1e-4

#: All descents share so many steps, and each may take half of what is left. One takes tens, and
#: hundreds in a narrow, curved valley.
_MOST_STEPS = 1200

#: The work of a step grows with the cube of the agent's order. This much work takes minutes.
_EFFORT = 50_000_000

#: A further start gets so many steps of its own to show that its valley is the better one.
_RIVAL_STEPS = 40

#: A stage is repeated this often at most: with more points, or a higher penalty.
_REPEATS = 12

#: A constraint is given up if its margin is not worth this many times as much of log J.
_MOST_PENALTY = 1e4


class Runaway(NamedTuple):
    """The highest gain that was reached while the cost kept falling."""

    theta: Array
    #: The share of the answer's cost that it would save.
    saving: float
    #: Whether the answer had to be a higher gain than usual, to meet gamma.
    for_gamma: bool


class Tuned(NamedTuple):
    theta: Array
    converged: bool
    #: Whether it is the barrier, and not the cost, that keeps some mode fast enough.
    at_boundary: bool = False
    runaway: Runaway | None = None
    #: Whether cheaper gains were given up, because they are too high to certify.
    has_retreated: bool = False


class Search:
    """Finds a local minimum of one objective, among the gains that decay fast enough."""

    def __init__(self, objective: Objective) -> None:
        self._objective, self._penalty = objective, 1.0
        order = objective.cases[0].model.problem.agent.order
        self._steps_left = min(_MOST_STEPS, _RIVAL_STEPS + _EFFORT // order**3)

    def run(self, starts: list[Array], gamma: float) -> list[Tuned]:
        """The best minimum below these gains, and then earlier ones in case it has no proof.

        They may violate a constraint.
        """
        first = self._explored(Descent(starts[0]))
        rivals = (self._explored(Descent(theta), _RIVAL_STEPS) for theta in starts[1:])
        rival, (violation, cost) = min(rivals, key=self._merit, default=first), self._merit(first)
        # In the same valley the first is better: it keeps the symmetries of the agent.
        is_beaten = self._merit(rival) < (violation, (1 - _SACRIFICE) * cost)
        path = [self._explored(rival) if is_beaten else first]
        self._objective.refine(path[0].theta)
        tuned = self._faded(path, gamma)
        return [tuned, *(Tuned(end.theta, False, has_retreated=True) for end in reversed(path))]

    def _explored(self, start: Descent, steps: int | None = None) -> Descent:
        """The minimum; or the start, if that is so good that this barrier only pushes it away."""
        return min(start, self._descent(start, _EXPLORING, steps), key=self._merit)

    def _merit(self, end: Descent) -> tuple[float, float]:
        return self._objective.violation(end.theta), self._objective.cost(end.theta)

    def _faded(self, path: list[Descent], gamma: float) -> Tuned:
        """Follow the minimum as the barrier fades, and add each stage to the path."""
        objective = self._objective
        for weight in (*_WEIGHTS, _SLIGHT) if objective.rate else _WEIGHTS:
            before, last = path[-1], self._stage(path[-1], weight)
            if last.is_cut_short:
                # The earlier minimum has the tighter proof, so it is kept if it is a moderate gain.
                kept = last if self._saving(before, last) > _SACRIFICE else before
                return Tuned(kept.theta, False, has_retreated=True)
            if self._penalty >= _MOST_PENALTY and objective.failure(last.theta):
                # A constraint was given up. A fainter barrier would only let its miss degenerate.
                return Tuned(last.theta, last.converged)
            path.append(last)
        earlier, later = (np.linalg.norm(end.theta / objective.units) for end in (before, last))
        if later > _GROWING * earlier and self._saving(path[1], last) > SAVING:
            return self._restrained(last, path[1], gamma)
        # Rounding may hide the last digits of a minimum that was found all the same.
        converged = last.converged or (
            before.converged and self._saving(before, last) < 10 * SAVING
        )
        if not converged or self._is_held_back(before, last):
            return Tuned(last.theta, converged, at_boundary=last.converged)
        exact = self._stage(last, _VANISHING)
        if self._saving(last, exact) > _SACRIFICE:
            # That was a saddle, such as a controller's state that is not yet in use.
            return self._faded([Descent(exact.theta)], gamma)
        return Tuned((last if self._is_held_back(last, exact) else exact).theta, True)

    def _saving(self, before: Descent, after: Descent) -> float:
        cost = self._objective.cost(before.theta)
        return 1 - self._objective.cost(after.theta) / cost if cost else 0.0

    def _is_held_back(self, stronger: Descent, weaker: Descent) -> bool:
        before, after = (self._objective.barrier_parts(each.theta) for each in (stronger, weaker))
        return bool((after > _GROWING * before).any())

    def _restrained(self, best: Descent, moderate: Descent, gamma: float) -> Tuned:
        """Lower the barrier on the moderate gain until it costs little more than the best."""
        objective, weight = self._objective, _WEIGHTS[0]
        best = self._stage(best, _SLIGHT)
        cost, least = objective.cost(moderate.theta), objective.cost(best.theta)
        allowed, for_gamma = _SACRIFICE * least, False
        if gamma < math.inf:
            error = objective.exact_cost(moderate.theta) - cost
            # A tenth of the room is left for the certificate. Without room, no gain will do.
            room = 0.9 * (gamma - least - error)
            if for_gamma := 0 < room < min(allowed, cost - least):
                allowed = room
        for _ in range(_REPEATS):
            if cost - least <= allowed:
                break
            # The excess is about proportional to the weight; aim a little below what is allowed.
            weight *= 0.7 * allowed / (cost - least)
            moderate = self._stage(moderate, weight)
            cost = objective.cost(moderate.theta)
        else:
            moderate, cost = best, least
        runaway = Runaway(best.theta, max(0, 1 - least / cost), for_gamma)
        return Tuned(moderate.theta, moderate.converged, runaway=runaway)

    def _stage(self, start: Descent, weight: float) -> Descent:
        """The minimum under this weight, with a quadrature and margins that are fine enough."""
        for _ in range(_REPEATS):
            start = self._descent(start, weight)
            if start.is_cut_short or not self._objective.refine(start.theta):
                return start
        return start._replace(converged=False)

    def _descent(self, start: Descent, weight: float, steps: int | None = None) -> Descent:
        """From gains that decay fast enough to others that do, and meet the margins if they can."""
        objective = self._objective
        allows = objective.seems_provable if objective.seems_provable(start.theta) else None
        for _ in range(_REPEATS):
            function = partial(objective.point, weight=weight, penalty=self._penalty)
            # The barrier moves the cost by about its weight, so a tenth of that is close enough.
            end = descend(function, start, 0.1 * weight, steps or self._steps_left // 2, allows)
            self._steps_left -= 0 if steps else len(end.trail)
            if not objective.decays(end.theta):
                # A part that was not watched has become too slow. Go back to before that.
                start = Descent(next(filter(objective.decays, end.trail[::-1]), start.theta))
            elif objective.violation(end.theta) and self._penalty < _MOST_PENALTY:
                start, self._penalty = end, 10 * self._penalty
            else:
                return end
        return start._replace(converged=False)
