"""From the end of a search to certified gains, with notes on what kind of minimum they are."""

import math
from contextlib import suppress
from dataclasses import replace

from control_h2dist._costs import CostModel, Evaluation
from control_h2dist._loop.problem import Problem
from control_h2dist._loop.protocol import Protocol
from control_h2dist._loop.terms import OWN
from control_h2dist._methods.assumptions import MARGIN_NOTE, has_free_mode, has_unexcited_mode
from control_h2dist._methods.request import Outcome
from control_h2dist._methods.tuning.objective import Objective
from control_h2dist._methods.tuning.search import SAVING, Runaway, Tuned
from control_h2dist._support.arrays import Array
from control_h2dist._support.errors import PrecisionError

_STOPPED_EARLY = "Tuning stopped early, before it converged: a better gain may lie nearby."

_RETREATED = "A higher gain costs less, but double precision cannot certify it."

_TO_THE_ORIGIN = (
    "The own gain has every state, so the best gain pulls each agent to the origin, with little or "
    "no regard for its neighbours. To let the agents move together, leave such states as the "
    "position out of own."
)


def outcomes(
    objective: Objective, ends: list[Tuned], given: list[Array], gamma: float
) -> list[Outcome]:
    """For each case, the first of the `ends` that has a proof; or `given` gains that are better."""
    errors = []
    for end in ends:
        better = [theta for theta in given if _is_better(objective, theta, end.theta)]
        others = (
            end._replace(theta=theta, runaway=None) for theta in sorted(better, key=objective.cost)
        )
        for tuned in *others, end:
            theta = objective.rounded(tuned.theta)
            about = tuned.converged, _notes(objective, tuned), objective.failure(theta)
            try:
                return [
                    _certified(case.model, case.protocol(theta), gamma, *about)
                    for case in objective.cases
                ]
            except PrecisionError as error:
                errors.append(error)
    raise errors[0]


def _is_better(objective: Objective, theta: Array, other: Array) -> bool:
    """Whether these gains meet all demands, and the others either do not or cost more."""
    fails = bool(objective.failure(other))
    # No quadrature errs by a tenth, so most gains need no exact cost.
    is_near = objective.cost(theta) < 1.1 * objective.cost(other)
    with suppress(PrecisionError):
        if (fails or is_near) and objective.decays(theta) and not objective.failure(theta):
            return fails or objective.exact_cost(theta) < objective.exact_cost(other)
    return False


def _certified(
    model: CostModel,
    protocol: Protocol,
    gamma: float,
    converged: bool,
    notes: tuple[str, ...],
    failure: str | None,
) -> Outcome:
    cost = (evaluation := Evaluation(model, protocol)).cost
    outcome = Outcome("tuned", evaluation, None, converged=converged, notes=notes, failure=failure)
    if obstacle := model.obstacle_to_proof(protocol):
        return replace(outcome, notes=(*notes, obstacle))
    limit = gamma if cost < gamma else math.inf
    return replace(outcome, certificate=model.certificate(protocol, cost, limit))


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
    notes += [each.note for each in objective.constraints if each.bound_entries(tuned.theta).any()]
    return tuple(dict.fromkeys(notes))


def _is_blind(problem: Problem) -> bool:
    """Whether the agent alone shows that the cost misses a mode."""
    agent = problem.agent
    return problem.is_papers_network and (has_free_mode(agent) or has_unexcited_mode(agent))


def _runaway_note(runaway: Runaway) -> str:
    note = "The cost keeps falling as the gain grows"
    if runaway.for_gamma:
        return f"{note}, and gamma needs a high gain. A larger gamma would allow a lower one."
    if runaway.saving < SAVING:
        return f"{note}. This gain is high, because lower ones cost noticeably more."
    return (
        f"{note}, so a moderate gain was chosen. Entries of up to {abs(runaway.theta).max():.1g} "
        f"would save only {runaway.saving:.2%}; a lower gamma asks for that."
    )
