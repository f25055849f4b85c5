"""When a sample time is too long for any gain.

With one input, a gain that is stable for every λ from lo to hi needs
``Π|μ| < (hi + lo)/(hi − lo)``, over the unstable poles μ of the discrete agent. Without a delay
that is also enough. (K. You and L. Xie, IEEE Transactions on Automatic Control 56(10), 2011.)

That needs one loop whose gain λ scales. An own gain, feedforward or a coupling can each stabilise
agents on any graph, so nothing is claimed for those.
"""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from control_h2dist._loop.problem import Problem
from control_h2dist._loop.stability import Interval
from control_h2dist._loop.terms import SENSED, SENT
from control_h2dist._support.arrays import EPS

#: Two poles whose samples differ by less than this angle cannot be told apart by any controller.
_ALIASED = 1e-9


class Obstacle(NamedTuple):
    reason: str
    #: Whether it rules out every gain on this graph, and not only those stable on a whole range.
    is_proved: bool


def sampling_obstacle(problem: Problem, span: Interval | None) -> Obstacle | None:
    """Why the sample time stands in the way of a gain, if it does."""
    if not problem.plant.time.dt or problem.coupling is not None:
        return None
    return _too_unstable(problem, span) or _aliasing(problem)


def _too_unstable(problem: Problem, span: Interval | None) -> Obstacle | None:
    agent, plant = problem.agent, problem.plant
    is_scaled = problem.fleet is None and set(problem.masks) <= {SENSED, SENT}
    if not (is_scaled and agent.B.shape[1] == 1 and problem.topology.is_symmetric):
        return None
    lo, hi = span or problem.topology.spectrum.inner
    poles = np.linalg.eigvals(agent.A)
    growth, period = agent.time.growth(poles), float(plant.time.dt)
    total, allowed = (
        growth[growth > 0].sum(),
        math.log1p(2 * lo / (hi - lo)) if lo < hi else math.inf,
    )
    # Rounding scatters a k-fold pole by ε^(1/k), but leaves the sum of its copies accurate.
    size = float(agent.time.growth(np.asarray(np.linalg.norm(agent.A))))
    scatter = 4 * EPS ** (1 / min(agent.order, 4)) * size
    if growth[growth > scatter].sum() * period < allowed:
        return None
    # The mode's determinant is affine in λ. At order 2 or less, the stable gains are convex.
    by_determinant = (
        not plant.hidden and (growth.sum() - 8 * EPS * agent.order * size) * period >= allowed
    )
    remedy = "Sample faster" if plant.time.dt is True else f"dt must be below {allowed / total:.6g}"
    remedy += " even without the delay" * bool(plant.hidden)
    return Obstacle(
        f"The agent's unstable poles grow by the factor {_exp(total * period)} in each "
        f"step, but one gain can hold every λ in [{lo:.6g}, {hi:.6g}] only below "
        f"{_exp(allowed)}. {remedy}, or the graph must be better connected.",
        span is not None or plant.order <= 2 or by_determinant,
    )


def _exp(exponent: float) -> str:
    """Written as a number, unless that would overflow."""
    return f"{math.exp(exponent):.6g}" if exponent < 700 else f"exp({exponent:.6g})"


def _aliasing(problem: Problem) -> Obstacle | None:
    """Two poles that do not decay, and whose frequencies differ by a multiple of the sampling's."""
    if (dt := problem.links.dt) is None:
        return None
    poles = np.linalg.eigvals([agent.A for agent in problem.agents]) * dt
    pairs = (pair for each in poles for pair in combinations(each[each.real > -_ALIASED], 2))
    for first, second in pairs:
        turns = round(abs((first - second).imag) / (2 * math.pi))
        if turns and abs(np.expm1(first - second)) < _ALIASED:
            return Obstacle(
                f"At dt = {dt:g} the samples alias the agent's oscillation of "
                f"{max(abs(first.imag), abs(second.imag)) / dt:.6g} rad/s, which hides it from the "
                f"controller. Keep dt well below {dt / turns:.6g}.",
                False,
            )
    return None
