"""A design from a file, with its claims proved again."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import replace

from control_h2dist._analysis import evaluate
from control_h2dist._cases import WorstCase
from control_h2dist._design import Design
from control_h2dist._storage import files, record
from control_h2dist._storage.claims import Verdict, achievement, judged
from control_h2dist._support.errors import PrecisionError, SynthesisError

#: Two machines agree on the cost of any usable loop to far less than this share.
_SAME_COST = 1e-6

#: Two estimates of one cost may each be off by their error, which is itself only an estimate.
_ERRORS = 3

_NEW_PROOF = (
    "The file has no P that proves the bound for these gains on this network, so a new proof was "
    "found, which holds for this graph alone."
)


def load(path: str | os.PathLike[str]) -> Design:
    """Read a design that `Design.save` wrote, and prove its claims again.

    No code in the file is run, and no number in it is believed. The bound, and any `min_rate`,
    `spectral_bounds` or string stability, are proved for the gains and the network in the file.
    The cost is computed anew. What cannot be proved again is listed in `Design.only_reported`.
    A design that had no certificate is only checked to synchronise, and stays uncertified.

    Raises
    ------
    SynthesisError
        If a claim fails. The message says what the gains do achieve. If they synchronise the
        agents, its `best` is a design with just that.
    ValueError
        If the file is not a design, is damaged, is of a newer version, or is past a limit.
    OSError
        If the file cannot be opened.
    """
    file = files.path_of(path)
    try:
        cases, is_listed = record.read(file)
        verdicts = [judged(evaluate(case.loop, None, None), case.claims) for case in cases]
        holds = not any(verdict.failures for verdict in verdicts)
        designs = list(map(_as_reported if holds else _bare, cases, verdicts))
        design = WorstCase.of(designs) if is_listed else designs[0]
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None
    if holds:
        return design
    failures = [
        " ".join([*[f"Case {k}:"] * is_listed, *verdict.failures, achievement(verdict)]).strip()
        for k, verdict in enumerate(verdicts)
        if verdict.failures
    ]
    is_stable = all(verdict.evaluation.synchronizes for verdict in verdicts)
    remedy = "Restore the file, or design again for the network in it."
    raise SynthesisError(f"{file}: {' '.join(failures)} {remedy}", design if is_stable else None)


def _bare(case: record.Case, verdict: Verdict) -> Design:
    """The gains with what is proved of them, and nothing that the file reports."""
    return Design("given", case.loop, verdict.certificate, verdict.evaluation)


def _as_reported(case: record.Case, verdict: Verdict) -> Design:
    """The design in a file whose claims hold."""
    design = replace(
        _bare(case, verdict),
        **case.reported,
        _quoted=case.reported["notes"],
        min_rate=case.claims.min_rate,
        spectral_bounds=case.claims.spectral_bounds,
        claims_string_stability=case.claims.string_stable,
    )
    notes = [*design.notes, *verdict.notes]
    if design.method == "riccati" and design.certified and design.P is None:
        notes.append(_NEW_PROOF)
    if edit := _edit_note(design, case.cost):
        notes.append(edit)
    if edit or (design._floor and design._floor > design.cost * (1 + _SAME_COST)):
        design = replace(design, _floor=0.0)
    unproved = {
        "method converged": True,
        "c c_interval": design.c is not None,
        "optimality_gap": design._floor > design.lower_bound,
        "changes cost_before": design.cost_before is not None,
        "notes": bool(design.notes),
    }
    names = " ".join(name for name, applies in unproved.items() if applies).split()
    return replace(design, notes=tuple(dict.fromkeys(notes)), only_reported=tuple(names))


def _edit_note(design: Design, saved: tuple[float, float] | None) -> str | None:
    """A warning if the cost in the file is not that of its gains, where that is quick to tell."""
    evaluation, model = design._evaluation, design._evaluation.model
    if saved is None or not (evaluation.has_cost or (model.is_exact and model.is_quick)):
        return None
    with suppress(PrecisionError):
        (cost, error), (saved_cost, saved_error) = evaluation.total, saved
        if abs(cost - saved_cost) > _SAME_COST * cost + _ERRORS * (error + saved_error):
            return (
                f"The file reports the cost {saved_cost:.10g}, but its gains cost {cost:.10g} on "
                "its network. Unless the loop is all but unstable, so that rounding decides, the "
                "file was changed, and what it reports of the method may no longer hold."
            )
    return None
