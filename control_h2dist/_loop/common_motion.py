"""The motion that all agents of a network without a leader can share, unseen by the cost.

It fills the largest subspace of one agent's states on which all agents move alike and their z
agree. The differences from the neighbours are zero there, so only the own gain acts. For identical
agents that is every state. For cars with differing lags it is position and speed, and for machines
that differ in their damping it is the angle alone.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from control_h2dist._loop.plant import Plant
from control_h2dist._loop.sampling import flow, held_generator
from control_h2dist._support.arrays import Array, Indices, padded

#: A sum that is this share of its terms is rounding, as in ``0.1 + 0.2 − 0.3``.
_CANCELLED = 1e-13

#: A square root of a weight may leave this share of its largest entry where a zero belongs.
_STRAY = 1e-15


class Subspace(NamedTuple):
    """The span of `basis`, whose rows `states` are the identity: those states fix the others."""

    basis: Array
    states: Indices

    @classmethod
    def everything(cls, order: int) -> "Subspace":
        return cls(np.eye(order), np.arange(order))


class CommonMotion:
    """The common motion of these kinds of agent, whose own gain is held for dt if that is given."""

    def __init__(self, agents: Sequence[Plant], dt: float | None) -> None:
        self._agents, self._dt = agents, dt
        self._order = agents[0].order
        #: Whether every state is common, whatever the gains.
        self.is_whole = len(agents) == 1

    def subspace(self, own: Array, order: int | None = None) -> Subspace:
        """The common subspace under this own gain, in a plant that may have further states."""
        order = order or self._order
        if self.is_whole:
            return Subspace.everything(order)
        state_and_input = np.r_[np.eye(self._order), own]
        (rows, sizes), step = self._conditions, self._step
        found = _invariant_null_space(
            (rows @ state_and_input, sizes @ np.abs(state_and_input)),
            (step @ state_and_input, np.abs(step) @ np.abs(state_and_input)),
        )
        return Subspace(padded(found.basis, order - self._order, 0), found.states)

    def matrix(self, own: Array) -> Array:
        """The change of the common states, as the A of a plant in the network's time."""
        basis, states = self.subspace(own)
        return np.asarray((self._step @ np.r_[basis, own @ basis])[states])

    @cached_property
    def plant(self) -> Plant:
        """The first agent, with the A and B of one step if its input is held."""
        A, B = np.hsplit(self._step, [self._order])
        return replace(self._agents[0], A=A, B=B)

    @cached_property
    def _step(self) -> Array:
        """From the first agent's x and u to the change of its x."""
        generator = held_generator(self._agents[0])
        if self._dt is not None:
            generator = flow(generator, generator[:0], self._dt).increment
        return generator[: self._order]

    @cached_property
    def _conditions(self) -> tuple[Array, Array]:
        """Rows that vanish on an x and u under which all agents act alike; and their terms' sizes.

        Under a held u the agents must act alike throughout the period.
        """
        systems = np.array([np.block([[a.A, a.B], [a.C, a.D]]) for a in self._agents])
        sizes, width = np.abs(systems[1:]) + np.abs(systems[0]), systems.shape[-1]
        outputs = sizes[:, self._order :]
        outputs += _STRAY / _CANCELLED * outputs.max(axis=1, keepdims=True)
        rows = (systems[1:] - systems[0]).reshape(-1, width), sizes.reshape(-1, width)
        if self._dt is None:
            return rows
        generator = held_generator(self._agents[0])
        basis, states = _invariant_null_space(rows, (generator, np.abs(generator)))
        rebuilt = basis @ np.eye(width)[states]
        return np.eye(width) - rebuilt, np.eye(width) + np.abs(rebuilt)


def _invariant_null_space(rows: tuple[Array, Array], A: tuple[Array, Array]) -> Subspace:
    """The largest subspace on which these rows vanish, and which A maps into itself.

    Each matrix comes with the sizes of the terms in its entries. Elimination that compares a sum
    with its terms does not depend on the units, and keeps a subspace of whole states exact.
    """
    basis, states = Subspace.everything(len(A[0]))
    while len(states):
        moved, sizes = A[0] @ basis, A[1] @ np.abs(basis)
        faults = np.r_[rows[0] @ basis, moved - basis @ moved[states]]
        sizes = np.r_[rows[1] @ np.abs(basis), sizes + np.abs(basis) @ sizes[states]]
        shares = np.abs(faults) / np.where(sizes > 0, sizes, 1)
        if shares.max() <= _CANCELLED:
            break
        # The fault that is surest is removed, by giving up the direction in which it is largest.
        row = shares.max(axis=1).argmax()
        fault = np.where(shares[row] > _CANCELLED, faults[row], 0)
        lost = np.abs(fault).argmax()
        change = np.outer(basis[:, lost], fault / fault[lost])
        basis = np.where(np.abs(basis - change) > _CANCELLED * np.abs(change), basis - change, 0)
        basis, states = np.delete(basis, lost, axis=1), np.delete(states, lost)
    return Subspace(basis, states)
