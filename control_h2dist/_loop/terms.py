"""The terms of a protocol: ``u = Σ (M ⊗ gain)x``, where each term has its own graph matrix M."""

from collections.abc import Mapping
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from control_h2dist._support.arrays import Mask, frozen


class Term(NamedTuple):
    name: str
    #: Its graph matrix. The Laplacian counts the links to the leader, whose own state is zero.
    graph: Literal["identity", "laplacian", "adjacency"]
    #: Whether it comes by radio, and so is delayed and may be lost.
    is_late: bool


OWN = Term("own", "identity", is_late=False)
SENSED = Term("sensed", "laplacian", is_late=False)
SENT = Term("sent", "laplacian", is_late=True)
FEEDFORWARD = Term("feedforward", "adjacency", is_late=True)

TERMS = OWN, SENSED, SENT, FEEDFORWARD

#: For each term that a protocol has, in the order of `TERMS`: which entries of its gain are free.
Masks: TypeAlias = Mapping[Term, Mask]


def papers_masks(shape: tuple[int, int]) -> Masks:
    """The paper's protocol: every difference is sent, and there is nothing else."""
    return {SENT: frozen(np.ones(shape, dtype=bool))}


def is_papers(masks: Masks) -> bool:
    return list(masks) == [SENT] and bool(masks[SENT].all())
