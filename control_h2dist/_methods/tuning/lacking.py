"""Which term a structure lacks, when no gain of its own was found to synchronise."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from control_h2dist._costs import CostModel, cost_model
from control_h2dist._loop.problem import Problem
from control_h2dist._loop.terms import OWN, SENSED, SENT, TERMS, Term
from control_h2dist._methods.request import Request
from control_h2dist._methods.tuning import starts
from control_h2dist._methods.tuning.case import Case
from control_h2dist._methods.tuning.objective import Objective

#: Each state that is tried takes about as long as a small design, so no more are tried one by one.
_MOST_STATES = 8


def lacking_term(models: Sequence[CostModel], request: Request) -> str:
    """A sentence on an addition under which a stable gain was found; empty if there is none."""
    problem = models[0].problem
    free = problem.protocol(1, own=1)
    differences = SENT if SENT in problem.masks else SENSED
    missing = [
        (differences, np.flatnonzero(~free.K.all(axis=0)).tolist()),
        (OWN, np.flatnonzero(~free.gain(OWN).all(axis=0)).tolist()),
    ]
    additions = [(term, [k]) for term, states in missing for k in states[:_MOST_STATES]]
    additions += [(term, states) for term, states in missing if len(states) > 1]
    for term, states in additions:
        wider = (cost_model(_widened(model.problem, term, states)) for model in models)
        objective = Objective([Case(model, request, None) for model in wider], [], lambda: None)
        if starts.regulated(objective, 1):
            names = ", ".join(repr(problem.state_names[k]) for k in states)
            return (
                f"The structure seems to lack a term: with {names} under {term.name}, one is found."
            )
    return ""


def _widened(problem: Problem, term: Term, states: list[int]) -> Problem:
    """The problem in which this term has these states, as far as K does not have them already."""
    added = np.zeros(problem.agent.gain_shape, dtype=bool)
    added[:, states] = True
    if term is not OWN:
        added &= problem.protocol(1).K == 0
    masks = {**problem.masks, term: problem.masks.get(term, False) | added}
    return replace(problem, structure={each: masks[each] for each in TERMS if each in masks})
