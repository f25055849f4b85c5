"""Gains that synchronise every case fast enough, from which a descent can start.

On ideal links the lone agent's optimal gain, over the least eigenvalue, always does. Sampling,
delay and loss also limit the gain from above, so that other weights may be needed. If none of
those does, continuation on the decay rate moves an unstable gain until it is stable.
"""

from functools import partial
from itertools import chain, islice

import numpy as np

from control_h2dist._methods.tuning.descent import Descent, Point, descend
from control_h2dist._methods.tuning.objective import Objective
from control_h2dist._support.arrays import Array
from control_h2dist._support.errors import NoStableGain

#: A descent takes seconds for a gain with more entries than this, so it gets no random starts.
_MANY_ENTRIES = 50

#: Twenty starts find a valley that draws a fifth of them 99 times in 100. Two find it one
#: time in three, and no more than double the work of plain tuning.
_MANY, _FEW = 20, 2

#: A random gain that is not stable is drawn towards a stable one, down to these shares of the way.
_SHARES = 1, 0.3, 0.1, 0.01

#: Continuation finds a local maximum of the decay rate, so it is tried from so many regulators.
_CONTINUATIONS = 3

#: Each stage of a continuation usually halves what is left to gain, so this covers 18 decades.
_STAGES = 60

#: A continuation gives up when the decay rate is still short of its goal by this many times the
#: margin to the barrier. What is left to gain is a small multiple of that margin.
_HOPELESS = 200

#: A stage only has to get well away from the barrier: this close to its centre, in so many steps.
_CENTRED, _CENTRING_STEPS = 1e-1, 15


def stable_starts(
    objective: Objective, guess: list[Array], start: list[Array], thorough: bool
) -> list[Array]:
    """The best regulator or `guess` and the user's `start`, the cheaper first; then random ones."""
    regulators, usable = objective.cases[0].regulators, objective.is_usable
    guesses = (sorted(batch + guess, key=objective.cost) for batch in regulators.batches())
    found = [*islice(filter(usable, chain.from_iterable(guesses)), 1), *filter(usable, start)]
    # With several inputs the cost often has several valleys.
    inputs = objective.cases[0].model.problem.agent.gain_shape[0]
    count = _MANY if thorough else _FEW * (inputs > 1 and len(objective.units) <= _MANY_ENTRIES)
    found = sorted(found, key=objective.cost) or [_rescued(objective, start + guess)]
    for theta in islice(regulators.random(), count):
        nearer = (found[0] + share * (theta - found[0]) for share in _SHARES)
        found += islice(filter(usable, nearer), 1)
    return found


def _rescued(objective: Objective, given: list[Array]) -> Array:
    """A stable gain where no regulator is one, or else an error."""
    regulators = objective.cases[0].regulators
    natural = [*given[:1], *reversed(next(regulators.batches()))][:_CONTINUATIONS]
    # A regulator leaves a controller's own state unused. That is a saddle, which random gains miss.
    for theta in chain(natural, islice(regulators.random(), _FEW)):
        if (stable := _continued(objective, theta)) is not None:
            return stable
    raise NoStableGain("No gain that synchronises was found.")


def _continued(objective: Objective, theta: Array) -> Array | None:
    """A gain that decays fast enough, by continuation from any gain; None if that fails.

    Every gain decays at some rate, if a negative one. The barrier for a rate just below that pushes
    the gain to where it decays faster. Then the barrier's rate is raised, until it is the goal.
    """
    goal, speed = objective.rate, np.abs(objective.cases[0].model.problem.agent.A).max()
    slowest = min(case.model.rate(case.protocol(theta)) for case in objective.cases)
    margin = abs(goal - slowest) or 1e-6 * speed or 1.0
    rate = goal - 2 * margin
    for _ in range(_STAGES):
        if objective.is_usable(theta):
            return theta
        # Bracket the gain's own rate between `rate + margin` and `rate + 2·margin`.
        for _ in range(_STAGES):
            if objective.barrier(theta, rate):
                break
            rate, margin = rate - margin, 2 * margin
        margin = min(4 * margin, goal - rate)
        while not objective.barrier(theta, rate + margin):
            margin /= 2
            if _HOPELESS * margin <= goal - rate:
                return None
        rate += 0.8 * margin
        function = partial(_barrier_alone, objective, rate)
        theta = descend(function, Descent(theta), _CENTRED, _CENTRING_STEPS).theta
    return None


def _barrier_alone(objective: Objective, rate: float, theta: Array) -> Point | None:
    if not (barrier := objective.barrier(theta, rate)):
        return None
    value, gradient, curvature, hessian = barrier
    return Point(theta, np.array([value]), gradient[None], curvature, lambda _: hessian())
