"""The gains of a protocol as users hold them, and their check against a network."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from control_h2dist._loop.problem import Problem
from control_h2dist._loop.protocol import Protocol
from control_h2dist._loop.terms import FEEDFORWARD, OWN
from control_h2dist._support.arrays import Array, ReadOnlyArrays, frozen
from control_h2dist._support.inputs import matrix, real_array

_SHAPE = "a row for each input and a column for each state"

#: The products in a Lyapunov equation would overflow for a gain beyond this.
_HUGE = 1e120

_FIELDS = "K", "own", "feedforward"


@dataclass(frozen=True, eq=False, repr=False)
class Gains(ReadOnlyArrays):
    """The gains in ``u_i = own·x_i + K Σ a_ij (x_i − x_j) + feedforward·Σ a_ij x_j``.

    They are taken wherever K or a `Design` is. Each is kept as a read-only m × n array, with zeros
    for one that is left out. They carry their own signs: damping is a negative gain.

    Attributes
    ----------
    K : array_like
        The gain on the differences, whether they are sensed or sent.
    G : array_like or None
        The observer's gain, for an agent with a measurement.
    own, feedforward : array_like
        The gains on the agent's own state, and on its neighbours' states.

    Examples
    --------
    >>> h2d.Gains(K=[-1, -2], own=[0, -0.5])
    Gains(K=[[-1.0, -2.0]], own=[[0.0, -0.5]])
    """

    K: Any = 0
    G: Any = None
    _: KW_ONLY
    own: Any = 0
    feedforward: Any = 0

    def __post_init__(self) -> None:
        values = {name: getattr(self, name) for name in _FIELDS}
        arrays = {name: real_array(0 if v is None else v, name) for name, v in values.items()}
        given = {name: M for name, M in arrays.items() if M.size != 1 or M.any()}
        # A flat gain is a row, unless another gain is a column.
        fullest = max(given.values(), key=np.ndim, default=np.zeros(1))
        shape = np.atleast_2d(fullest).shape[-2:]
        for name in _FIELDS:
            gain = matrix(given.get(name, 0), name, *shape, why=f"all gains have {_SHAPE}")
            object.__setattr__(self, name, gain)
        if self.G is not None:
            object.__setattr__(self, "G", frozen(real_array(self.G, "G")))

    def __repr__(self) -> str:
        gains = {"K": self.K, "G": self.G, "own": self.own, "feedforward": self.feedforward}
        shown = (f"{name}={gain.tolist()}" for name, gain in gains.items() if np.any(gain))
        return f"Gains({', '.join(shown)})"


def gains_of(protocol: Protocol) -> Gains:
    """A protocol's gains, for the user."""
    own, feedforward = protocol.gain(OWN), protocol.gain(FEEDFORWARD)
    return Gains(protocol.K, protocol.G, own=own, feedforward=feedforward)


def checked_protocol(problem: Problem, K: Any, G: Any = None) -> Protocol:
    """The protocol for a user's K and G. K may be `Gains`, or anything that has `gains`."""
    plant, given = problem.plant, {"K": K, "own": 0, "feedforward": 0}
    if isinstance(gains := getattr(K, "gains", K), Gains):
        if G is not None and (gains is not K or gains.G is not None):
            raise TypeError(f"A {type(K).__name__} has its own G. Leave G out, or pass its K.")
        given = {name: _flattened(getattr(gains, name), plant.gain_shape) for name in _FIELDS}
        G = gains.G if G is None else G
    elif K is None:
        raise ValueError("The gain K is missing. Pass one, or let synthesize find it.")
    elif hasattr(K, "K"):
        raise TypeError(f"K must be a matrix, not {type(K).__name__}. Pass its attribute K.")
    matrices = {name: matrix(M, name, *plant.gain_shape, why=_SHAPE) for name, M in given.items()}
    if G is not None:
        shape = plant.gain_shape[1], len(plant.measurement[0])
        G = matrix(G, "G", *shape, why="a row for each state and a column for each measurement")
    elif plant.Cy is not None:
        raise ValueError(
            "This agent measures only y, so its protocol needs the observer gain G as well as K. "
            "For state feedback, build the agent without Cy."
        )
    protocol = problem.protocol(G=G, **matrices)
    kept = protocol.K, protocol.gain(OWN), protocol.gain(FEEDFORWARD)
    for (name, gain), within in zip(matrices.items(), kept, strict=True):
        if np.abs(gain).max() > _HUGE:
            raise ValueError(
                f"{name} is too large for double precision. Rescale the states or the inputs."
            )
        _require_within(problem, name, gain, within)
    return protocol


def _flattened(gain: Array, shape: tuple[int, int]) -> Any:
    """`Gains` does not know the agent, so it may have taken a column or a plain zero for a row."""
    if gain.size == 1:
        return gain.item()
    return gain.ravel() if len(gain) == shape[1] == 1 else gain


def _require_within(problem: Problem, name: str, gain: Array, within: Array) -> None:
    if len(outside := np.argwhere(gain != within)):
        row, column = outside[0].tolist()
        state, terms = problem.state_names[column], "sensed or sent" if name == "K" else name
        raise ValueError(
            f"{name}[{row}, {column}], the gain on {state!r}, is {gain[row, column]:g}, but that "
            f"entry lies outside the network's structure. Set it to zero, or give Network a "
            f"Structure that lists it under {terms}."
        )
