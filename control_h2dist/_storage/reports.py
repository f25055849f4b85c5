"""All that a design reports beside its claims. In a file this is for people, and proves nothing."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from control_h2dist._analysis import quick_speeds, string_rows
from control_h2dist._graphs.changes import Change
from control_h2dist._storage.graphs import plain_label
from control_h2dist._storage.values import Value, without_none

if TYPE_CHECKING:
    from control_h2dist import Design

METHODS_FOR_CASES = "tuned", "given"
METHODS = "riccati", "optimal", *METHODS_FOR_CASES

#: A loaded design computes these again.
_FOR_READERS = "cost cost_error lower_bound rate delay_margin max_dt string_gain optimality_gap"


def described_report(design: Design) -> dict[str, Any]:
    """Like a summary, it leaves out what would take minutes to compute."""
    evaluation = design._evaluation
    cost = _finite(design, "cost") if evaluation.model.is_quick or evaluation.has_cost else None
    has_gap = design.method == "optimal" and cost is not None
    speeds = [name for name, is_quick in quick_speeds(design.analysis).items() if is_quick]
    is_small_chain = "delay_margin" in speeds and string_rows(design.analysis)
    has_string_gain = design.claims_string_stability or is_small_chain
    report = {
        "method": design.method,
        "cost": cost,
        "cost_error": None if cost is None else design.cost_error,
        "lower_bound": _finite(design, "lower_bound"),
        **{name: _finite(design.analysis, name) for name in speeds},
        "string_gain": _finite(design, "string_gain") if has_string_gain else None,
        "optimality_gap": _finite(design, "optimality_gap") if has_gap else None,
        "least_cost": design._floor if design._floor > design.lower_bound else None,
        "c": design.c,
        "c_interval": design.c_interval,
        "converged": bool(design.converged),
        "notes": list(design.notes),
    }
    if design.cost_before is None:
        return without_none(report)
    changes = [
        [None if i is None else plain_label(i), plain_label(j), *weights]
        for i, j, *weights in design.changes
    ]
    return without_none(report) | {
        "cost_before": _finite(design, "cost_before"),
        "changes": changes,
    }


def _finite(source: object, name: str) -> float | None:
    """JSON has no infinity, and a number beyond double precision must not prevent saving."""
    with suppress(ValueError):
        if math.isfinite(number := getattr(source, name)):
            return float(number)
    return None


def read_report(
    value: Value, methods: tuple[str, ...]
) -> tuple[dict[str, Any], tuple[float, float] | None]:
    is_papers = type(value.raw) is dict and value.raw.get("method") == "riccati"
    fields = value.fields(
        "method converged notes" + " c c_interval" * is_papers,
        f"{_FOR_READERS} least_cost cost_before changes" + " c c_interval" * (not is_papers),
    )
    numbers = {
        name: fields[name].number()
        for name in f"{_FOR_READERS} least_cost cost_before".split()
        if fields[name].is_given
    }
    reported = {
        "method": fields["method"].choice(methods),
        "converged": fields["converged"].flag(),
        "notes": tuple(fields["notes"].lines()),
        "_floor": numbers.get("least_cost", 0.0),
    }
    if is_papers:
        reported |= {"c": fields["c"].size(), "c_interval": fields["c_interval"].whole(1, 2)}
    if fields["changes"].is_given:
        reported["changes"] = tuple(map(_read_change, fields["changes"].entries()))
        reported["cost_before"] = numbers.get("cost_before", math.inf)
    cost = (numbers["cost"], numbers.get("cost_error", 0.0)) if "cost" in numbers else None
    return reported, cost


def _read_change(value: Value) -> Change:
    i, j, before, after = value.entries(4, "[node, node, weight before, weight after]")
    return Change(i.label() if i.is_given else None, j.label(), before.size(), after.size())
