"""The agents' offsets, which are their places in a formation.

An agent holds its offset with no input, so the offset moves as the free agent does. A state that
was given offsets must then stay put. The others may follow: an integrator of the position gathers
the position's offset, and a filter settles on it. The protocol sees neither, as it subtracts them.
"""

from typing import Any

import numpy as np
from scipy.linalg import expm

from control_h2dist._simulation.arguments import in_order, is_flat, not_by_agent
from control_h2dist._support.arrays import Array
from control_h2dist._support.inputs import real_array
from control_h2dist._systems.network import Network, problem_of


def offsets(value: Any, net: Network) -> Array:
    """A row for each agent."""
    size, n = len(net.graph.nodes), net.agent.nstates
    given = real_array(0 if value is None else in_order(value, net, "offsets"), "offsets")
    if given.ndim == 0 and given == 0:
        return np.zeros((size, n))
    if given.shape != (size, n) and not (is_flat(given) and given.size == size * n):
        raise not_by_agent("offsets", given, size, n)
    return given.reshape(size, n)


def places(offsets: Array, A: Array, net: Network, time: Array) -> Array:
    """The offsets by agent, state and time; with one time for all if they do not move.

    A is a stack that gives the change of each agent's x: its derivative, or its increment.
    """
    period = problem_of(net).agent.time.dt
    if not offsets.any() or not _change(A, offsets, period).any():
        return offsets[:, :, None]
    _require_held(offsets, A, net, period)
    kinds, kind_of = np.unique(A, axis=0, return_inverse=True)
    kind_of, moved = kind_of.ravel(), np.empty((*offsets.shape, len(time)))
    for k, elapsed in enumerate(time - time[0]):
        if period:
            motion = np.linalg.matrix_power(np.eye(A.shape[1]) + kinds, round(elapsed / period))
        else:
            motion = expm(elapsed * kinds)
        moved[:, :, k] = (motion[kind_of] @ offsets[:, :, None])[:, :, 0]
    placed = offsets.any(axis=0)
    moved[:, placed] = offsets[:, placed, None]
    return moved


def _change(A: Array, rows: Array, period: float) -> Array:
    """A times each row, without what rounding explains."""
    terms = A * rows[:, None, :]
    # Allow for offsets typed with nine digits, and for the rounding in computed ones.
    rounding = 1e-14 * (np.abs(A).sum(axis=2) + bool(period)) * np.abs(rows).max()
    change = terms.sum(axis=2)
    return np.where(np.abs(change) > 1e-9 * np.abs(terms).sum(axis=2) + rounding, change, 0)


def _require_held(offsets: Array, A: Array, net: Network, period: float) -> None:
    """If the first n derivatives of a state vanish then all do, by Cayley and Hamilton."""
    placed, labels = offsets.any(axis=0), net.agent.state_labels
    # The matrices cannot tell an integrator from the position of a speed. But a memory is added
    # last, so one that comes before a state that the input drives is taken for a position.
    is_speed = placed & net.agent.Bu.any(axis=1)
    placed = placed | (np.triu(A[0], 1)[:, is_speed].any(axis=1) & (np.diag(A[0]) == 0))
    change, reach = offsets, np.eye(len(labels))[None]
    for _ in labels:
        change, reach = _change(A, change, period), A @ reach
        if len(drifting := np.argwhere(change * placed)):
            row, moved = drifting[0]
            cause = np.abs(reach[row if len(A) > 1 else 0, moved] * offsets[row]).argmax()
            raise ValueError(
                f"Agent {net.graph.nodes[row]!r} cannot hold its offset without effort: the offset "
                f"{offsets[row, cause]:g} in state {labels[cause]!r} makes state {labels[moved]!r} "
                f"drift. Give offsets with A·offset = {'offset' if period else 0}, as positions "
                "have but not velocities. Leave those of an integrator's or a filter's state at 0."
            )
