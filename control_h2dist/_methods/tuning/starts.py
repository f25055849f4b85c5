"""Gains that synchronise every case fast enough, from which a descent can start.

On ideal links the lone agent's optimal gain, over the least eigenvalue, always does. Sampling,
delay and loss also limit the gain from above, so that other weights may be needed. If none of
those does, continuation on the decay rate moves an unstable gain until it is stable.
"""

import math
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from control_h2dist._methods import riccati
from control_h2dist._methods.tuning.descent import Descent, descend
from control_h2dist._methods.tuning.objective import Objective
from control_h2dist._support.arrays import Array
from control_h2dist._support.errors import NoStableGain

#: A descent takes seconds for a gain with more entries than this, so it gets only one start.
_MANY_ENTRIES = 50

#: Twenty starts find a valley that draws a fifth of them 99 times in 100. Two find it one
#: time in three, and no more than double the work of plain tuning.
_MANY, _FEW = 20, 2

#: About half of the random gains are stable on ideal links, so this many are drawn for each.
_DRAWS = 3

#: The guesses of so many cases are tried. Further ones seldom differ much from these.
_GUESSING_CASES = 5

#: So many gains with each entry scaled by itself are tried before continuation, which is slower.
_SCATTERED = 200

#: Continuation finds a local maximum of the decay rate, so it is tried from this many gains.
_CONTINUATIONS = 4

#: Each stage of a continuation usually halves what is left to gain, so this covers 18 decades.
_STAGES = 60

#: A continuation gives up when the decay rate is still short of its goal by this many times the
#: margin to the barrier. What is left to gain is a small multiple of that margin.
_HOPELESS = 200

#: A stage only has to get well away from the barrier: this close to its centre, in so many steps.
_CENTRED, _CENTRING_STEPS = 1e-1, 15


def usual(objective: Objective, given: list[Array]) -> list[Array]:
    """The `given` gains, the lone agent's at each scale, and a few random ones."""
    problem, stable = objective.cases[0].model.problem, list(filter(objective.is_usable, given))
    if len(objective.units) > _MANY_ENTRIES:
        found = sorted(_regulated(objective, 1) + stable, key=objective.cost)[:1]
    else:
        # With several inputs the cost often has several valleys.
        count = _FEW if problem.agent.gain_shape[0] > 1 else 0
        # There are three regulators, of which the paper's gain is one where it exists.
        regulated = _regulated(objective, 2 if riccati.applies(problem) else 3)
        found = regulated + stable + _stable_random(objective, count)
    return found or [_rescued(objective, given)]


def varied(objective: Objective, given: list[Array]) -> list[Array]:
    """The `given` gains, and many random ones."""
    return [*filter(objective.is_usable, given), *_stable_random(objective, _MANY)]


def _regulated(objective: Objective, count: int) -> list[Array]:
    """Up to `count` stable gains for the first input weight that has any, the cheapest first."""
    for batch in _batches(objective):
        stable = [theta for theta in batch if objective.seems_to_decay(theta, objective.rate)]
        costs = [objective.cost(theta) for theta in stable]
        cheapest = (stable[k] for k in np.argsort(costs) if costs[k] < math.inf)
        if found := list(islice(filter(objective.decays, cheapest), count)):
            return found
    return []


def _batches(objective: Objective) -> Iterator[list[Array]]:
    """For each weight, the guesses of one case after another."""
    guesses = (case.regulators.batches() for case in objective.cases[:_GUESSING_CASES])
    return chain.from_iterable(zip(*guesses, strict=False))


def _stable_random(objective: Objective, count: int) -> list[Array]:
    """Up to `count` stable random gains."""
    gains = islice(objective.cases[0].regulators.random(), _DRAWS * count)
    return list(islice(filter(objective.is_usable, gains), count))


def _rescued(objective: Objective, given: list[Array]) -> Array:
    """A stable gain where no regulator is one, or else an error."""
    natural, *others = _batches(objective)
    tried, rng = [*natural, *chain(*others)], np.random.default_rng(0)
    for k in rng.integers(len(tried), size=_SCATTERED):
        # Each entry is scaled by up to a decade or so either way.
        theta = tried[k] * np.exp(1.5 * rng.normal(size=len(tried[k])))
        if objective.is_usable(theta):
            return theta
    # The fastest of them may be stuck at zero, so those of the natural size go before them.
    fastest = sorted(chain(*others), key=lambda theta: -objective.decay_rate(theta))
    for theta in [*given[-1:], *natural[::-1][:3], *fastest][:_CONTINUATIONS]:
        if (stable := _continued(objective, theta)) is not None:
            return stable
    raise NoStableGain("No gain that synchronises was found.")


def _continued(objective: Objective, theta: Array) -> Array | None:
    """A gain that decays fast enough, by continuation from any gain; None if that fails.

    Every gain decays at some rate, if a negative one. The barrier for a rate just below that pushes
    the gain to where it decays faster. Then the barrier's rate is raised, until it is the goal.
    """
    goal, speed = objective.rate, np.abs(objective.cases[0].model.problem.agent.A).max()
    margin = abs(goal - objective.decay_rate(theta)) or 1e-6 * speed or 1.0
    rate = goal - 2 * margin
    for _ in range(_STAGES):
        if objective.decays(theta):
            return theta
        # Bracket the gain's own rate between `rate + margin` and `rate + 2·margin`.
        for _ in range(_STAGES):
            if objective.seems_to_decay(theta, rate):
                break
            rate, margin = rate - margin, 2 * margin
        margin = min(4 * margin, goal - rate)
        while not objective.seems_to_decay(theta, rate + margin):
            margin /= 2
            if _HOPELESS * margin <= goal - rate:
                return None
        rate += 0.8 * margin
        end = descend(objective.log_barrier(theta, rate), Descent(theta), _CENTRED, _CENTRING_STEPS)
        if end.point is None:
            return None
        theta = end.theta
    return None
