"""The way down from stable gains to a local minimum, under a barrier that fades in stages.

How the minimum moves from stage to stage tells what kind it is. If it comes to rest, it is a true
one. If it keeps nearing a limit, it lies on the boundary. If it keeps growing, there is none.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from control_h2dist._methods.tuning.descent import Descent, Point, descend
from control_h2dist._methods.tuning.objective import Objective
from control_h2dist._support.arrays import Array
from control_h2dist._support.errors import PrecisionError

#: The barrier's weight while the starts are compared.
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
#: levels off faster. So does a part of the barrier that holds a gain back. At a true minimum all
#: parts come to rest.
_GROWING, _AT_REST = 2.5, 1.05

#: A gain that saves less than this share is only drifting where the cost is level.
_SAVING = 1e-4

#: Tolerances on log J: to tell valleys apart, and to fix a true minimum's entries to five digits.
_ROUGH, _EXACT = 1e-3, 1e-10

#: A stage takes tens of steps, and hundreds in a narrow, curved valley.
_MOST_STEPS = 500

#: The work of a step grows with the cube of the agent's order. All stages share so much work, which
#: takes minutes, and each may use half of what is left.
_EFFORT = 50_000_000

#: A further start gets only so many steps to show that its valley is the better one.
_RIVAL_STEPS = 40

#: A stage is repeated this often at most: with more points, or a higher penalty.
_REPEATS = 12

#: A constraint is given up if its margin is not worth this many times as much of log J.
_MOST_PENALTY = 1e4

#: A descent this close to a known minimum, in the units of its curvature, would end there too.
_SAME_VALLEY = 0.2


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
    #: The minima of earlier stages, the latest first, in case theta cannot be certified.
    retreats: tuple[Array, ...] = ()
    #: Whether cheaper gains were given up, because they are too high to certify.
    has_retreated: bool = False


class Search:
    """Finds local minima of one objective, among the gains that decay fast enough."""

    def __init__(self, objective: Objective) -> None:
        self._objective, self._penalty = objective, 1.0
        order = objective.cases[0].model.problem.agent.order
        self._steps_left = _RIVAL_STEPS + _EFFORT // order**3

    def run(self, starts: list[Array], gamma: float) -> Tuned:
        """The best minimum to which these stable gains lead. It may violate a constraint."""
        objective = self._objective
        objective.use_quadrature(fine=False)
        valley = self._best_valley(starts)
        objective.use_quadrature(fine=True)
        tuned = self._faded(valley, gamma)
        for constraint in objective.constraints:
            objective.is_free = objective.is_free & ~constraint.zeros(tuned.theta)
        if not objective.is_free.all() and objective.decays(
            theta := tuned.theta * objective.is_free
        ):
            held = self._faded(Descent(theta), gamma)
            return tuned if objective.failure(held.theta) else held
        return tuned

    def _faded(self, valley: Descent, gamma: float, may_leave: bool = True) -> Tuned:
        """Follow the minimum in this valley as the barrier fades."""
        objective, path, is_untried = self._objective, [valley], True

        def is_too_high(point: Point) -> bool:
            return not objective.seems_provable(point.theta)

        for weight in (*_WEIGHTS, _SLIGHT) if objective.rate else _WEIGHTS:
            stop = is_too_high if objective.seems_provable(path[-1].theta) else None
            last = self._stage(path[-1], weight, 0.1 * weight, stop=stop)
            if stop and last.point and last.trail and stop(last.point):
                # The last stage's minimum has the tighter proof, so it is kept if it costs no more
                # than a moderate gain may.
                later = last.trail[::-1] if self._saving(path[-1], last) > _SACRIFICE else ()
                theta = next(filter(objective.decays, later), path[-1].theta)
                return Tuned(theta, False, retreats=_thetas(path), has_retreated=True)
            if self._penalty >= _MOST_PENALTY and objective.failure(last.theta):
                # A constraint was given up. A fainter barrier would only let its miss degenerate.
                return Tuned(last.theta, last.converged, retreats=_thetas(path))
            path.append(last)
            before, after = (objective.barrier_parts(stage.theta) for stage in path[-2:])
            if is_untried and last.converged and (after < _AT_REST * before).all():
                exact, is_untried = self._stage(last, _VANISHING, _EXACT), False
                if not self._is_held_back(last, exact):
                    # Rounding may hide the last digits of a minimum that was found all the same.
                    return Tuned(exact.theta, True, retreats=_thetas(path))
                if may_leave and self._saving(last, exact) > _SACRIFICE:
                    # That was a saddle, such as a controller's state that is not yet in use.
                    return self._faded(Descent(exact.theta), gamma, may_leave=False)
        best, moderate = path[-1], path[1]
        has_grown = objective.size(best.theta) > _GROWING * objective.size(path[-2].theta)
        if has_grown and self._saving(moderate, best) > _SAVING:
            return self._restrained(best, moderate, gamma)._replace(retreats=_thetas(path))
        at_boundary = best.converged and self._is_held_back(path[-2], best)
        converged = best.converged or (path[-2].converged and self._saving(path[-2], best) < _ROUGH)
        return Tuned(best.theta, converged, at_boundary, retreats=_thetas(path))

    def _saving(self, before: Descent, after: Descent) -> float:
        cost = self._objective.cost(before.theta)
        return 1 - self._objective.cost(after.theta) / cost if cost else 0.0

    def _is_held_back(self, stronger: Descent, weaker: Descent) -> bool:
        before, after = (self._objective.barrier_parts(each.theta) for each in (stronger, weaker))
        return bool((after > _GROWING * before).any())

    def _restrained(self, best: Descent, moderate: Descent, gamma: float) -> Tuned:
        """Lower the barrier on the moderate gain until it costs little more than the best."""
        objective, weight = self._objective, _WEIGHTS[0]
        best = self._stage(best, _SLIGHT, 0.1 * _SLIGHT)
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
            moderate = self._stage(moderate, weight, 1e-2 * weight)
            cost = objective.cost(moderate.theta)
        else:
            moderate, cost = best, least
        runaway = Runaway(best.theta, max(0, 1 - least / cost), for_gamma)
        return Tuned(moderate.theta, moderate.converged, runaway=runaway)

    def _best_valley(self, starts: list[Array]) -> Descent:
        """A rough descent from each start, and the best of their ends."""
        objective, ends, known = self._objective, [], list[Point]()

        def is_known(point: Point) -> bool:
            steps = ((point.theta - end.theta, end.curvature) for end in known)
            return any(step @ curvature @ step < _SAME_VALLEY**2 for step, curvature in steps)

        for theta in starts:
            steps = _RIVAL_STEPS if known else None
            descent = self._stage(Descent(theta), _EXPLORING, _ROUGH, steps, is_known)
            if (end := descent.point) and not is_known(end):
                known.append(end)
                ends.append(descent)
        if not ends:
            raise PrecisionError(
                "Double precision cannot evaluate any starting gain on this network. "
                "Connect the graph better, or rescale the agent."
            )
        if len(ends) == 1:
            return ends[0]
        return min(
            ends, key=lambda end: (objective.violation(end.theta), objective.cost(end.theta))
        )

    def _stage(
        self,
        start: Descent,
        weight: float,
        tolerance: float,
        steps: int | None = None,
        stop: Callable[[Point], bool] | None = None,
    ) -> Descent:
        """The minimum under this weight of the barrier, from gains that decay fast enough."""
        objective = self._objective
        for _ in range(_REPEATS):
            function = objective.function(start.theta, weight, self._penalty)
            share = min(_MOST_STEPS, 1 + self._steps_left // 2)
            end = descend(function, start, tolerance, steps or share, stop)
            self._steps_left -= 0 if steps else min(len(end.trail), self._steps_left)
            if stop and end.point and stop(end.point):
                return end
            if not objective.decays(end.theta):
                # A part that was not watched has become too slow. Go back to before that.
                start = Descent(next(filter(objective.decays, end.trail[::-1]), start.theta))
                continue
            start = end
            if objective.violation(end.theta) and self._penalty < _MOST_PENALTY:
                self._penalty *= 10
            elif not objective.refine(end.theta):
                return end
        return start._replace(converged=False)


def _thetas(path: list[Descent]) -> tuple[Array, ...]:
    return tuple(stage.theta for stage in reversed(path))
