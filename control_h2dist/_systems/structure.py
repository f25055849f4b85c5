"""Which entries of the gains may be nonzero, as users state it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import control as ct
import numpy as np

from control_h2dist._loop.terms import OWN, SENSED, SENT, TERMS, Masks
from control_h2dist._support.arrays import Mask, ReadOnlyArrays, frozen

#: All entries or none, the states with these names, or the entries that are marked.
Choice: TypeAlias = bool | tuple[str, ...] | Mask


class Structure(ReadOnlyArrays):
    """Which entries of the gains may be nonzero, and how each signal reaches the agent.

    The protocol is ``u_i = own·x_i + K Σ a_ij (x_i − x_j) + feedforward·Σ a_ij x_j``, where the
    sums include the leader. Each argument is a list of state names, a Boolean array (m × n, or n
    for all inputs), or True for all. The default is none.

    Parameters
    ----------
    own
        Entries of the gain on the agent's own state. It is never delayed or lost.
    sensed
        Entries of K on differences that the agent measures itself, as by radar. They are never
        delayed or lost.
    sent
        Entries of K on differences that come by radio, so are delayed and lost. No entry is both
        sensed and sent. ``Structure(sent=True)`` is the paper's protocol.
    feedforward
        Entries of the gain on the neighbours' states, which come in the same packet. It needs a
        leader.

    Examples
    --------
    >>> h2d.Structure(own=["frequency"], sent=["frequency"])
    Structure(own=['frequency'], sent=['frequency'])
    """

    def __init__(
        self, *, own: Any = None, sensed: Any = None, sent: Any = None, feedforward: Any = None
    ) -> None:
        given = own, sensed, sent, feedforward
        self._choices = {t: _choice(value, t.name) for t, value in zip(TERMS, given, strict=True)}

    @property
    def own(self) -> Choice:
        """The entries on the agent's own state."""
        return self._choices[TERMS[0]]

    @property
    def sensed(self) -> Choice:
        """The entries on differences that the agent measures."""
        return self._choices[TERMS[1]]

    @property
    def sent(self) -> Choice:
        """The entries on differences that come by radio."""
        return self._choices[TERMS[2]]

    @property
    def feedforward(self) -> Choice:
        """The entries on the neighbours' states."""
        return self._choices[TERMS[3]]

    def _plain(self) -> dict[str, Any]:
        """The arguments, as lists."""
        chosen = {t.name: choice for t, choice in self._choices.items() if choice is not False}
        return {name: np.asarray(choice).tolist() for name, choice in chosen.items()}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Structure) and self._plain() == other._plain()

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        return f"Structure({', '.join(f'{name}={v!r}' for name, v in self._plain().items())})"


def _choice(value: Any, term: str) -> Choice:
    if value is None or isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, str):
        return (value,)
    # A Series that marks states by name may list them in any order.
    is_marking = hasattr(value, "iloc") and value.ndim == 1 and value.dtype == bool
    if is_marking and all(isinstance(label, str) for label in value.index):
        value = value.index[value]
    if isinstance(value, dict):
        raise TypeError(f"{term} must be a list of state names, a Boolean array, or True.")
    is_collection = np.iterable(value) and not hasattr(value, "__array__")
    listed = sorted(value, key=str) if isinstance(value, set | frozenset) else value
    entries = np.array(list(listed) if is_collection else listed, dtype=object)
    if not entries.size:
        return False
    if entries.ndim == 1 and all(isinstance(entry, str) for entry in entries):
        return tuple(map(str, entries))
    if all(isinstance(entry, bool | np.bool_) for entry in entries.flat):
        return frozen(entries.astype(bool)) if entries.ndim else bool(entries)
    if any(
        isinstance(e, int | float | np.number) and not isinstance(e, bool) for e in entries.flat
    ):
        raise TypeError(
            f"{term} holds numbers, which are ambiguous: [0, 1] could be the positions of two "
            "states, or a mask that marks one. Pass state names, or True and False. For the "
            "nonzero entries of a matrix M, pass M != 0."
        )
    raise TypeError(
        f"{term} must be a list of state names, a Boolean array in rows of equal length, or True, "
        f"but is {value!r}."
    )


def masks_of(structure: Structure, states: Sequence[str], inputs: int) -> Masks:
    """The terms that a structure gives to an agent with these states and so many inputs."""
    if not isinstance(structure, Structure):
        raise TypeError(
            f"structure must be a Structure, not {type(structure).__name__}. Make one such as "
            'Structure(own=["speed"], sent=True).'
        )
    masks = {t: _mask(choice, t.name, states, inputs) for t, choice in structure._choices.items()}
    if (both := masks[SENSED] & masks[SENT]).any():
        raise ValueError(
            f"The difference in {states[int(both.any(axis=0).argmax())]!r} is both sensed and "
            "sent, but K has only one entry for it. List it under sensed if the agent measures it, "
            "and under sent if it comes by radio."
        )
    # Agents without any controller still have one term, in which no entry is free.
    return {term: mask for term, mask in masks.items() if mask.any()} or {OWN: masks[OWN]}


def _mask(choice: Choice, term: str, states: Sequence[str], inputs: int) -> Mask:
    shape = inputs, len(states)
    if isinstance(choice, tuple):
        if unknown := [name for name in choice if name not in states]:
            raise ValueError(
                f"{term} names the state {unknown[0]!r}, but the agent's states are "
                f"{', '.join(map(repr, states))}. Use these, or name the states with "
                "Agent(..., states=[...])."
            )
        choice = np.isin(states, choice)
    if np.shape(choice) not in [(), shape[1:], (1, shape[1]), shape]:
        raise ct.ControlDimension(
            f"The mask for {term} has shape {np.shape(choice)}, but must have shape {shape}: a row "
            f"for each input and a column for each state. One of shape {shape[1:]} serves all "
            "inputs."
        )
    return frozen(np.broadcast_to(choice, shape).copy())
