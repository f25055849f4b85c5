"""Why there is no design, or none that meets gamma, and what the user can do."""

from contextlib import suppress

from control_h2dist._costs import CostModel
from control_h2dist._loop import lower_bound
from control_h2dist._loop.problem import Problem
from control_h2dist._loop.terms import FEEDFORWARD, is_papers
from control_h2dist._methods import riccati
from control_h2dist._methods.request import Outcome, Request
from control_h2dist._methods.sampling_limit import Obstacle
from control_h2dist._proof.lemma import why_loose
from control_h2dist._support.display import estimate, upper
from control_h2dist._support.errors import NoStableGain, PrecisionError, SynthesisError


def is_infeasible(model: CostModel, gamma: float) -> bool:
    """Whether gamma is at or below the lower bound, before that was rounded down."""
    return gamma <= model.lower_bound * (1 + 2 * lower_bound.ROUNDING)


def impossible(obstacle: Obstacle) -> SynthesisError:
    return SynthesisError(
        f"Sampling makes synchronisation impossible. {obstacle.reason}", infeasible=True
    )


def failure(
    error: PrecisionError, model: CostModel, request: Request, obstacle: Obstacle | None
) -> SynthesisError:
    """The error for a design that ended without a gain, or without its proof."""
    if obstacle is None and not isinstance(error, NoStableGain):
        return SynthesisError(str(error))
    problem, links = model.problem, model.problem.links
    remedies = {
        _widening(problem): not is_papers(problem.masks),
        "lower min_rate": request.rate,
        "sample faster": problem.plant.time.dt,
        "shorten the delay": links.delay,
        "lose fewer packets": links.loss,
        "leave c out": request.c,
        'use method="tuned"': request.method == "riccati"
        or (request.method == "auto" and request.names_riccati and riccati.applies(problem)),
    }
    advice = ", ".join(remedy for remedy, applies in remedies.items() if applies)
    speed = f" that decays at min_rate = {request.rate:g}" * bool(request.rate)
    return SynthesisError(
        f"No stable gain was found{speed}, which does not prove that there is none. "
        + (
            obstacle.reason
            if obstacle
            else f"It may help to {advice}{', or ' * bool(advice)}connect the graph better."
        )
    )


def _widening(problem: Problem) -> str:
    """How to give a structure more freedom: first, by the states that no feedback uses."""
    masks = [mask for term, mask in problem.masks.items() if term != FEEDFORWARD]
    unused = [
        repr(name)
        for k, name in enumerate(problem.state_names)
        if not any(mask[:, k].any() for mask in masks)
    ]
    if not unused:
        return "allow more gains in the structure"
    return f"list {' or '.join(unused)} under own, sensed or sent"


def unmet(best: Outcome, request: Request) -> tuple[str, bool]:
    """The message, and whether it is proved that no gain meets gamma."""
    gamma, model = request.gamma, best.evaluation.model
    what = "least bound reached" if best.certificate else "best cost found, with its error,"
    status = (
        f"The {what} is {upper(best.reached, 10)}, by the {best.method} design in this "
        "error's .best."
    )
    if is_infeasible(model, gamma):
        return (
            f"gamma = {gamma:.10g} is infeasible: no controller, even a centralised one, costs "
            f"less than the lower bound {model.lower_bound:.10g}. {status} Raise gamma."
        ), True
    if gamma <= best.floor:
        return (
            f"gamma = {gamma:.10g} is infeasible: it is proved that no gain of this protocol costs "
            f"less than {best.floor:.10g}. Another kind of controller might, down to the lower "
            f"bound {model.lower_bound:.10g}. {status} Raise gamma, or connect the graph better."
        ), True
    if meeting := _meeting_cost(best, gamma):
        is_own_proof = best.certificate is not None and best.method != "riccati"
        if is_own_proof and (why := why_loose(best.evaluation.cost, best.reached)):
            return f"gamma = {gamma:.10g} was not proved. {status} {why}", False
        remedy = (
            'certify(error.best, gamma) proves that for this graph, and method="tuned" gives a '
            "design with such a proof."
            if best.method == "riccati"
            and model.obstacle_to_proof(best.evaluation.protocol) is None
            else f"For a design with a proof, raise gamma above {upper(best.reached, 10)}."
        )
        return (
            f"gamma = {gamma:.10g} was not proved. {status} Yet that design's cost is {meeting}, "
            f"which is below gamma. {remedy}"
        ), False
    has_floor = best.floor > model.lower_bound
    floor = (
        f"No gain costs less than {best.floor:.10g}"
        if has_floor
        else f"The lower bound is {model.lower_bound:.10g}"
    )
    remedies = {
        'try method="tuned"': best.method == "riccati" and best.converged,
        "lower min_rate": request.rate,
        "narrow spectral_bounds": has_floor and request.span,
        _widening(model.problem): not is_papers(model.problem.masks),
        'let method="optimal" search further and, where it can, decide': best.method != "optimal",
    }
    remedy = "".join(f", or {remedy}" for remedy, applies in remedies.items() if applies)
    # The notes of the optimal method say why it could not decide.
    why = "".join(f" {note}" for note in best.notes if best.method == "optimal")
    return (
        f"gamma = {gamma:.10g} was not met. {status} {floor}, and between the two it remains "
        f"undecided whether a gain exists.{why} Raise gamma above "
        f"{upper(best.reached, 10)}{remedy}."
    ), False


def _meeting_cost(best: Outcome, gamma: float) -> str | None:
    """The cost as text, if it is below gamma although the bound is not."""
    with suppress(PrecisionError):
        if best.evaluation.model.is_quick or best.evaluation.has_cost:
            cost, error = best.evaluation.total
            if cost + error < gamma:
                return estimate(cost, error) if error else f"{cost:.10g}"
    return None
