"""One set of gains for several networks: what they must share, and the design for the worst."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from itertools import chain
from typing import Any

import control as ct
import numpy as np

from control_h2dist._analysis import string_rows
from control_h2dist._design import Design
from control_h2dist._loop.problem import Problem
from control_h2dist._loop.string import obstacle_to_string
from control_h2dist._loop.terms import TERMS
from control_h2dist._methods import verdict
from control_h2dist._methods.request import Outcome
from control_h2dist._summaries import gain_rows
from control_h2dist._support import display
from control_h2dist._support.errors import PrecisionError
from control_h2dist._systems.agent import Agent
from control_h2dist._systems.network import Network, as_network, problem_of
from control_h2dist._systems.open_loop import subject_of

#: Cases whose costs agree to this share are all the worst. That is usual at the optimum.
_TIED = 1e-6

#: A longer table shows only its costliest cases.
_MOST_ROWS = 20

_NOTHING_BETWEEN = (
    "Each case is checked by itself. Nothing is claimed between the cases, or for switching from "
    "one to another."
)


def holds_cases(net: Any) -> bool:
    """Whether the user passed several networks rather than one."""
    if isinstance(net, Mapping):
        raise TypeError("Pass the networks as a list, such as list(cases.values()), not as a dict.")
    return isinstance(net, list | tuple | Iterator | type({}.values()))


def checked_cases(nets: Any) -> list[Network]:
    """The user's networks, which must all be able to run the same gains."""
    if not (nets := list(nets)):
        raise ValueError("The list of networks is empty. Pass at least one.")
    for k, net in enumerate(nets):
        if not isinstance(net, Network | Agent):
            raise TypeError(
                f"Case {k} must be a Network or an Agent, not {type(net).__name__}. Build each as "
                "Network(Agent.from_weights(sys, Q, R), graph)."
            )
    networks = [as_network(net) for net in nets]
    for k, network in enumerate(networks[1:], 1):
        _require_same_gains(problem_of(networks[0]), problem_of(network), k)
    return networks


def _require_same_gains(first: Problem, other: Problem, k: int) -> None:
    if _sizes(other) != _sizes(first):
        raise ct.ControlDimension(
            f"The agents of case {k} have {_sizes(other)}, but those of case 0 have "
            f"{_sizes(first)}. All cases run the same gains, so these sizes must agree."
        )
    for kind, mine, theirs in [
        ("states", first.state_names, other.state_names),
        ("inputs", first.input_names, other.input_names),
    ]:
        if mine != theirs and set(mine) == set(theirs):
            raise ValueError(
                f"Case {k} has its {kind} in the order {list(theirs)}, but case 0 in the order "
                f"{list(mine)}. All cases run the same gains, so list them in the same order."
            )
    for term in TERMS:
        free, is_free = (problem.masks.get(term, False) for problem in (first, other))
        if len(different := np.argwhere(np.atleast_2d(free != is_free))):
            raise ValueError(
                f"Case {k} and case 0 differ in their structure: only one of them has "
                f"{first.state_names[different[0, 1]]!r} under {term.name}. All cases run the same "
                "gains, so give them the same Structure."
            )


def _sizes(problem: Problem) -> str:
    agent, (m, n) = problem.agent, problem.agent.gain_shape
    sensors = [] if agent.Cy is None else [display.counted(len(agent.Cy), "measurement")]
    return " and ".join([display.counted(n, "state"), display.counted(m, "input"), *sensors])


def unmet_by_cases(outcomes: list[Outcome], gamma: float) -> tuple[str, bool]:
    """The message, and whether it is proved that no gains meet gamma on all networks."""
    worst, reached = max(enumerate(each.reached for each in outcomes), key=lambda pair: pair[1])
    status = (
        f"The design in this error's .best reaches {display.upper(reached, 10)}, on case {worst}."
    )
    for k, model in enumerate(outcome.evaluation.model for outcome in outcomes):
        if verdict.is_infeasible(model, gamma):
            return (
                f"gamma = {gamma:.10g} is infeasible: on case {k} no controller, even a "
                f"centralised one, costs less than {model.lower_bound:.10g}. {status} Raise gamma."
            ), True
    return (
        f"gamma = {gamma:.10g} was not met. {status} It remains undecided whether better gains "
        "exist. Raise gamma above that, or leave out the worst cases."
    ), False


@dataclass(frozen=True, eq=False, repr=False)
class WorstCase(Design):
    """One set of gains on several networks.

    The costs, bounds, rate and string gain are the worst of the `cases`. All else is about the case
    with the greatest bound.
    """

    _cases: tuple[Design, ...] = field(kw_only=True)

    @classmethod
    def of(cls, cases: Sequence[Design]) -> "WorstCase":
        """The design for these cases, which have the same gains."""
        worst = max(cases, key=lambda case: case.bound or case.cost + case.cost_error)
        values = {each.name: getattr(worst, each.name) for each in fields(Design)}
        for name in "notes", "only_reported", "_quoted":
            values[name] = tuple(dict.fromkeys(chain(*(getattr(case, name) for case in cases))))
        # A file may claim more for one case than for another. The whole claims what all do.
        values["min_rate"] = min(case.min_rate for case in cases)
        values["claims_string_stability"] = all(case.claims_string_stability for case in cases)
        if any(case.spectral_bounds != worst.spectral_bounds for case in cases):
            values["spectral_bounds"] = None
        if not all(case.certified for case in cases):
            values["certificate"] = None
        return cls(**values, _cases=tuple(cases))

    @property
    def cases(self) -> tuple[Design, ...]:
        return self._cases

    @property
    def cost(self) -> float:
        return max(case.cost for case in self.cases)

    @property
    def cost_error(self) -> float:
        return max(case.cost_error for case in self.cases)

    @property
    def lower_bound(self) -> float:
        return max(case.lower_bound for case in self.cases)

    @property
    def rate(self) -> float:
        return min(case.rate for case in self.cases)

    @property
    def string_gain(self) -> float:
        return max(case.string_gain for case in self.cases)

    def _summary(self) -> display.Summary:
        kind = "a local optimum of the worst cost" if self.method == "tuned" else "your own gains"
        rows = {"method": f"{self.method} ({kind})"}
        rows |= gain_rows(self._evaluation.model.problem, self._evaluation.protocol)
        rows["worst cost"] = _cost(max(self.cases, key=lambda case: case.cost))
        rows["bound"] = (
            f"{display.upper(self.bound)} (certified for every case)"
            if self.bound
            else "none (not every case is certified)"
        )
        rows["lower bound"] = f"{self.lower_bound:.6g}"
        if not any(obstacle_to_string(problem_of(case.network)) for case in self.cases):
            rows |= string_rows(max(self.cases, key=_string_gain).analysis)
        rows["cases"] = self._table()
        title = f"Design for the worst of {display.counted(len(self.cases), 'case')}"
        notes = [note for note in self.notes if note not in self._quoted]
        return display.Summary(title, rows, [_NOTHING_BETWEEN, *notes], self._quoted)

    def _table(self) -> str:
        costliest = sorted(range(len(self.cases)), key=lambda k: -self.cases[k].cost)
        lines, tied = [["case", "cost", "bound", "", "network"]], (1 - _TIED) * self.cost
        for k in sorted(costliest[:_MOST_ROWS]):
            case = self.cases[k]
            bound = display.upper(case.bound) if case.bound else "none"
            mark = "worst" * (case.cost >= tied)
            lines.append([str(k), _cost(case), bound, mark, subject_of(case.network)])
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        text = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
        hidden = len(costliest[_MOST_ROWS:])
        return "\n".join(text + [f"and {hidden} more that cost no more"] * bool(hidden))


def _string_gain(case: Design) -> float:
    """One that cannot be computed counts as the worst, so that a summary says so."""
    try:
        return case.string_gain
    except PrecisionError:
        return math.inf


def _cost(case: Design) -> str:
    return display.estimate(case.cost, case.cost_error)
