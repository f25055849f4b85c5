"""Tuning: a local minimum of the true cost J, found with its exact derivatives.

- `case` shows a network as functions of the free entries theta, and `constraint` says what else
  the gains must meet. Together they make the `objective`.
- `common_motion` and `string_stability` are constraints.
- `starts` finds stable gains among the guesses of `regulators`, and `search` goes from them to the
  end, by the steps of `descent`. `outcomes` certifies and explains the result.
"""

from collections.abc import Sequence

from control_h2dist._costs import CostModel
from control_h2dist._loop.protocol import Protocol
from control_h2dist._loop.terms import OWN
from control_h2dist._methods import riccati
from control_h2dist._methods.request import Outcome, Request
from control_h2dist._methods.tuning.case import Case
from control_h2dist._methods.tuning.common_motion import SteadyCommonMotion
from control_h2dist._methods.tuning.constraint import Constraint
from control_h2dist._methods.tuning.objective import Objective
from control_h2dist._methods.tuning.outcomes import outcomes
from control_h2dist._methods.tuning.search import Search
from control_h2dist._methods.tuning.starts import stable_starts
from control_h2dist._methods.tuning.string_stability import StringStability
from control_h2dist._support.arrays import Array
from control_h2dist._support.errors import NoStableGain
from control_h2dist._support.progress import progress

__all__ = ["design", "polished"]


def design(
    models: Sequence[CostModel],
    request: Request,
    known: Protocol | None = None,
    thorough: bool = False,
) -> list[Outcome]:
    """One set of gains with the least worst cost on these networks, certified on each.

    It is no worse than the `known` gains, nor than the user's start. A `thorough` search has many
    starts. An observer's gain G stays fixed.
    """
    G = _observer_gain(models[0], request, known)
    guess, start = ([each.theta] if each else [] for each in (known, request.start))
    cases = [Case(model, request, G) for model in models]
    constraints = [each for case in cases for each in _constraints(case, request)]
    with progress("Tuning", "evaluations") as bar:
        objective = Objective(cases, constraints, bar.update)
        starts = stable_starts(objective, guess, start, thorough)
        ends = Search(objective).run(starts, request.gamma)
        if objective.failure(ends[0].theta) and sum(each.relax() for each in constraints):
            nearer = Search(objective).run(starts, request.gamma)
            ends = min(ends, nearer, key=lambda found: objective.violation(found[0].theta))
    return outcomes(objective, ends, guess + start, request.gamma)


def polished(model: CostModel, request: Request, K: Array) -> Outcome:
    """The local minimum below this gain of the paper's protocol, with its certificate."""
    objective = Objective([Case(model, request, None)], [], lambda: None)
    if not objective.is_usable(K.ravel()):
        raise NoStableGain("The gain to be polished does not synchronise fast enough.")
    ends = Search(objective).run([K.ravel()], request.gamma)
    return outcomes(objective, ends, [], request.gamma)[0]


def _constraints(case: Case, request: Request) -> list[Constraint]:
    """All that the gains must meet on this network, beside decaying fast enough."""
    problem, constraints = case.model.problem, list[Constraint]()
    if OWN in problem.masks and problem.common_motion is not None:
        constraints.append(SteadyCommonMotion(case))
    if request.string_stable:
        constraints.append(StringStability(case))
    return constraints


def _observer_gain(model: CostModel, request: Request, known: Protocol | None) -> Array | None:
    """The user's if it is fast enough, or else the Kalman gain; None without a measurement."""
    start, plant = request.start, model.problem.prompt_plant
    if start and start.G is not None and start.observer_rate > request.rate:
        return start.G
    if plant.Cy is None:
        return None
    return (known or riccati.lone_design(plant, request.rate)).G
