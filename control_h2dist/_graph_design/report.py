"""What a design says of the search that changed its graph."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from control_h2dist._design import Design
from control_h2dist._graph_design.contest import TIE, Contest
from control_h2dist._graph_design.held import Held, coupling_note, links_of
from control_h2dist._graph_design.subsets import Choice
from control_h2dist._graph_design.weights import Weighting
from control_h2dist._graphs.changes import Change
from control_h2dist._support.display import counted
from control_h2dist._support.errors import SynthesisError
from control_h2dist._systems.network import Network

_STOPPED_EARLY = "The search for the graph stopped early: a better one may lie nearby."


def reported(
    design: Design, network: Network, before: float, converged: bool, notes: Iterable[str]
) -> Design:
    """The design, with how its network differs from this one, which had the cost `before`."""
    old, new = links_of(network), links_of(design.network)
    both, labels = old + new, (*network.graph.nodes, None)
    pairs = both[np.unique(np.c_[both.first, both.second], axis=0, return_index=True)[1]]
    columns = pairs.first, pairs.second, old.weights_of(pairs), new.weights_of(pairs)
    changes = [
        Change(labels[i], labels[j], was, now)
        for i, j, was, now in zip(*(column.tolist() for column in columns), strict=True)
        if was != now
    ]
    remarks = None if converged else _STOPPED_EARLY, coupling_note(network)
    return replace(
        design,
        changes=tuple(changes),
        cost_before=before,
        converged=design.converged and converged,
        notes=(*notes, *filter(None, remarks), *design.notes),
    )


def subset_notes(contest: Contest, choice: Choice, before: float, is_tuned: bool) -> list[str]:
    """How good the chosen links are, and whether more links have done harm."""
    candidates, noun, notes = contest.candidates, contest.candidates.noun, []
    if choice.is_best and is_tuned:
        notes.append(
            f"This is a local optimum: no other choice of {noun}s costs less under these gains, "
            "but one may under its own."
        )
    elif choice.is_best:
        notes.append("Every choice was tried: under these gains none costs less.")
    elif choice.converged:
        notes.append(
            f"This is a local optimum: under these gains no swap of one {noun} for another "
            "candidate costs less."
        )
    if candidates.bring_leader:
        notes.append(
            "The cost before measured the distance from the agents' average, and this one the "
            "distance from the leader, so the two cannot be compared."
        )
    elif choice.cost > before * (1 + TIE):
        notes.append(
            f"The network cost less without the new {noun}{'s' * (candidates.count > 1)}. More "
            "links raise the effort that the agents spend, and can outweigh the better agreement."
        )
    elif candidates.count > 1 and contest.cost_of_fewer(choice.chosen) < choice.cost * (1 - TIE):
        notes.append(f"Under these gains, one {noun} fewer would cost less.")
    if before < math.inf and (unstable := contest.unstable):
        notes.append(
            f"Under these gains, {unstable:,} of the {counted(len(candidates.links), 'candidate')} "
            "would not synchronise the agents if added alone."
        )
    return notes


def weight_notes(weighting: Weighting, is_changed: bool) -> list[str]:
    notes = []
    if weighting.converged:
        notes.append(f"The weights {'are' if is_changed else 'were already'} a local optimum.")
    if weighting.needed:
        notes.append(
            "The agents would do better if the graph fell apart. To hold it together, a tiny "
            f"weight stays on {counted(weighting.needed, 'link')}."
        )
    return notes


def failure(held: Held, sought: str, was_stable: bool, is_proved: bool) -> SynthesisError:
    """No graph was found that synchronises under the held gains."""
    verdict = f"No {sought} {'synchronises' if is_proved else 'was found that synchronises'}"
    cause = (
        "The network synchronises as it is, but more links raise the eigenvalues, which can break "
        "a sampled or delayed loop, and a first leader adds a slow mode."
        if was_stable
        else f"The network does not synchronise as it is, either. {held.sign_hint}".strip()
    )
    return SynthesisError(
        f"{verdict} the agents under these gains. {cause} Leave K out, so that the gains are "
        "tuned with the graph."
    )
