"""Tuning: a local minimum of the true cost J, found with its exact derivatives.

It offers `design` for one network, and `design_cases` for the worst of several. For a search
beyond the nearest valley there are `best_of_many` and `polished`.

- `case` shows a network as functions of the free entries theta, and `constraint` says what else
  the gains must meet. Together they make the `objective`.
- `common_motion` and `string_stability` are constraints.
- `starts` finds stable gains among the guesses of `regulators`, and `search` goes from them to the
  end, by the steps of `descent`.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from control_h2dist._costs import CostModel, Evaluation
from control_h2dist._loop.problem import Problem
from control_h2dist._loop.terms import OWN
from control_h2dist._methods import riccati
from control_h2dist._methods.assumptions import MARGIN_NOTE, has_free_mode, has_unexcited_mode
from control_h2dist._methods.request import Outcome, Request
from control_h2dist._methods.tuning import starts
from control_h2dist._methods.tuning.case import Case
from control_h2dist._methods.tuning.common_motion import SteadyCommonMotion
from control_h2dist._methods.tuning.constraint import Constraint
from control_h2dist._methods.tuning.objective import Objective
from control_h2dist._methods.tuning.search import Runaway, Search, Tuned
from control_h2dist._methods.tuning.string_stability import StringStability
from control_h2dist._support.arrays import Array
from control_h2dist._support.errors import NoStableGain, PrecisionError
from control_h2dist._support.progress import progress

__all__ = ["best_of_many", "design", "design_cases", "polished"]

_STOPPED_EARLY = "Tuning stopped early, before it converged: a better gain may lie nearby."

_RETREATED = "A higher gain costs less, but double precision cannot certify it."

_TO_THE_ORIGIN = (
    "The own gain has every state, so the best gain pulls each agent to the origin, with little or "
    "no regard for its neighbours. To let the agents move together, leave such states as the "
    "position out of own."
)

#: A smaller saving would be shown as 0.00%.
_WORTH_TELLING = 1e-4

#: Descents into the same valley end at costs that agree to this share.
_SAME_COST = 1e-6

#: Finds the stable gains from which to descend, with the help of those that are given.
_Starts = Callable[[Objective, list[Array]], list[Array]]


def design(model: CostModel, request: Request, papers: Outcome | None) -> Outcome:
    """A tuned and certified gain, no worse than the paper's if that is given. G stays fixed."""
    if papers is None:
        return design_cases([model], request)[0]
    known = papers.evaluation.protocol
    (tuned,) = _tune([model], request, known.G, starts.usual, [known.theta])
    if _costs_less(papers, tuned.evaluation.cost):
        return _certified(papers.evaluation, request, tuned.converged, tuned.notes)
    return tuned


def design_cases(models: Sequence[CostModel], request: Request) -> list[Outcome]:
    """One set of gains with the least worst cost, certified on each network."""
    return _tune(models, request, _observer_gain(models[0], request), starts.usual, [])


def polished(model: CostModel, request: Request, K: Array) -> Outcome:
    """The local minimum below a gain that decays fast enough, with its certificate."""

    def only(objective: Objective, given: list[Array]) -> list[Array]:
        if not objective.decays(given[0]):
            raise NoStableGain("The gain to be polished does not synchronise fast enough.")
        return given[:1]

    return _tune([model], request, _observer_gain(model, request), only, [K.ravel()])[0]


def best_of_many(model: CostModel, request: Request, tuned: Outcome) -> Outcome:
    """The best design from many seeded and varied starts; `tuned` itself if none is better."""
    known = tuned.evaluation.protocol
    with suppress(PrecisionError):
        (best,) = _tune([model], request, known.G, starts.varied, [known.theta])
        if not _costs_less(tuned, best.evaluation.cost * (1 + _SAME_COST)):
            return min(tuned, best, key=lambda outcome: outcome.reached)
    return tuned


def _constraints(case: Case, request: Request) -> list[Constraint]:
    """All that the gains must meet on this network, beside decaying fast enough."""
    problem, constraints = case.model.problem, list[Constraint]()
    if OWN in problem.masks and problem.common_motion is not None:
        constraints.append(SteadyCommonMotion(case))
    if request.string_stable:
        constraints.append(StringStability(case))
    return constraints


def _observer_gain(model: CostModel, request: Request) -> Array | None:
    """The Kalman gain, if the agent has a measurement."""
    plant = model.problem.prompt_plant
    return None if plant.Cy is None else riccati.lone_design(plant, request.rate).G


def _tune(
    models: Sequence[CostModel],
    request: Request,
    G: Array | None,
    find_starts: _Starts,
    given: list[Array],
) -> list[Outcome]:
    """The outcome on each network. Gains that cannot be certified give way to earlier ones."""
    if request.start is not None:
        given = [*given, request.start.theta]
        if request.start.G is not None and request.start.observer_rate > request.rate:
            G = request.start.G
    cases = [Case(model, request, G) for model in models]
    constraints = [each for case in cases for each in _constraints(case, request)]
    with progress("Tuning", "evaluations") as bar:
        objective = Objective(cases, constraints, bar.update)
        tuned = _searched(objective, find_starts(objective, given), request.gamma)
    start, errors = None if request.start is None else given[-1], []
    for end in tuned, *(Tuned(theta, False, has_retreated=True) for theta in tuned.retreats):
        if start is not None and _is_better(objective, start, end.theta):
            with suppress(PrecisionError):
                return _outcomes(objective, request, end._replace(theta=start, runaway=None))
            start = None
        try:
            return _outcomes(objective, request, end)
        except PrecisionError as error:
            errors.append(error)
    raise errors[0]


def _searched(objective: Objective, stable: list[Array], gamma: float) -> Tuned:
    """The best minimum below these gains; or the nearest miss, if it fails a constraint."""
    tuned = Search(objective).run(stable, gamma)
    if objective.failure(tuned.theta) and sum(each.relax() for each in objective.constraints):
        return min(
            [tuned, Search(objective).run(stable, gamma)],
            key=lambda end: (bool(objective.failure(end.theta)), objective.violation(end.theta)),
        )
    return tuned


def _is_better(objective: Objective, theta: Array, other: Array) -> bool:
    """Whether these gains meet all demands, and the others either do not or cost more."""
    with suppress(PrecisionError):
        if objective.decays(theta) and not objective.failure(theta):
            cheaper = objective.exact_cost(theta) < objective.exact_cost(other)
            return cheaper or bool(objective.failure(other))
    return False


def _outcomes(objective: Objective, request: Request, tuned: Tuned) -> list[Outcome]:
    notes, failure = _notes(objective, tuned), objective.failure(tuned.theta)
    evaluations = (Evaluation(case.model, case.protocol(tuned.theta)) for case in objective.cases)
    return [
        replace(_certified(evaluation, request, tuned.converged, notes), failure=failure)
        for evaluation in evaluations
    ]


def _certified(
    evaluation: Evaluation, request: Request, converged: bool, notes: tuple[str, ...]
) -> Outcome:
    model, certificate, cost = evaluation.model, None, evaluation.cost
    if obstacle := model.obstacle_to_proof(evaluation.protocol):
        notes = tuple(dict.fromkeys([*notes, obstacle]))
    else:
        limit = request.gamma if cost < request.gamma else math.inf
        certificate = model.certificate(evaluation.protocol, cost, limit)
    return Outcome("tuned", evaluation, certificate, converged=converged, notes=notes)


def _costs_less(papers: Outcome, cost: float) -> bool:
    """The paper's high gain may put its own cost beyond double precision; its bound then serves."""
    try:
        return papers.evaluation.cost < cost
    except PrecisionError:
        return papers.reached < cost


def _notes(objective: Objective, tuned: Tuned) -> tuple[str, ...]:
    notes, rate, problem = [], objective.rate, objective.cases[0].model.problem
    if not tuned.converged:
        notes.append(_RETREATED if tuned.has_retreated else _STOPPED_EARLY)
    if tuned.runaway is not None:
        notes.append(_runaway_note(tuned.runaway))
    if tuned.at_boundary and rate:
        notes.append(f"min_rate = {rate:g} limits the design: a lower rate would cost less.")
    elif not rate and (tuned.at_boundary or _is_blind(problem)):
        notes.append(MARGIN_NOTE)
    if OWN in problem.masks and problem.masks[OWN].all():
        notes.append(_TO_THE_ORIGIN)
    notes += [each.note for each in objective.constraints if each.binds(tuned.theta)]
    return tuple(dict.fromkeys(notes))


def _is_blind(problem: Problem) -> bool:
    """Whether the agent alone shows that the cost misses a mode."""
    agent = problem.agent
    return problem.is_papers_network and (has_free_mode(agent) or has_unexcited_mode(agent))


def _runaway_note(runaway: Runaway) -> str:
    note = "The cost keeps falling as the gain grows"
    if runaway.for_gamma:
        return f"{note}, and gamma needs a high gain. A larger gamma would allow a lower one."
    if runaway.saving < _WORTH_TELLING:
        return f"{note}. This gain is high, because lower ones cost noticeably more."
    return (
        f"{note}, so a moderate gain was chosen. Entries of up to {abs(runaway.theta).max():.1g} "
        f"would save only {runaway.saving:.2%}; a lower gamma asks for that."
    )
