"""Which method answers a request, and which stands in when one runs out of precision."""

import math
from contextlib import suppress
from dataclasses import replace

from control_h2dist._costs import CostModel
from control_h2dist._methods import optimal, riccati, tuning
from control_h2dist._methods.request import Outcome, Request
from control_h2dist._methods.verdict import is_infeasible
from control_h2dist._support.errors import PrecisionError

#: Where both methods find the same gain, their bounds differ by margins well within this factor.
_SAME_BOUND = 1.001

_UNTUNED = (
    "Tuning stopped early: double precision cannot certify a better gain, so this is the paper's. "
    "If some mode is very slow, set min_rate."
)


def best_design(model: CostModel, request: Request) -> Outcome:
    """The design that the request asks for. It may miss gamma."""
    if request.string_stable:
        return tuning.design([model], request)[0]
    if request.method == "optimal":
        return optimal.design(model, request, best_design(model, replace(request, method="tuned")))
    is_free_of_c = request.c is None and request.epsilon is None
    if request.method != "riccati" and is_free_of_c and not riccati.applies(model.problem):
        return tuning.design([model], request)[0]
    gamma, is_free = request.gamma, request.method == "auto" and not request.names_riccati
    # Beyond the paper's setting the Riccati design can be far too cautious to be the default.
    must_tune = request.method == "tuned" or (is_free and not model.problem.is_papers_setting)
    must_tune |= request.start is not None
    may_tune = must_tune or (is_free and gamma < math.inf)
    try:
        papers = riccati.design(model, replace(request, gamma=math.inf) if must_tune else request)
    except PrecisionError:
        if not may_tune or request.epsilon is not None:
            raise
        return tuning.design([model], request)[0]
    if must_tune or (may_tune and papers.reached >= gamma and not is_infeasible(model, gamma)):
        return _improved(model, request, papers)
    return papers


def _improved(model: CostModel, request: Request, papers: Outcome) -> Outcome:
    """The tuned design, unless rounding leaves it with a worse bound than the paper's."""
    with suppress(PrecisionError):
        (tuned,) = tuning.design([model], request, papers.evaluation.protocol)
        if tuned.certificate is None or tuned.reached <= _SAME_BOUND * papers.reached:
            return tuned
    return replace(papers, converged=False, notes=(*papers.notes, _UNTUNED))
