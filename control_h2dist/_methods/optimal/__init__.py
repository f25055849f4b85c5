"""The best gain: proved for one input by branch and bound, and else sought from many starts.

It offers `design`, which goes on from a tuned design.

- `search.prove` is the branch and bound. It cuts the gains into boxes until each has a floor.
- `relaxation` gives a box its floor, from one plane for each of the `groups` of eigenvalues.
  `steering` chooses where those planes touch, and where the box is cut.
- `excess` writes a mode's cost in terms of its characteristic polynomial, and `ratio` bounds that.
- `rational` and `polynomials` are the arithmetic.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from control_h2dist._costs import CostModel
from control_h2dist._loop.terms import is_papers
from control_h2dist._methods import tuning
from control_h2dist._methods.optimal.groups import Groups
from control_h2dist._methods.optimal.search import FINEST, Gain, NoProof, prove
from control_h2dist._methods.request import Outcome, Request
from control_h2dist._methods.verdict import is_infeasible
from control_h2dist._support.arrays import Array
from control_h2dist._support.errors import PrecisionError

__all__ = ["design"]

#: Descents into the same valley end at costs that agree to this share.
_SAME_COST = 1e-6


def design(model: CostModel, request: Request, tuned: Outcome) -> Outcome:
    """The best design that can be found, with a floor under the cost of all others."""
    best, gamma = replace(tuned, floor=model.lower_bound), request.gamma
    is_decided = best.reached < gamma or is_infeasible(model, gamma)
    if not (is_decided and _is_close(best, request.tolerance)):
        best = _searched(model, request, best)
    return replace(best, method="optimal", c=None, c_interval=None)


def _searched(model: CostModel, request: Request, best: Outcome) -> Outcome:
    """The branch and bound, and many starts where that leaves the gap open."""
    try:
        best, finished = _proved(model, request, best)
        note = _shortfall(request, best.floor, finished)
    except NoProof as reason:
        note = (
            f"There is no proof that this gain is the best, because {reason}. It is the best from "
            "many starts, and the gap is measured from the lower bound."
        )
    else:
        if _is_close(best, request.tolerance):
            return best
    with suppress(PrecisionError):
        (found,) = tuning.design([model], request, best.evaluation.protocol, thorough=True)
        is_cheaper = found.evaluation.cost < (1 - _SAME_COST) * best.evaluation.cost
        if is_cheaper and found.reached < best.reached:
            best = replace(found, floor=best.floor)
    return best if _is_close(best, request.tolerance) else replace(best, notes=(*best.notes, note))


def _proved(model: CostModel, request: Request, start: Outcome) -> tuple[Outcome, bool]:
    """The best design met, with the proved floor, and whether the search ended before its cap."""
    _require_provable(model)
    best = start

    def polish(K: Array) -> Gain | None:
        nonlocal best
        with suppress(PrecisionError):
            found = tuning.polished(model, request, K)
            if found.reached < best.reached and found.evaluation.cost < best.evaluation.cost:
                best = found
                return _gain(best)
        return None

    problem = model.problem
    modes = Groups.of(*np.unique(model.eigenvalues, return_counts=True), problem.power)
    proof = prove(problem.plant, modes, _gain(start), polish, request.tolerance, request.gamma)
    return replace(best, floor=max(start.floor, proof.floor)), proof.finished


def _require_provable(model: CostModel) -> None:
    """The proof needs the paper's modes in continuous time, under state feedback, at known λ."""
    problem = model.problem
    obstacles = {
        "the agents differ": problem.fleet is not None,
        "the agents have a physical coupling": problem.coupling is not None,
        "the structure is not the paper's": not is_papers(problem.masks),
        "packets are lost": problem.links.loss,
        "the graph is directed": not problem.topology.is_symmetric,
        "time is discrete": problem.plant.time.dt,
        "the agent has an observer": problem.plant.Cy is not None,
        "the graph is too large to list its eigenvalues": not model.is_exact,
    }
    for reason, applies in obstacles.items():
        if applies:
            raise NoProof(reason)


def _gain(outcome: Outcome) -> Gain:
    try:
        return Gain(outcome.evaluation.protocol.K, outcome.evaluation.cost)
    except PrecisionError:
        raise NoProof("double precision cannot give its cost") from None


def _is_close(outcome: Outcome, tolerance: float) -> bool:
    with suppress(PrecisionError):
        return outcome.evaluation.cost <= (1 + tolerance) * outcome.floor
    return False


def _shortfall(request: Request, floor: float, finished: bool) -> str:
    """Why a proof has left more of a gap than the tolerance."""
    limits = {"min_rate": request.rate, "spectral_bounds": request.span}
    if not finished:
        reason = "the search reached the cap on its work. A larger tolerance takes less"
    elif named := " or ".join(name for name, is_set in limits.items() if is_set):
        reason = f"it counts every gain that synchronises, also those that {named} rules out"
    elif not floor:
        reason = "the cost can come as close to zero as you like, and the gap is a ratio"
    elif request.tolerance < FINEST:
        reason = f"rounding allows no proof of less than {FINEST:g}"
    else:
        reason = "cheaper gains lie too near the stability boundary, or are too high, to be used"
    return f"The proved gap is above the tolerance of {request.tolerance:g}, because {reason}."
